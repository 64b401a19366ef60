"""The modifications of the PSMs in a table of results."""

from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.placed_modifications import PlacedModification, place_modifications

COLUMNS = ("proforma", "changes", "mass_shift")  # a table without the last two has only searched ones
_REMEMBERED_PEPTIDOFORMS = 1 << 17


class ModificationsOfPsms:
    """Remembers its answers, since peptidoforms recur, and each format asks for them again."""

    def __init__(self, fixed: Sequence[Modification], variable: Sequence[Modification]) -> None:
        @lru_cache(maxsize=_REMEMBERED_PEPTIDOFORMS)
        def place(proforma: str, changes: str = "", mass_shift: float = 0) -> tuple[PlacedModification, ...]:
            return place_modifications(proforma, fixed, variable, changes, mass_shift)

        self._place = place

    def __call__(self, psms: pd.DataFrame) -> list[tuple[PlacedModification, ...]]:
        columns = psms.filter(COLUMNS).fillna({"mass_shift": 0.0}).round(4)
        return list(map(self._place, *(column.tolist() for _, column in columns.items())))
