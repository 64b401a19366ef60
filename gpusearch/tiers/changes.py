"""How a peptide differs from the database."""

from typing import NamedTuple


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
