"""The precursors that the MS1 scans show in each spectrum's isolation window."""

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.envelopes import ENVELOPE_COLUMNS, SurveyPeaks, envelopes
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.envelopes import Envelopes
from gpusearch.spectra.excerpts import SurveyExcerpts, offsets_of

# Both were chosen on the runs human-hcd and hela_narrow_dia.
MIN_PRIORITY = 0.002
_HALF_WEIGHT_DELAY_S = 3.0  # a survey scan this far from the spectrum counts half as much as one beside it

_FEWEST_ENVELOPES, _ENVELOPES_PER_MZ, _MOST_ENVELOPES = 2, 2.5, 200  # so a window of 4 m/z gets 12

_RANKS_AT_ONCE = 1 << 17  # bounds the size of the kernel's output


def envelopes_to_search(backend: Backend, batch: SpectrumBatch) -> Envelopes:
    """Return each spectrum's best envelopes: the wider its isolation window, the more of them."""
    width_mz = np.nan_to_num(np.diff(batch.survey.window_mz, axis=1)[:, 0])
    limit = np.minimum(_FEWEST_ENVELOPES + _ENVELOPES_PER_MZ * width_mz, _MOST_ENVELOPES).astype(np.int64)
    found = find_envelopes(backend, batch, int(limit.max(initial=0)))
    spectrum = found.spectrum
    return found.keeping(np.arange(len(found)) - found.offsets[spectrum] < limit[spectrum])


def find_envelopes(
    backend: Backend, batch: SpectrumBatch, limit: int, min_priority: float = MIN_PRIORITY
) -> Envelopes:
    """Return the best `limit` envelopes of each spectrum, among those whose priority exceeds `min_priority`.

    A spectrum without survey scans has none.
    """
    survey, counts = batch.survey, np.zeros(len(batch), np.int64)
    rows = np.flatnonzero(np.diff(survey.offsets))
    limit = min(limit, int(np.diff(survey.offsets).max(initial=0)))
    step = max(_RANKS_AT_ONCE // max(limit, 1), 1)
    parts = [np.zeros((0, len(ENVELOPE_COLUMNS)))]
    for start in range(0, len(rows) if limit > 0 else 0, step):
        part = rows[start : start + step]
        found = backend.run(envelopes, survey_peaks(survey[part]), limit)
        is_kept = found[:, :, ENVELOPE_COLUMNS.index("priority")] > max(min_priority, 0)
        counts[part] = is_kept.sum(axis=1)
        parts.append(found[is_kept])
    types = {"mz": np.float64, "charge": np.int8, "isotopes": np.int8, "scans": np.int8}
    columns = zip(ENVELOPE_COLUMNS, np.concatenate(parts).T, strict=True)
    return Envelopes(
        offsets_of(counts), **{name: values.astype(types.get(name, np.float32)) for name, values in columns}
    )


def survey_peaks(survey: SurveyExcerpts) -> SurveyPeaks:
    """Weigh the survey scans by their nearness in time. Every spectrum must have at least one."""
    weight = np.nan_to_num(1 / (np.abs(survey.delay_s.astype(np.float64)) + _HALF_WEIGHT_DELAY_S))
    weight /= weight.sum(axis=1, keepdims=True)
    return SurveyPeaks(survey.window_mz, weight, survey.offsets, survey.mz, survey.intensity, survey.scan)
