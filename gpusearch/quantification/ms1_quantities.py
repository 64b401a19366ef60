"""Measures label-free, SILAC and dimethyl precursors from their peaks in MS1."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.progress import stage
from gpusearch.quantification.consensus import Consensus, align_runs
from gpusearch.quantification.design import Design
from gpusearch.quantification.identifications import Identifications
from gpusearch.quantification.identified_peaks import (
    PrecursorPeaks,
    TracedRun,
    has_low_resolution,
    trace_identified,
)
from gpusearch.quantification.measured import MeasuredPrecursors, MeasuredRun, Measurements
from gpusearch.quantification.same_ions import preferred_names
from gpusearch.quantification.survey_runs import SurveyRuns
from gpusearch.quantification.transfers import TransferSearch
from gpusearch.spool import RecordSpool

TRANSFER_FDR = 0.01

_NO_MS1 = "no MS1 scans of high resolution with retention times"
_FEWEST_TO_DOUBT, _LEAST_TRACED_SHARE = 10, 0.3


def measure_ms1(
    design: Design,
    paths: Sequence[str],
    identifications: Identifications,
    channels: Sequence[str],
    transfers: bool,
) -> Measurements:
    """`paths` says where the file of each of the design's runs now is."""
    surveys = SurveyRuns(paths)
    traced = _trace_runs(design, surveys, identifications)
    fractions = np.array([run.fraction for run in design.runs])
    sightings = align_runs(traced, fractions.tolist(), identifications, surveys)
    width_s = float(np.median([run.rules.width_s for run in traced]))
    named_as = preferred_names(identifications, Consensus(sightings, width_s).without(), width_s)
    sightings = replace(sightings, peptidoform=named_as[sightings.peptidoform])

    assay_of = design.assay_of(channels)
    search = TransferSearch(identifications, surveys, TRANSFER_FDR, transfers)
    completed, place = RecordSpool[MeasuredRun](), {}
    with stage("matching between runs", len(paths)) as advance:
        for fraction in np.unique(fractions):
            consensus = Consensus(sightings.take(np.abs(fractions - fraction)[sightings.run] <= 1), width_s)
            for run in np.flatnonzero(fractions == fraction).tolist():
                rules, peaks = traced[run]
                own = TracedRun(rules, replace(peaks, peptidoform=named_as[peaks.peptidoform]).merged())
                peaks = search.completed(run, own, consensus, np.flatnonzero(assay_of[run] >= 0).tolist())
                place[run] = completed.append(_measured(peaks))
                advance(1)
    in_order = RecordSpool[MeasuredRun]()
    for run in range(len(paths)):
        in_order.append(completed[place[run]])
    return Measurements(in_order, channels, assay_of, named_as, [])


def _trace_runs(
    design: Design, surveys: SurveyRuns, identifications: Identifications
) -> RecordSpool[TracedRun]:
    traced, without_ms1 = RecordSpool[TracedRun](), []
    with stage("tracing precursors", len(design.runs)) as advance:
        for number, run in enumerate(design.runs):
            if has_low_resolution(identifications, number):
                surveys.discard(number)
            survey = surveys[number]
            own = trace_identified(survey, identifications, number)
            traced.append(own)
            found, identified = np.count_nonzero(own.peaks.area), len(own.peaks)
            if not len(survey.time_s):
                without_ms1.append(run.file)
            elif identified >= _FEWEST_TO_DOUBT and found < _LEAST_TRACED_SHARE * identified:
                _warn(
                    f"{run.file}: its MS1 scans show only {found:,} of its {identified:,} identified "
                    "precursors; check that this is the file that was searched"
                )
            advance(1)
    if len(without_ms1) == len(design.runs):
        others = f" and {len(without_ms1) - 1} more" * (len(without_ms1) > 1)
        raise InputError(
            f"{without_ms1[0]}{others}: {_NO_MS1}, which quantification without TMT or iTRAQ needs; "
            "search mzML files with their MS1 scans"
        )
    for file in without_ms1:
        _warn(f"{file}: has {_NO_MS1}, so its quantities are empty")
    return traced


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def _measured(peaks: PrecursorPeaks) -> MeasuredRun:
    precursors = MeasuredPrecursors.of(
        peaks,
        retention_time=peaks.apex_s,
        intensity=np.where(peaks.area > 0, peaks.area, np.nan),
        transferred=~np.isin(peaks.ion, peaks.ion[peaks.spectra > 0]),
        peak_start=peaks.start_s,
        peak_end=peaks.end_s,
        peak_width=peaks.width_s,
        transfer_q_value=peaks.q_value,
        purity=np.nan,
    )
    return MeasuredRun(precursors, np.zeros((len(peaks), 0), np.float32))
