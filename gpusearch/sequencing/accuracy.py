"""Measures de novo accuracy: which residues of a peptide agree with its label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import to_units
from gpusearch.compiled import Array, hot

# A residue is correct when its mass, and the prefix mass at its end, agree with the label's this closely.
RESIDUE_UNITS, PREFIX_UNITS = int(to_units(0.1)), int(to_units(0.5))


class DenovoAccuracy(NamedTuple):
    spectra: int
    residue_recall: float  # correct residues, as a share of all labelled residues
    peptide_recall: float  # the share of spectra whose every residue is correct

    @classmethod
    def of(cls, correct: Array, label_lengths: Array) -> "DenovoAccuracy":
        """`correct` counts the correct residues of each labelled spectrum, and is 0 where it has no
        peptide.
        """
        return cls(
            len(correct), float(correct.sum() / label_lengths.sum()), float(np.mean(correct == label_lengths))
        )


def mass_rows(peptides: Sequence[Sequence[float]]) -> Array:
    """Return residue masses in integer mass units, one row for each peptide, padded with 0."""
    rows = np.zeros((len(peptides), max(map(len, peptides), default=1)), np.int32)
    for row, masses in zip(rows, peptides, strict=True):
        row[: len(masses)] = to_units(np.array(masses))
    return rows


def correct_residues(masses: Array, labels: Array, tolerance_units: int = RESIDUE_UNITS) -> Array:
    """Return whether each residue of `masses` agrees with the same row of `labels`; see `mass_rows`."""
    correct = np.zeros(masses.shape, np.bool_)
    _compare(np.ascontiguousarray(masses), np.ascontiguousarray(labels), tolerance_units, correct)
    return correct


@hot
def _compare(masses: Array, labels: Array, tolerance_units: int, correct: Array) -> None:
    for row in range(len(masses)):
        gap = other = 0
        for residue in range(masses.shape[1]):
            gap += masses[row, residue]
            while other < labels.shape[1] and labels[row, other] and gap > PREFIX_UNITS:
                gap, other = gap - labels[row, other], other + 1
            if masses[row, residue] and other and abs(gap) <= PREFIX_UNITS:
                correct[row, residue] = abs(masses[row, residue] - labels[row, other - 1]) <= tolerance_units
