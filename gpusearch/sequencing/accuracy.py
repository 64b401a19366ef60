"""Which residues of a peptide are right, beside a label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import to_units
from gpusearch.compiled import Array, hot

# A residue is right when its mass and the mass up to its end agree with the label's this closely.
RESIDUE_UNITS, PREFIX_UNITS = int(to_units(0.1)), int(to_units(0.5))


class DenovoAccuracy(NamedTuple):
    spectra: int
    residue_recall: float  # over all labelled residues
    peptide_recall: float

    @classmethod
    def of(cls, right: Array, label_lengths: Array) -> "DenovoAccuracy":
        """`right` counts the right residues of each labelled spectrum, and is 0 where there is no answer."""
        return cls(
            len(right), float(right.sum() / label_lengths.sum()), float(np.mean(right == label_lengths))
        )


def mass_rows(peptides: Sequence[Sequence[float]]) -> Array:
    """Residue masses as `right_residues` takes them."""
    rows = np.zeros((len(peptides), max(map(len, peptides), default=1)), np.int32)
    for row, masses in zip(rows, peptides, strict=True):
        row[: len(masses)] = to_units(np.array(masses))
    return rows


def correct_residues(masses: Array, labels: Array, within: int = RESIDUE_UNITS) -> Array:
    """Row by row, for residue masses in units, padded with 0."""
    right = np.zeros(masses.shape, np.bool_)
    _compare(np.ascontiguousarray(masses), np.ascontiguousarray(labels), within, right)
    return right


@hot
def _compare(masses: Array, labels: Array, within: int, right: Array) -> None:
    for row in range(len(masses)):
        gap = other = 0
        for residue in range(masses.shape[1]):
            gap += masses[row, residue]
            while other < labels.shape[1] and labels[row, other] and gap > PREFIX_UNITS:
                gap, other = gap - labels[row, other], other + 1
            if masses[row, residue] and other and abs(gap) <= PREFIX_UNITS:
                right[row, residue] = abs(masses[row, residue] - labels[row, other - 1]) <= within
