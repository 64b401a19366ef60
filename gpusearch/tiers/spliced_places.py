"""Where in the genome a spliced peptide lies, and what its bases encode."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.splice import INTRON_BITS
from gpusearch.compiled import Array
from gpusearch.database.annotation import Annotation
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.digestion import LENGTH_BITS
from gpusearch.database.strands import BASE_MASK, LONGEST_INTRON, TABLE_SHIFT, Strands
from gpusearch.psms.schema import Loci, Origins, PeptideClass
from gpusearch.tiers.context import Candidates
from gpusearch.tiers.loci import without_loci
from gpusearch.tiers.origins import FLANKS

ANCHOR_BITS = LENGTH_BITS + 2


class SplicedPlace(NamedTuple):
    """The terms are those of the `splice` kernel. A decoy has the place of the target that it stands for."""

    site: int  # the anchor's splice site, as a boundary of `Strands`
    intron: int  # bases
    anchor_bases: int
    side: int

    @property
    def packed(self) -> int:
        """The candidate's `database_offset`."""
        return ((self.site << INTRON_BITS | self.intron) << ANCHOR_BITS | self.anchor_bases) << 1 | self.side

    @classmethod
    def unpack(cls, packed: int) -> "SplicedPlace":
        rest, anchor_bases = divmod(packed >> 1, 1 << ANCHOR_BITS)
        return cls(*divmod(rest, 1 << INTRON_BITS), anchor_bases, packed & 1)

    @property
    def terminal_codon(self) -> int:
        """The first base of the codon at the anchor's terminus."""
        return self.site + self.anchor_bases - 3 if self.side else self.site - self.anchor_bases

    def exons(self, length: int, intron: int) -> list[tuple[int, int]]:
        """Return the first and the end base of both parts of a peptide, in the order of translation."""
        rest = 3 * length - self.anchor_bases
        if self.side:
            return [
                (self.site - intron - rest, self.site - intron),
                (self.site, self.site + self.anchor_bases),
            ]
        return [(self.site - self.anchor_bases, self.site), (self.site + intron, self.site + intron + rest)]

    def residues(self, strands: Strands, length: int, decoy_copy: int) -> Array:
        """Return the peptide's residue codes, and one more at each end."""
        return self._translated(
            strands, length, self.intron - (decoy_copy + (decoy_copy > 0)) * LONGEST_INTRON
        )

    def unspliced_residues(self, strands: Strands, length: int) -> Array:
        """Return the same as `residues` would if the anchor's exon went on, with no intron."""
        return self._translated(strands, length, 0)

    def blocks(self, strands: Strands, length: int) -> str:
        loci = sorted(strands.locus(*exon) for exon in self.exons(length, self.intron))
        return f"{loci[0].name}:{','.join(f'{one.start}-{one.end}' for one in loci)}:{loci[0].strand}"

    def _translated(self, strands: Strands, length: int, intron: int) -> Array:
        (first, donor), (acceptor, end) = self.exons(length, intron)
        parts = strands.bases(first - 3, donor - first + 3), strands.bases(acceptor, end - acceptor + 3)
        bases = np.concatenate(parts)
        if self.side and self.anchor_bases % 3:  # a split codon has the anchor's genetic code, in a decoy too
            split = len(parts[0]) // 3 * 3
            bases[split] = bases[split] & BASE_MASK | bases[-4] >> TABLE_SHIFT << TABLE_SHIFT
        return strands.translate(bases)


class _Place(NamedTuple):
    """The columns of `Origins` and `Loci` that differ between spliced peptides."""

    proteins: str
    first_start: int
    previous_residue: str
    next_residue: str
    blocks: str


def map_spliced(
    strands: Strands, candidates: Candidates, annotation: Annotation | None
) -> tuple[Origins, Loci]:
    """A spliced peptide's protein is the open reading frame of its anchor, which is the surer part."""
    scored = candidates.database_offset, candidates.length, candidates.decoy_copy
    rows = [_place(strands, *row) for row in zip(*(column.tolist() for column in scored), strict=True)]
    proteins, starts, before, after, blocks = map(list, zip(*rows, strict=True))
    is_decoy = candidates.decoy_copy > 0
    origins = Origins.of(
        proteins=proteins, start=list(map(str, starts)), first_start=starts, previous_residue=before,
        next_residue=after, is_decoy=is_decoy, contaminant=False, entry_start=0, entry_end=0,
    )  # fmt: skip
    return origins, Loci.of(
        without_loci(len(rows)), blocks=blocks, novel=True,
        novel_class=np.where(is_decoy | (not annotation), "", "junction").tolist(),
        peptide_class=PeptideClass.JUNCTION,
    )  # fmt: skip


def _place(strands: Strands, packed: int, length: int, decoy_copy: int) -> _Place:
    place = SplicedPlace.unpack(packed)
    first, end = strands.open_frame(place.terminal_codon)
    frame = str(strands.locus(first, end))
    start = max((place.terminal_codon - first) // 3 - (length - 1) * place.side, 0) + 1
    if decoy_copy:
        return _Place(decoy_prefix(decoy_copy) + frame, start, "X", "X", "")
    before, *_, after = (FLANKS[code] for code in place.residues(strands, length, 0))
    return _Place(frame, start, before, after, place.blocks(strands, length))
