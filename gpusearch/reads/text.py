"""Target and decoy proteins, concatenated into one array of residue codes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from gpusearch.backends.interface.block_align import ReadPlacements
from gpusearch.backends.interface.seed_reads import MARGIN, SEPARATOR
from gpusearch.compiled import Array
from gpusearch.confidence.protein_decoys import shuffled_proteins
from gpusearch.errors import InputError
from gpusearch.reads.readset import TO_CODES

_LONGEST_TEXT = (1 << 31) - (1 << 16)


@dataclass(frozen=True)
class ProteinText:
    """The targets come first, then each set of decoys. A stop codon splits a protein like a separator."""

    content: bytearray
    codes: Array  # a view of `content`
    starts: Array  # the position of each sequence
    separators: Array  # the position of each separator
    targets: int  # the number of target sequences

    @classmethod
    def build(cls, sequences: Sequence[bytes], decoys_per_target: int = 0) -> "ProteinText":
        """Join protein sequences, written in capital letters, and their decoys."""
        size = sum(len(sequence) + 1 for sequence in sequences) * (decoys_per_target + 1)
        if size > _LONGEST_TEXT:
            raise InputError(
                f"database: {size:,} residues with the decoys are more than the limit of "
                f"{_LONGEST_TEXT:,}; split it"
            )
        with_decoys = chain(sequences, shuffled_proteins(sequences, decoys_per_target))
        text = cls.of_codes([sequence.translate(TO_CODES) for sequence in with_decoys])
        return replace(text, targets=len(sequences))

    @classmethod
    def of_codes(cls, sequences: Sequence[bytes]) -> "ProteinText":
        """Join target sequences that are already residue codes."""
        lengths = np.array([len(sequence) + 1 for sequence in sequences])
        margin = bytes([SEPARATOR]) * MARGIN
        content = bytearray(margin[:1]).join([margin, *sequences, margin])
        codes = np.frombuffer(content, np.uint8)
        starts = MARGIN + 1 + np.cumsum(lengths) - lengths
        return cls(
            content, codes, starts, np.flatnonzero(codes == SEPARATOR).astype(np.int32), len(sequences)
        )

    def sequence_at(self, places: Array) -> Array:
        """Return the index of the sequence that holds each position."""
        return np.asarray(np.searchsorted(self.starts, places, side="right") - 1)

    def protein_at(self, places: Array) -> Array:
        """Return the index of the target that holds each position, or whose decoy holds it."""
        return np.asarray(self.sequence_at(places) % self.targets)

    @property
    def decoys_start(self) -> int:
        return int(self.starts[self.targets]) if len(self.starts) > self.targets else len(self.codes)

    @property
    def chance_bits(self) -> float:
        """The score of a match that a read finds here about once by chance."""
        return math.log2(len(self.codes))

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=len(self.codes) - MARGIN) - 1

    def part(self, proteins: Array) -> tuple["ProteinText", Array]:
        """Return the text of these proteins and their decoys, and what to add to a position in each of its
        sequences to get that position here."""
        sequences = (np.arange(0, len(self.starts), self.targets)[:, None] + proteins).ravel()
        spans = zip(self.starts[sequences].tolist(), self.lengths[sequences].tolist(), strict=True)
        part = self.of_codes([bytes(self.content[start : start + length]) for start, length in spans])
        return replace(part, targets=len(proteins)), self.starts[sequences] - part.starts

    def pairs(self, reads: Array, diagonals: Array, lengths: Array) -> ReadPlacements:
        """Return placements of the reads, each confined to the protein under the read's middle."""
        middle = np.clip(diagonals + lengths // 2, MARGIN + 1, len(self.codes) - MARGIN - 2)
        after = np.searchsorted(self.separators, middle)
        low, high = self.separators[after - 1] + 1, self.separators[after]
        return ReadPlacements(reads.astype(np.int32), diagonals.astype(np.int32), low, high)
