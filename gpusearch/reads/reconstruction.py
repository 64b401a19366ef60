"""Reconstructs the true peptide from a read's alignment to its homologue, block by block."""

from functools import cache, lru_cache
from typing import NamedTuple

from gpusearch.backends.interface.block_align import (
    AS_READ,
    START,
    BlockAlignments,
    ReadPlacements,
)
from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet, ResidueType
from gpusearch.reads.scoring import ReadScoring


class Block(NamedTuple):
    """One step of an alignment: some residues of the read, and the true residues that they stand for."""

    read: tuple[ResidueType, ...]
    true: tuple[ResidueType, ...]
    start: int  # the position of its first database residue
    # Pairs of an index in `true` and an offset from `start`; -1 is a gap.
    columns: tuple[tuple[int, int], ...]

    @property
    def is_error(self) -> bool:
        return [residue.code for residue in self.read] != [residue.code for residue in self.true]


class Reconstruction(NamedTuple):
    head: tuple[ResidueType, ...]  # the read's unaligned N-terminal residues
    blocks: list[Block]
    tail: tuple[ResidueType, ...]  # its unaligned C-terminal residues
    start: int  # the aligned range, in the concatenated database
    end: int

    @property
    def residues(self) -> list[ResidueType]:
        """The true peptide."""
        return [*self.head, *[residue for block in self.blocks for residue in block.true], *self.tail]

    @property
    def last_residue(self) -> ResidueType:
        return (self.tail or self.blocks[-1].true)[-1]


@cache
def ungapped(size: int) -> tuple[tuple[int, int], ...]:
    """Return the columns of a block whose residues each lie opposite one of the database."""
    return tuple((place, place) for place in range(size))


class Reconstructor:
    """Turns the traceback of the `block_align` kernel into blocks."""

    def __init__(self, scoring: ReadScoring, tolerance_da: float) -> None:
        self._scoring, self._tolerance_da = scoring, tolerance_da
        self._true_residues = lru_cache(None)(lambda residue: scoring.true_residues(residue, tolerance_da))
        self._true_block = lru_cache(1 << 16)(self._solve)
        self._odds = scoring.odds.tolist()

    def all(
        self, reads: ReadSet, db_codes: Array, pairs: ReadPlacements, found: BlockAlignments
    ) -> list[Reconstruction]:
        steps, ends, offsets = found.step.tolist(), found.end.tolist(), found.offsets.tolist()
        return [
            self._one(reads.residues_of(read), db_codes.data, steps[first:last], ends[first:last])
            for read, first, last in zip(pairs.read.tolist(), offsets, offsets[1:], strict=False)
        ]

    def _one(
        self, residues: list[ResidueType], text: memoryview, steps: list[int], ends: list[int]
    ) -> Reconstruction:
        blocks: list[Block] = []
        first_residue = last_residue = start = reached = 0
        for count, (step, end) in enumerate(zip(steps, ends, strict=True), 1):
            if step == START:
                continue
            a, b = (1, 1) if step == AS_READ else divmod(step, 16)
            read = tuple(residues[count - a : count])
            if not blocks:
                first_residue, start = count - a, end - b
            elif reached < end - b:
                blocks.append(Block((), (), reached, tuple((-1, k) for k in range(end - b - reached))))
            if step == AS_READ:
                blocks.append(
                    Block(read, (self._true_residues(read[0])[text[end - 1]],), end - 1, ungapped(1))
                )
            elif b == 0:
                blocks.append(Block(read, read, end, tuple((k, -1) for k in range(a))))
            else:
                true, columns = self._true_block(read, bytes(text[end - b : end]))
                blocks.append(Block(read, true, end - b, columns))
            last_residue, reached = count, end
        return Reconstruction(
            tuple(residues[:first_residue]), blocks, tuple(residues[last_residue:]), start, reached
        )

    def _solve(
        self, read: tuple[ResidueType, ...], db_codes: bytes
    ) -> tuple[tuple[ResidueType, ...], tuple[tuple[int, int], ...]]:
        """Return the true block and its columns, for a block of the read and one of the database."""
        alphabet = self._scoring.alphabet
        if max(len(read), len(db_codes)) > 3:
            true = tuple(alphabet[min(code, len(alphabet) - 1)] for code in db_codes)
            return true, ungapped(len(db_codes))
        mass_da = round(sum(residue.mass_da for residue in read), 5)
        true = tuple(
            alphabet[n] for n in self._scoring.true_blocks.best(mass_da, self._tolerance_da, db_codes)
        )
        codes = [residue.code for residue in true]
        return true, ungapped(len(true)) if bytes(codes) == db_codes else self._align(codes, db_codes, 0, 0)[
            1
        ]

    def _align(
        self, true: list[int], db_codes: bytes, i: int, j: int
    ) -> tuple[float, tuple[tuple[int, int], ...]]:
        """Return the odds and the columns of the best alignment of true[i:] with db_codes[j:]."""
        gap = self._scoring.gap_odds
        options = []
        if i < len(true) and j < len(db_codes):
            options.append((self._odds[true[i]][db_codes[j]], (i, j), i + 1, j + 1))
        if i < len(true):
            options.append((gap, (i, -1), i + 1, j))
        if j < len(db_codes):
            options.append((gap, (-1, j), i, j + 1))
        best: tuple[float, tuple[tuple[int, int], ...]] = (-1.0, ()) if options else (1.0, ())
        for odds, column, next_i, next_j in options:
            rest, columns = self._align(true, db_codes, next_i, next_j)
            if odds * rest > best[0]:
                best = odds * rest, (column, *columns)
        return best
