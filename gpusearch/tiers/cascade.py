"""Takes a batch of spectra through the tiers. A spectrum goes on to the next while its best PSM is weak."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.database.sequences import Database
from gpusearch.database.strands import Strands
from gpusearch.psms.schema import CLASS_OF_SOURCE, PeptideClass, Source, Tier
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.claims import only_claims, weigh_variants
from gpusearch.tiers.common_modifications import common_shortlist
from gpusearch.tiers.context import Candidates, SearchContext, TierSearch
from gpusearch.tiers.exact import ExactShortlist
from gpusearch.tiers.origins import occurs_in
from gpusearch.tiers.ranking import KEPT_CANDIDATES, RUNNER_UP_MARGIN_NATS, rank_within

# A PSM ends the search of its spectrum when it is this strong, and no sequence fits the spectrum far better.
_CONCLUSIVE_SCORE, _CONCLUSIVE_DENOVO_DEFICIT = 20.0, 12.0

_BYTES_PER_DEEP_SPECTRUM = 400_000
_SMALLEST_BATCH = 64
_LEAST_NOVELTY_PENALTY_NATS = 2.0


@dataclass(frozen=True)
class Novelty:
    """What a novel, variant or junction peptide has to beat when known proteins are searched too."""

    # Its lower prior, indexed by `Source`. It stays out of `score`, which no database's size may move.
    penalty_nats: Array
    shift_search: TierSearch  # is run on the known proteins, even where its PSMs are not reported

    @classmethod
    def of(
        cls, databases: Mapping[Source, Database], shift_search: TierSearch, strands: Strands | None = None
    ) -> "Novelty":
        """Each further source, as a whole, is taken to be at most as likely as the known proteins."""
        residues = np.array([databases[source].size if source in databases else 1 for source in Source])
        residues[Source.START_CODONS] = residues[Source.GENOME]
        residues[Source.SPLICED] = max(2 * strands.bases_per_strand, 1) if strands else 1  # as in six frames
        is_known = CLASS_OF_SOURCE == PeptideClass.KNOWN
        penalty_nats = np.maximum(np.log(residues / residues[is_known].max()), _LEAST_NOVELTY_PENALTY_NATS)
        return cls(np.where(is_known, 0.0, penalty_nats), shift_search)


@dataclass(frozen=True, eq=False)
class Splicing:
    """The search for peptides across introns that no file names."""

    search: SearchContext  # of the genome's strands
    tier: TierSearch
    shift_search: TierSearch  # is run on all databases, even where its PSMs are not reported


@dataclass(frozen=True, eq=False)
class Cascade:
    """Each tier runs on each of `searches`: one for each `Source`, in that order."""

    searches: Sequence[SearchContext]
    deeper_tiers: Sequence[TierSearch]
    novelty: Novelty | None = None
    splicing: Splicing | None = None

    def shortlists(self) -> list[ExactShortlist]:
        """Return the closed searches for a batch: the exact tier's, and those for common modifications."""
        known = [one for one in self.searches if CLASS_OF_SOURCE[one.source] == PeptideClass.KNOWN]
        return [*map(ExactShortlist, self.searches), *filter(None, map(common_shortlist, known))]

    @property
    def goes_beyond_exact(self) -> bool:
        return bool(self.deeper_tiers or self.splicing)

    def deepen(self, scored: ScoredSpectra, exact: Sequence[Candidates], may_go_deeper: Array) -> Candidates:
        """Search further where the exact tier's candidates are weak, and return the best few of all tiers."""
        found = list(exact)
        is_open = may_go_deeper & np.isfinite(scored.log_z)
        if is_open.any():  # a strong exact match concludes nothing if a common modification beats it
            is_open &= ~_is_concluded([best_candidates(Candidates.concatenate(found), most=1)], scored.rows)
        is_unexplained = is_open.copy()
        had_shift_search = is_open & bool(self.deeper_tiers)
        for tier, search in product(self.deeper_tiers, self._deep_searches):
            found += (more := _in_small_batches(tier, search, scored, is_open))
            is_open &= ~_is_concluded(more, scored.rows)
        databases = {search.source: search.runner.database for search in self.searches}
        candidates = only_claims(Candidates.concatenate(found), databases)
        if self.novelty:
            best = self._weigh_claims(candidates, scored, had_shift_search)
        else:
            best = best_candidates(candidates)
        return self._with_spliced(best, scored, is_unexplained) if self.splicing else best

    @property
    def _deep_searches(self) -> list[SearchContext]:
        """The deeper tiers need no windows to find a changed first residue, and afford no further decoys."""
        usual = min(search.decoys_per_target for search in self.searches)
        return [
            replace(search, decoys_per_target=usual)
            for search in self.searches
            if search.source != Source.START_CODONS
        ]

    def _with_spliced(self, best: Candidates, scored: ScoredSpectra, is_unexplained: Array) -> Candidates:
        """Add each spliced peptide that beats all others of its spectrum, those with a mass shift too."""
        assert self.splicing
        penalty_nats = self.novelty.penalty_nats if self.novelty else np.zeros(len(Source))

        def winners(more: list[Candidates], rivals: Candidates) -> Candidates:
            more = [
                replace(one, selection_prior=one.selection_prior - penalty_nats[one.source]) for one in more
            ]
            found = best_candidates(Candidates.concatenate([rivals, *more]), most=1)
            return found.take(found.source == Source.SPLICED)

        spliced = winners(
            _in_small_batches(self.splicing.tier, self.splicing.search, scored, is_unexplained), best
        )
        # The enzyme may not make the peptide from a known protein, but that is likelier than a new intron.
        for search in self.searches:
            if search.source != Source.GENOME and len(spliced):
                spliced = spliced.take(~occurs_in(search.runner, spliced.db_peptide))
        for search in () if self.deeper_tiers else self._deep_searches:
            is_contested = np.isin(scored.rows, spliced.row)
            spliced = winners(
                _in_small_batches(self.splicing.shift_search, search, scored, is_contested), spliced
            )
        return best_candidates(Candidates.concatenate([best, spliced]))

    def _weigh_claims(self, found: Candidates, scored: ScoredSpectra, had_shift_search: Array) -> Candidates:
        """Let known peptides with a mass shift compete with each other peptide that would win."""
        assert self.novelty
        penalty_nats = self.novelty.penalty_nats
        found = replace(found, selection_prior=found.selection_prior - penalty_nats[found.source])
        found = weigh_variants(found)
        best = best_candidates(found, most=1)
        claims = best.take(_is_claim(best) & (best.score > penalty_nats[best.source]))  # less is no evidence
        is_contested = np.isin(scored.rows, claims.row) & ~had_shift_search
        shifted = [
            part
            for search in self.searches
            if CLASS_OF_SOURCE[search.source] == PeptideClass.KNOWN
            for part in _in_small_batches(self.novelty.shift_search, search, scored, is_contested)
        ]
        found = weigh_variants(Candidates.concatenate([found, *shifted])) if shifted else found
        if self.deeper_tiers:
            return best_candidates(found)
        # Shifted peptides are not reported, so a peptide that loses to one gives way to the best known one.
        winners = best_candidates(found, most=1)
        has_lost = _is_claim(found) & np.isin(found.row, winners.row[winners.tier == Tier.SHIFT])
        return best_candidates(found.take(~has_lost & (found.tier == Tier.EXACT)))


