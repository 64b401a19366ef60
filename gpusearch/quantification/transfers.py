"""Finds the peaks of precursors that a run did not identify, with an FDR from decoy transfers.

A candidate is looked for where other runs have it, or, if this run has its peptidoform in another charge or
channel, where that elutes. A decoy is a candidate whose mass is moved by a whole number of mass units, which
keeps it among the masses that peptides have. Decoys are traced, scored and refused just as candidates are.
The constants were chosen on the runs qe_slice, bsa and human-hcd.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusearch.chemistry.masses import NOMINAL_STEP
from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values
from gpusearch.psms.columns import column
from gpusearch.quantification.alignment import fit_time_map, robust_sd
from gpusearch.quantification.consensus import Consensus, RunAnchors
from gpusearch.quantification.identifications import Identifications
from gpusearch.quantification.identified_peaks import PrecursorPeaks, TracedRun
from gpusearch.quantification.measured import PrecursorKeys, ion_parts, largest_of_each, pairs_within
from gpusearch.quantification.survey_runs import SurveyRun, SurveyRuns
from gpusearch.quantification.tracing import ElutionPeaks, TracingRules, find_peaks

# A small run needs many decoys for each candidate, or it could not show an FDR of 1%.
_DECOYS_WANTED, _DECOYS_PER_TARGET = 10_000, (4, 100)
_LEAST_DECOY_SHIFT = 11  # mass units: beyond the candidate's own isotopes and labels
_FEWEST_ANCHORS, _UNALIGNED_SD_S = 5, 30.0
_LEAST_SD_WIDTHS, _PARTNER_SD_WIDTHS = 0.2, 0.25
_REACH_SDS, _MOST_REACH_S = 5.0, 300.0
_LEAST_SD_PPM, _USUAL_SD_PPM = 0.7, 3.0
_AREA_SD_LOG2 = 2.0  # so wide that a real change of abundance costs little
_ANGLE_SD = 0.25
_FEWEST_FULL_CYCLES, _WIDEST_ANGLE = 1, 0.7
_SAME_PEAK, _SAME_APEX_WIDTHS = 5e-6, 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferCandidates(PrecursorKeys):
    mz: Array = column(np.float64, "The monoisotopic m/z.")
    time_s: Array = column(np.float64, "The time at which its apex is expected in this run.")
    time_sd_s: Array = column(np.float64, "The standard deviation of that expectation.")
    log_area: Array = column(np.float64, "The log2 of its mean area where it was identified.")
    is_partner: Array = column(np.bool_, "Whether its time comes from another charge or channel of this run.")


@dataclass(frozen=True, eq=False)
class TransferSearch:
    identifications: Identifications
    surveys: SurveyRuns
    fdr: float
    between_runs: bool  # if not, only the other channels of a run's own precursors are looked for

    def completed(
        self, run: int, traced: TracedRun, consensus: Consensus, channels: Sequence[int]
    ) -> PrecursorPeaks:
        """Return the run's identified peaks together with the accepted transfers."""
        known = consensus.without(run)
        known = known.take(np.full(len(known), self.between_runs))
        anchors = RunAnchors.of(run, traced, known, self.identifications, self.surveys)
        settled = traced.peaks.take(consensus.agrees_with(run, traced.peaks))
        expected_s, sd_s = self._expected_times(
            known.peptidoform, known.time_s, anchors, traced.rules.width_s
        )
        candidates = self._candidates(consensus, settled, channels, expected_s, sd_s, traced.rules.width_s)
        if not len(candidates) or not len((survey := self.surveys[run]).time_s):
            return traced.peaks
        claimed = traced.peaks.take(traced.peaks.area > 0)
        trusted = PrecursorPeaks.concatenate([claimed, anchors.peaks.take(anchors.peaks.spectra == 0)])
        claimed_mz = self.identifications.mz(claimed.peptidoform, claimed.channel, claimed.charge)
        scorer = _PeakScorer(survey, traced.rules, claimed, claimed_mz, trusted.error_ppm)
        groups = (candidates.take(candidates.is_partner == is_partner) for is_partner in (False, True))
        found = [_accepted(scorer, group, self.fdr) for group in groups if len(group)]
        return PrecursorPeaks.concatenate([traced.peaks, *found]).merged()

    def _expected_times(
        self, peptidoform: Array, common_s: Array, anchors: RunAnchors, width_s: float
    ) -> tuple[Array, float]:
        """Return the time of every peptidoform in this run, or NaN, and its standard deviation."""
        to_run = fit_time_map(anchors.common_s, anchors.peaks.apex_s)
        expected_s = np.full(len(self.identifications.peptidoforms), np.nan)
        expected_s[peptidoform] = to_run(common_s)
        if len(anchors.peaks) < _FEWEST_ANCHORS:
            return expected_s, _UNALIGNED_SD_S
        # A landmark is a candidate too, and must not be expected where it put the curve itself.
        expected_s[anchors.peaks.peptidoform] = anchors.peaks.apex_s - to_run.residuals_s
        return expected_s, max(robust_sd(to_run.residuals_s), _LEAST_SD_WIDTHS * width_s)

    def _candidates(
        self, consensus: Consensus, settled: PrecursorPeaks, channels: Sequence[int], expected_s: Array,
        sd_s: float, width_s: float,
    ) -> TransferCandidates:  # fmt: skip
        """List each channel of each known ion, unless the run already has its peak in the right place."""
        ions = np.arange(len(consensus.ions))
        ions = np.repeat(
            ions if self.between_runs else ions[np.isin(consensus.ions, settled.ion)], len(channels)
        )
        peptidoform, charge = ion_parts(consensus.ions[ions])
        channel = np.resize(np.array(channels, np.int8), len(ions))
        own_s = np.full(len(expected_s), np.nan)
        strongest = largest_of_each(settled.peptidoform, settled.area)
        own_s[settled.peptidoform[strongest]] = settled.apex_s[strongest]
        is_partner = np.isfinite(own_s[peptidoform])
        listed = TransferCandidates(
            peptidoform=peptidoform,
            charge=charge,
            channel=channel,
            mz=self.identifications.mz(peptidoform, channel, charge),
            time_s=np.where(is_partner, own_s[peptidoform], expected_s[peptidoform]),
            time_sd_s=np.where(is_partner, _PARTNER_SD_WIDTHS * width_s, sd_s),
            log_area=consensus.log_areas[ions],
            is_partner=is_partner,
        )
        return listed.take(np.isfinite(listed.time_s) & ~np.isin(listed.key, settled.key))


