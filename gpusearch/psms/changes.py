"""How a peptide differs from the database."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.psms.columns import ArrowArray


class Change(NamedTuple):
    """A named modification, or residues `old` replaced by `new`. Either may be empty."""

    offset: int  # in the database's peptide; an insertion goes before this residue
    old: str = ""
    new: str = ""
    name: str = ""

    def text(self, start: int) -> str:
        """`A123V`, `A123del` or `123insV` (after residue 123), for a peptide that starts at `start`."""
        if self.name:
            return self.name
        if not self.old:
            return f"{start + self.offset - 1}ins{self.new}"
        return f"{self.old}{start + self.offset}{self.new or 'del'}"


def changes_as_text(changes: ArrowArray, first_start: Array) -> ArrowArray:
    """Return a column of lists of changes as text such as `A17V;T20D`, for peptides at these positions."""
    texts = np.full(len(changes), "", object)
    rows = np.flatnonzero(pc.list_value_length(changes))
    for row, listed in zip(rows.tolist(), changes.take(rows).to_pylist(), strict=True):
        texts[row] = ";".join(Change(**change).text(int(first_start[row])) for change in listed)
    return pa.array(texts, pa.string())


def residues_by_position(aligned: str, aligned_db: str, chances: Sequence[float]) -> list[tuple[str, float]]:
    """Return for each database residue of an alignment what the peptide has in its place, and how surely.

    `chances` are those of the peptide's residues. Inserted residues go with the one before them, or else with
    the first. A deletion is as sure as the residues beside it.

    >>> residues_by_position("AGV-K", "A-VDK", [0.9, 0.5, 0.8, 0.7])
    [('AG', 0.5), ('V', 0.8), ('', 0.7), ('K', 0.7)]
    """
    found = [("", 1.0)] * (len(aligned_db) - aligned_db.count("-"))
    position, residue = -1, 0
    for new, old in zip(aligned, aligned_db, strict=True):
        position += old != "-"
        chance = chances[residue] if new != "-" else min(chances[max(residue - 1, 0) : residue + 1])
        residues, least = found[max(position, 0)]
        found[max(position, 0)] = residues + new.strip("-"), min(least, chance)
        residue += new != "-"
    return found


def with_leucine(residues: str) -> str:
    return residues.replace("I", "L").replace("J", "L")
