"""Takes spectra through the tiers: each goes on while its match is weak, and ends in its best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.ranking import Columns, SearchContext

Tier = Callable[[SearchContext, ScoredSpectra], Columns]

# A match settles its spectrum when it is this strong, and no sequence explains the spectrum far better.
SETTLED_SCORE, SETTLED_SHORTFALL = 20.0, 12.0

_BYTES_PER_SPECTRUM = 16_000
_BYTES_PER_DEEP_SPECTRUM = 400_000
_LEAST_MARGIN_NATS = 2.0


@dataclass(frozen=True)
class Novelty:
    """What a match in the genome has to beat, beside known proteins."""

    margin_nats: float  # its lower prior. It stays out of `score`, which no database's size may move
    rival: Tier  # the first of the deeper tiers; it is run on the proteins even if none is asked for

    @classmethod
    def of(cls, protein_residues: int, genome_residues: int, rival: Tier) -> "Novelty":
        """The whole genome is at most as likely a source as the proteins."""
        return cls(max(float(np.log(genome_residues / protein_residues)), _LEAST_MARGIN_NATS), rival)


def cascade(
    searches: Sequence[SearchContext], spectra: StoredSpectra, rows: Array, first: Tier, deeper: Sequence[Tier],
    novelty: Novelty | None = None,
) -> list[pd.DataFrame]:  # fmt: skip
    """Each spectrum's best match, in a table for each batch.

    Each tier runs on each of `searches`: the known proteins, then the genome.
    """
    known, tables = searches[0], []
    for batch in _batches(rows, known.runner.memory_bytes // _BYTES_PER_SPECTRUM):
        scored = known.scorer.score_spectra(known.backend, spectra, batch)
        found = [_table(first, search, scored) for search in searches]
        is_open = np.isfinite(scored.log_z) & ~_settled(found, batch)
        met_rival = is_open & bool(deeper)
        for tier, search in product(deeper, searches):
            found += (more := _deep_tables(tier, search, scored, is_open))
            is_open &= ~_settled(more, batch)
        if novelty:
            found = _after_rivals(found, novelty, known, scored, met_rival, is_reported=bool(deeper))
        tables.append(best_matches(found, novelty.margin_nats if novelty else 0.0))
    return tables


def best_matches(tables: Sequence[pd.DataFrame], margin_nats: float = 0.0) -> pd.DataFrame:
    """Each spectrum's best, by row. Of equal scores the earlier tier's wins."""
    matches = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    score = matches["score"].to_numpy() - margin_nats * matches["in_genome"].to_numpy()
    order = np.lexsort((-score, matches["row"].to_numpy()))
    return matches.iloc[order].drop_duplicates("row").reset_index(drop=True)


def _table(tier: Tier, search: SearchContext, scored: ScoredSpectra) -> pd.DataFrame:
    return pd.DataFrame(tier(search, scored) | {"in_genome": search.runner.database.is_genome})


def _deep_tables(
    tier: Tier, search: SearchContext, scored: ScoredSpectra, is_wanted: Array
) -> list[pd.DataFrame]:
    parts = _batches(scored.rows[is_wanted], search.runner.memory_bytes // _BYTES_PER_DEEP_SPECTRUM)
    return [_table(tier, search, scored.of_spectra(np.isin(scored.rows, part))) for part in parts]


def _settled(tables: Sequence[pd.DataFrame], rows: Array) -> Array:
    is_settled = np.zeros(len(rows), np.bool_)
    for table in tables:
        is_strong = (table["score"] >= SETTLED_SCORE) & (table["shortfall"] <= SETTLED_SHORTFALL)
        is_settled |= np.isin(rows, table["row"][is_strong])
    return is_settled


def _after_rivals(
    found: list[pd.DataFrame],
    novelty: Novelty,
    known: SearchContext,
    scored: ScoredSpectra,
    met_rival: Array,
    is_reported: bool,
) -> list[pd.DataFrame]:
    """Where the rival's tier is not reported, a match that it beats gives way to the best known peptide."""
    best = best_matches(found, novelty.margin_nats)
    novel = best[best["in_genome"] & (best["score"] > novelty.margin_nats)]  # less is no evidence
    rivals = _deep_tables(novelty.rival, known, scored, np.isin(scored.rows, novel["row"]) & ~met_rival)
    if is_reported or not rivals:
        return found + rivals
    winners = best_matches([*rivals, novel], novelty.margin_nats)
    beaten = winners["row"][~winners["in_genome"]]
    return [table[~(table["in_genome"] & table["row"].isin(beaten))] for table in found]


def _batches(rows: Array, most: int) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // max(most, 64))) if len(rows) else []
