"""Finds the chromatographic peak of each precursor that a run's own PSMs identify."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.psms.columns import column
from gpusearch.quantification.alignment import robust_sd
from gpusearch.quantification.identifications import AcceptedPsms, Identifications
from gpusearch.quantification.measured import PrecursorKeys, largest_of_each
from gpusearch.quantification.survey_runs import SurveyRun
from gpusearch.quantification.tracing import ElutionPeaks, TracingRules, find_peaks

_FEWEST_TO_CALIBRATE = 5
_TOLERANCE_SDS, _TOLERANCE_RANGE_PPM, _UNCALIBRATED_PPM = 4.0, (10.0, 30.0), 15.0
_ION_TRAP_SD_PPM = 40.0
_USUAL_WIDTH_S = 12.0
_WIDTH_SAMPLE, _WIDTH_ROUNDS = 300, 2
_REACH_WIDTHS = 0.5  # a PSM this far outside a peak may still stem from its tail


@dataclass(frozen=True, eq=False, kw_only=True)
class PrecursorPeaks(ElutionPeaks, PrecursorKeys):
    """A precursor without a peak has the area 0, and the time of a PSM as its apex."""

    spectra: Array = column(np.int32, "The number of its PSMs in the run.")
    q_value: Array = column(np.float32, "The q-value of a peak that was found without a PSM, or else NaN.")

    def merged(self) -> "PrecursorPeaks":
        """Return one row for each precursor, sorted by key, with its largest peak and all of its PSMs."""
        by_time = np.argsort(self.apex_s, kind="stable")
        best = by_time[largest_of_each(self.key[by_time], self.area[by_time])]
        spectra = np.bincount(np.searchsorted(self.key[best], self.key), self.spectra, len(best))
        return replace(self.take(best), spectra=spectra.astype(np.int32))


class TracedRun(NamedTuple):
    rules: TracingRules
    peaks: PrecursorPeaks


def trace_identified(survey: SurveyRun, identifications: Identifications, run: int) -> TracedRun:
    psms = identifications.psms.take(identifications.rows_of_run(run))
    mz = identifications.mz(psms.peptidoform, psms.channel, psms.charge)
    rules = _calibrated(psms.error_ppm[np.isfinite(psms.error_ppm)])
    sample = np.lexsort((psms.time_s, mz))[:: 1 + len(psms) // _WIDTH_SAMPLE]
    for _ in range(_WIDTH_ROUNDS):
        rules = rules._replace(width_s=_usual_width(_peaks_of(survey, rules, psms.take(sample), mz[sample])))
    return TracedRun(rules, _peaks_of(survey, rules, psms, mz).merged())


def has_low_resolution(identifications: Identifications, run: int) -> bool:
    """Tell by the precursors' mass errors, since not every file names its analyser."""
    errors_ppm = identifications.psms.error_ppm[identifications.rows_of_run(run)]
    errors_ppm = errors_ppm[np.isfinite(errors_ppm)]
    return (
        len(errors_ppm) >= _FEWEST_TO_CALIBRATE
        and robust_sd(errors_ppm - np.median(errors_ppm)) > _ION_TRAP_SD_PPM
    )


def _calibrated(errors_ppm: Array) -> TracingRules:
    if len(errors_ppm) < _FEWEST_TO_CALIBRATE:
        return TracingRules(0.0, _UNCALIBRATED_PPM, _USUAL_WIDTH_S)
    offset_ppm = float(np.median(errors_ppm))
    tolerance_ppm = np.clip(_TOLERANCE_SDS * robust_sd(errors_ppm - offset_ppm), *_TOLERANCE_RANGE_PPM)
    return TracingRules(offset_ppm, float(tolerance_ppm), _USUAL_WIDTH_S)


def _usual_width(peaks: PrecursorPeaks) -> float:
    """The weaker half of the peaks is left out, since noise cuts them short."""
    whole = peaks.take(peaks.width_s > 0)
    if len(whole) < _FEWEST_TO_CALIBRATE:
        return _USUAL_WIDTH_S
    return float(np.median(whole.width_s[whole.area >= np.median(whole.area)]))


def _peaks_of(survey: SurveyRun, rules: TracingRules, psms: AcceptedPsms, mz: Array) -> PrecursorPeaks:
    """Return a row for each PSM, with the peak that holds its time, or else the largest one near it."""
    timed = np.flatnonzero(np.isfinite(psms.time_s) & (len(survey.time_s) > 0))
    reach_s = _REACH_WIDTHS * rules.width_s
    ion, peaks = find_peaks(survey, rules, mz[timed], psms.charge[timed], psms.time_s[timed], reach_s)
    psm = timed[ion]
    holds_psm = (peaks.start_s <= psms.time_s[psm]) & (psms.time_s[psm] <= peaks.end_s)
    best = largest_of_each(psm, np.log(peaks.area) + 1000 * holds_psm)
    columns = {name: np.full(len(psms), np.nan, np.float32) for name in peaks.columns()}
    columns |= {"area": np.zeros(len(psms), np.float32), "apex_s": psms.time_s.copy()}
    for name, values in peaks.columns().items():
        columns[name][psm[best]] = values[best]
    return PrecursorPeaks.of(psms, **columns, spectra=1, q_value=np.nan)
