"""Precursor purity: the share of an isolation window's ion current that belongs to the identified peptide."""

import numpy as np

from gpusearch.backends.interface.envelopes import ISOTOPE_ERROR, ISOTOPE_SPACING_DA
from gpusearch.compiled import Array
from gpusearch.spectra.excerpts import SCANS_PER_SIDE, SurveyExcerpts

_LIGHTEST_ISOTOPE = -1  # the impurities of the tags put a peak below the monoisotopic one


def precursor_purity(survey: SurveyExcerpts, mz: Array, charge: Array) -> Array:
    """Interpolate each spectrum's purity between the MS1 scans before and after it. Without any, it is NaN.

    `mz` is the measured monoisotopic m/z of each spectrum's peptide.
    """
    spectrum = np.repeat(np.arange(len(survey)), np.diff(survey.offsets))
    delay_s = np.abs(survey.delay_s.astype(np.float64))
    nearness = np.zeros(delay_s.shape)
    beside = slice(SCANS_PER_SIDE - 1, SCANS_PER_SIDE + 1)
    nearness[:, beside] = np.nan_to_num(1 / (delay_s[:, beside] + 1e-3))
    is_inside = (survey.window_mz[spectrum, 0] <= survey.mz) & (survey.mz <= survey.window_mz[spectrum, 1])
    current = survey.intensity * nearness[spectrum, survey.scan] * is_inside

    step = ISOTOPE_SPACING_DA / charge[spectrum]
    isotope = np.rint((survey.mz - mz[spectrum]) / step)
    is_own = np.abs(survey.mz - mz[spectrum] - isotope * step) <= ISOTOPE_ERROR * survey.mz
    own = np.bincount(spectrum, current * (is_own & (isotope >= _LIGHTEST_ISOTOPE)), len(survey))
    total = np.bincount(spectrum, current, len(survey))
    return np.divide(own, total, out=np.full(len(survey), np.nan), where=total > 0)
