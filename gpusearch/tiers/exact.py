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
from gpusearch.tiers.sites import modification_columns

_SHORTLISTED = 5  # the peptides of each query that get the full score
_SPECTRA_RANKED_AT_ONCE = 16_384  # bounds the memory of the arrays with a value for each residue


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
    """The exact tier for one batch. Each row meets the database once, and later only its shortlist."""

    def __init__(self, search: SearchContext, pass_name: str = "exact") -> None:
        self._search, self._pass_name = search, pass_name
        self._searched_rows = np.zeros(0, np.int64)
        self._peptidoforms: Peptidoforms | None = None
        self._query_keys = np.zeros(0, np.int64)  # for each of the peptidoforms

    def candidates(self, scored: ScoredSpectra) -> Candidates:
        """Return the best few peptides of each row, which may have lost peaks since an earlier call."""
        is_new = ~np.isin(scored.rows, self._searched_rows)
        if is_new.any() or self._peptidoforms is None:
            self._extend(scored if is_new.all() else scored.of_spectra(is_new))
        assert self._peptidoforms is not None
        query = pd.Index(_query_keys(scored)).get_indexer(self._query_keys)
        wanted = np.flatnonzero(query >= 0)
        wanted = wanted[np.argsort(query[wanted], kind="stable")]
        part = scored.queries.spectrum[query[wanted]] // _SPECTRA_RANKED_AT_ONCE
        found = []
        for some in np.split(wanted, np.flatnonzero(np.diff(part)) + 1):
            peptidoforms = self._peptidoforms.take(some)
            peptidoforms.pairs.query[:] = query[some]
            found.append(self.best_few(scored, peptidoforms))
        return Candidates.concatenate(found)

    def best_few(self, scored: ScoredSpectra, peptidoforms: Peptidoforms) -> Candidates:
        """Rank and describe shortlisted peptides."""
        return _best_few(self._search, scored, peptidoforms)

    def _extend(self, scored: ScoredSpectra) -> None:
        new = shortlisted_peptidoforms(self._search, scored, self._pass_name)
        self._searched_rows = np.append(self._searched_rows, scored.rows)
        self._query_keys = np.append(self._query_keys, _query_keys(scored)[new.pairs.query])
        self._peptidoforms = (
            new if self._peptidoforms is None else Peptidoforms.concatenate([self._peptidoforms, new])
        )


def _query_keys(scored: ScoredSpectra) -> Array:
    return np.asarray(scored.rows[scored.queries.spectrum] * (MAX_CHARGE + 1) + scored.queries.charge)


def _best_few(search: SearchContext, scored: ScoredSpectra, peptidoforms: Peptidoforms) -> Candidates:
    ranking, kept = rank_peptidoforms(search, scored, peptidoforms, KEPT_CANDIDATES)
    sequences = sequences_of(kept.pairs.codes, kept.pairs.length)
    peptides = unaligned_peptides(
        Tier.EXACT,
        sequences,
        sequences,
        **modification_columns(search, scored, kept.pairs, sequences, kept.marks & SLOTS_MASK),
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
