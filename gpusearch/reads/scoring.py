"""The score of a read x against a database's z, through the true peptide y: log P(y | x) + al(y, z)."""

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
from gpusearch.reads.readset import ALPHABET, DEFAULT_CONFIDENCE, UNKNOWN, Form, ReadSet

UNITS_PER_BIT = 10
_UNEXPECTED_SHARE = 0.025  # of a residue, with a modification that the alphabet lacks
_INDELS_PER_SUBSTITUTION = 0.03
_GAP_EXTENSION = 0.35
_CONFIDENCE_RANGE = (0.05, 0.98)
_OVERHANG_BITS = -3.0
_GRID_PER_DA = 200
_HEAVIEST_BLOCK_DA = 1600
# Neighbouring residues go right or wrong together, so a product of their confidences, or of their doubts,
# is too small. The first is raised to this power, and a block's doubts to 1 / size to this power.
_CONFIDENCE_POWER, _DOUBT_POWER = 0.7, 0.6
_ERROR_BITS, _ERROR_BITS_PER_RESIDUE = 0.5, -0.5


class Mode(NamedTuple):
    """What may stand between a read and the database."""

    errors: int  # residues in a block of the same mass
    substitutions: bool = False
    gaps: bool = False  # and mutations inside such a block
    confidences: bool = False


MODES = {
    "reconstruct": Mode(LONGEST_BLOCK, substitutions=True, gaps=True, confidences=True),
    "exact": Mode(0),
    "segment": Mode(3),
    "non-gapped": Mode(3, substitutions=True),
    "gapped": Mode(3, substitutions=True, gaps=True),
}
BLOCK_SCORES = ("conditional", "joint")


def to_score(bits: Array | float) -> Array:
    return np.asarray(np.rint(np.maximum(np.multiply(bits, UNITS_PER_BIT), IMPOSSIBLE)), np.int32)


def _log2(odds: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log2(odds))


# Rows are our letters and columns the standard residues, so that I and L add up.
_MERGE = np.array(
    [[letter == old.replace("I", "L") for old in STANDARD_RESIDUES] for letter in ALPHABET], float
)
_STANDARD_FREQUENCY = np.array([RESIDUE_FREQUENCY[residue] for residue in STANDARD_RESIDUES])
FREQUENCY = _MERGE @ _STANDARD_FREQUENCY


def mutation_odds(matrix: SubstitutionMatrix, divergence: float) -> Array:
    """P(y | z) / P(y) by letters [y, z], where a share `divergence` of the residues have changed."""
    codes = encode(STANDARD_RESIDUES)
    changes = divergence * matrix.replacements()[np.ix_(codes, codes)] + (1 - divergence) * np.eye(len(codes))
    joint = _MERGE @ (changes.T * _STANDARD_FREQUENCY) @ _MERGE.T
    odds = np.full((LETTERS, LETTERS), 0.5 if divergence else 0.0)
    odds[:UNKNOWN, :UNKNOWN] = joint[:UNKNOWN, :UNKNOWN] / np.outer(FREQUENCY[:UNKNOWN], FREQUENCY[:UNKNOWN])
    return odds


def gap_bits(divergence: float) -> tuple[float, float]:
    """To open a gap, and to extend it."""
    return math.log2(divergence * _INDELS_PER_SUBSTITUTION), math.log2(_GAP_EXTENSION)


