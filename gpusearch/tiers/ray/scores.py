"""RAy's two scores of a peptide against a spectrum, from its singly charged a, b and y ions."""

import numpy as np

from gpusearch.chemistry.masses import CARBON_MONOXIDE, PROTON, WATER
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.tiers.ray.peaks import nearest_peak

_QUALITY_WEIGHTS = (0.2, 0.4, 0.4)


def peptide_scores(
    mz: Array, intensity: Array, residue_masses_da: Array, tolerance: Tolerance
) -> tuple[Array, Array]:
    """MSPepScore and the spectral quality of each row of `residue_masses_da`, which is padded with 0.

    MSPepScore is the mean of the cosine between the spectrum and equal b and y ions, and of the share of
    the intensity that a, b and y ions explain. Quality is 0.2, 0.4 and 0.4 of the shares of those found.
    """
    rows = len(residue_masses_da)
    if not len(mz):
        return np.zeros(rows), np.zeros(rows)
    prefix = np.cumsum(residue_masses_da, axis=1)
    b, y = prefix[:, :-1] + PROTON, prefix[:, -1:] - prefix[:, :-1] + WATER + PROTON
    is_site = residue_masses_da[:, 1:] > 0
    peak = np.where(is_site, nearest_peak(mz, np.stack([b - CARBON_MONOXIDE, b, y]), tolerance), -1)
    sites = np.maximum(is_site.sum(axis=1), 1)
    quality = np.einsum("t,tr->r", _QUALITY_WEIGHTS, (peak >= 0).sum(axis=2)) / sites

    # A peak counts once, however many ions it could be. The last column takes the ions with no peak.
    heights = np.append(intensity.astype(np.float64), 0)
    explained = np.zeros((3, rows, len(heights)), np.bool_)
    np.put_along_axis(explained, peak, True, axis=2)
    by_sum, all_sum = ((ions.any(axis=0) * heights).sum(axis=1) for ions in (explained[1:], explained))
    cosine = by_sum / np.sqrt(2 * sites * np.square(heights).sum())
    return (cosine + all_sum / heights.sum()) / 2, quality
