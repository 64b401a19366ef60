"""The modifications of the PSMs in a table of results."""

from collections.abc import Sequence
from functools import lru_cache, partial

import pandas as pd

from gpusearch.chemistry.modifications import Modification
from gpusearch.results.placed_modifications import PlacedModification, place_modifications

# What is read of a PSM, and the value that stands for a column that a table of de novo peptides lacks.
COLUMNS = {"proforma": "", "changes": "", "mass_shift": 0.0, "site_probabilities": ""}
_REMEMBERED_PEPTIDOFORMS = 1 << 17


class ModificationsOfPsms:
    """Remembers its answers, since peptidoforms recur, and each format asks for them again."""

    def __init__(self, fixed: Sequence[Modification], variable: Sequence[Modification]) -> None:
        self._place = lru_cache(_REMEMBERED_PEPTIDOFORMS)(partial(place_modifications, fixed, variable))

    def __call__(self, psms: pd.DataFrame) -> list[tuple[PlacedModification, ...]]:
        columns = pd.DataFrame({name: psms.get(name, empty) for name, empty in COLUMNS.items()})
        return list(
            map(self._place, *(column.tolist() for _, column in columns.fillna(COLUMNS).round(4).items()))
        )
