"""Traces each match to the proteins that hold its database peptide."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.compiled import Array
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.locate import Occurrences, PeptideSet
from gpusearch.database.sequences import COPY_SHIFT, Chunk, Entries
from gpusearch.execution.passes import Runner
from gpusearch.records import stored_as
from gpusearch.tiers.ranking import Columns

Located = tuple[Occurrences, Array]  # and the count of places, by peptide and loose ends

FLANKS = "-ABCDEFGHIJKLMNOPQRSTUVWXYZ"


class Origin(NamedTuple):
    proteins: str
    start: str
    first_start: int
    previous_residue: str
    next_residue: str
    is_decoy: bool
    contaminant: bool


@stored_as("LocateTask")
@dataclass(frozen=True, eq=False)
class LocateTask:
    peptides: PeptideSet
    most: int = 1 << 62  # places kept of a peptide
    bytes_per_residue: int = 2

    def __call__(self, backend: Backend, chunk: Chunk) -> Located:
        found, counts = self.peptides.find(chunk, self.most)
        return found.best(self.most), counts

    def merge(self, one: Located, other: Located) -> Located:
        return one[0].joined(other[0]).best(self.most), one[1] + other[1]


def trace(runner: Runner, matches: pd.DataFrame, nonenzymatic_ends: int | Array) -> Columns:
    """The columns that say where each match is from. A sequence that any target holds is a target.

    Places count where the enzyme could have made the peptide; for the homology tier, all count.
    The place that was scored comes first, as positions in `changes` refer to it.
    """
    peptide_of, peptides = pd.factorize(matches["db_peptide"].str.replace("[IJ]", "L", regex=True))
    found, _ = runner.run("proteins", LocateTask(PeptideSet.of(peptides.tolist())), decoys_per_target=0)
    order = np.lexsort((found.position, found.peptide))
    bounds = np.searchsorted(found.peptide[order], np.arange(len(peptides) + 1)).tolist()
    entries = runner.database.entries
    starts = np.array(entries.starts)
    entry = np.searchsorted(starts, found.position[order], side="right") - 1
    places = list(zip(entry.tolist(), *(column[order].tolist() for column in found[1:]), strict=True))
    copy, offset = np.divmod(matches["position"].to_numpy(), 1 << COPY_SHIFT)
    scored = np.column_stack([copy, np.searchsorted(starts, offset, side="right") - 1, offset]).tolist()
    allowed = allowed_nonenzymatic_ends(matches, nonenzymatic_ends).tolist()
    rows = [
        _origin(
            entries,
            [place for place in places[bounds[peptide] : bounds[peptide + 1]] if place[2] <= most],
            *own,
        )
        for peptide, most, own in zip(peptide_of.tolist(), allowed, scored, strict=True)
    ]
    return {name: [row[column] for row in rows] for column, name in enumerate(Origin._fields)}


def allowed_nonenzymatic_ends(matches: pd.DataFrame, nonenzymatic_ends: int | Array) -> Array:
    return np.where(matches["tier"] == "homology", 2, nonenzymatic_ends)


def _origin(entries: Entries, places: list[tuple[int, ...]], copy: int, entry: int, position: int) -> Origin:
    """A place is (entry, position, loose ends, code before, code after)."""
    targets = [place for place in places if not entries.is_decoy[place[0]]]
    prefix = ""
    if not (places := targets or places):
        places, prefix = [(entry, position, 0, 24, 24)], decoy_prefix(copy)
    if len(places) > 1:
        places.sort(key=lambda place: place[1] != position)
    first_places: dict[str, int] = {}
    for entry, position, *_ in places:
        first_places.setdefault(
            prefix + entries.names[entry], position - entries.starts[entry] + entries.offsets[entry] + 1
        )
    return Origin(
        ";".join(first_places),
        ";".join(map(str, first_places.values())),
        next(iter(first_places.values())),
        FLANKS[places[0][3]],
        FLANKS[places[0][4]],
        not targets,
        any(entries.is_contaminant[place[0]] for place in places),
    )
