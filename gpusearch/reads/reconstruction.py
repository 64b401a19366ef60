"""The true peptide between a read and its homologue, block by block."""

from functools import lru_cache
from typing import NamedTuple

from gpusearch.backends.interface.block_align import (
    AS_READ,
    LONGEST_BLOCK,
    START,
    BlockAlignments,
    ReadPlacements,
)
from gpusearch.compiled import Array
from gpusearch.reads.readset import Form, ReadSet
from gpusearch.reads.scoring import Scoring


class Block(NamedTuple):
    read: tuple[Form, ...]
    true: tuple[Form, ...]
    start: int  # of its letters in the text
    columns: tuple[tuple[int, int], ...]  # a place in `true` and one from `start`; -1 for a gap

    @property
    def is_error(self) -> bool:
        return [form.code for form in self.read] != [form.code for form in self.true]


class Reconstruction(NamedTuple):
    head: tuple[Form, ...]  # residues of the read that are left unaligned
    blocks: list[Block]
    tail: tuple[Form, ...]
    start: int  # in the text
    end: int


_AS_IS = [tuple((place, place) for place in range(size)) for size in range(LONGEST_BLOCK + 1)]


class Reconstructor:
    """Turns the kernel's steps into blocks."""

    def __init__(self, scoring: Scoring, tolerance_da: float) -> None:
        self._scoring, self._tolerance_da = scoring, tolerance_da
        self._true_forms = lru_cache(None)(lambda form: scoring.true_forms(form, tolerance_da))
        self._true_block = lru_cache(1 << 16)(self._solve)
        self._odds = scoring.odds.tolist()

    def all(
        self, reads: ReadSet, letters: Array, pairs: ReadPlacements, found: BlockAlignments
    ) -> list[Reconstruction]:
        steps, ends, offsets = found.step.tolist(), found.end.tolist(), found.offsets.tolist()
        return [
            self._one(reads.forms_of(read), letters.data, steps[first:last], ends[first:last])
            for read, first, last in zip(pairs.read.tolist(), offsets, offsets[1:], strict=False)
        ]

    def _one(self, forms: list[Form], text: memoryview, steps: list[int], ends: list[int]) -> Reconstruction:
        blocks: list[Block] = []
        first_residue = last_residue = start = reached = 0
        for residue, (step, end) in enumerate(zip(steps, ends, strict=True), 1):
            if step == START:
                continue
            a, b = (1, 1) if step == AS_READ else divmod(step, 16)
            read = tuple(forms[residue - a : residue])
            if not blocks:
                first_residue, start = residue - a, end - b
            elif reached < end - b:
                blocks.append(Block((), (), reached, tuple((-1, k) for k in range(end - b - reached))))
            if step == AS_READ:
                blocks.append(Block(read, (self._true_forms(read[0])[text[end - 1]],), end - 1, _AS_IS[1]))
            elif b == 0:
                blocks.append(Block(read, read, end, tuple((k, -1) for k in range(a))))
            else:
                true, columns = self._true_block(read, bytes(text[end - b : end]))
                blocks.append(Block(read, true, end - b, columns))
            last_residue, reached = residue, end
        return Reconstruction(
            tuple(forms[:first_residue]), blocks, tuple(forms[last_residue:]), start, reached
        )

    def _solve(
        self, read: tuple[Form, ...], letters: bytes
    ) -> tuple[tuple[Form, ...], tuple[tuple[int, int], ...]]:
        alphabet = self._scoring.alphabet
        if max(len(read), len(letters)) > 3:
            return tuple(alphabet[min(letter, len(alphabet) - 1)] for letter in letters), _AS_IS[len(letters)]
        mass_da = round(sum(form.mass_da for form in read), 5)
        true = tuple(
            alphabet[n] for n in self._scoring.true_blocks.best(mass_da, self._tolerance_da, letters)
        )
        codes = [form.code for form in true]
        return true, _AS_IS[len(true)] if bytes(codes) == letters else self._align(codes, letters, 0, 0)[1]

    def _align(
        self, true: list[int], letters: bytes, i: int, j: int
    ) -> tuple[float, tuple[tuple[int, int], ...]]:
        gap = self._scoring.gap_odds
        options = []
        if i < len(true) and j < len(letters):
            options.append((self._odds[true[i]][letters[j]], (i, j), i + 1, j + 1))
        if i < len(true):
            options.append((gap, (i, -1), i + 1, j))
        if j < len(letters):
            options.append((gap, (-1, j), i, j + 1))
        best: tuple[float, tuple[tuple[int, int], ...]] = (-1.0, ()) if options else (1.0, ())
        for odds, column, next_i, next_j in options:
            rest, columns = self._align(true, letters, next_i, next_j)
            if odds * rest > best[0]:
                best = odds * rest, (column, *columns)
        return best
