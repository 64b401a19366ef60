"""Reads as flat arrays, with their fixed and variable modifications resolved."""

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import LETTERS
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.modifications import Modification
from gpusearch.compiled import Array
from gpusearch.reads.table import ParsedRead

ALPHABET = "ACDEFGHKLMNPQRSTVWYX"
UNKNOWN = LETTERS - 1
TO_CODES = bytes(
    ALPHABET.find("L" if chr(byte) in "IJ" else chr(byte)) % LETTERS if 65 <= byte <= 90 else LETTERS
    for byte in range(256)
)
FROM_CODES = bytes.maketrans(bytes(range(LETTERS)), ALPHABET.encode())
DEFAULT_CONFIDENCE = 0.8  # for a residue that the de novo program gave none
_SAME_DA = 0.006  # modifications that differ by less are the same
_LARGEST_ALPHABET = 28  # the 19 residues and up to nine modified ones
_COMMON_SHARE = 0.02  # a modification on this share of a residue's occurrences joins the alphabet


class ResidueType(NamedTuple):
    """A residue and the mass of its modification, which is 0 if it has none."""

    letter: str
    delta: float = 0.0

    @property
    def mass_da(self) -> float:
        return RESIDUE_MASS.get(self.letter, 0.0) + self.delta

    @property
    def code(self) -> int:
        return TO_CODES[ord(self.letter)]


@dataclass(frozen=True)
class ReadSet:
    """Reads laid end to end. Read i has the residues `offsets[i]:offsets[i + 1]`."""

    residue_types: list[ResidueType]  # every distinct residue and modification in the reads, sorted
    alphabet: list[
        ResidueType
    ]  # what true peptides may hold: an entry for each residue, then the modified ones
    offsets: Array
    type_index: Array  # for each residue: its index in `residue_types`
    confidence: Array  # for each residue
    nterm: Array  # for each read: the mass of its N-terminal modification in Da
    cterm: Array
    spectrum: Array  # for each read: a number that the candidates for one spectrum share
    run: Array  # a number that the reads of one chromatographic run share
    retention_seconds: Array  # NaN where the file gives none

    def __len__(self) -> int:
        return len(self.nterm)

    @property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @property
    def codes(self) -> Array:
        return np.asarray(
            np.array([residue.code for residue in self.residue_types], np.uint8)[self.type_index]
        )

    @property
    def masses_da(self) -> Array:
        return np.asarray(np.array([residue.mass_da for residue in self.residue_types])[self.type_index])

    def residues_of(self, read: int) -> list[ResidueType]:
        return [
            self.residue_types[residue]
            for residue in self.type_index[self.offsets[read] : self.offsets[read + 1]].tolist()
        ]

    def sequence_numbers(self) -> Array:
        """Return a number for each read, which identical reads share, counted in the order of the reads."""
        return _numbered(self.type_index[a:b].tobytes() for a, b in pairwise(self.offsets.tolist()))

    def content_hashes(self) -> Array:
        """Return a 64-bit hash of each read's residues, modifications and confidences.

        Sorting by it gives a random order that is independent of the input's. Samples, ties and rounding
        errors are then independent of it too.
        """
        residues = np.column_stack([self.type_index.astype("<i4"), self.confidence.astype("<f4").view("<i4")])
        termini = np.column_stack([self.nterm, self.cterm]).astype("<f8")
        digests = (
            hashlib.blake2b(residues[start:end].tobytes() + ends.tobytes(), digest_size=8).digest()
            for (start, end), ends in zip(pairwise(self.offsets.tolist()), termini, strict=True)
        )
        return np.frombuffer(b"".join(digests), "<u8")

    def take(self, reads: Array) -> "ReadSet":
        offsets, residues = ranges(self.offsets[reads], self.lengths[reads])
        return replace(
            self,
            offsets=offsets,
            type_index=self.type_index[residues],
            confidence=self.confidence[residues],
            nterm=self.nterm[reads],
            cterm=self.cterm[reads],
            spectrum=self.spectrum[reads],
            run=self.run[reads],
            retention_seconds=self.retention_seconds[reads],
        )


