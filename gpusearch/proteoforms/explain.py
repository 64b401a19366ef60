"""The best account of a spectrum by one stretch of one protein.

An account names a total mass of modifications, as a sum of the allowed ones and perhaps one unknown
shift. Its score is the log odds of the fragments and of the precursor, less the costs of `rules`. Known
modifications and shifts compete on that score, so a combination is never forced on a mass.
"""

import math

import numpy as np

from gpusearch.chemistry.masses import WATER
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.proteoforms.account import Account, simplest_best
from gpusearch.proteoforms.evidence import UNITS_PER_NAT
from gpusearch.proteoforms.offsets import Offsets
from gpusearch.proteoforms.programme import Lattice, Placement
from gpusearch.proteoforms.query import Query
from gpusearch.proteoforms.rules import Rules, ends_cost, shift_cost
from gpusearch.proteoforms.spectrum import NEAR_MISS_DA

_USUAL_COST = 5.0  # of a modification, for ranking totals before they are placed
_QUICK_TOTALS, _THOROUGH_TOTALS = 2, 12
_BASES = 3  # sums of known modifications that are tried beside a shift
_MOST_IN_BASE = 4
_SLACK = 6.0  # what supporting ions may add to an estimate from the leading ones
_UNPLACED_COST = 1.0
_DRIFT = 0.7  # for each explained peak, where a shift differs from a known total only by mass errors
# Without a precursor, heavy fragments that gained hydrogens or lost a side chain pass for a shift.
_HYDROGENS_DA = 5.5
_SIDE_SERIES = 0.2  # of the unshifted score
_MOST_CELLS = 20_000_000


