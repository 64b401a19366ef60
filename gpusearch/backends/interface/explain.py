"""Marks the peaks that a peptide explains, so that they can be taken out of its spectrum."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import IonTypes, Pairs
from gpusearch.backends.kernel import Kernel
from gpusearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, WATER, to_units
from gpusearch.compiled import Array

PPM_SHIFT = 24  # a relative error is an integer of 2^-24
# The peaks that accompany a fragment ion: its isotopes, and its neutral losses with their first isotopes.
SATELLITE_MASSES = to_units(
    np.array(
        [
            *(ISOTOPE_STEP * count for count in (1, 2, 3)),
            *(ISOTOPE_STEP * count - loss for loss in (WATER, AMMONIA, CARBON_MONOXIDE) for count in (0, 1)),
        ]
    )
)


class PeakLists(NamedTuple):
    """One spectrum for each peptide. An ion of m/z x matches the peaks within x + bias(x) ± tolerance(x).

    Both are straight lines: f(x) = f[0] + (f[1] · x >> PPM_SHIFT).
    """

    mz: Array  # int32 mass units, ascending within a spectrum
    offsets: Array  # int64
    bias: Array  # int32 [spectrum, 2]
    tolerance: Array  # int32 [2]


@Kernel
def explain(peaks: PeakLists, peptides: Pairs, max_charge: Array, series: IonTypes) -> Array:
    """Return a bool for each peak: whether its spectrum's peptide explains it.

    Peptide i belongs to spectrum i, and `query` is not read. Each of the ion `series` is tried at every
    charge up to the peptide's int32 `max_charge`, whatever charge the series names. A suffix series includes
    the whole peptide. Where an ion matches a peak, its SATELLITE_MASSES are matched too.
    """
