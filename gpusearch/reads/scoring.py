"""The score of a read x against a database segment z, through the true peptide y.

It is log P(y | x) + al(y, z), where al is the alignment score of y and z (Yuen 2011, chapter 4).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import (
    IMPOSSIBLE,
    LETTERS,
    LONGEST_BLOCK,
    PROFILE_WIDTH,
    BlockScores,
    ReadProfiles,
)
from gpusearch.chemistry.masses import NOMINAL_STEP, RESIDUE_FREQUENCY, STANDARD_RESIDUES, encode, to_units
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.reads.blocks import TrueBlocks
from gpusearch.reads.readset import ALPHABET, DEFAULT_CONFIDENCE, UNKNOWN, ReadSet, ResidueType

UNITS_PER_BIT = 10  # kernels hold scores as integers
_UNEXPECTED_SHARE = 0.025  # the prior share of a residue that has a modification outside the alphabet
_INDELS_PER_SUBSTITUTION = 0.03
_GAP_EXTENSION = 0.35
_CONFIDENCE_RANGE = (0.05, 0.98)
_OVERHANG_BITS = -3.0  # for a read that extends beyond its protein's terminus
_GRID_PER_DA = 200
_HEAVIEST_BLOCK_DA = 1600
# Neighbouring residues are right or wrong together, so products of their probabilities are too small. A
# confidence is raised to the first power, and a block's product of (1 - confidence) to 1 / size^second.
_CONFIDENCE_POWER, _ERROR_POWER = 0.7, 0.6
_ERROR_BITS, _ERROR_BITS_PER_RESIDUE = 0.5, -0.5


class MatchMode(NamedTuple):
    """Which differences between a read and the database are allowed."""

    errors: int  # the most residues in a sequencing error, which is a block of the same mass
    substitutions: bool = False
    gaps: bool = False  # insertions and deletions, and also mutations inside a block
    confidences: bool = False  # whether the reads' own confidences are used


MODES = {
    "reconstruct": MatchMode(LONGEST_BLOCK, substitutions=True, gaps=True, confidences=True),
    "exact": MatchMode(0),
    "segment": MatchMode(3),
    "non-gapped": MatchMode(3, substitutions=True),
    "gapped": MatchMode(3, substitutions=True, gaps=True),
}
BLOCK_SCORES = ("conditional", "joint")


def to_score(bits: Array | float) -> Array:
    """Convert bits to the kernels' integer scores."""
    return np.asarray(np.rint(np.maximum(np.multiply(bits, UNITS_PER_BIT), IMPOSSIBLE)), np.int32)


def _log2(odds: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log2(odds))


# Rows are residue codes and columns the 20 standard residues, so that I and L add up.
_MERGE = np.array(
    [[letter == old.replace("I", "L") for old in STANDARD_RESIDUES] for letter in ALPHABET], float
)
_STANDARD_FREQUENCY = np.array([RESIDUE_FREQUENCY[residue] for residue in STANDARD_RESIDUES])
FREQUENCY = _MERGE @ _STANDARD_FREQUENCY


def mutation_odds(matrix: SubstitutionMatrix, divergence: float) -> Array:
    """Return P(y | z) / P(y) by residue codes [y, z], if a share `divergence` of residues has mutated."""
    codes = encode(STANDARD_RESIDUES)
    changes = divergence * matrix.replacements()[np.ix_(codes, codes)] + (1 - divergence) * np.eye(len(codes))
    joint = _MERGE @ (changes.T * _STANDARD_FREQUENCY) @ _MERGE.T
    odds = np.full((LETTERS, LETTERS), 0.5 if divergence else 0.0)
    odds[:UNKNOWN, :UNKNOWN] = joint[:UNKNOWN, :UNKNOWN] / np.outer(FREQUENCY[:UNKNOWN], FREQUENCY[:UNKNOWN])
    return odds