def ranges(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """Concatenate integer ranges, and return the offset of each and all their members."""
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return offsets, np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def best_of_each_spectrum(spectrum: Array, score: Array) -> Array:
    """Return for each row the row of its spectrum that has the best score; of equal ones, the first."""
    order = np.lexsort((-score, spectrum))
    return np.asarray(order[np.searchsorted(spectrum[order], spectrum)])


def build_reads(
    tables: Sequence[Sequence[ParsedRead]],
    fixed: Sequence[Modification] | None,
    variable: Sequence[Modification],
) -> ReadSet:
    """Combine the reads of all tables, and apply the fixed modifications.

    If `fixed` is None, Cys has the modification that most reads give it, or carbamidomethyl if most give
    none.
    """
    written = [
        Counter(chain.from_iterable(zip(*read.spelling[:2], strict=True) for read in table))
        for table in tables
    ]
    if fixed is None:
        fixed = _cysteine_treatment(sum(written, Counter()))
    usual = {letter: _fixed_delta(fixed, letter, "") for letter in [*RESIDUE_MASS, "X"]}
    meanings = [_meanings(counts, usual) for counts in written]
    numbers = {
        residue: n
        for n, residue in enumerate(sorted({residue for own in meanings for residue in own.values()}))
    }
    residues: list[int] = []
    for table, meaning in zip(tables, meanings, strict=True):
        number_of = {pair: numbers[residue] for pair, residue in meaning.items()}
        residues += [number_of[pair] for read in table for pair in zip(*read.spelling[:2], strict=True)]

    reads = list(chain.from_iterable(tables))
    lengths = [len(read.spelling.letters) for read in reads]
    confidences = (
        read.confidences or [DEFAULT_CONFIDENCE] * n for read, n in zip(reads, lengths, strict=True)
    )
    found = ReadSet(
        list(numbers),
        [],
        np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32),
        np.array(residues, np.int32),
        np.fromiter(chain.from_iterable(confidences), np.float32),
        np.array([r.spelling.nterm or _fixed_delta(fixed, r.spelling.letters[0], "nterm") for r in reads]),
        np.array([r.spelling.cterm or _fixed_delta(fixed, r.spelling.letters[-1], "cterm") for r in reads]),
        _numbered((n, read.spectrum) for n, table in enumerate(tables) for read in table),
        _numbered((n, read.run) for n, table in enumerate(tables) for read in table),
        np.array([read.retention_seconds for read in reads]),
    )
    return replace(found, alphabet=_alphabet(found, usual, net_of_fixed(variable, fixed)))


def _numbered(keys: Iterable[Hashable]) -> Array:
    """Return a number for each key. Equal keys get the same."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _meanings(
    written: Counter[tuple[str, float]], usual: dict[str, float]
) -> dict[tuple[str, float], ResidueType]:
    """Return what each (letter, mass delta) of one file stands for, given the fixed modifications."""
    # A program that writes a fixed modification out means a residue without it to be unmodified.
    explicit = {letter for letter, delta in written if delta and abs(delta - usual[letter]) < 0.5}
    meanings = {}
    for letter, delta in written:
        meant = delta or (0.0 if letter in explicit else usual[letter])
        is_fixed = abs(meant - usual[letter]) < _SAME_DA
        meanings[letter, delta] = ResidueType(letter, usual[letter] if is_fixed else meant)
    return meanings


def _fixed_delta(fixed: Sequence[Modification], letter: str, terminus: str) -> float:
    fits = (mod for mod in fixed if mod.terminus == terminus and mod.fits(letter) and letter != "X")
    return round(sum(mod.mass_da for mod in fits), 6) + 0.0


def _cysteine_treatment(written: Counter[tuple[str, float]]) -> list[Modification]:
    counts = {delta: count for (letter, delta), count in written.items() if letter == "C"}
    commonest = max(sorted(counts), key=counts.__getitem__, default=0.0)
    return [Modification("C", "", commonest or 57.021464)]


def _alphabet(reads: ReadSet, usual: dict[str, float], variable: Sequence[Modification]) -> list[ResidueType]:
    """Return the residues, those with a variable modification, and those often modified in the reads."""
    alphabet = [ResidueType(letter, usual[letter]) for letter in ALPHABET[:UNKNOWN]]
    named = [
        ResidueType(residue.letter, round(residue.delta + mod.mass_da, 6))
        for mod in variable
        for residue in alphabet
        if not mod.terminus and mod.fits(residue.letter)
    ]
    # A modification that is written on a read's first residue may well belong to the terminus.
    inner = np.bincount(np.delete(reads.type_index, reads.offsets[:-1]), minlength=len(reads.residue_types))
    letters = np.array([residue.code for residue in reads.residue_types])
    share = inner / np.maximum(np.bincount(letters, inner)[letters], 1)
    common = [reads.residue_types[n] for n in np.argsort(-inner, kind="stable") if share[n] >= _COMMON_SHARE]
    for residue in [*named, *common]:
        is_new = all(
            residue.code != old.code or abs(residue.delta - old.delta) > _SAME_DA for old in alphabet
        )
        if is_new and residue.code != UNKNOWN and len(alphabet) < _LARGEST_ALPHABET:
            alphabet.append(residue)
    return alphabet
