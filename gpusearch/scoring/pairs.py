"""Peptides as the arrays that the score kernel takes."""

from collections.abc import Sequence

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import encode, to_units
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array


def pairs_of(query: Array, peptides: Sequence[Peptidoform]) -> Pairs:
    length = np.array([len(peptide.sequence) for peptide in peptides], np.int32)
    filled = np.arange(length.max(initial=1)) < length[:, None]
    codes, masses = np.zeros(filled.shape, np.uint8), np.zeros(filled.shape, np.int32)
    codes[filled] = encode("".join(peptide.sequence for peptide in peptides))
    masses[filled] = to_units(np.array([mass for peptide in peptides for mass in peptide.residue_masses]))
    return Pairs(query.astype(np.int32), length, codes, masses)


def take_pairs(pairs: Pairs, which: Array) -> Pairs:
    return Pairs(*(array[which] for array in pairs))
