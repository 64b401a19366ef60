"""Turns peaks into evidence for prefix and suffix masses."""

import numpy as np

from gpusearch.backends.arrays import (
    IONS_PER_SIDE,
    SPREAD_SHIFT,
    SPREADS_PER_CHARGE,
    Forest,
    Ions,
    IonTypes,
    Queries,
    Shapes,
)
from gpusearch.backends.kernel import HostKernel, Kernel
from gpusearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    PROTON,
    UNITS_PER_DA,
    WATER,
    to_units,
)
from gpusearch.compiled import Array, inline
from gpusearch.spectra.preprocess import Peaks

PEAK_FEATURES = (
    "rank",
    "rank for each 16 kDa of peptide",
    "height",
    "height over the weakest third",
    "rank within 50 m/z",
    "peaks within 50 m/z",
    "height under the tallest within 50 m/z",
    "m/z",
    "m/z in 256ths of the peptide",
    "Da below the peptide",
    "m/z above the precursor",
    "Da lost from a precursor ion",
    "charge from isotopes",
    "first isotope",
    "precursor charge",
    "peptide mass",
    "peak count",
    "peak at -CO",
    "peak at +CO",
    "peak at -H2O",
    "peak at +H2O",
    "peak at -NH3",
    "peak at +NH3",
    "peak at -1",
    "peak at +1",
    "peak at +0.5",
    "peak at -H2O/2",
    "peak at twice the charge",
    "peak at half the charge",
)
_NEIGHBOURS_DA = (
    *(sign * mass for mass in (CARBON_MONOXIDE, WATER, AMMONIA, ISOTOPE_STEP) for sign in (-1, 1)),
    ISOTOPE_STEP / 2,
    -WATER / 2,
)
# A peak's partner lies at (m/z · factor >> 1) + offset.
PARTNER_FACTOR = np.array([2] * len(_NEIGHBOURS_DA) + [1, 4], np.int32)
PARTNER_OFFSET = to_units(np.array([*_NEIGHBOURS_DA, PROTON / 2, -PROTON]))
PROTON_UNITS = int(to_units(PROTON))
WATER_UNITS = int(to_units(WATER))
LOCAL_UNITS = 50 * UNITS_PER_DA  # the half-width of a peak's neighbourhood
SMALLEST_PIECE = 40 * UNITS_PER_DA  # a fragment and its complement must both be heavier


@Kernel
def evidence(peaks: Peaks, queries: Queries, forest: Forest, types: IonTypes, shapes: Shapes) -> Ions:
    """Return, for each query, the prefix and suffix masses that its peaks support best.

    The trees of `forest` weigh each peak as each of the ion `types`. Each side keeps the IONS_PER_SIDE ions
    of the highest weight.
    """


@HostKernel
def peak_features(peaks: Peaks, queries: Queries, shapes: Shapes) -> Array:
    """Return the PEAK_FEATURES that `evidence` gives its trees, as int32 [query, peak, feature]."""


def empty_ions(queries: int) -> Ions:
    shape = (queries, 2, IONS_PER_SIDE)
    return Ions(np.zeros(shape[:2], np.int32), np.zeros(shape, np.int32), *np.zeros((4, *shape), np.uint8))


@inline
def spread_of(mz: int, charge: int) -> int:
    """Return the index into `Shapes` for a fragment of this m/z, in mass units, and charge."""
    return (min(charge, 3) - 1) * SPREADS_PER_CHARGE + min(mz >> SPREAD_SHIFT, SPREADS_PER_CHARGE - 1)
