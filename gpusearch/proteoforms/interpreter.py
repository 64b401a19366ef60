"""Finds the best interpretation of a spectrum by one subsequence of one protein.

An interpretation has a total modification mass, which is a sum of allowed modifications and at most one
unknown shift. Its score is the log odds of the fragments and of the precursor, less the costs in `rules`.
Known modifications and shifts compete on that score, so a combination is never forced on a mass.
"""

import math

import numpy as np

from gpusearch.chemistry.masses import WATER
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.proteoforms.evidence import UNITS_PER_NAT
from gpusearch.proteoforms.interpretation import Interpretation, simplest_best
from gpusearch.proteoforms.offsets import MassOffsets
from gpusearch.proteoforms.programme import Placement, PlacementLattice
from gpusearch.proteoforms.query import PreparedSpectrum
from gpusearch.proteoforms.rules import ProteoformRules, ends_cost, shift_cost
from gpusearch.proteoforms.spectrum import HEAVIEST_DA, NEAR_MISS_DA

_USUAL_COST = 5.0  # a modification's typical cost in nats, for ranking totals before they are placed
_QUICK_TOTALS, _THOROUGH_TOTALS = 2, 12  # how many total modification masses are placed
_BASES = 3  # how many sums of known modifications are tried beside an unknown shift
_MOST_IN_BASE = 4  # the most modifications in such a sum
_SLACK = 6.0  # the nats that minor ion types may add to an estimate from the main ones
_UNPLACED_COST = 1.0  # for a shift that is on the precursor and on no fragment
_MASS_ERROR_COST = (
    0.7  # the cost for each explained peak, if a shift differs from a known total only by mass errors
)
# Without a precursor, heavy fragments that gained hydrogens or lost a side chain pass for a shift.
_HYDROGENS_DA = 5.5
_SIDE_SERIES = 0.2  # such a shift must beat the unshifted score by this share
_BYTES_PER_CELL = 50  # for each node and state, in the lattice and while its sites are localised