class Explainer:
    def __init__(
        self, query: Query, sequence: bytes, first: int, last: int, rules: Rules, tolerance: Tolerance
    ) -> None:
        self._query, self._rules, self._sums = query, rules, rules.sums
        self._chain = rules.chain(sequence, first, last)
        self._ends_cost, self._length = ends_cost(sequence, first, last), last - first
        self._bare_da = float(self._chain.prefixes[-1]) + WATER
        self._resolution_da = tolerance.da_at(self._bare_da)
        self._highest = -math.inf

        bare = self._account(self._sums.none, 0.0, 0.0, False)
        assert bare is not None
        self._bare_score, self._highest = bare.score, -math.inf
        if query.precursor and query.measured:
            low, high = query.precursor.span_da
            self._span = (low - self._bare_da, high - self._bare_da)
        else:
            self._span = (-rules.max_shift_da, rules.max_shift_da)
            if query.precursor:
                inferred = query.precursor.span_da[1] - self._bare_da
                self._span = (self._span[0], min(max(self._span[1], inferred), self._sums.mass_da[-1] + 500))
        leading = query.evidence.leading
        unexplained = leading.where(bare.placement.weights[leading.peak] < leading.weight // 2)
        low, high = min(self._span[0], 0) - 1, max(self._span[1], 50) + 1
        self._offsets = Offsets(self._chain.prefixes, unexplained, low, high)

    def best(self, thorough: bool) -> Account | None:
        """A quick look tries fewer totals, and grows each placement from one end only."""
        totals = self._totals(_THOROUGH_TOTALS if thorough else _QUICK_TOTALS)
        known = list(filter(None, (self._account(total, 0.0, odds, thorough) for total, odds in totals)))
        shifted = []
        if self._rules.max_shift_da:
            to_beat = max((account.score for account in known), default=-math.inf)
            shifted = [self._doubted(each, known) for each in self._shifted(to_beat, thorough) if each]
        return simplest_best([*known, *shifted], self._query.evidence)

    def _doubted(self, shifted: Account, known: list[Account]) -> Account:
        """A shift's mass is free, so it can soak up what is no modification."""
        score = shifted.score
        if any(abs(shifted.mass_da - account.mass_da) <= self._resolution_da for account in known):
            score -= _DRIFT * int(np.count_nonzero(shifted.placement.weights))
        if known and not self._query.measured:
            rival = max(known, key=lambda account: account.score)
            is_near = abs(shifted.mass_da - rival.mass_da) < _HYDROGENS_DA
            score -= math.inf if is_near else _SIDE_SERIES * max(rival.score, 0)
        return shifted._replace(score=score)

    def _totals(self, count: int) -> list[tuple[int, float]]:
        """The sums of known modifications that are most worth placing, with the precursor's log odds."""
        totals = self._sums.between(*self._span)
        masses, counts = self._sums.mass_da[totals], self._sums.count[totals]
        support, _ = self._offsets.support(masses)
        # Only fragments can vouch for modifications that miss the precursor's tolerance.
        odds = self._precursor_odds(masses, vouched=(counts == 0) | (support > _USUAL_COST * counts))
        promise = odds + support - _USUAL_COST * counts
        if not self._query.measured:
            promise[(promise < 0) & (odds == 0)] = -math.inf
        chosen = {
            *np.argsort(-promise, kind="stable")[:count].tolist(),
            *np.flatnonzero(counts == 0).tolist(),
        }
        return [
            (int(totals[at]), float(odds[at]))
            for at in sorted(chosen, key=lambda at: -promise[at])
            if promise[at] > -math.inf
        ]

    def _shifted(self, to_beat: float, thorough: bool) -> list[Account | None]:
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
                hope = self._bare_score + base_support + odds - cost + _SLACK
                if placed and hope + support + base_support > to_beat:
                    found.append(self._account(base, shift, odds - cost, thorough))
                if (
                    not placed
                    and hope > to_beat
                    and (account := self._account(base, 0.0, odds - cost, False))
                ):
                    score = account.score - _UNPLACED_COST
                    found.append(account._replace(score=score, shift_da=shift, unplaced=True))
        return found

    def _shifted_totals(self) -> list[tuple[float, float, float, bool]]:
        """(total, its support, the precursor's odds, placed): as fragments measure it, and the precursor."""
        found = []
        offsets = self._offsets.between(*self._span)
        if len(offsets):
            support, means = self._offsets.support(offsets)
            odds = self._precursor_odds(means, vouched=True)
            at = np.argmax(support + odds)
            if odds[at] > -math.inf:
                found.append((float(means[at]), float(support[at]), float(odds[at]), True))
        if precursor := self._query.precursor:
            total = np.array([precursor.likeliest_da - self._bare_da])
            own = float(self._precursor_odds(total, vouched=False)[0])
            found.append((float(total[0]), float(self._offsets.support(total)[0][0]), own, True))
            if self._query.measured:
                found.append((float(total[0]), 0.0, own, False))
        return found

    def _bases(self, count: int) -> list[tuple[int, float]]:
        """No known modification, and the sums of a few that fragments speak for, with their support."""
        totals = np.flatnonzero((self._sums.count > 0) & (self._sums.count <= _MOST_IN_BASE))
        support, _ = self._offsets.support(self._sums.mass_da[totals])
        gain = support - _USUAL_COST * self._sums.count[totals]
        chosen = [at for at in np.argsort(-gain, kind="stable")[:count] if gain[at] > 0]
        return [(self._sums.none, 0.0), *((int(totals[at]), float(support[at])) for at in chosen)]

    def _precursor_odds(self, totals_da: Array, vouched: Array | bool) -> Array:
        if self._query.precursor is None:
            return np.zeros(len(totals_da))
        odds = self._query.precursor.log_odds(self._bare_da + totals_da, vouched)
        # An inferred mass may be wrong, and it comes from fragments that are scored in their own right.
        return odds if self._query.measured else np.maximum(odds / 2, 0)

    def _account(self, total: int, shift_da: float, odds: float, thorough: bool) -> Account | None:
        evidence, states = self._query.evidence, self._sums.states(total, shift_da)
        _check_size(len(self._chain.prefixes), len(states.mass_da))
        lattice = Lattice(self._chain, states, evidence.readings, len(evidence.masses))
        if (placement := lattice.first_guess()) is None:
            return None
        score = self._score(placement) + odds
        room = (lattice.bound - placement.score) / UNITS_PER_NAT
        if thorough and room and score + room >= self._highest:
            placement = lattice.best() or placement
            score = self._score(placement) + odds
        self._highest = max(self._highest, score)
        cost = placement.cost / UNITS_PER_NAT + self._ends_cost
        return Account(score, cost, self._chain, states, placement, shift_da)

    def _score(self, placement: Placement) -> float:
        fragments = self._query.evidence.score(placement.weights[placement.weights > 0])
        return fragments - placement.cost / UNITS_PER_NAT - self._ends_cost


def _check_size(nodes: int, states: int) -> None:
    if nodes * states > _MOST_CELLS:
        raise InputError(
            f"variable_mods: {states:,} sums of modifications on {nodes - 3:,} residues are too many states; "
            "name fewer with --variable-mod, or lower --max-mods"
        )