@dataclass(frozen=True, eq=False)
class _PeakScorer:
    survey: SurveyRun
    rules: TracingRules
    claimed: PrecursorPeaks  # by the run's own PSMs
    claimed_mz: Array
    true_errors_ppm: Array  # of peaks that are known to be right

    def best_peaks(self, candidates: TransferCandidates) -> tuple[Array, ElutionPeaks, Array]:
        """Return the candidates that have a free peak, and the best peak of each with its score."""
        reach_s = np.minimum(_REACH_SDS * candidates.time_sd_s, _MOST_REACH_S)
        row, peaks = find_peaks(
            self.survey, self.rules, candidates.mz, candidates.charge, candidates.time_s, reach_s
        )
        is_plausible = (peaks.full_cycles >= _FEWEST_FULL_CYCLES) & (peaks.isotope_angle <= _WIDEST_ANGLE)
        is_plausible &= np.abs(peaks.apex_s - candidates.time_s[row]) <= reach_s[row]
        row, peaks = row[is_plausible], peaks.take(is_plausible)
        of_peak = candidates.take(row)
        claimed = self.claimed_mz, self.claimed.charge, self.claimed
        taken, _ = self.same_peaks(of_peak.mz, of_peak.charge, peaks, *claimed)
        free, scores = np.setdiff1d(np.arange(len(row)), taken), self._scores(of_peak, peaks)
        best = free[largest_of_each(row[free], scores[free])]
        return row[best], peaks.take(best), scores[best]

    def same_peaks(
        self,
        mz: Array,
        charge: Array,
        peaks: ElutionPeaks,
        other_mz: Array,
        other_charge: Array,
        others: ElutionPeaks,
    ) -> tuple[Array, Array]:
        """Return the pairs of rows that are one peak, found for two precursors."""
        measured = np.log(mz) + 1e-6 * peaks.error_ppm, np.log(other_mz) + 1e-6 * others.error_ppm
        one, other = pairs_within(*measured, _SAME_PEAK)
        is_same = np.abs(peaks.apex_s[one] - others.apex_s[other]) <= _SAME_APEX_WIDTHS * self.rules.width_s
        is_same &= charge[one] == other_charge[other]
        return one[is_same], other[is_same]

    def _scores(self, candidates: TransferCandidates, peaks: ElutionPeaks) -> Array:
        """Add up the log-likelihoods of time, mass, isotopes and area."""
        centre_ppm, sd_ppm = 0.0, _USUAL_SD_PPM
        if len(self.true_errors_ppm) >= _FEWEST_ANCHORS:
            centre_ppm = float(np.median(self.true_errors_ppm))
            sd_ppm = max(robust_sd(self.true_errors_ppm - centre_ppm), _LEAST_SD_PPM)
        deviations = (
            (peaks.apex_s - candidates.time_s) / candidates.time_sd_s,
            (peaks.error_ppm - centre_ppm) / sd_ppm,
            peaks.isotope_angle / _ANGLE_SD,
            (np.log2(peaks.area) - candidates.log_area) / _AREA_SD_LOG2,
        )
        return np.asarray(sum(map(_log_student, deviations)))


def _log_student(deviation: Array, degrees: int = 4) -> Array:
    return np.asarray(-(degrees + 1) / 2 * np.log1p(deviation**2 / degrees))


def _accepted(scorer: _PeakScorer, candidates: TransferCandidates, fdr: float) -> PrecursorPeaks:
    row, peaks, scores = scorer.best_peaks(candidates)
    found = candidates.take(row)
    one, rival = scorer.same_peaks(found.mz, found.charge, peaks, found.mz, found.charge, peaks)
    rank = np.argsort(np.argsort(-scores, kind="stable"))
    is_kept = ~np.isin(np.arange(len(row)), one[rank[rival] < rank[one]])
    found, peaks, scores = found.take(is_kept), peaks.take(is_kept), scores[is_kept]

    count = int(np.clip(_DECOYS_WANTED // len(candidates), *_DECOYS_PER_TARGET))
    copy = np.repeat(np.arange(count), len(candidates))
    shift_da = NOMINAL_STEP * (_LEAST_DECOY_SHIFT + copy // 2) * (-1) ** copy
    decoys = candidates.take(np.tile(np.arange(len(candidates)), count))
    decoy_scores = scorer.best_peaks(replace(decoys, mz=decoys.mz + shift_da / decoys.charge))[2]
    is_decoy = np.arange(len(scores) + len(decoy_scores)) >= len(scores)
    q_value = q_values(np.concatenate([scores, decoy_scores]), is_decoy, count)[: len(scores)]
    return PrecursorPeaks.of(peaks, found, spectra=0, q_value=q_value).take(q_value <= fdr)
