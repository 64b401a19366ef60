"""The true peptide between a read and its homologue, block by block."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from gpusearch.backends.cpu.block_align import AS_READ, START, BlockAlignments, Pairs
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.reads.readset import ALPHABET, TO_CODES, Form, ReadSet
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

    def columns(self) -> Iterator[tuple[Form | None, int | None]]:
        """A residue of the true peptide over a place in the text; None for a gap."""
        for block in self.blocks:
            for true, place in block.columns:
                yield block.true[true] if true >= 0 else None, block.start + place if place >= 0 else None


_AS_IS = [tuple((place, place) for place in range(size)) for size in range(9)]


class Reconstructor:
    """Turns the kernel's steps into blocks."""

    def __init__(self, scoring: Scoring, tolerance_da: float) -> None:
        self._scoring, self._tolerance_da = scoring, tolerance_da
        self._true_forms = lru_cache(None)(lambda form: scoring.true_forms(form, tolerance_da))
        self._true_block = lru_cache(1 << 16)(self._solve)
        self._odds = scoring.odds.tolist()

    def all(
        self, reads: ReadSet, letters: Array, pairs: Pairs, found: BlockAlignments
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
        return true, self._align([form.code for form in true], letters, 0, 0)[1]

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


class Description(NamedTuple):
    peptidoform: Peptidoform
    changes: str
    errors: str
    rows: tuple[str, str, str, str]  # the read, the reconstruction, the database, and marks


def describe(found: Reconstruction, protein: str, origin: int, nterm: float, cterm: float) -> Description:
    """In the terms of a protein, whose first residue is at `origin` in the text."""
    forms, errors = list(found.head), []
    columns: list[tuple[str, str, int]] = []  # the true letter, the database's, and the position reached
    position = found.start - origin
    rows = [[_spelled(found.head)], [_spelled(found.head)], [" " * len(found.head)], [" " * len(found.head)]]
    for block in found.blocks:
        first = len(columns)
        for true, place in block.columns:
            position += place >= 0
            old = protein[position - 1] if place >= 0 else "-"
            new = block.true[true].letter if true >= 0 else "-"
            new = old if _same(new, old) and old != "J" else new
            columns.append((new, old, position))
            forms += [Form(new, block.true[true].delta)] if true >= 0 else []
        new, old = "".join(y for y, _, _ in columns[first:]), "".join(z for _, z, _ in columns[first:])
        marks = "".join(
            "*" if not _same(y, z) else "~" * block.is_error or " " for y, z, _ in columns[first:]
        )
        cells = [_spelled(block.read) or "-" * len(old), new, old, marks]
        if block.is_error:
            errors.append(f"{cells[0]}>{new.replace('-', '')}")
            width = max(map(len, cells))
            cells = [f"[{cell:{width}}]" for cell in cells[:3]] + [f"~{marks:~<{width}}~"]
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    forms += found.tail
    for row in rows[:2]:
        row.append(_spelled(found.tail))
    first_position = found.start - origin
    changes = _changes(
        [(form.letter, "-", first_position) for form in found.head]
        + columns
        + [(form.letter, "-", position) for form in found.tail]
    )
    read, true_row, database, marks = ("".join(row).rstrip() for row in rows)
    peptidoform = Peptidoform(_spelled(tuple(forms)), tuple(form.delta for form in forms), nterm, cterm)
    return Description(peptidoform, changes, ";".join(errors), (read, true_row, database, marks))


def _changes(columns: list[tuple[str, str, int]]) -> str:
    """A17V is a substitution, A17del a deletion, and 17insGG an insertion after residue 17."""
    changes: list[str] = []
    for new, old, position in columns:
        if old == "-" and changes and changes[-1].startswith(f"{position}ins"):
            changes[-1] += new
        elif old == "-":
            changes.append(f"{position}ins{new}")
        elif not _same(new, old):
            changes.append(f"{old}{position}{'del' if new == '-' else new}")
    return ";".join(changes)


def _same(one: str, other: str) -> bool:
    return one == other or ALPHABET.find("L") == TO_CODES[ord(one)] == TO_CODES[ord(other)]


def _spelled(forms: tuple[Form, ...]) -> str:
    return "".join(form.letter for form in forms)