@dataclass(frozen=True, eq=False)
class Scoring:
    alphabet: list[Form]
    matrix: SubstitutionMatrix
    divergence: float
    mode: Mode = MODES["reconstruct"]
    joint: bool = False  # the thesis' other block score, which also divides by P(y)
    clip_bits: float = -math.inf  # to leave out an end of a read within a protein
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
        """The kernel's view of the reads."""
        form_mass = np.array([form.mass_da for form in reads.forms])
        mass = form_mass[reads.form]
        confidence = self._confidence(reads)
        error = np.full((len(mass), LONGEST_BLOCK), IMPOSSIBLE, np.int16)
        block_masses = np.zeros((len(mass), 3))
        place = np.arange(len(mass)) - np.repeat(reads.offsets[:-1], reads.lengths)
        block_mass, doubt = np.zeros(len(mass)), np.zeros(len(mass))
        for size in range(1, self.mode.errors + 1):
            block_mass += np.roll(mass, size - 1)
            doubt += np.roll(np.log2(1 - confidence), size - 1)
            bits = doubt / size**_DOUBT_POWER + _ERROR_BITS + _ERROR_BITS_PER_RESIDUE * size
            bits -= self._mass_bits(block_mass, tolerance_da)
            error[:, size - 1] = np.where(place >= size - 1, to_score(bits), IMPOSSIBLE)
            if size <= 3:
                block_masses[:, size - 1] = np.where(place >= size - 1, block_mass, 0)
        distinct, which = np.unique(block_masses.round(5), return_inverse=True)
        table, row = self.true_blocks.rows(distinct, tolerance_da)

        letter_mass = np.append(self._masses[:UNKNOWN], 3000.0)
        unchanged = np.append(_log2(self.odds.diagonal()[:UNKNOWN]) + self._prior_bits[:UNKNOWN], -100)
        prices = to_score(np.array([*self._gap_bits, self.clip_bits, _OVERHANG_BITS])).tolist()
        if not self.mode.substitutions:
            prices[-1] = IMPOSSIBLE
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
                to_units(letter_mass),
                to_score(unchanged),
                int(to_units(tolerance_da)),
                self.mode.errors,
                *prices,
            ),
        )

    def single_scores(self, reads: ReadSet, tolerance_da: float) -> Array:
        """Each residue, taken as it was read, against each letter."""
        confidence = self._confidence(reads)
        single = np.full((len(confidence), PROFILE_WIDTH), IMPOSSIBLE, np.int16)
        by_form = np.array(
            [self._as_read(form, tolerance_da).max(axis=0) for form in reads.forms], np.float32
        )
        odds = by_form[reads.form] * confidence[:, None] ** _CONFIDENCE_POWER
        if self.mode.confidences:
            odds += self.unexplained * (1 - confidence[:, None])
        single[:, :LETTERS] = to_score(_log2(odds))
        return single

    def true_forms(self, form: Form, tolerance_da: float) -> list[Form]:
        """What a residue that was read rightly is, opposite each letter: N(+0.98) opposite D is D."""
        choices = [form, *self.alphabet]
        return [choices[choice] for choice in self._as_read(form, tolerance_da).argmax(axis=0)]

    def _confidence(self, reads: ReadSet) -> Array:
        confidence = np.clip(reads.confidence, *_CONFIDENCE_RANGE)
        if not self.mode.confidences:
            confidence = np.full_like(confidence, DEFAULT_CONFIDENCE)
        confidence[reads.codes == UNKNOWN] = 0
        return np.asarray(confidence)

    def _as_read(self, form: Form, tolerance_da: float) -> Array:
        """The odds [y, z], for y the residue itself and then each of the alphabet that weighs the same."""
        if form.code == UNKNOWN:
            return np.zeros((1, LETTERS))
        reach = max(tolerance_da, 0.04) if self.mode == MODES["exact"] else tolerance_da
        priors = np.where(abs(self._masses - form.mass_da) <= reach, self._frequencies, 0)
        is_known = priors[self._codes == form.code].any()
        own = priors[self._codes == form.code].max() if is_known else FREQUENCY[form.code] * _UNEXPECTED_SHARE
        total = priors.sum() + (0 if is_known else own)
        priors = np.append(own, priors)
        weights = (priors > 0 if self.joint else priors) / total
        return np.asarray(weights[:, None] * self.odds[np.append(form.code, self._codes)])

    @cached_property
    def _codes(self) -> Array:
        return np.array([form.code for form in self.alphabet])

    @cached_property
    def _masses(self) -> Array:
        return np.array([form.mass_da for form in self.alphabet])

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
        """The summed probability of all blocks up to each mass on a grid."""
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
        """log P(m): how likely a random sequence is to have a prefix of this mass."""
        low, high = (
            self._mass_below.take(np.rint((mass_da + reach) * _GRID_PER_DA).astype(int), mode="clip")
            for reach in (-tolerance_da - 0.01, tolerance_da + 0.005)
        )
        return np.asarray(
            np.log2(np.where(mass_da < _HEAVIEST_BLOCK_DA - NOMINAL_STEP, np.maximum(high - low, 1e-5), 0.01))
        )
