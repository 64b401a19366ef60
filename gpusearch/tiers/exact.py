"""The exact tier: which database peptide, with the named modifications?"""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.cpu.exact import exact
from gpusearch.database.digestion import SLOTS_MASK, wanted_bins
from gpusearch.database.sequences import Chunk
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import Evidence
from gpusearch.tiers.certainty import certainty
from gpusearch.tiers.forms import DIGEST_BYTES_PER_RESIDUE, Forms, PeptideSpace, sequences_of
from gpusearch.tiers.ranking import Columns, Ranking, Search, rank
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import localised_forms

CANDIDATES = 5


@dataclass(frozen=True, eq=False)
class ExactTask:
    ions: Ions
    shapes: Shapes
    windows: Windows
    space: PeptideSpace
    bytes_per_residue: int = DIGEST_BYTES_PER_RESIDUE

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        return self.space.shortlist(
            backend,
            chunk,
            wanted_bins(self.windows.low, self.windows.high),
            lambda index: backend.run(exact, self.ions, self.shapes, self.windows, index, CANDIDATES),
        )

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def rank_exact(search: Search, seen: Evidence, name: str = "exact") -> tuple[Ranking, Forms]:
    """The ranking of the candidates, and the winners' forms."""
    task = ExactTask(seen.ions, seen.shapes, seen.windows, search.space)
    forms = Forms.of(search.runner.run(name, task, search.decoys), search.space.rules)
    window = nearest_window(seen.windows, forms.pairs.query, forms.pairs.masses.sum(axis=1))
    ranking = rank(search, seen, forms.pairs, window, forms.prior_nats)
    return ranking, forms.take(ranking.winners)


def exact_tier(search: Search, seen: Evidence) -> Columns:
    ranking, forms = rank_exact(search, seen)
    sequences = sequences_of(forms.pairs.codes, forms.pairs.length)
    proforma = [search.space.plain_proforma(sequence) for sequence in sequences]
    for pair, form in localised_forms(search, seen, forms.pairs, sequences, forms.marks & SLOTS_MASK).items():
        proforma[pair] = form.proforma
    return ranking.columns | {
        "tier": "exact",
        "peptide": sequences,
        "proforma": proforma,
        "db_peptide": sequences,
        "position": forms.position,
        "sequence_confidence": certainty("exact", ranking.columns),
        "mass_shift": np.zeros(len(sequences)),
        "missed_cleavages": forms.missed_cleavages,
        "residue_support": residue_support(ranking.support, forms.pairs.length),
    }
