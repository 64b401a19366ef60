"""Both strands of a genome as bases, in which `--splicing` looks for introns."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.compiled import Array
from gpusearch.database.genetic_codes import codon_table
from gpusearch.database.sequences import Chunk, Database
from gpusearch.database.translation import Locus, read_sequences
from gpusearch.errors import InputError
from gpusearch.spool import Spool
from gpusearch.textio import PathLike

SHORTEST_INTRON, LONGEST_INTRON = 32, 50_000  # bases
# A base's byte is (its genetic code's row in `Strands.codons`) << TABLE_SHIFT | its IUPAC set.
TABLE_SHIFT = 4
BASE_MASK = (1 << TABLE_SHIFT) - 1

_BLOCK_BASES = 1 << 20
_SPARE_CODONS = 400  # for both parts of the longest peptide, and for the motif of a splice site
# A set has a bit for each of A, C, G and T, so its complement has the same bits in reverse.
_COMPLEMENT = np.array([int(f"{bases:04b}"[::-1], 2) for bases in range(BASE_MASK + 1)], np.uint8)


def margin_bases(decoys_per_target: int) -> int:
    """Return how far a chunk reaches beyond the bases that it owns: over an intron, and over its decoys."""
    return 3 * ((decoys_per_target + 1) * LONGEST_INTRON // 3 + _SPARE_CODONS)


class Strands(Database):
    """Each sequence and then its reverse complement, with a zero after each.

    Passes count this database in threes of bases, so that a chunk owns as much of each reading frame.
    """

    is_genome = True

    def __init__(self, paths: Sequence[PathLike], enzyme: Enzyme, genetic_codes: dict[str, int]) -> None:
        super().__init__(enzyme)
        self._names: list[str] = []
        self._starts = [0]  # of each strand, and of the next one to come
        self._genetic_codes: list[int] = []
        for name, bases in read_sequences(paths, set(genetic_codes) - {""}):
            self._add_sequence(name, bases, genetic_codes.get(name, genetic_codes[""]))

    def _add_sequence(self, name: str, bases: Spool, genetic_code: int) -> None:
        if genetic_code not in self._genetic_codes:
            self._genetic_codes.append(genetic_code)
        if (row := self._genetic_codes.index(genetic_code) + 1) > BASE_MASK:
            raise InputError(f"genetic_code: splicing allows at most {BASE_MASK} different tables")
        self._names.append(name)
        offsets = range(0, bases.size, _BLOCK_BASES)
        for is_reverse in (False, True):
            for offset in reversed(offsets) if is_reverse else offsets:
                block = np.frombuffer(bases.read(offset, _BLOCK_BASES), np.uint8)
                block = _COMPLEMENT[block[::-1]] if is_reverse else block
                self._spool.append((block | np.uint8(row << TABLE_SHIFT)).data)
            self._starts.append(self._spool.append(b"\0") + 1)

    @property
    def size(self) -> int:
        return -(-self._spool.size // 3)

    @property
    def bases_per_strand(self) -> int:
        return self._spool.size // 2 - len(self._names)

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256(b"strands")
        for offset in range(0, self._spool.size, _BLOCK_BASES):
            digest.update(self._spool.read(offset, _BLOCK_BASES))
        return digest.hexdigest()

    @cached_property
    def codons(self) -> Array:
        """The residue codes, as uint8 [row, first base << 8 | second << 4 | third]. Row 0 has only stops."""
        tables = [codon_table(number) for number in self._genetic_codes]
        return np.stack([np.zeros_like(codon_table(1)), *tables])

    def chunk(self, start: int, end: int, decoys_per_target: int) -> Chunk:
        """The chunk's `targets` are bases, with `margin_bases` more at each end."""
        margin = margin_bases(decoys_per_target)
        return Chunk(start, self.bases(3 * start - margin, 3 * (end - start) + 2 * margin), decoys_per_target)

    def bases(self, first: int, count: int) -> Array:
        """Read the database as a circle, so that an exon near its ends has as many decoys as any other."""
        bases, period, filled = np.zeros(count, np.uint8), 3 * self.size, 0
        while filled < min(count, period):
            offset = (first + filled) % period
            self._spool.read_into(offset, bases[filled : filled + period - offset])
            filled += period - offset
        return bases if count <= period else np.resize(bases[:period], count)

    def locus(self, first: int, end: int) -> Locus:
        """Return where the bases `first:end` of one strand lie in their sequence."""
        strand = bisect_right(self._starts, first) - 1
        name, start = self._names[strand // 2], self._starts[strand]
        if strand % 2:
            last = self._starts[strand + 1] - 1
            return Locus(name, last - end + 1, last - first, "-")
        return Locus(name, first - start + 1, end - start, "+")

    def translate(self, bases: Array) -> Array:
        """Return the residue codes of whole codons, each by the genetic code of its first base."""
        first, second, third = bases.reshape(-1, 3).T.astype(np.int64)
        codon = ((first & BASE_MASK) << TABLE_SHIFT | second & BASE_MASK) << TABLE_SHIFT | third & BASE_MASK
        return np.asarray(self.codons[first >> TABLE_SHIFT, codon])

    def open_frame(self, codon: int) -> tuple[int, int]:
        """Return the first and the end base of the open reading frame around the codon that starts here."""
        strand = bisect_right(self._starts, codon) - 1
        room = (codon - self._starts[strand]) // 3, (self._starts[strand + 1] - 1 - codon) // 3
        reach = _SPARE_CODONS
        while True:
            before, after = (min(reach, codons) for codons in room)
            stops = (
                np.flatnonzero(self.translate(self.bases(codon - 3 * before, 3 * (before + after))) == 0)
                - before
            )
            first, end = (
                int(stops[stops < 0].max(initial=-before - 1)) + 1,
                int(stops[stops > 0].min(initial=after)),
            )
            if -reach < first and end < reach:
                return codon + 3 * first, codon + 3 * end
            reach *= 8
