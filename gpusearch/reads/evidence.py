"""The reads of an assembly: mapping them to the drafts, and scoring edits with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import LONGEST_READ, ReadPlacements, block_align
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import accept_at_fdr, score_reached_by_chance
from gpusearch.confidence.decoy_count import READS_COST, choose_decoys_per_target
from gpusearch.confidence.qvalues import RankedMatches
from gpusearch.reads.distinct import DistinctReads
from gpusearch.reads.draft import Edit
from gpusearch.reads.mapping import ScoredPlacements, find_candidates, ranked, take_pairs
from gpusearch.reads.readset import ALPHABET, FROM_CODES
from gpusearch.reads.reconstruction import Reconstruction, Reconstructor
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring
from gpusearch.reads.text import ProteinText

_CANDIDATES = 2  # diagonals that are aligned for each read, and more on a long reference
_MAPPING_BAND = 7  # a band is how many residues an alignment may stray from its diagonal
_PLACING_BAND = 4
_TRIAL_BAND = 3
_FDR = 0.02  # some read must pass at this FDR for the reference to count as related
_FALSE_READS = 2  # the score threshold lets about this many reads through by chance
_LEAST_BITS = 10  # Champs' own threshold
_EDITS_AT_ONCE = 1000


class PlacedReads(NamedTuple):
    """The reads that map to one draft. Of a spectrum's candidates, only the one that fits best is placed."""

    read: Array
    diagonal: Array  # where each would start in the draft
    bits: Array  # the alignment score
    spectra: Array  # how many spectra the read stands for
    weight: Array

    def take(self, which: Array) -> "PlacedReads":
        return PlacedReads(*(column[which] for column in self))


