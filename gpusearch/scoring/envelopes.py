"""The precursors that the MS1 scans show in each spectrum's isolation window."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.envelopes import ENVELOPE_COLUMNS, SurveyPeaks, envelopes
from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.excerpts import SurveyExcerpts, offsets_of

# Both were chosen on the runs human-hcd and hela_narrow_dia.
MIN_PRIORITY = 0.002
_HALF_WEIGHT_DELAY_S = 3.0  # a survey scan this far from the spectrum counts half as much as one beside it

_RANKS_AT_ONCE = 1 << 17  # bounds the size of the kernel's output


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Isotope envelopes. Spectrum i has those at `offsets[i]:offsets[i + 1]`, best first.

    Where the monoisotopic peak or the charge is in doubt, both envelopes are listed. They then claim the
    same peaks, so the shares of a spectrum can add up to more than 1.
    """

    offsets: Array  # int64
    mz: Array  # float64: the monoisotopic m/z, averaged over the isotopes and the scans
    charge: Array  # int8, from 1 to 6
    fit: Array  # float32: the cosine between the isotope peaks and the averagine pattern
    share: Array  # float32: the part of the window's ion current that the envelope explains
    intensity: Array  # float32: summed over the isotopes, and averaged over the scans
    isotopes: Array  # int8: the number of isotope peaks, from 2 to 7
    scans: Array  # int8: the number of survey scans that have both of the first two isotopes, from 0 to 4
    priority: Array  # float32: the share, discounted for what makes an identification less likely

    def __len__(self) -> int:
        return len(self.mz)

    @property
    def spectrum(self) -> Array:
        """The row of each envelope's spectrum in the batch."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))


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
