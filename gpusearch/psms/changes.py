"""How a peptide differs from the database."""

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
