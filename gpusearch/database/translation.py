"""The six frames of DNA, translated as a stream."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array, hot
from gpusearch.database.fasta import stream_sequences
from gpusearch.database.genetic_codes import BASE_SETS, UNKNOWN, codon_table
from gpusearch.database.spool import Spool
from gpusearch.errors import InputError, InputWarning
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


def six_frames(paths: Sequence[PathLike], codes: dict[str, int]) -> Iterator[tuple[Frame, int, Array]]:
    """(frame, first codon, residue codes), in pieces that end in a separator; a frame's last one is added.

    Stop codons are separators, and so is the inside of a run of unknown residues.
    """
    for name, bases in _sequences(paths, set(codes) - {""}):
        for number in range(FRAMES):
            frame = Frame(name, bases.size, number)
            first = 0
            for piece in _pieces(bases, frame, codon_table(codes.get(name, codes[""]), number >= 3)):
                yield frame, first, piece
                first += len(piece)


def open_frames(residues: Array, shortest: int) -> tuple[Array, Array]:
    """The start and length of each stretch between two separators, in a piece that ends with one."""
    ends = np.flatnonzero(residues == 0)
    lengths = np.diff(ends, prepend=-1) - 1
    is_long = lengths >= shortest
    return (ends - lengths)[is_long], lengths[is_long]


def _sequences(paths: Sequence[PathLike], named: set[str]) -> Iterator[tuple[str, Spool]]:
    """Each entry's bases, set aside, since the other strand starts at their end."""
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
    """Returns how many of `residues` there are up to their last separator."""
    codons, unknown = len(bases) // 3, 0
    for codon in range(codons):
        at = np.uint64(3 * (codons - 1 - codon if is_reverse else codon))
        first, second, third = bases[at], bases[at + np.uint64(1)], bases[at + np.uint64(2)]
        code = table[np.uint64(np.int64(first) << 8 | np.int64(second) << 4 | np.int64(third))]
        residues[np.uint64(codon)] = code
        unknown = unknown + 1 if code == UNKNOWN else 0
        if unknown > 2:
            residues[codon - 1] = 0
    finished = len(residues)
    while finished and residues[finished - 1]:
        finished -= 1
    return finished
