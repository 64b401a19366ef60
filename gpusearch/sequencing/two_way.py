"""The two-way search (Oh and Gao): grow a peptide from both ends over peaks, and join the halves.

A step to the break at prefix mass m has the support

    I(m) = λ · (I_b + I_b-H2O + I_b-NH3 + I_a) + (1 - λ) · (I_y + I_y-H2O + I_y-NH3)

where each term sums the peaks within the tolerance of that ion, as shares of the base peak, weighted by a
Gaussian of their errors. Of the steps open to a path, the weakest β are dropped. A peptide's score is the
sum of I over its breaks.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.dtseq import INNER, LONGEST, Steps
from gpusearch.backends.interface.evidence import PROTON_UNITS, spread_of
from gpusearch.compiled import Array, hot, in_threads, jit
from gpusearch.sequencing.candidates import DenovoCandidates, best_first, likely_windows, targets_of
from gpusearch.sequencing.matching import ION_KINDS, ObservedPeaks, index_peaks
from gpusearch.sequencing.ranking import SequencingBatch
from gpusearch.spectra.preprocess import HIGHEST_MZ, POINTS_PER_NAT, SCORED_PEAKS

_KINDS = np.array([list(ION_KINDS).index(n) for n in ("y", "b", "a", "b-H2O", "b-NH3", "y-H2O", "y-NH3")])
_PATHS_PER_SLAB, _PAIRS_RESCORED = 160, 400
_SDS_PER_TOLERANCE = 2.0
_MASS, _PARENT, _LETTER, _RUN = range(4)


class TwoWayRules(NamedTuple):
    longest_gap: int  # breaks in a row with no ion; at 0, each break needs an ion of both series
    pruned: float  # β
    prefix_share: float  # λ
    power: float  # of the intensities
    satellites: float  # what a ions and losses count for
    gap_cost: float  # of a break with no ion
    prior_share: float  # of the letters' log prior
    reuse: bool  # whether a peak may count twice

    @classmethod
    def with_gaps(cls, longest_gap: int) -> "TwoWayRules":
        """With none, the rules as published."""
        if not longest_gap:
            return cls(0, 0.35, 0.5, 1.0, 1.0, 0.0, 0.0, True)
        return cls(longest_gap, 0.35, 0.35, 0.4, 0.3, 0.03, 0.06, False)


class _PeakList(NamedTuple):
    mz: Array
    intensity: Array
    starts: Array
    whole: int


def two_way(batch: SequencingBatch, rules: TwoWayRules, top: int) -> tuple[DenovoCandidates, Array]:
    """The best of each spectrum, best first, and their scores."""
    seen, steps = batch.seen, batch.sequencer.steps
    window = likely_windows(seen)
    query, mass, low, high = targets_of(seen, window, steps)
    spectrum = seen.queries.spectrum[query]
    intensity = np.exp(batch.peaks.height * (rules.power / POINTS_PER_NAT))
    score = np.zeros((len(window), top))
    length, letters = np.zeros(score.shape, np.int32), np.zeros((*score.shape, LONGEST), np.uint8)
    targets = np.stack([spectrum, mass, low, high], axis=1).astype(np.int64)
    prior = rules.prior_share * batch.sequencer.letters.log_prior
    in_threads(
        _two_way, len(window), batch.observed, intensity, targets, steps, prior, rules, score, length, letters
    )
    target, rank = np.nonzero(length)
    kept = best_first(spectrum[target], score[target, rank], top)
    target, rank = target[kept], rank[kept]
    found = DenovoCandidates(
        spectrum[target], window[target].astype(np.int32), length[target, rank], letters[target, rank]
    )
    return found, score[target, rank]


@hot
def _support(
    observed: ObservedPeaks, peaks: _PeakList, rules: TwoWayRules, prefix: int, used: Array
) -> tuple[float, bool]:
    """I(prefix), and whether a step may end there. `used` is empty, or holds what each peak gave."""
    total, sides = 0.0, 0
    for nth in range(len(_KINDS)):
        side = observed.kinds.side[_KINDS[nth]]
        wanted = (
            (peaks.whole - prefix if side else prefix) + observed.kinds.offset[_KINDS[nth]] + PROTON_UNITS
        )
        wanted = min(max(wanted, 1 << 18), HIGHEST_MZ << 16)
        reach = observed.reach[spread_of(wanted, 1)]
        peak = np.int64(peaks.starts[wanted - reach >> 16])
        while peaks.mz[peak] <= wanted + reach:
            if peaks.mz[peak] >= wanted - reach:
                error = (peaks.mz[peak] - wanted) * _SDS_PER_TOLERANCE / reach
                share = (1 - rules.prefix_share if side else rules.prefix_share) * (
                    rules.satellites if nth > 1 else 1.0
                )
                value = share * peaks.intensity[peak] * np.exp(-error * error / 2)
                if len(used):
                    value, used[peak] = max(value - used[peak], 0.0), max(value, used[peak])
                total += value
                sides |= (nth < 3 or not rules.longest_gap) << side
            peak += 1
    return total, sides > 0 if rules.longest_gap else sides == 3


@jit
def _grow(
    observed: ObservedPeaks,
    peaks: _PeakList,
    steps: Steps,
    prior: Array,
    rules: TwoWayRules,
    side: int,
    lightest: int,
) -> tuple[Array, Array]:
    """The paths from one end to half of the mass, as rows of mass, parent, letter and gap; their scores."""
    half, letters = (peaks.whole - side) // 2, len(steps.mass)
    slabs = half // lightest + 1
    paths, scores = (
        np.zeros((slabs * _PATHS_PER_SLAB + 1, 4), np.int64),
        np.zeros(slabs * _PATHS_PER_SLAB + 1),
    )
    # Paths wait in the slab of their mass, whose weakest gives way when it is full.
    waiting, waiting_scores = (
        np.zeros((slabs, _PATHS_PER_SLAB, 4), np.int64),
        np.full((slabs, _PATHS_PER_SLAB), -np.inf),
    )
    weakest, support, is_open = np.zeros(slabs, np.int64), np.zeros(letters), np.zeros(letters, np.bool_)
    filled, grown = 1, 0
    for slab in range(slabs):
        for seat in range(_PATHS_PER_SLAB):
            if waiting_scores[slab, seat] > -np.inf:
                for column in range(4):
                    paths[filled, column] = waiting[slab, seat, column]
                scores[filled], filled = waiting_scores[slab, seat], filled + 1
        for parent in range(grown, filled):
            first = last = steps.bounds[INNER if parent else side]
            opened = 0
            while (
                last < steps.bounds[(INNER if parent else side) + 1]
                and paths[parent, _MASS] + steps.mass[last] <= half
            ):
                mass = paths[parent, _MASS] + steps.mass[last]
                support[last], is_open[last] = _support(
                    observed, peaks, rules, peaks.whole - mass if side else mass, support[:0]
                )
                opened, last = opened + is_open[last], last + 1
            for letter in range(first, last):
                run = 0 if is_open[letter] else paths[parent, _RUN] + 1
                stronger = 0
                for other in range(first, last if is_open[letter] else first):
                    stronger += is_open[other] and support[other] > support[letter]
                if run > rules.longest_gap or (
                    is_open[letter] and stronger >= opened - int(opened * rules.pruned)
                ):
                    continue
                mass = paths[parent, _MASS] + steps.mass[letter]
                score = scores[parent] + support[letter] + prior[letter] - rules.gap_cost * (run > 0)
                there = mass // lightest
                seat = weakest[there]
                if score > waiting_scores[there, seat]:
                    waiting[there, seat, _MASS], waiting[there, seat, _PARENT] = mass, parent
                    waiting[there, seat, _LETTER], waiting[there, seat, _RUN] = letter, run
                    waiting_scores[there, seat] = score
                    weakest[there] = waiting_scores[there].argmin()
        grown = filled
    return paths[:filled], scores[:filled]


@jit
def _join(
    fronts: Array, front_scores: Array, backs: Array, back_scores: Array, steps: Steps, prior: Array,
    longest_gap: int, low: int, high: int,
) -> tuple[Array, Array]:  # fmt: skip
    """The best pairs of paths that one letter joins: rows of front, letter and back; and their scores."""
    order = np.argsort(backs[:, _MASS], kind="mergesort")
    masses = backs[:, _MASS][order]
    pairs, scores, weakest = np.zeros((_PAIRS_RESCORED, 3), np.int64), np.full(_PAIRS_RESCORED, -np.inf), 0
    for front in range(1, len(fronts)):
        for letter in range(steps.bounds[INNER], steps.bounds[INNER + 1]):
            mass = fronts[front, _MASS] + steps.mass[letter]
            if high - mass < 0 or low - mass > masses[-1]:
                continue
            for at in range(np.searchsorted(masses, low - mass), len(masses)):
                back = order[at]
                if mass + masses[at] > high:
                    break
                score = front_scores[front] + back_scores[back] + prior[letter]
                if (
                    back
                    and score > scores[weakest]
                    and fronts[front, _RUN] + backs[back, _RUN] <= longest_gap
                ):
                    pairs[weakest, 0], pairs[weakest, 1], pairs[weakest, 2] = front, letter, back
                    scores[weakest] = score
                    weakest = int(scores.argmin())
    return pairs, scores


@hot
def _spell(fronts: Array, backs: Array, pair: Array, letters: Array) -> int:
    length, path = 0, pair[0]
    while path:
        length, path = length + 1, fronts[path, _PARENT]
    if length >= LONGEST:
        return 0
    path = pair[0]
    for at in range(length - 1, -1, -1):
        letters[at], path = fronts[path, _LETTER], fronts[path, _PARENT]
    letters[length], length, path = pair[1], length + 1, pair[2]
    while path and length < LONGEST:
        letters[length], length, path = backs[path, _LETTER], length + 1, backs[path, _PARENT]
    return 0 if path else length


@jit
def _rescore(
    observed: ObservedPeaks, peaks: _PeakList, steps: Steps, prior: Array, rules: TwoWayRules, letters: Array
) -> float:
    used, prefix, score = np.zeros(0 if rules.reuse else SCORED_PEAKS), 0, prior[letters[-1]]
    for letter in letters[:-1]:
        prefix += steps.mass[letter]
        support, is_open = _support(observed, peaks, rules, prefix, used)
        score += support + prior[letter] - rules.gap_cost * (not is_open)
    return score


@jit
def _two_way(
    first: int, last: int, observed: ObservedPeaks, intensity: Array, targets: Array, steps: Steps,
    prior: Array, rules: TwoWayRules, scores: Array, lengths: Array, letters: Array,
) -> None:  # fmt: skip
    starts, spelled, lightest = (
        np.zeros(HIGHEST_MZ + 1, np.uint8),
        np.zeros(LONGEST, np.uint8),
        steps.mass.min(),
    )
    for target in range(first, last):
        row, whole, low, high = targets[target]
        index_peaks(observed.mz[row], observed.sizes[row], starts)
        peaks = _PeakList(observed.mz[row], intensity[row], starts, whole)
        halves = [_grow(observed, peaks, steps, prior, rules, side, lightest) for side in range(2)]
        (fronts, front_scores), (backs, back_scores) = halves[0], halves[1]
        pairs, rough = _join(
            fronts, front_scores, backs, back_scores, steps, prior, rules.longest_gap, low, high
        )
        scores[target] = -np.inf
        for pair in range(len(pairs)):
            length = _spell(fronts, backs, pairs[pair], spelled) if rough[pair] > -np.inf else 0
            if length:
                score, seat = (
                    _rescore(observed, peaks, steps, prior, rules, spelled[:length]),
                    scores[target].argmin(),
                )
                if score > scores[target, seat]:
                    scores[target, seat], lengths[target, seat] = score, length
                    for at in range(length):
                        letters[target, seat, at] = spelled[at]
