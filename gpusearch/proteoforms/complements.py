"""A precursor's mass from the pairs of fragments that add up to it."""

import numpy as np

from gpusearch.chemistry.masses import WATER
from gpusearch.proteoforms.evidence import PREFIX_IONS, Evidence

_STRONGEST = 400
_FEWEST_PAIRS = 3
_BACKGROUND_DA = 50.0
_LEAST_SURPRISE = 12.0  # nats: some 100,000 sums are tried


def infer_mass(evidence: Evidence) -> float | None:
    """The neutral mass that most b and y, or c and z, pairs agree on; None if chance would give as many."""
    strong = np.zeros(len(evidence.masses), bool)
    strong[np.argsort(-evidence.intensity, kind="stable")[:_STRONGEST]] = True
    leading = evidence.leading.where(strong[evidence.leading.peak])
    # Two peaks pair up in either order, so the lighter one is taken as the prefix.
    prefix, suffix = np.flatnonzero(leading.ion < PREFIX_IONS), np.flatnonzero(leading.ion >= PREFIX_IONS)
    partners = leading.ion[prefix, None] + 2 == leading.ion[suffix]
    first, second = np.nonzero(partners & (leading.peak[prefix, None] < leading.peak[suffix]))
    prefix, suffix = prefix[first], suffix[second]
    sums = leading.mass_da[prefix] + leading.mass_da[suffix] + WATER
    order = np.argsort(sums, kind="stable")
    sums, widths = sums[order], (leading.tolerance_da[prefix] + leading.tolerance_da[suffix])[order] / 3
    if len(sums) < _FEWEST_PAIRS:
        return None

    low, high = np.searchsorted(sums, sums - widths), np.searchsorted(sums, sums + widths, "right")
    around = np.searchsorted(sums, sums + _BACKGROUND_DA) - np.searchsorted(sums, sums - _BACKGROUND_DA)
    # Sums crowd into a small part of each dalton.
    expected = around * np.minimum(6 * widths, 0.5) / _BACKGROUND_DA
    pairs = high - low
    surprise = np.where(pairs > expected, pairs * np.log(pairs / expected) - pairs + expected, 0)
    surprise[(pairs < _FEWEST_PAIRS) | (sums < np.quantile(evidence.masses, 0.95))] = 0
    best = int(np.argmax(surprise))
    return float(np.median(sums[low[best] : high[best]])) if surprise[best] >= _LEAST_SURPRISE else None
