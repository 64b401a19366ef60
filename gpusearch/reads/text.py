"""Proteins and their decoys as one text of letters."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusearch.backends.interface.block_align import ReadPlacements
from gpusearch.backends.interface.seed_reads import MARGIN, SEPARATOR
from gpusearch.compiled import Array, jit
from gpusearch.errors import InputError
from gpusearch.reads.readset import TO_CODES

_LONGEST_TEXT = (1 << 31) - (1 << 16)
_FACTOR, _INCREMENT = 6364136223846793005, 1442695040888963407
_MOST_DECOYS = 100
_DECOY_LETTERS = 2_000_000
_ENOUGH_READS = 2000


@dataclass(frozen=True)
class Text:
    """The targets come first, then each copy of the decoys. A stop within a protein parts it in two."""

    content: bytearray
    letters: Array  # the same memory
    starts: Array  # of each sequence
    separators: Array
    targets: int

    @classmethod
    def build(cls, sequences: Sequence[bytes], decoys: int = 0) -> "Text":
        return cls.of_codes([sequence.translate(TO_CODES) for sequence in sequences], decoys)

    @classmethod
    def of_codes(cls, targets: Sequence[bytes], decoys: int = 0) -> "Text":
        """A decoy is a shuffle seeded by its protein. It is no reversal, as reads can come out backwards."""
        lengths = np.array([len(target) + 1 for target in targets] * (decoys + 1))
        if lengths.sum() > _LONGEST_TEXT:
            raise InputError(
                f"database: {lengths.sum():,} residues with the decoys are more than the limit of "
                f"{_LONGEST_TEXT:,}; split it"
            )
        margin = bytes([SEPARATOR]) * MARGIN
        content = bytearray(margin[:1]).join([margin, *(list(targets) * (decoys + 1)), margin])
        letters = np.frombuffer(content, np.uint8)
        starts = MARGIN + 1 + np.cumsum(lengths) - lengths
        if decoys:
            seeds = np.add.outer(np.arange(decoys) << 32, [zlib.crc32(target) for target in targets]).ravel()
            _shuffle(letters, starts[len(targets) :], lengths[len(targets) :] - 1, seeds)
        return cls(
            content, letters, starts, np.flatnonzero(letters == SEPARATOR).astype(np.int32), len(targets)
        )

    def sequence_at(self, places: Array) -> Array:
        return np.asarray(np.searchsorted(self.starts, places, side="right") - 1)

    def pairs(self, reads: Array, diagonals: Array, lengths: Array) -> ReadPlacements:
        """Each read goes with the protein under its middle."""
        middle = np.clip(diagonals + lengths // 2, MARGIN + 1, len(self.letters) - MARGIN - 2)
        after = np.searchsorted(self.separators, middle)
        low, high = self.separators[after - 1] + 1, self.separators[after]
        return ReadPlacements(reads.astype(np.int32), diagonals.astype(np.int32), low, high)


def decoy_count(residues: int, reads: int) -> int:
    """One decoy for each target, and more where the database is small or few reads could not show 1%."""
    affordable = min(_DECOY_LETTERS // max(residues, 1), _MOST_DECOYS)
    return max(1, min(affordable, max(5, _ENOUGH_READS // max(reads, 1))), min(3, 300 // max(reads, 1)))


@jit
def _shuffle(letters: Array, starts: Array, lengths: Array, seeds: Array) -> None:
    for sequence in range(len(starts)):
        state, start = seeds[sequence], starts[sequence]
        for left in range(lengths[sequence], 1, -1):
            state = state * _FACTOR + _INCREMENT
            here, there = start + left - 1, start + (((state >> 32) & 0xFFFFFFFF) * left >> 32)
            letters[here], letters[there] = letters[there], letters[here]
