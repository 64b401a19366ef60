"""How strongly the other reads show that a protein is in the sample.

A clear match to a protein or to any of its decoys counts for all of them, so a false target gains no more
than a decoy. No read is judged on the vote of its own spectrum, nor on a repeat of the peptide it voted for.
"""

from dataclasses import dataclass

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.text import ProteinText

# The values that are tried. The lowest keeps a handful of peptides from ruling out all other proteins.
_CONCENTRATIONS = 5.0 * 2.0 ** np.arange(0, 16, 0.5)


@dataclass(frozen=True, eq=False)
class ProteinSupport:
    """A Dirichlet process: a protein's prior is its count of peptides, plus its share by length of
    `concentration` peptides more."""

    peptides: Array  # for each protein; a peptide that several proteins hold is shared between them
    length_share: Array  # each protein's share of the database's residues
    concentration: float  # it is high where one peptide in a protein does not foretell another
    own_keys: Array  # ascending: spectrum · proteins + protein, for each protein that a spectrum voted for
    own_peptides: Array  # how much of the protein's `peptides` that vote accounts for

    @classmethod
    def count(cls, text: ProteinText, spectrum: Array, end: Array, share: Array) -> "ProteinSupport":
        """Count votes, each of which is a `share` of a spectrum for the peptide that ends at `end`."""
        ends, peptide = np.unique(end, return_inverse=True)
        weight = np.zeros(len(ends))
        np.maximum.at(weight, peptide, share)
        protein = text.protein_at(ends - 1)
        peptides = np.bincount(protein, weight, text.targets)
        length_share = text.lengths[: text.targets] / text.lengths[: text.targets].sum()
        others = (peptides[protein] - weight) / length_share[protein]
        left_out_likelihood = [
            (weight * np.log((others + tried) / (weight.sum() - weight + tried))).sum().round(6)
            for tried in _CONCENTRATIONS
        ]
        keys, key = np.unique(spectrum * text.targets + protein[peptide], return_inverse=True)
        concentration = float(_CONCENTRATIONS[np.argmax(left_out_likelihood)])
        return cls(peptides, length_share, concentration, keys, np.bincount(key, weight[peptide], len(keys)))

    def other_peptides(self, spectrum: Array, protein: Array) -> Array:
        """Return how many peptides show each protein, without those that the spectrum itself voted for."""
        keys = spectrum * len(self.peptides) + protein
        at = np.searchsorted(self.own_keys, keys)
        own = np.where(np.append(self.own_keys, -1)[at] == keys, np.append(self.own_peptides, 0)[at], 0)
        return np.asarray((self.peptides[protein] - own).round(6))

    def bits(self, spectrum: Array, protein: Array) -> Array:
        """Return log2 of how much likelier the other peptides make the protein than its length alone does."""
        others = self.other_peptides(spectrum, protein) / self.length_share[protein]
        return np.asarray(np.log2((others + self.concentration) / (self.peptides.sum() + self.concentration)))
