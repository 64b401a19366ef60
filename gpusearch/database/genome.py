"""A genome's six-frame translation as a database, and the mapping from its residues back to bases."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.database.genetic_codes import OTHER_START
from gpusearch.database.sequences import COPY_SHIFT, Database
from gpusearch.database.start_sites import StartSites
from gpusearch.database.translation import FRAMES, Frame, Locus, open_frames, six_frames
from gpusearch.textio import PathLike

_BLOCK_RESIDUES = 1 << 18
_GENE_SAMPLE_RESIDUES = 2_000_000
_SHORTEST_LIKELY_GENE = 60


class Genome(Database):
    """The six frames of each sequence, end to end. It has no `entries`; open reading frames are found
    later.
    """

    is_genome = True

    def __init__(
        self,
        paths: Sequence[PathLike],
        enzyme: Enzyme,
        genetic_codes: dict[str, int],
        start_sites: StartSites | None = None,
    ) -> None:
        """`start_sites`, if it is given, is filled with the N termini at start codons other than ATG."""
        super().__init__(enzyme)
        self.start_sites = start_sites
        self.names: list[str] = []
        self.lengths: list[int] = []  # in bases
        self._frame_starts = array("q")
        block: list[Array] = []
        filled = 0
        for frame, first_codon, residues in six_frames(paths, genetic_codes, start_sites is not None):
            if first_codon == 0:
                self._frame_starts.append(self.size + filled)
                if frame.number == 0:
                    self.names.append(frame.name)
                    self.lengths.append(frame.bases)
            block.append(residues)
            filled += len(residues)
            if filled >= _BLOCK_RESIDUES:
                self._append(np.concatenate(block))
                block, filled = [], 0
        if block:
            self._append(np.concatenate(block))

    def _append(self, codes: Array) -> None:
        if self.start_sites is None:
            super()._append(codes)
            return
        sites, offset = np.flatnonzero(codes >= OTHER_START), self.size
        codes[sites] -= OTHER_START
        super()._append(codes)  # which flags the cleavage sites in place
        self.start_sites.add_block(codes, sites, offset)

    def holds_decoy(self, positions: Array) -> Array:
        return np.asarray(positions >> COPY_SHIFT > 0)

    def locus(self, position: int, length: int) -> Locus:
        nth = bisect_right(self._frame_starts, position) - 1
        sequence, number = divmod(nth, FRAMES)
        frame = Frame(self.names[sequence], self.lengths[sequence], number)
        return frame.locus(position - self._frame_starts[nth], length)

    def sequence_of(self, name: str) -> str:
        """Return the translation of the reading frame that a locus names, or nothing for any other name."""
        try:
            locus = Locus.parse(name)
            sequence = self._sequence_numbers[locus.name]
        except (ValueError, KeyError):
            return ""
        skipped = locus.start - 1 if locus.strand == "+" else self.lengths[sequence] - locus.end
        frame = FRAMES * sequence + skipped % 3 + 3 * (locus.strand == "-")
        return self.letters(
            self._frame_starts[frame] + skipped // 3, (locus.end - locus.start + 1) // 3
        ).decode()

    @cached_property
    def _sequence_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def open_frame(self, position: int) -> tuple[int, int]:
        """Return the position and length of the open reading frame, from stop to stop, around a residue."""
        reach = 512
        while True:
            first = max(position - reach, 0)
            letters = self.letters(first, position - first + reach)
            before, after = letters.rfind(b"*", 0, position - first), letters.find(b"*", position - first)
            if (before >= 0 or first == 0) and after >= 0:
                return first + before + 1, after - before - 1
            reach *= 8

    def entry_bounds(self, offsets: Array) -> tuple[Array, Array]:
        """A genome's entries are its open reading frames, from stop codon to stop codon."""
        distinct, index = np.unique(offsets, return_inverse=True)
        bounds, first, end = [], 0, 0
        for offset in distinct.tolist():
            if offset >= end:
                first, length = self.open_frame(offset)
                end = first + length
            bounds.append((first, end))
        firsts, ends = np.array(bounds, np.int64).reshape(-1, 2)[index].T
        return firsts, ends

    def likely_genes(self) -> Database:
        """Return a sample of bounded size that is rich in real proteins: the longest open reading frames."""
        if self.size <= _GENE_SAMPLE_RESIDUES:
            return self
        starts = lengths = np.zeros(0, np.int64)
        shortest = _SHORTEST_LIKELY_GENE
        for first, last in self.bounds(_GENE_SAMPLE_RESIDUES):
            residues = np.zeros(last - first + 1, np.uint8)
            self._spool.read_into(first, residues[:-1])
            more_starts, more_lengths = open_frames(residues, shortest)
            starts, lengths = np.append(starts, first + more_starts), np.append(lengths, more_lengths)
            longest = np.argsort(-lengths, kind="stable")
            kept = np.sort(longest[np.cumsum(lengths[longest]) <= _GENE_SAMPLE_RESIDUES])
            if len(kept) < len(lengths):
                shortest = int(lengths[kept].min())
            starts, lengths = starts[kept], lengths[kept]
        genes = Database(self.enzyme)
        genes.add(
            Entry("", "", self.letters(start, length), False)
            for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
        )
        return genes if genes.size else self