class Interpreter:
    """Interprets one spectrum as the residues `first:last` of one protein."""

    def __init__(
        self,
        query: PreparedSpectrum,
        sequence: bytes,
        first: int,
        last: int,
        rules: ProteoformRules,
        tolerance: Tolerance,
    ) -> None:
        self._query, self._rules, self._sums = query, rules, rules.sums
        self._backbone = rules.backbone(sequence, first, last)
        self._ends_cost, self._length = ends_cost(sequence, first, last), last - first
        self._bare_da = float(self._backbone.prefixes[-1]) + WATER
        self._resolution_da = tolerance.da_at(self._bare_da)
        self._highest = -math.inf

        bare = self._interpret(self._sums.none, 0.0, 0.0, False)
        assert bare is not None
        self._bare, self._highest = bare, -math.inf
        if query.precursor and query.measured:
            low, high = query.precursor.span_da
            self._span = (low - self._bare_da, high - self._bare_da)
        else:
            self._span = (-rules.max_shift_da, rules.max_shift_da)
            if query.precursor:
                inferred = query.precursor.span_da[1] - self._bare_da
                self._span = (self._span[0], min(max(self._span[1], inferred), self._sums.mass_da[-1] + 500))
        main_ions = query.evidence.main_ions
        unexplained = main_ions.where(bare.placement.weights[main_ions.peak] < main_ions.weight // 2)
        low, high = min(self._span[0], 0) - 1, max(self._span[1], 50) + 1
        # Offsets are asked for only at sums of known modifications, and within the span.
        margin = 1 + float(unexplained.tolerance_da.max(initial=0))
        gap = (max(self._sums.mass_da[-1], 0) + margin, self._span[0] - margin)
        ranges = [(low, gap[0]), (gap[1], high)] if gap[0] < gap[1] else [(low, high)]
        self._offsets = MassOffsets(self._backbone.prefixes, unexplained, ranges)

    def best(self, thorough: bool) -> Interpretation | None:
        """Return the best interpretation. Unless `thorough`, try fewer totals and only the one-ended pass."""
        if self._bare_da > HEAVIEST_DA and not self._query.measured:
            # One terminus is then a guess, as where only b ions of titin are seen. The lattice would be huge.
            return self._bare
        totals = self._totals(_THOROUGH_TOTALS if thorough else _QUICK_TOTALS)
        known = list(filter(None, (self._interpret(total, 0.0, odds, thorough) for total, odds in totals)))
        shifted = []
        if self._rules.max_shift_da:
            to_beat = max((interpretation.score for interpretation in known), default=-math.inf)
            shifted = [self._penalised(each, known) for each in self._shifted(to_beat, thorough) if each]
        return simplest_best([*known, *shifted], self._query.evidence)

    def _penalised(self, shifted: Interpretation, known: list[Interpretation]) -> Interpretation:
        """Penalise an unknown shift that may be a mass error or a side series, as it can take any mass."""
        score = shifted.score
        if any(
            abs(shifted.mass_da - interpretation.mass_da) <= self._resolution_da for interpretation in known
        ):
            score -= _MASS_ERROR_COST * int(np.count_nonzero(shifted.placement.weights))
        if known and not self._query.measured:
            rival = max(known, key=lambda interpretation: interpretation.score)
            is_near = abs(shifted.mass_da - rival.mass_da) < _HYDROGENS_DA
            score -= math.inf if is_near else _SIDE_SERIES * max(rival.score, 0)
        return shifted._replace(score=score)

    def _totals(self, count: int) -> list[tuple[int, float]]:
        """Return the most promising sums of known modifications, each with the precursor's log odds."""
        totals = self._sums.between(*self._span)
        masses, counts = self._sums.mass_da[totals], self._sums.count[totals]
        support, _ = self._offsets.support(masses)
        # Modifications may miss the precursor tolerance only if fragments support them.
        odds = self._precursor_odds(masses, may_miss=(counts == 0) | (support > _USUAL_COST * counts))
        estimate = odds + support - _USUAL_COST * counts
        if not self._query.measured:
            estimate[(estimate < 0) & (odds == 0)] = -math.inf
        chosen = {
            *np.argsort(-estimate, kind="stable")[:count].tolist(),
            *np.flatnonzero(counts == 0).tolist(),
        }
        return [
            (int(totals[at]), float(odds[at]))
            for at in sorted(chosen, key=lambda at: -estimate[at])
            if estimate[at] > -math.inf
        ]

    def _shifted(self, to_beat: float, thorough: bool) -> list[Interpretation | None]:
        """Return the interpretations with an unknown shift that could score above `to_beat`."""
        found = []
        bases = self._bases(_BASES if thorough else 1)
        for total_da, support, odds, placed in self._shifted_totals():
            for base, base_support in bases:
                shift = total_da - self._sums.mass_da[base]
                if abs(shift) < NEAR_MISS_DA and to_beat > -math.inf:
                    continue
                if shift < -self._rules.max_shift_da or (
                    shift > self._rules.max_shift_da and not self._query.measured
                ):
                    continue
                cost = shift_cost(shift, self._resolution_da, self._length)
                upper_bound = self._bare.score + base_support + odds - cost + _SLACK
                if placed and upper_bound + support + base_support > to_beat:
                    found.append(self._interpret(base, shift, odds - cost, thorough))
                if (
                    not placed
                    and upper_bound > to_beat
                    and (interpretation := self._interpret(base, 0.0, odds - cost, False))
                ):
                    score = interpretation.score - _UNPLACED_COST
                    found.append(interpretation._replace(score=score, shift_da=shift, unplaced=True))
        return found

    def _shifted_totals(self) -> list[tuple[float, float, float, bool]]:
        """Return the total modification masses that the fragments and the precursor suggest.

        Each is (mass in Da, the fragments' support, the precursor's log odds, whether fragments carry the
        shift).
        """
        found = []
        offsets = self._offsets.between(*self._span)
        if len(offsets):
            support, means = self._offsets.support(offsets)
            odds = self._precursor_odds(means, may_miss=True)
            at = np.argmax(support + odds)
            if odds[at] > -math.inf:
                found.append((float(means[at]), float(support[at]), float(odds[at]), True))
        if precursor := self._query.precursor:
            total = np.array([precursor.likeliest_da - self._bare_da])
            own = float(self._precursor_odds(total, may_miss=False)[0])
            found.append((float(total[0]), float(self._offsets.support(total)[0][0]), own, True))
            if self._query.measured:
                found.append((float(total[0]), 0.0, own, False))
        return found

    def _bases(self, count: int) -> list[tuple[int, float]]:
        """Return the sums of known modifications to try beside a shift, each with the fragments' support."""
        totals = np.flatnonzero((self._sums.count > 0) & (self._sums.count <= _MOST_IN_BASE))
        support, _ = self._offsets.support(self._sums.mass_da[totals])
        gain = support - _USUAL_COST * self._sums.count[totals]
        chosen = [at for at in np.argsort(-gain, kind="stable")[:count] if gain[at] > 0]
        return [(self._sums.none, 0.0), *((int(totals[at]), float(support[at])) for at in chosen)]

    def _precursor_odds(self, totals_da: Array, may_miss: Array | bool) -> Array:
        if self._query.precursor is None:
            return np.zeros(len(totals_da))
        odds = self._query.precursor.log_odds(self._bare_da + totals_da, may_miss)
        # An inferred mass may be wrong, and it comes from fragments that are scored in their own right.
        return odds if self._query.measured else np.maximum(odds / 2, 0)

    def _interpret(self, total: int, shift_da: float, odds: float, thorough: bool) -> Interpretation | None:
        """Place sum number `total` and the shift on the sequence. Return None if they cannot be placed."""
        evidence, states = self._query.evidence, self._sums.states(total, shift_da)
        _check_size(len(self._backbone.prefixes), len(states.mass_da), self._rules.memory_bytes)
        lattice = PlacementLattice(self._backbone, states, evidence.assignments, len(evidence.masses))
        if (placement := lattice.one_ended_best()) is None:
            return None
        score = self._score(placement) + odds
        room = (lattice.bound - placement.score) / UNITS_PER_NAT
        if thorough and room and score + room >= self._highest:
            placement = lattice.best() or placement
            score = self._score(placement) + odds
        self._highest = max(self._highest, score)
        cost = placement.cost / UNITS_PER_NAT + self._ends_cost
        return Interpretation(score, cost, self._backbone, states, placement, shift_da)

    def _score(self, placement: Placement) -> float:
        fragments = self._query.evidence.score(placement.weights[placement.weights > 0])
        return fragments - placement.cost / UNITS_PER_NAT - self._ends_cost


def _check_size(nodes: int, states: int, memory_bytes: int) -> None:
    if (needed := nodes * states * _BYTES_PER_CELL) > memory_bytes:
        raise InputError(
            f"variable_mods: {states:,} sums of modifications on {nodes - 3:,} residues need "
            f"{needed >> 20:,} MB; name fewer with --variable-mod, lower --max-mods, or raise --memory"
        )