def gap_bits(divergence: float) -> tuple[float, float]:
    """Return the scores for opening a gap and for extending it."""
    return math.log2(divergence * _INDELS_PER_SUBSTITUTION), math.log2(_GAP_EXTENSION)


@dataclass(frozen=True, eq=False)
class ReadScoring:
    """The parameters of the score, and the tables that the kernels need for them."""

    alphabet: list[ResidueType]
    matrix: SubstitutionMatrix
    divergence: float
    mode: MatchMode = MODES["reconstruct"]
    joint: bool = False  # use the thesis' other block score, which also divides by P(y)
    clip_bits: float = -math.inf  # the score for leaving an end of a read unaligned inside a protein
    modified: float = 0.1  # the odds that a residue carries a variable modification
    unexplained: float = 0.2  # the share of wrong residues that are in no block of the right mass

    @cached_property
    def odds(self) -> Array:
        return mutation_odds(self.matrix, self.divergence if self.mode.substitutions else 0.0)

    @property
    def gap_odds(self) -> float:
        return float(2 ** self._gap_bits[0])

    @cached_property
    def true_blocks(self) -> TrueBlocks:
        odds = self.odds if self.mode.gaps else self.odds * np.eye(LETTERS)
        pairs = _log2(odds[self._codes]) + self._prior_bits[:, None]
        gap = self._gap_bits[0]
        return TrueBlocks(self._masses, to_score(pairs), to_score(self._prior_bits + gap), int(to_score(gap)))

    def prepare(self, reads: ReadSet, tolerance_da: float) -> tuple[ReadProfiles, BlockScores]:
        """Return the reads' score profiles and the block table, as `block_align` takes them."""
        mass = reads.masses_da
        confidence = self._confidence(reads)
        error = np.full((len(mass), LONGEST_BLOCK), IMPOSSIBLE, np.int16)
        block_masses = np.zeros((len(mass), 3))
        place = np.arange(len(mass)) - np.repeat(reads.offsets[:-1], reads.lengths)
        block_mass, error_bits = np.zeros(len(mass)), np.zeros(len(mass))
        for size in range(1, self.mode.errors + 1):
            block_mass += np.roll(mass, size - 1)
            error_bits += np.roll(np.log2(1 - confidence), size - 1)
            bits = error_bits / size**_ERROR_POWER + _ERROR_BITS + _ERROR_BITS_PER_RESIDUE * size
            bits -= self._mass_bits(block_mass, tolerance_da)
            error[:, size - 1] = np.where(place >= size - 1, to_score(bits), IMPOSSIBLE)
            if size <= 3:
                block_masses[:, size - 1] = np.where(place >= size - 1, block_mass, 0)
        distinct, which = np.unique(block_masses.round(5), return_inverse=True)
        table, row = self.true_blocks.rows(distinct, tolerance_da)

        residue_masses_da = np.append(self._masses[:UNKNOWN], 3000.0)
        unchanged = np.append(_log2(self.odds.diagonal()[:UNKNOWN]) + self._prior_bits[:UNKNOWN], -100)
        penalties = to_score(np.array([*self._gap_bits, self.clip_bits, _OVERHANG_BITS])).tolist()
        if not self.mode.substitutions:
            penalties[-1] = IMPOSSIBLE
        return (
            ReadProfiles(
                reads.offsets,
                self.single_scores(reads, tolerance_da),
                to_units(mass),
                error,
                row[which].reshape(-1, 3),
            ),
            BlockScores(
                table,
                to_units(residue_masses_da),
                to_score(unchanged),
                int(to_units(tolerance_da)),
                self.mode.errors,
                *penalties,
            ),
        )

    def single_scores(self, reads: ReadSet, tolerance_da: float) -> Array:
        """Return the score of each residue of the reads, taken as it was read, against each residue code."""
        confidence = self._confidence(reads)
        single = np.full((len(confidence), PROFILE_WIDTH), IMPOSSIBLE, np.int16)
        by_type = np.array(
            [self._as_read(residue, tolerance_da).max(axis=0) for residue in reads.residue_types], np.float32
        )
        odds = by_type[reads.type_index] * confidence[:, None] ** _CONFIDENCE_POWER
        if self.mode.confidences:
            odds += self.unexplained * (1 - confidence[:, None])
        single[:, :LETTERS] = to_score(_log2(odds))
        return single

    def true_residues(self, residue: ResidueType, tolerance_da: float) -> list[ResidueType]:
        """Return what a correctly read residue is opposite each residue code: N(+0.98) opposite D is D."""
        choices = [residue, *self.alphabet]
        return [choices[choice] for choice in self._as_read(residue, tolerance_da).argmax(axis=0)]

    def _confidence(self, reads: ReadSet) -> Array:
        confidence = np.clip(reads.confidence, *_CONFIDENCE_RANGE)
        if not self.mode.confidences:
            confidence = np.full_like(confidence, DEFAULT_CONFIDENCE)
        confidence[reads.codes == UNKNOWN] = 0
        return np.asarray(confidence)

    def _as_read(self, residue: ResidueType, tolerance_da: float) -> Array:
        """Return the odds [y, z], where y is the residue itself and then each isobaric alphabet entry."""
        if residue.code == UNKNOWN:
            return np.zeros((1, LETTERS))
        reach = max(tolerance_da, 0.04) if self.mode == MODES["exact"] else tolerance_da
        priors = np.where(abs(self._masses - residue.mass_da) <= reach, self._frequencies, 0)
        is_known = priors[self._codes == residue.code].any()
        own = (
            priors[self._codes == residue.code].max()
            if is_known
            else FREQUENCY[residue.code] * _UNEXPECTED_SHARE
        )
        total = priors.sum() + (0 if is_known else own)
        priors = np.append(own, priors)
        weights = (priors > 0 if self.joint else priors) / total
        return np.asarray(weights[:, None] * self.odds[np.append(residue.code, self._codes)])

    @cached_property
    def _codes(self) -> Array:
        return np.array([residue.code for residue in self.alphabet])

    @cached_property
    def _masses(self) -> Array:
        return np.array([residue.mass_da for residue in self.alphabet])

    @cached_property
    def _frequencies(self) -> Array:
        frequencies = FREQUENCY[self._codes]
        frequencies[UNKNOWN:] *= self.modified
        return np.asarray(frequencies)

    @cached_property
    def _prior_bits(self) -> Array:
        return _log2(self._frequencies / (FREQUENCY[self._codes] if self.joint else 1))

    @cached_property
    def _gap_bits(self) -> tuple[float, float]:
        return gap_bits(self.divergence) if self.mode.gaps else (-math.inf, -math.inf)

    @cached_property
    def _mass_below(self) -> Array:
        """The cumulative probability of all blocks up to each mass on a grid."""
        steps = np.rint(self._masses * _GRID_PER_DA).astype(int)
        frequencies = self._frequencies / self._frequencies.sum()
        stride, size = int(steps.min()), _HEAVIEST_BLOCK_DA * _GRID_PER_DA
        probability = np.zeros(size + stride + steps.max())
        probability[0] = 1
        for first in range(0, size, stride):
            for step, frequency in zip(steps, frequencies, strict=True):
                probability[first + step : first + step + stride] += (
                    frequency * probability[first : first + stride]
                )
        return np.cumsum(probability[:size])

    def _mass_bits(self, mass_da: Array, tolerance_da: float) -> Array:
        """Return log2 P(m), the probability that a random sequence has a prefix of this mass."""
        low, high = (
            self._mass_below.take(np.rint((mass_da + reach) * _GRID_PER_DA).astype(int), mode="clip")
            for reach in (-tolerance_da - 0.01, tolerance_da + 0.005)
        )
        return np.asarray(
            np.log2(np.where(mass_da < _HEAVIEST_BLOCK_DA - NOMINAL_STEP, np.maximum(high - low, 1e-5), 0.01))
        )
