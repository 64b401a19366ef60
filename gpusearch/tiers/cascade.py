"""Takes spectra through the tiers: each goes on while its match is weak, and ends in its best."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.scoring.scorer import Evidence
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.ranking import Columns, Search

Tier = Callable[[Search, Evidence], Columns]

# A match settles its spectrum when it is this strong, and no sequence explains the spectrum far better.
SETTLED_SCORE, SETTLED_SHORTFALL = 20.0, 12.0

_BYTES_PER_SPECTRUM = 16_000
_BYTES_PER_DEEP_SPECTRUM = 500_000


def cascade(
    search: Search, spectra: StoredSpectra, rows: Array, first: Tier, deeper: Sequence[Tier]
) -> list[pd.DataFrame]:
    """Tables of matches, in which a spectrum may have one from each tier."""
    memory = search.runner.memory_bytes
    tables = []
    for batch in _batches(rows, memory // _BYTES_PER_SPECTRUM):
        seen = search.scorer.observe(search.backend, spectra, batch)
        is_open = np.isfinite(seen.log_z)
        tables.append(_settle(first(search, seen), batch, is_open))
        for tier in deeper:
            for some in _batches(np.flatnonzero(is_open), memory // _BYTES_PER_DEEP_SPECTRUM):
                chosen = np.zeros(len(batch), np.bool_)
                chosen[some] = True
                tables.append(_settle(tier(search, seen.of_spectra(chosen)), batch, is_open))
    return tables


def best_matches(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each spectrum's best, by row. Of equal scores the earlier tier's wins."""
    matches = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    order = np.lexsort((-matches["score"].to_numpy(), matches["row"].to_numpy()))
    return matches.iloc[order].drop_duplicates("row").reset_index(drop=True)


def _settle(columns: Columns, rows: Array, is_open: Array) -> pd.DataFrame:
    settled = (columns["score"] >= SETTLED_SCORE) & (columns["shortfall"] <= SETTLED_SHORTFALL)
    is_open[np.searchsorted(rows, columns["row"][settled])] = False
    return pd.DataFrame(columns)


def _batches(rows: Array, most: int) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // max(most, 64))) if len(rows) else []
