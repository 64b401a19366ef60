"""Spectra of one kind whose peptides are known."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.model import Model
from gpusearch.scoring.pairs import pairs_of
from gpusearch.scoring.scorer import Scorer
from gpusearch.sequencing.accuracy import mass_rows
from gpusearch.sequencing.letters import Letters
from gpusearch.sequencing.network import Network
from gpusearch.sequencing.networks import peptide_keys
from gpusearch.sequencing.ranking import BATCH_SPECTRA, Batch, Sequencer
from gpusearch.spectra.stored import StoredSpectra

_FIXED_SHARE = 0.95  # of its sites, that a modification must hold to count as fixed
_RARE_SHARE = 0.015  # of the spectra; a rarer modification is not sequenced
_MOST_VARIABLE = 6

Mods = tuple[Modification, ...]


@dataclass(frozen=True, eq=False)
class Labelled:
    spectra: StoredSpectra
    rows: Array
    peptides: list[Peptidoform]  # one for each of the rows, whose spectra have one charge each
    instrument: Instrument
    enzyme: Enzyme

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> Array:
        return peptide_keys(peptide.sequence for peptide in self.peptides)

    def take(self, chosen: Array) -> "Labelled":
        """The spectra of a mask."""
        return replace(
            self, rows=self.rows[chosen], peptides=[self.peptides[i] for i in np.flatnonzero(chosen)]
        )

    def examples(self) -> Examples:
        charge = np.array([charges[0] for charges in self.spectra.charges[self.rows]])
        return Examples.of(
            self.spectra, self.rows, charge, pairs_of(self.rows, self.peptides), self.instrument
        )

    def batches(
        self, backend: Backend, model: Model, network: Network | None
    ) -> Iterator[tuple[Batch, Array]]:
        """Each batch with its labels' residue masses, to be sequenced with the labels' usual modifications."""
        fixed, variable = usual_modifications(self.peptides)
        scorer = Scorer(model, self.instrument, Alphabet.of(fixed, variable))
        sequencer = Sequencer(scorer, Letters.of(fixed, variable, self.enzyme), network)
        for first in range(0, len(self), BATCH_SPECTRA):
            some = slice(first, first + BATCH_SPECTRA)
            labels = mass_rows([peptide.residue_masses for peptide in self.peptides[some]])
            yield sequencer.open(backend, self.spectra, self.rows[some]), labels


def usual_modifications(peptides: list[Peptidoform]) -> tuple[Mods, Mods]:
    """The fixed and the variable ones, as these labels use them."""
    sites: Counter[tuple[str, str]] = Counter()
    uses: Counter[Modification] = Counter()
    for peptide in peptides:
        places = [
            (residue, "", delta) for residue, delta in zip(peptide.sequence, peptide.deltas, strict=True)
        ]
        for residue, terminus, delta in [*places, ("", "nterm", peptide.nterm), ("", "cterm", peptide.cterm)]:
            sites[residue, terminus] += 1
            if delta and residue != "X":
                uses[Modification(residue, terminus, round(delta, 4))] += 1
    fixed = tuple(
        mod for mod, count in uses.items() if count >= _FIXED_SHARE * sites[mod.residues, mod.terminus] > 2
    )
    taken = {(mod.residues, mod.terminus) for mod in fixed}
    variable = [
        mod
        for mod, count in uses.most_common()
        if (mod.residues, mod.terminus) not in taken and count >= _RARE_SHARE * len(peptides)
    ]
    return fixed, tuple(variable[:_MOST_VARIABLE])
