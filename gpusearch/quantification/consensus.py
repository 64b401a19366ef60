"""Puts the runs on one time axis, and says where each peptidoform elutes on it.

Each run is aligned once, to what the runs before it agree on, so the work grows only with their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusearch.compiled import Array
from gpusearch.psms.columns import column
from gpusearch.quantification.alignment import fit_time_map, robust_sd
from gpusearch.quantification.identifications import Identifications
from gpusearch.quantification.identified_peaks import PrecursorPeaks, TracedRun
from gpusearch.quantification.measured import PrecursorKeys, largest_of_each
from gpusearch.quantification.survey_runs import SurveyRuns
from gpusearch.quantification.tracing import find_peaks
from gpusearch.spool import RecordSpool

_ENOUGH_ANCHORS = 60  # with fewer shared peptides, landmarks are looked for
_MOST_LANDMARKS = 300
_LANDMARK_REACH_S = 300.0
_LANDMARK_ANGLE, _LANDMARK_CYCLES = 0.25, 3
_SAME_PEAK_WIDTHS, _SAME_PEAK_SDS = 1.0, 4.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sightings(PrecursorKeys):
    """The peaks of identified precursors, from any number of runs."""

    run: Array = column(np.int32, "The index of the run in the design.")
    time_s: Array = column(np.float32, "The apex, on the common time axis.")
    area: Array = column(np.float32, "The peak's area.")

    def strongest(self) -> "Sightings":
        """Return the largest peak of each peptidoform."""
        return self.take(largest_of_each(self.peptidoform, self.area))


@dataclass(frozen=True, eq=False)
class RunAnchors:
    """The peaks that tie one run to the common time axis: one for each peptidoform."""

    peaks: PrecursorPeaks
    common_s: Array

    @classmethod
    def of(
        cls,
        run: int,
        traced: TracedRun,
        known: Sightings,
        identifications: Identifications,
        surveys: SurveyRuns,
    ) -> "RunAnchors":
        """`known` has one row for each peptidoform of the other runs, in their order.

        A run that shares few identified peptides with them gets landmarks too: peaks that stand out
        so clearly at the m/z of their most intense precursors that they need no alignment to be found.
        """
        own = traced.peaks.take(largest_of_each(traced.peaks.peptidoform, traced.peaks.area))
        own = own.take((own.area > 0) & np.isin(own.peptidoform, known.peptidoform))
        wanted = known.take(~np.isin(known.peptidoform, own.peptidoform))
        if len(own) < _ENOUGH_ANCHORS and len(wanted) and len((survey := surveys[run]).time_s):
            wanted = wanted.take(np.argsort(-wanted.area, kind="stable")[:_MOST_LANDMARKS])
            mz = identifications.mz(wanted.peptidoform, wanted.channel, wanted.charge)
            ion, peaks = find_peaks(survey, traced.rules, mz, wanted.charge, wanted.time_s, _LANDMARK_REACH_S)
            clear = np.flatnonzero(
                (peaks.isotope_angle < _LANDMARK_ANGLE) & (peaks.full_cycles >= _LANDMARK_CYCLES)
            )
            best = clear[largest_of_each(ion[clear], peaks.area[clear])]
            landmarks = PrecursorPeaks.of(
                peaks.take(best), wanted.take(ion[best]), area=peaks.area[best], spectra=0, q_value=np.nan
            )
            own = PrecursorPeaks.concatenate([own, landmarks])
        return cls(own, known.time_s[np.searchsorted(known.peptidoform, own.peptidoform)])


def align_runs(
    traced: RecordSpool[TracedRun],
    fractions: Sequence[int],
    identifications: Identifications,
    surveys: SurveyRuns,
) -> Sightings:
    """Return the peaks of all runs on the time axis of the one with the most peaks."""
    sizes = [(int(np.count_nonzero(run.peaks.area)), float(run.peaks.area.sum())) for run in traced]
    first = max(range(len(sizes)), key=sizes.__getitem__)
    order = sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True)
    order.sort(key=lambda run: abs(fractions[run] - fractions[first]))
    parts, known = [], Sightings.concatenate([])
    for run in order:
        own = traced[run]
        if sizes[run][0]:
            anchors = RunAnchors.of(run, own, known, identifications, surveys)
            to_common = fit_time_map(anchors.peaks.apex_s, anchors.common_s)
            peaks = own.peaks.take(own.peaks.area > 0)
            parts.append(Sightings.of(peaks, run=run, time_s=to_common(peaks.apex_s)))
            known = Sightings.concatenate([known, parts[-1]]).strongest()
    return Sightings.concatenate(parts)


class Consensus:
    """Where the peptidoforms of some runs elute.

    A peptidoform's peaks may disagree, since a PSM can stem from an isomer or a tail, or be false. Its time
    is the mean of those that lie near their weighted median.
    """

    def __init__(self, sightings: Sightings, width_s: float) -> None:
        sightings = sightings.take(np.lexsort((sightings.area, sightings.time_s, sightings.peptidoform)))
        peptidoforms, first, group = np.unique(sightings.peptidoform, return_index=True, return_inverse=True)
        weight = np.sqrt(sightings.area.astype(np.float64))
        reached = np.cumsum(weight / np.bincount(group, weight, len(first))[group])
        middle = np.searchsorted(reached, np.arange(len(first)) + 0.5)
        apart_s = sightings.time_s - sightings.time_s[middle][group]
        others_s = np.delete(apart_s, middle)
        limit_s = _SAME_PEAK_WIDTHS * width_s + (_SAME_PEAK_SDS * robust_sd(others_s) if len(others_s) else 0)
        agreeing = np.flatnonzero(np.abs(apart_s) <= limit_s)
        by_run = agreeing[np.argsort(sightings.run[agreeing], kind="stable")]
        self._agreeing, self._group = sightings.take(by_run), group[by_run]
        self._strongest = self._agreeing.strongest()
        self._sums_s = np.bincount(self._group, self._agreeing.time_s, len(peptidoforms))
        self._counts = np.bincount(self._group, minlength=len(peptidoforms))
        self.ions, of_ion = np.unique(sightings.ion, return_inverse=True)
        self.log_areas = np.bincount(of_ion, np.log2(sightings.area)) / np.bincount(of_ion)  # of each ion

    def without(self, run: int = -1) -> Sightings:
        """Return each peptidoform's strongest precursor, at the mean time of its peaks in the other runs."""
        own = self._rows_of(run)
        sums_s = self._sums_s - np.bincount(self._group[own], self._agreeing.time_s[own], len(self._counts))
        counts = self._counts - np.bincount(self._group[own], minlength=len(self._counts))
        return replace(self._strongest.take(counts > 0), time_s=sums_s[counts > 0] / counts[counts > 0])

    def agrees_with(self, run: int, peaks: PrecursorPeaks) -> Array:
        """Return whether each of a run's identified peaks lies where its peptidoform elutes."""
        return np.isin(peaks.key, self._agreeing.take(self._rows_of(run)).key)

    def _rows_of(self, run: int) -> Array:
        return np.arange(*np.searchsorted(self._agreeing.run, np.array([run, run + 1], np.int32)))
