"""A finished search, as the writers see it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpusearch.chemistry.modifications import Modification, parse_modifications
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.results.columns import rounded
from gpusearch.results.rollup import ProteinInfo

Peaks = Callable[[int], tuple[Array, Array]]

_CHUNK_ROWS = 10_000
_USUAL_TOLERANCES = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da"}
# The ion series that each fragmentation gives; z is the radical z•.
ION_SERIES = {"etd": "cz", "ecd": "cz", "ethcd": "bycz"}


@dataclass(frozen=True)
class Run:
    spectra: pd.DataFrame
    accepted: Array  # positions in `spectra`
    features: pd.DataFrame  # row for row with `spectra`
    peptides: pd.DataFrame
    proteins: pd.DataFrame
    files: list[str]
    settings: dict[str, Any]
    peaks: Peaks
    protein_info: ProteinInfo
    notes: list[str]
    backend: str
    decoys: int
    fdr: float

    def listed(self, setting: str) -> list[str]:
        value = self.settings.get(setting, [])
        return [str(item) for item in (value if isinstance(value, list) else [value])]

    def modifications(self, setting: str) -> tuple[Modification, ...]:
        return parse_modifications(self.listed(setting))

    def tolerance(self, setting: str) -> Tolerance:
        """The widest, where the files differ."""
        given = [Tolerance.parse(text) for text in self.listed(setting) if text[:1].isdigit()]
        usual = Tolerance.parse(_USUAL_TOLERANCES[setting])
        return max(given, key=lambda tolerance: tolerance.da_at(1000.0), default=usual)

    @property
    def databases(self) -> list[str]:
        return [*self.listed("db"), *self.listed("contaminants"), *self.listed("genome")]


def chunks(table: pd.DataFrame, positions: Array) -> Iterator[pd.DataFrame]:
    """Some rows of a table, rounded, a few at a time, so that writing needs little memory."""
    for first in range(0, len(positions), _CHUNK_ROWS):
        yield rounded(table.iloc[positions[first : first + _CHUNK_ROWS]])
