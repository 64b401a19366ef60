"""Cuts windows out of translations, and tells where the enzyme cleaves them."""

import re
from typing import NamedTuple

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.decoys import LONGEST_SEGMENT

_RULE_REACH = 6  # no enzyme's rule looks at more residues on one side of a bond


class Window(NamedTuple):
    residues: bytes
    offset: int  # of the first residue in the translation
    open_start: bool  # the protein goes on before the window
    open_end: bool

    def is_part_of(self, protein: bytes) -> bool:
        """Whether a protein has these residues, and any terminus that the window has."""
        return (
            self.residues in protein
            and (self.open_start or protein.startswith(self.residues))
            and (self.open_end or protein.endswith(self.residues))
        )


class WindowCutter:
    def __init__(self, enzyme: Enzyme, max_length: int) -> None:
        self.flank = max_length + 1  # the longest peptide, and the residue that decides its cleavage site
        self.is_specific = bool(enzyme.rule)
        # With no enzyme, decoys are shuffled between the sites of trypsin.
        self._rule = re.compile((enzyme.rule or Enzyme.parse("trypsin").rule).encode())

    def window(self, protein: Window, first: int, last: int) -> Window:
        """Return every peptide that holds or touches the residues first:last.

        The window ends one residue beyond a cleavage site, so that the stretches which it shares with the
        reference protein get the same decoys in both.
        """
        residues = protein.residues
        first, last = self.out_to_sites(residues, first - self.flank, last + self.flank)
        first, last = max(first - 1, 0), min(last + 1, len(residues))
        open_start, open_end = protein.open_start or first > 0, protein.open_end or last < len(residues)
        return Window(residues[first:last], protein.offset + first, open_start, open_end)

    def out_to_sites(self, residues: bytes, first: int, last: int) -> tuple[int, int]:
        """Move each end outwards to the next cleavage site or terminus, if there is one near."""
        first, last = max(first, 0), min(last, len(residues))
        before = self.sites(residues, first - LONGEST_SEGMENT, first)
        after = self.sites(residues, last, last + LONGEST_SEGMENT)
        return before[-1] if before else first, after[0] if after else last

    def sites(self, residues: bytes, first: int, last: int) -> list[int]:
        """Return the cleavage sites and termini from `first` to `last`, each as the residues before it."""
        found = self._rule.finditer(residues, max(first - _RULE_REACH, 0), last + _RULE_REACH)
        ends = (0, *(site.end() for site in found), len(residues))
        return [end for end in ends if first <= end <= last]

    def can_end(self, protein: Window, bond: int) -> bool:
        """Whether a peptide of a full digest may begin or end after so many residues."""
        if not self.is_specific:
            return True
        if bond in (0, len(protein.residues)):
            return not (protein.open_end if bond else protein.open_start)
        follows_first_met = bond == 1 and not protein.open_start and protein.residues.startswith(b"M")
        return follows_first_met or bool(self.sites(protein.residues, bond, bond))
