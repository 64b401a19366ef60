"""The exact tier: which database peptide, with the named modifications?"""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.interface.exact import exact
from gpusearch.database.digestion import SLOTS_MASK, wanted_bins
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.certainty import certainty
from gpusearch.tiers.peptidoforms import DIGEST_BYTES_PER_RESIDUE, PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import Columns, Ranking, SearchContext, rank
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import localised_peptidoforms

CANDIDATES = 5


@stored_as("ExactTask")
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


def rank_exact(
    search: SearchContext, scored: ScoredSpectra, name: str = "exact"
) -> tuple[Ranking, Peptidoforms]:
    """The ranking of the candidates, and the winners' forms."""
    task = ExactTask(scored.ions, scored.shapes, scored.windows, search.space)
    peptidoforms = Peptidoforms.of(
        search.runner.run(name, task, search.decoys_per_target), search.space.rules
    )
    window = nearest_window(scored.windows, peptidoforms.pairs.query, peptidoforms.pairs.masses.sum(axis=1))
    ranking = rank(search, scored, peptidoforms.pairs, window, peptidoforms.prior_nats)
    return ranking, peptidoforms.take(ranking.winners)


def exact_tier(search: SearchContext, scored: ScoredSpectra) -> Columns:
    ranking, peptidoforms = rank_exact(search, scored)
    sequences = sequences_of(peptidoforms.pairs.codes, peptidoforms.pairs.length)
    proforma = [search.space.plain_proforma(sequence) for sequence in sequences]
    for pair, form in localised_peptidoforms(
        search, scored, peptidoforms.pairs, sequences, peptidoforms.marks & SLOTS_MASK
    ).items():
        proforma[pair] = form.proforma
    return ranking.columns | {
        "tier": "exact",
        "peptide": sequences,
        "proforma": proforma,
        "db_peptide": sequences,
        "position": peptidoforms.position,
        "sequence_confidence": certainty("exact", ranking.columns),
        "mass_shift": np.zeros(len(sequences)),
        "missed_cleavages": peptidoforms.missed_cleavages,
        "residue_support": residue_support(ranking.support, peptidoforms.pairs.length),
    }
