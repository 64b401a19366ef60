"""The six frames of DNA, translated as a stream."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array, hot, int64, uint64
from gpusearch.database.fasta import stream_sequences
from gpusearch.database.genetic_codes import BASE_SETS, UNKNOWN, codon_table, codon_table_with_starts
from gpusearch.errors import InputError, InputWarning
from gpusearch.spool import Spool
from gpusearch.textio import PathLike, excerpt

FRAMES = 6

_PIECE_CODONS = 1 << 20


class Locus(NamedTuple):
    """Bases on the forward strand, counted from 1 and inclusive."""

    name: str
    start: int
    end: int
    strand: str

    def __str__(self) -> str:
        return f"{self.name}:{self.start}-{self.end}:{self.strand}"

    @classmethod
    def parse(cls, text: str) -> "Locus":
        name, span, strand = text.rsplit(":", 2)
        start, end = span.split("-")
        return cls(name, int(start), int(end), strand)


class Frame(NamedTuple):
    name: str
    bases: int
    number: int  # 0 to 2 read from the first base, 3 to 5 back from the last

    @property
    def codons(self) -> int:
        return max(self.bases - self.number % 3, 0) // 3

    def locus(self, first_codon: int, codons: int) -> Locus:
        skipped = self.number % 3 + 3 * first_codon
        if self.number < 3:
            return Locus(self.name, skipped + 1, skipped + 3 * codons, "+")
        return Locus(self.name, self.bases - skipped - 3 * codons + 1, self.bases - skipped, "-")


def six_frames(
    paths: Sequence[PathLike], codes: dict[str, int], flag_starts: bool = False
) -> Iterator[tuple[Frame, int, Array]]:
    """Yield (frame, first codon, residue codes) in pieces, each of which ends in a separator.

    Stop codons are separators, as is the inside of a run of unknown residues. One is added after each
    frame. With `flag_starts`, residues may have the flag OTHER_START.
    """
    table_of = codon_table_with_starts if flag_starts else codon_table
    for name, bases in read_sequences(paths, set(codes) - {""}):
        for number in range(FRAMES):
            frame = Frame(name, bases.size, number)
            first = 0
            for piece in _pieces(bases, frame, table_of(codes.get(name, codes[""]), number >= 3)):
                yield frame, first, piece
                first += len(piece)


def open_frames(residues: Array, shortest: int) -> tuple[Array, Array]:
    """The start and length of each stretch between two separators, in a piece that ends with one."""
    starts, lengths = np.empty((2, len(residues) // (shortest + 1) + 1), np.int64)
    count = _open_frames(residues, shortest, starts, lengths)
    return starts[:count], lengths[:count]


def read_sequences(paths: Sequence[PathLike], named: set[str]) -> Iterator[tuple[str, Spool]]:
    """Yield each entry's name and bases. They are spooled to disk, as the reverse strand is read from the
    end.
    """
    names: set[str] = set()
    name, bases, renamed = "", Spool(), []
    pieces = chain.from_iterable(stream_sequences(path, "dna") for path in paths)
    for header, offset, letters in pieces:
        if offset == 0:
            if name:
                yield name, bases
            written = header.partition(" ")[0]
            name, uses = written, 1
            while name in names:
                uses += 1
                name = f"{written}_{uses}"
            renamed += [f"{excerpt(written)} as {excerpt(name)}"] * (name != written)
            names.add(name)
            bases.clear()
        bases.append(letters.translate(BASE_SETS))
    yield name, bases
    if renamed:
        message = f"genome: names that repeat between files are changed: {len(renamed)}, first {renamed[0]}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if missing := sorted(named - names):
        raise InputError(f"genetic_code: the genome has no sequence named {excerpt(missing[0])}")


def _pieces(bases: Spool, frame: Frame, table: Array) -> Iterator[Array]:
    unfinished: list[Array] = []
    for first in range(0, frame.codons + 1, _PIECE_CODONS):
        codons = min(_PIECE_CODONS, frame.codons - first)
        piece = np.empty(3 * codons, np.uint8)
        bases.read_into(frame.locus(first, codons).start - 1 if codons else 0, piece)
        residues = np.zeros(codons + (codons < _PIECE_CODONS), np.uint8)
        finished = _translate(piece, table, frame.number >= 3, residues)
        if finished:
            yield np.concatenate([*unfinished, residues[:finished]])
            unfinished = []
        unfinished.append(residues[finished:])


@hot
def _translate(bases: Array, table: Array, is_reverse: bool, residues: Array) -> int:
    """Translate into `residues`, and return their number up to and including the last separator."""
    codons, has_unknown = len(bases) // 3, False
    at, step = (3 * codons - 3, -3) if is_reverse else (0, 3)
    for codon in range(uint64(codons)):
        first, second, third = bases[uint64(at)], bases[uint64(at + 1)], bases[uint64(at + 2)]
        residues[codon] = code = table[uint64(int64(first) << 8 | int64(second) << 4 | int64(third))]
        has_unknown |= code == UNKNOWN
        at += step
    in_a_row = 0
    for codon in range(codons if has_unknown else 0):
        in_a_row = in_a_row + 1 if residues[codon] == UNKNOWN else 0
        if in_a_row > 2:
            residues[codon - 1] = 0
    finished = len(residues)
    while finished and residues[finished - 1]:
        finished -= 1
    return finished


@hot
def _open_frames(residues: Array, shortest: int, starts: Array, lengths: Array) -> int:
    """Find the open reading frames. It looks back from where one would be long enough, and so skips most."""
    count = start = 0
    while start + shortest < len(residues):
        end = start + shortest - 1
        while end >= start and residues[uint64(end)] & CODE_MASK:
            end -= 1
        if end < start:
            end = start + shortest
            while end < len(residues) and residues[uint64(end)] & CODE_MASK:
                end += 1
            starts[count], lengths[count] = start, end - start
            count += end < len(residues)
        start = end + 1
    return count