def best_candidates(found: Candidates, most: int = KEPT_CANDIDATES) -> Candidates:
    """Return the best few different peptides of each spectrum. Of equal scores the earlier tier's wins."""
    selection = found.score + found.selection_prior
    order = np.lexsort((-selection, found.row))
    peptide = pc.dictionary_encode(pc.replace_substring(found.peptide, "I", "L")).indices.to_numpy()
    order = order[np.sort(np.unique((found.row * len(found) + peptide)[order], return_index=True)[1])]
    rank = rank_within(found.row[order])
    behind = selection[order[np.arange(len(order)) - rank]] - selection[order]
    return found.take(order[(rank < most) & (behind <= RUNNER_UP_MARGIN_NATS)])


def is_conclusive(found: Candidates) -> Array:
    """Whether each candidate leaves nothing for deeper tiers to do. Being a decoy or not plays no part."""
    is_strong = (found.score >= _CONCLUSIVE_SCORE) & (found.denovo_deficit <= _CONCLUSIVE_DENOVO_DEFICIT)
    # A mass shift is never conclusive: changed residues may explain the same peaks at less cost.
    return np.asarray(is_strong & (found.tier != Tier.SHIFT))


def in_batches(rows: Array, most: int, sizes: Array | None = None) -> list[Array]:
    """Split the rows into equal batches of at most about `most`. A row counts as its size, by default 1."""
    ends = np.cumsum(np.ones(len(rows), np.int64) if sizes is None else sizes)
    if not len(ends):
        return []
    count = -(-ends[-1] // max(most, _SMALLEST_BATCH))
    size, larger = divmod(ends[-1], count)
    bounds = np.arange(1, count) * size + np.minimum(np.arange(1, count), larger)
    return [batch for batch in np.split(rows, np.searchsorted(ends, bounds, side="right")) if len(batch)]


def deep_batches(search: SearchContext, scored: ScoredSpectra, is_wanted: Array) -> Iterator[ScoredSpectra]:
    """Yield the wanted spectra in batches that a deeper tier can take within the memory budget."""
    for rows in in_batches(scored.rows[is_wanted], search.runner.memory_bytes // _BYTES_PER_DEEP_SPECTRUM):
        yield scored.of_spectra(np.isin(scored.rows, rows))


def _is_claim(found: Candidates) -> Array:
    return np.asarray(CLASS_OF_SOURCE[found.source] != PeptideClass.KNOWN)


def _in_small_batches(
    tier: TierSearch, search: SearchContext, scored: ScoredSpectra, is_wanted: Array
) -> list[Candidates]:
    return [tier(search, part) for part in deep_batches(search, scored, is_wanted)]


def _is_concluded(found: Sequence[Candidates], rows: Array) -> Array:
    concluded = [candidates.row[candidates.is_best & is_conclusive(candidates)] for candidates in found]
    return np.isin(rows, np.concatenate([rows[:0], *concluded]))
