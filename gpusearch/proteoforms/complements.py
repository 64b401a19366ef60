"""Infers a precursor's mass from pairs of complementary fragments."""

import numpy as np

from gpusearch.chemistry.masses import WATER
from gpusearch.proteoforms.evidence import PREFIX_IONS, PeakEvidence

_STRONGEST = 400  # only this many of the most intense peaks are paired
_FEWEST_PAIRS = 3
_BACKGROUND_DA = 50.0  # the rate of chance pairs is measured this far on either side
_LEAST_SIGNIFICANCE = 12.0  # a Poisson log-likelihood ratio; high, because some 100,000 sums are tried


def infer_mass(evidence: PeakEvidence) -> float | None:
    """Return the neutral mass that most b/y or c/z pairs add up to, or None if chance would give as many."""
    strong = np.zeros(len(evidence.masses), bool)
    strong[np.argsort(-evidence.intensity, kind="stable")[:_STRONGEST]] = True
    main_ions = evidence.main_ions.where(strong[evidence.main_ions.peak])
    # Two peaks pair up in either order, so the lighter one is taken as the prefix.
    prefix, suffix = np.flatnonzero(main_ions.ion < PREFIX_IONS), np.flatnonzero(main_ions.ion >= PREFIX_IONS)
    partners = main_ions.ion[prefix, None] + 2 == main_ions.ion[suffix]
    first, second = np.nonzero(partners & (main_ions.peak[prefix, None] < main_ions.peak[suffix]))
    prefix, suffix = prefix[first], suffix[second]
    sums = main_ions.mass_da[prefix] + main_ions.mass_da[suffix] + WATER
    order = np.argsort(sums, kind="stable")
    sums, widths = sums[order], (main_ions.tolerance_da[prefix] + main_ions.tolerance_da[suffix])[order] / 3
    if len(sums) < _FEWEST_PAIRS:
        return None

    low, high = np.searchsorted(sums, sums - widths), np.searchsorted(sums, sums + widths, "right")
    around = np.searchsorted(sums, sums + _BACKGROUND_DA) - np.searchsorted(sums, sums - _BACKGROUND_DA)
    # The mass defect confines the sums to a small part of each dalton.
    expected = around * np.minimum(6 * widths, 0.5) / _BACKGROUND_DA
    pairs = high - low
    significance = np.where(pairs > expected, pairs * np.log(pairs / expected) - pairs + expected, 0)
    significance[(pairs < _FEWEST_PAIRS) | (sums < np.quantile(evidence.masses, 0.95))] = 0
    best = int(np.argmax(significance))
    return (
        float(np.median(sums[low[best] : high[best]])) if significance[best] >= _LEAST_SIGNIFICANCE else None
    )
