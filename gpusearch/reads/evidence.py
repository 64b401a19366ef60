"""The reads of an assembly: merged where they repeat, mapped on the drafts, and asked about edits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import LONGEST_READ, ReadPlacements, block_align
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import accept_at_fdr, score_reached_by_chance
from gpusearch.confidence.decoy_count import READS_COST, choose_decoys_per_target
from gpusearch.reads.draft import Edit
from gpusearch.reads.mapping import Hits, find_candidates, ranked, take_pairs
from gpusearch.reads.readset import ALPHABET, FROM_CODES, ReadSet, ranges
from gpusearch.reads.reconstruction import Reconstruction, Reconstructor
from gpusearch.reads.scoring import UNITS_PER_BIT, Scoring
from gpusearch.reads.text import Text

SHORTEST_READ = 5
_CANDIDATES = 2
_MAPPING_BAND = 7
_PLACING_BAND = 4
_TRIAL_BAND = 3
_FDR = 0.02
_FALSE_READS = 2  # that the threshold lets through, as judged by the decoys
_LEAST_BITS = 10  # Champs' own threshold
_EDITS_AT_ONCE = 1000


class DistinctReads(NamedTuple):
    reads: ReadSet
    copies: Array  # how many reads each stands for
    weight: Array


def merge_repeats(reads: ReadSet, shares: Array) -> DistinctReads:
    """Repeated spectra repeat their errors, so n equal reads weigh 1 + ln n times their confidence.

    `shares` is each read's share of its spectrum, which is below 1 where a spectrum has several candidates.
    """
    order = np.lexsort((shares, reads.content_hashes()))
    long_enough = order[reads.lengths[order] >= SHORTEST_READ]
    reads, shares = reads.take(long_enough), shares[long_enough]
    numbers: dict[bytes, int] = {}
    bounds = zip(reads.offsets.tolist(), reads.offsets[1:].tolist(), strict=False)
    which = np.array([numbers.setdefault(reads.form[a:b].tobytes(), len(numbers)) for a, b in bounds], int)
    distinct = reads.take(np.unique(which, return_index=True)[1])
    count, spectra = np.bincount(which), np.bincount(which, shares)
    residue = ranges(distinct.offsets[which], reads.lengths)[1]
    confidence = np.bincount(residue, reads.confidence) / np.repeat(count, distinct.lengths)
    quality = np.add.reduceat(confidence, distinct.offsets[:-1]) / distinct.lengths
    weight = (np.minimum(spectra, 1) + np.log(np.maximum(spectra, 1))) * quality
    return DistinctReads(replace(distinct, confidence=confidence.astype(np.float32)), count, weight)


class Placed(NamedTuple):
    """Reads on one draft."""

    read: Array
    diagonal: Array  # where each would start in the draft
    bits: Array

    def take(self, which: Array) -> "Placed":
        return Placed(*(column[which] for column in self))


class Evidence:
    def __init__(
        self, backend: Backend, distinct: DistinctReads, mapping: Scoring, trial: Scoring, tolerance_da: float
    ) -> None:
        """`mapping` expects mutations; `trial` takes the draft for the truth."""
        self.reads, self.copies, self.weight = distinct
        self.tolerance_da = tolerance_da
        self.letter_mass = [*(form.mass_da for form in mapping.alphabet[: len(ALPHABET) - 1]), 1e6]
        self.threshold_bits = float(_LEAST_BITS)
        self._backend, self._scoring = backend, mapping
        self._mapping = mapping.prepare(self.reads, tolerance_da)
        # From a copy, so that its large table of true blocks is freed at once.
        self._trial = replace(trial).prepare(self.reads, tolerance_da)
        self._last_placed: tuple[list[bytes], list[Placed]] = [], []
        self._reconstructor = Reconstructor(mapping, tolerance_da)

    def calibrate(self, sequences: Sequence[bytes]) -> bool:
        """Set the score that a read needs from decoys of the sequences; False if no read reaches it."""
        decoys_per_target = choose_decoys_per_target(len(self.reads), sum(map(len, sequences)), READS_COST)
        text = Text.build([sequence.translate(FROM_CODES) for sequence in sequences], decoys_per_target)
        hits = self._best_hits(text)
        is_decoy = text.sequence_at(hits.pairs.low) >= text.targets
        bits = hits.score / UNITS_PER_BIT
        by_chance = score_reached_by_chance(bits[is_decoy], decoys_per_target, _FALSE_READS)
        self.threshold_bits = float(max(by_chance, _LEAST_BITS))
        is_accepted = accept_at_fdr(bits, is_decoy, decoys_per_target, _FDR).is_accepted
        return bool((is_accepted & (bits >= self.threshold_bits)).any())

    def place(self, sequences: Sequence[bytes]) -> list[Placed]:
        """Each read on the sequence that it fits best, however weakly."""
        if list(sequences) != self._last_placed[0]:
            self._last_placed = list(sequences), self._place(sequences)
        return self._last_placed[1]

    def _place(self, sequences: Sequence[bytes]) -> list[Placed]:
        text = Text.of_codes(sequences)
        hits = self._best_hits(text)
        chain = text.sequence_at(hits.pairs.low)
        placed = Placed(hits.pairs.read, hits.pairs.diagonal - text.starts[chain], hits.score / UNITS_PER_BIT)
        return [placed.take(chain == number) for number in range(len(sequences))]

    def reconstruct(self, sequence: bytes, placed: Placed) -> tuple[list[Reconstruction], int]:
        """The alignments, and where the sequence starts in their text."""
        text = Text.of_codes([sequence])
        pairs = text.pairs(placed.read, placed.diagonal + text.starts[0], self.reads.lengths[placed.read])
        traced = self._backend.run(block_align, *self._mapping, text.letters, pairs, _MAPPING_BAND, True)
        return self._reconstructor.all(self.reads, text.letters, pairs, traced), int(text.starts[0])

    def spans(self, length: int, placed: Placed) -> tuple[Array, Array]:
        """About where each read starts and ends, in a sequence of this length."""
        ends = placed.diagonal + self.reads.lengths[placed.read]
        return np.clip(placed.diagonal, 0, length), np.clip(ends, 0, length)

    def depth(self, length: int, placed: Placed) -> Array:
        """The summed weight of the reads over each residue."""
        starts, ends = self.spans(length, placed)
        weight = self.weight[placed.read]
        return np.cumsum(np.bincount(starts, weight, length + 1) - np.bincount(ends, weight, length + 1))[:-1]

    def gains(self, sequence: bytes, placed: Placed, edits: Sequence[Edit]) -> Array:
        """By how many bits each edit raises the weighted scores of the reads near it."""
        if not edits:
            return np.zeros(0)
        everyone = np.arange(len(placed.read))
        before = self._trial_bits([sequence], placed, 0 * everyone, everyone, placed.diagonal)
        return np.concatenate(
            [
                self._gains(sequence, placed, before, edits[first : first + _EDITS_AT_ONCE])
                for first in range(0, len(edits), _EDITS_AT_ONCE)
            ]
        )

    def _gains(self, sequence: bytes, placed: Placed, before: Array, edits: Sequence[Edit]) -> Array:
        start, end, growth = np.array([(edit.start, edit.end, edit.growth) for edit in edits]).T
        cut = np.maximum(start - LONGEST_READ - _MAPPING_BAND, 0)
        windows = [
            sequence[first : edit.start]
            + edit.letters
            + sequence[edit.end : edit.end + LONGEST_READ + _MAPPING_BAND]
            for edit, first in zip(edits, cut.tolist(), strict=True)
        ]
        read_end = placed.diagonal + self.reads.lengths[placed.read]
        # In the order of the reads, whose rows of the table then stay in the cache.
        near, edit = np.nonzero((placed.diagonal[:, None] <= end) & (read_end[:, None] >= start))
        diagonal = placed.diagonal[near] - cut[edit]
        after = self._trial_bits(windows, placed, edit, near, diagonal)
        # A read may hold on to either side of an edit that moves them apart.
        moved = np.flatnonzero(growth[edit] != 0)
        shifted = self._trial_bits(
            windows, placed, edit[moved], near[moved], (diagonal + growth[edit])[moved]
        )
        after[moved] = np.maximum(after[moved], shifted)
        return np.bincount(edit, self.weight[placed.read[near]] * (after - before[near]), len(edits))

    def _trial_bits(
        self, sequences: Sequence[bytes], placed: Placed, sequence: Array, near: Array, diagonal: Array
    ) -> Array:
        """No read scores below the threshold: there, it is likelier to come from another protein."""
        text = Text.of_codes(sequences)
        low = text.starts[sequence]
        high = low + np.array([len(letters) for letters in sequences])[sequence]
        pairs = ReadPlacements(
            *(column.astype(np.int32) for column in (placed.read[near], low + diagonal, low, high))
        )
        score = self._backend.run(block_align, *self._trial, text.letters, pairs, _TRIAL_BAND, False).score
        return np.asarray(np.maximum(score / UNITS_PER_BIT, self.threshold_bits))

    def _best_hits(self, text: Text) -> Hits:
        profiles, scores = self._mapping
        count = _CANDIDATES + len(text.letters) // 20_000
        pairs = find_candidates(self._backend, self.reads, self._scoring, text, min(count, 50))
        pairs = take_pairs(pairs, ~_is_beside_a_better(pairs))
        hits = ranked(self._backend, profiles, scores, text, pairs, _PLACING_BAND)
        return hits.take((hits.rank == 0) & (hits.score > 0))


def _is_beside_a_better(pairs: ReadPlacements) -> Array:
    """Candidates that the band of the one before them holds anyway."""
    is_near = (np.diff(pairs.read, prepend=-1) == 0) & (abs(np.diff(pairs.diagonal, prepend=0)) <= 2)
    return np.asarray(is_near)
