"""Mass differences between unexplained peaks and the unmodified sequence's ions.

A modification shows as a difference that many peaks share.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import PREFIX_IONS, UNITS_PER_NAT, IonAssignments
from gpusearch.proteoforms.lattice import sum_support


class MassOffsets:
    """All differences between a peak and an ion that lie in one of the ranges, in ascending order."""

    def __init__(
        self, prefixes: Array, assignments: IonAssignments, ranges_da: Sequence[tuple[float, float]]
    ) -> None:
        bonds, split = prefixes[2:-2], assignments.offsets[PREFIX_IONS]
        sides = ((bonds, slice(0, split)), (prefixes[-1] - bonds[::-1], slice(split, None)))
        rows, found = [], []
        for (ladder, side), (low_da, high_da) in product(sides, ranges_da):
            masses = assignments.mass_da[side]
            first = np.searchsorted(ladder, masses - high_da)
            counts = np.searchsorted(ladder, masses - low_da) - first
            row = np.repeat(np.arange(len(masses)), counts)
            found.append(
                masses[row] - ladder[np.arange(len(row)) - (np.cumsum(counts) - counts - first)[row]]
            )
            rows.append(row + side.start)
        offsets = np.concatenate(found)
        order = np.argsort(offsets, kind="stable")
        row = np.concatenate(rows)[order]
        self.mass_da, self._tolerances = offsets[order], assignments.tolerance_da[row]
        self._weights = assignments.weight[row] / UNITS_PER_NAT

    def support(self, ascending_da: Array) -> tuple[Array, Array]:
        """Return, for each mass, the summed log odds of the ions with that offset, and their mean offset."""
        sums, means = np.zeros((2, len(ascending_da)))
        widest = float(self._tolerances.max(initial=0))
        sum_support(self.mass_da, self._tolerances, self._weights, widest, ascending_da, sums, means)
        return sums, means

    def between(self, low_da: float, high_da: float) -> Array:
        return self.mass_da[slice(*np.searchsorted(self.mass_da, [low_da, high_da]))]
