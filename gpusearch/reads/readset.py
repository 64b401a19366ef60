"""Reads as flat arrays, with their modifications settled."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import LETTERS
from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.modifications import Modification
from gpusearch.compiled import Array
from gpusearch.reads.table import Read

ALPHABET = "ACDEFGHKLMNPQRSTVWYX"
UNKNOWN = LETTERS - 1
TO_CODES = bytes(
    ALPHABET.find("L" if chr(byte) in "IJ" else chr(byte)) % LETTERS if 65 <= byte <= 90 else LETTERS
    for byte in range(256)
)
FROM_CODES = bytes.maketrans(bytes(range(LETTERS)), ALPHABET.encode())
DEFAULT_CONFIDENCE = 0.8
_SAME_DA = 0.006
_MOST_FORMS = 28
_COMMON_SHARE = 0.02  # of a residue's occurrences, for the reads' own modification to join the alphabet


class Form(NamedTuple):
    """A residue with its modification."""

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
    forms: list[Form]  # all that occur
    alphabet: list[Form]  # what true peptides are made of: one for each letter, then the variable ones
    offsets: Array
    form: Array  # for each residue
    confidence: Array
    nterm: Array  # for each read
    cterm: Array

    def __len__(self) -> int:
        return len(self.nterm)

    @property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @property
    def codes(self) -> Array:
        return np.asarray(np.array([form.code for form in self.forms], np.uint8)[self.form])

    def forms_of(self, read: int) -> list[Form]:
        return [self.forms[form] for form in self.form[self.offsets[read] : self.offsets[read + 1]].tolist()]

    def content_hashes(self) -> Array:
        """Return a hash of each read. Sorted by it, reads are in a random order that owes nothing to the
        input's, so that samples, ties and rounding errors do not depend on that either."""
        residues = np.column_stack([self.form.astype("<i4"), self.confidence.astype("<f4").view("<i4")])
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
            form=self.form[residues],
            confidence=self.confidence[residues],
            nterm=self.nterm[reads],
            cterm=self.cterm[reads],
        )


def ranges(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """The offsets and the members of ranges that are laid end to end."""
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return offsets, np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def build_reads(
    tables: Sequence[Sequence[Read]], fixed: Sequence[Modification] | None, variable: Sequence[Modification]
) -> ReadSet:
    """With `fixed` None, Cys is as most reads spell it, and carbamidomethylated if they leave it bare."""
    written = [
        Counter(chain.from_iterable(zip(*read.spelling[:2], strict=True) for read in table))
        for table in tables
    ]
    if fixed is None:
        fixed = _cysteine_treatment(sum(written, Counter()))
    usual = {letter: _fixed_delta(fixed, letter, "") for letter in [*RESIDUE_MASS, "X"]}
    meanings = [_meanings(counts, usual) for counts in written]
    numbers = {form: n for n, form in enumerate(sorted({form for own in meanings for form in own.values()}))}
    residues: list[int] = []
    for table, meaning in zip(tables, meanings, strict=True):
        number_of = {pair: numbers[form] for pair, form in meaning.items()}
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
    )
    return replace(found, alphabet=_alphabet(found, usual, variable))


def _meanings(written: Counter[tuple[str, float]], usual: dict[str, float]) -> dict[tuple[str, float], Form]:
    """Return what each (letter, mass delta) of one file stands for, given the fixed modifications."""
    # A program that writes a fixed modification out means a residue without it to be unmodified.
    explicit = {letter for letter, delta in written if delta and abs(delta - usual[letter]) < 0.5}
    meanings = {}
    for letter, delta in written:
        meant = delta or (0.0 if letter in explicit else usual[letter])
        is_fixed = abs(meant - usual[letter]) < _SAME_DA
        meanings[letter, delta] = Form(letter, usual[letter] if is_fixed else meant)
    return meanings


def _fixed_delta(fixed: Sequence[Modification], letter: str, terminus: str) -> float:
    fits = (mod for mod in fixed if mod.terminus == terminus and mod.fits(letter) and letter != "X")
    return round(sum(mod.mass_da for mod in fits), 6) + 0.0


def _cysteine_treatment(written: Counter[tuple[str, float]]) -> list[Modification]:
    counts = {delta: count for (letter, delta), count in written.items() if letter == "C"}
    commonest = max(sorted(counts), key=counts.__getitem__, default=0.0)
    return [Modification("C", "", commonest or 57.021464)]


def _alphabet(reads: ReadSet, usual: dict[str, float], variable: Sequence[Modification]) -> list[Form]:
    alphabet = [Form(letter, usual[letter]) for letter in ALPHABET[:UNKNOWN]]
    named = [
        Form(form.letter, round(form.delta + mod.mass_da, 6))
        for mod in variable
        for form in alphabet
        if not mod.terminus and mod.fits(form.letter)
    ]
    # A modification that is written on a read's first residue may well belong to the terminus.
    inner = np.bincount(np.delete(reads.form, reads.offsets[:-1]), minlength=len(reads.forms))
    letters = np.array([form.code for form in reads.forms])
    share = inner / np.maximum(np.bincount(letters, inner)[letters], 1)
    common = [reads.forms[n] for n in np.argsort(-inner, kind="stable") if share[n] >= _COMMON_SHARE]
    for form in [*named, *common]:
        is_new = all(form.code != old.code or abs(form.delta - old.delta) > _SAME_DA for old in alphabet)
        if is_new and form.code != UNKNOWN and len(alphabet) < _MOST_FORMS:
            alphabet.append(form)
    return alphabet
