"""The exact tier: a closed search for database peptides with the named modifications."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Ions, Shapes, Windows
from gpusearch.backends.interface.exact import exact
from gpusearch.compiled import Array
from gpusearch.database.digestion import SLOTS_MASK, wanted_bins
from gpusearch.database.sequences import Chunk
from gpusearch.limits import MAX_CHARGE
from gpusearch.psms.schema import Tier
from gpusearch.records import stored_as
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.context import Candidates, SearchContext, unaligned_peptides
from gpusearch.tiers.peptidoforms import DIGEST_BYTES_PER_RESIDUE, PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import KEPT_CANDIDATES, Ranking, ScoredCandidates
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import localised_peptidoforms

_SHORTLISTED = 5  # the peptides of each query that get the full score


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
            lambda index: backend.run(exact, self.ions, self.shapes, self.windows, index, _SHORTLISTED),
        )

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def shortlisted_peptidoforms(
    search: SearchContext, scored: ScoredSpectra, name: str = "exact"
) -> Peptidoforms:
    """Make a pass over the database, shown under this name, for the most promising peptides of each query."""
    task = ExactTask(scored.ions, scored.shapes, scored.windows, search.space)
    return Peptidoforms.of(search.runner.run(name, task, search.decoys_per_target), search.space.rules)


def rank_peptidoforms(
    search: SearchContext, scored: ScoredSpectra, peptidoforms: Peptidoforms, most: int
) -> tuple[Ranking, Peptidoforms]:
    """Return the ranking of each spectrum's `most` best peptides, and those peptides."""
    pairs = peptidoforms.pairs
    window = nearest_window(scored.windows, pairs.query, pairs.masses.sum(axis=1))
    candidates = ScoredCandidates.of(
        search.backend, search.scorer, scored, pairs, window, peptidoforms.prior_nats
    )
    ranking = candidates.ranked(most)
    return ranking, peptidoforms.take(ranking.kept)


class ExactShortlist:
    """The exact tier for one batch. It keeps each query's shortlist, to score it again on fewer peaks."""

    def __init__(self, search: SearchContext) -> None:
        self._search = search
        self._kept: list[tuple[Array, Peptidoforms]] = []  # each peptide with the key of its query

    def candidates(self, scored: ScoredSpectra, search_database: bool) -> Candidates:
        """Without `search_database`, the peptides are those that these rows had in their latest search."""
        keys = scored.rows[scored.queries.spectrum] * (MAX_CHARGE + 1) + scored.queries.charge
        if search_database:
            peptidoforms = shortlisted_peptidoforms(self._search, scored)
            earlier = [(of, kept, ~np.isin(of, keys)) for of, kept in self._kept]
            self._kept = [(of[stays], kept.take(stays)) for of, kept, stays in earlier]
            self._kept.append((keys[peptidoforms.pairs.query], peptidoforms))
        else:
            query = pd.Index(keys).get_indexer(np.concatenate([of for of, _ in self._kept]))
            wanted = np.flatnonzero(query >= 0)
            wanted = wanted[np.argsort(query[wanted], kind="stable")]
            peptidoforms = Peptidoforms.concatenate([kept for _, kept in self._kept]).take(wanted)
            peptidoforms.pairs.query[:] = query[wanted]
        ranked = rank_peptidoforms(self._search, scored, peptidoforms, KEPT_CANDIDATES)
        return _describe(self._search, scored, *ranked)


def _describe(
    search: SearchContext, scored: ScoredSpectra, ranking: Ranking, kept: Peptidoforms
) -> Candidates:
    sequences = sequences_of(kept.pairs.codes, kept.pairs.length)
    proforma = [search.space.plain_proforma(sequence) for sequence in sequences]
    modified = localised_peptidoforms(search, scored, kept.pairs, sequences, kept.marks & SLOTS_MASK)
    for pair, peptidoform in modified.items():
        proforma[pair] = peptidoform.proforma
    peptides = unaligned_peptides(
        Tier.EXACT,
        sequences,
        sequences,
        proforma=proforma,
        mass_shift=0.0,
        explanation_probability=1.0,
        changed_residues=0,
        missed_cleavages=kept.missed_cleavages,
        residue_support=residue_support(ranking.site_support, kept.pairs.length),
    )
    return Candidates.of(
        ranking.scores,
        peptides,
        search.places(kept.position),
        row=ranking.row,
        residue_masses=ranking.residue_masses,
    )
