"""A finished search, as the writers see it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpusearch.chemistry.modifications import Modification, parse_modifications
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import DecoyCounts, fdr_groups_of
from gpusearch.results.columns import rounded
from gpusearch.results.psm_modifications import ModificationsOfPsms
from gpusearch.results.result_table import ResultTable
from gpusearch.results.rollup import ProteinInfo

Peaks = Callable[[int], tuple[Array, Array]]

_USUAL_TOLERANCES = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da"}
# The ion series that each fragmentation gives; z is the radical z•.
ION_SERIES = {"etd": "cz", "ecd": "cz", "ethcd": "bycz"}


class Competition(NamedTuple):
    """For each row of the results, how its PSM stands among the targets and decoys."""

    rescore: Array
    is_decoy: Array
    fdr_group: Array  # -1 where the spectrum has no PSM


@dataclass(frozen=True)
class FinishedSearch:
    table: ResultTable
    peptides: pd.DataFrame
    proteins: pd.DataFrame
    protein_changes: pd.DataFrame
    sites: pd.DataFrame
    modification_counts: pd.DataFrame
    files: list[str]
    settings: dict[str, Any]
    peaks: Peaks
    protein_info: ProteinInfo
    notes: list[str]
    backend: str
    decoys: DecoyCounts
    fdr: float

    @property
    def accepted(self) -> Array:
        return self.table.accepted

    @property
    def accepted_spectra(self) -> Array:
        """The rows of each spectrum's best accepted PSM."""
        return self.accepted[self.table.is_first[self.accepted]]

    def chunks(self, rows: Array, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield these rows of the results, rounded, a few at a time, so that writing needs little memory."""
        return (rounded(chunk) for chunk in self.table.chunks(columns, rows) if len(chunk))

    @cached_property
    def competition(self) -> Competition:
        parts = [
            (chunk["rescore"].to_numpy(np.float64), chunk["is_decoy"].to_numpy(), fdr_groups_of(chunk))
            for chunk in self.table.chunks(
                ["rescore", "is_decoy", "tier", "novel", "peptide_class", "is_coisolated"]
            )
        ]
        rescore, is_decoy, group = map(np.concatenate, zip(*parts, strict=True))
        return Competition(rescore, is_decoy, np.where(np.isnan(rescore), -1, group))

    def listed(self, setting: str) -> list[str]:
        return _listed(self.settings, setting)

    def modifications(self, setting: str) -> tuple[Modification, ...]:
        return parse_modifications(self.listed(setting))

    @cached_property
    def placed_modifications(self) -> ModificationsOfPsms:
        return ModificationsOfPsms(self.modifications("fixed_mods"), self.modifications("variable_mods"))

    def tolerance(self, setting: str) -> Tolerance:
        return tolerance_in(self.settings, setting)

    @property
    def databases(self) -> list[str]:
        return [*self.listed("db"), *self.listed("contaminants"), *self.listed("genome")]


def tolerance_in(settings: dict[str, Any], name: str) -> Tolerance:
    """Return the tolerance of this name, or the widest where the files differ."""
    given = [Tolerance.parse(text) for text in _listed(settings, name) if text[:1].isdigit()]
    usual = Tolerance.parse(_USUAL_TOLERANCES[name])
    return max(given, key=lambda tolerance: tolerance.da_at(1000.0), default=usual)


def _listed(settings: dict[str, Any], name: str) -> list[str]:
    value = settings.get(name, [])
    return [str(item) for item in (value if isinstance(value, list) else [value])]