class ReadEvidence:
    """The distinct reads of an assembly, prepared for alignment to any draft."""

    def __init__(
        self,
        backend: Backend,
        distinct: DistinctReads,
        mapping: ReadScoring,
        trial: ReadScoring,
        tolerance_da: float,
    ) -> None:
        """The scoring `mapping` allows for mutations; `trial` assumes that the draft is nearly right."""
        self.reads, self._distinct = distinct.reads, distinct
        self.tolerance_da = tolerance_da
        self.residue_masses_da = [entry.mass_da for entry in mapping.alphabet[: len(ALPHABET) - 1]] + [1e6]
        self.threshold_bits = float(_LEAST_BITS)
        self._backend, self._scoring = backend, mapping
        self._mapping = mapping.prepare(self.reads, tolerance_da)
        # A copy of the scoring is used, so that its large cached table of true blocks is freed at once.
        self._trial = replace(trial).prepare(self.reads, tolerance_da)
        self._last_placed: tuple[list[bytes], list[PlacedReads]] = [], []
        self._reconstructor = Reconstructor(mapping, tolerance_da)

    def calibrate(self, sequences: Sequence[bytes]) -> bool:
        """Set the score threshold from decoys of the sequences, and return whether any read passes."""
        decoys_per_target = choose_decoys_per_target(len(self.reads), sum(map(len, sequences)), READS_COST)
        text = ProteinText.build(
            [sequence.translate(FROM_CODES) for sequence in sequences], decoys_per_target
        )
        hits, _ = self._best_hits(text)
        is_decoy = text.sequence_at(hits.pairs.low) >= text.targets
        bits = hits.score / UNITS_PER_BIT
        by_chance = score_reached_by_chance(bits[is_decoy], decoys_per_target, _FALSE_READS)
        self.threshold_bits = float(max(by_chance, _LEAST_BITS))
        is_accepted = accept_at_fdr(RankedMatches(bits, is_decoy, decoys_per_target), _FDR).is_accepted
        return bool((is_accepted & (bits >= self.threshold_bits)).any())

    def place(self, sequences: Sequence[bytes]) -> list[PlacedReads]:
        """Map each read to the sequence that it fits best, however low its score is."""
        if list(sequences) != self._last_placed[0]:
            self._last_placed = list(sequences), self._place(sequences)
        return self._last_placed[1]

    def _place(self, sequences: Sequence[bytes]) -> list[PlacedReads]:
        text = ProteinText.of_codes(sequences)
        hits, votes = self._best_hits(text)
        read, chain = hits.pairs.read, text.sequence_at(hits.pairs.low)
        diagonal, bits = hits.pairs.diagonal - text.starts[chain], hits.score / UNITS_PER_BIT
        placed = PlacedReads(read, diagonal, bits, votes[read], self._distinct.weights(votes)[read])
        return [placed.take(chain == number) for number in range(len(sequences))]

    def reconstruct(self, sequence: bytes, placed: PlacedReads) -> tuple[list[Reconstruction], int]:
        """Return the reads' reconstructions, and the sequence's start in the coordinates that they use."""
        text = ProteinText.of_codes([sequence])
        pairs = text.pairs(placed.read, placed.diagonal + text.starts[0], self.reads.lengths[placed.read])
        traced = self._backend.run(block_align, *self._mapping, text.codes, pairs, _MAPPING_BAND, True)
        return self._reconstructor.all(self.reads, text.codes, pairs, traced), int(text.starts[0])

    def spans(self, length: int, placed: PlacedReads) -> tuple[Array, Array]:
        """Return roughly where each read starts and ends in a sequence of this length."""
        ends = placed.diagonal + self.reads.lengths[placed.read]
        return np.clip(placed.diagonal, 0, length), np.clip(ends, 0, length)

    def depth(self, length: int, placed: PlacedReads) -> Array:
        """Return the summed weight of the reads that cover each residue."""
        starts, ends = self.spans(length, placed)
        weight = placed.weight
        return np.cumsum(np.bincount(starts, weight, length + 1) - np.bincount(ends, weight, length + 1))[:-1]

    def gains(self, sequence: bytes, placed: PlacedReads, edits: Sequence[Edit]) -> Array:
        """Return by how many bits each edit raises the weighted scores of the reads near it."""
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

    def _gains(self, sequence: bytes, placed: PlacedReads, before: Array, edits: Sequence[Edit]) -> Array:
        start, end, growth = np.array([(edit.start, edit.end, edit.growth) for edit in edits]).T
        cut = np.maximum(start - LONGEST_READ - _MAPPING_BAND, 0)
        windows = [
            sequence[first : edit.start]
            + edit.codes
            + sequence[edit.end : edit.end + LONGEST_READ + _MAPPING_BAND]
            for edit, first in zip(edits, cut.tolist(), strict=True)
        ]
        read_end = placed.diagonal + self.reads.lengths[placed.read]
        # The pairs are ordered by read, so that a read's rows of the block table stay in the CPU's cache.
        near, edit = np.nonzero((placed.diagonal[:, None] <= end) & (read_end[:, None] >= start))
        diagonal = placed.diagonal[near] - cut[edit]
        after = self._trial_bits(windows, placed, edit, near, diagonal)
        # After an insertion or a deletion, a read may be anchored on either side of it: try both diagonals.
        moved = np.flatnonzero(growth[edit] != 0)
        shifted = self._trial_bits(
            windows, placed, edit[moved], near[moved], (diagonal + growth[edit])[moved]
        )
        after[moved] = np.maximum(after[moved], shifted)
        return np.bincount(edit, placed.weight[near] * (after - before[near]), len(edits))

    def _trial_bits(
        self, sequences: Sequence[bytes], placed: PlacedReads, sequence: Array, near: Array, diagonal: Array
    ) -> Array:
        """Return the reads' scores, raised to the threshold: a weaker read is likely of another protein."""
        text = ProteinText.of_codes(sequences)
        low = text.starts[sequence]
        high = low + np.array([len(codes) for codes in sequences])[sequence]
        pairs = ReadPlacements(
            *(column.astype(np.int32) for column in (placed.read[near], low + diagonal, low, high))
        )
        score = self._backend.run(block_align, *self._trial, text.codes, pairs, _TRIAL_BAND, False).score
        return np.asarray(np.maximum(score / UNITS_PER_BIT, self.threshold_bits))

    def _best_hits(self, text: ProteinText) -> tuple[ScoredPlacements, Array]:
        """Return the best placement of each read that a spectrum votes for, and the votes of all reads."""
        profiles, scores = self._mapping
        count = _CANDIDATES + len(text.codes) // 20_000
        pairs = find_candidates(self._backend, self.reads, self._scoring, text, min(count, 50))
        pairs = take_pairs(pairs, ~_is_redundant(pairs))
        hits = ranked(self._backend, profiles, scores, text, pairs, _PLACING_BAND)
        hits = hits.take((hits.rank == 0) & (hits.score > 0))
        votes = self._distinct.votes(np.bincount(hits.pairs.read, hits.score, len(self.reads)))
        return hits.take(votes[hits.pairs.read] > 0), votes


def _is_redundant(pairs: ReadPlacements) -> Array:
    """Flag the candidates that lie within the alignment band of the read's previous candidate."""
    is_near = (np.diff(pairs.read, prepend=-1) == 0) & (abs(np.diff(pairs.diagonal, prepend=0)) <= 2)
    return np.asarray(is_near)
