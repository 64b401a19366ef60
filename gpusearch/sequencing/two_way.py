"""The two-way search (Oh and Gao): grow a peptide from both ends over peaks, and join the halves.

A step to the fragmentation site at prefix mass m has the support

    I(m) = λ · (I_b + I_b-H2O + I_b-NH3 + I_a) + (1 - λ) · (I_y + I_y-H2O + I_y-NH3)

where each term sums the peaks within the tolerance of that ion, as shares of the base peak, weighted by a
Gaussian of their errors. Of the steps open to a path, the weakest β are dropped. A peptide's score is the
sum of I over its fragmentation sites.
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
_PATHS_PER_BIN, _PAIRS_RESCORED = 160, 400
_SDS_PER_TOLERANCE = 2.0
_MASS, _PARENT, _ENTRY, _GAP_LENGTH = range(4)


class TwoWayRules(NamedTuple):
    longest_gap: int  # consecutive sites that may have no ion; at 0, each site needs ions of both series
    pruned: float  # β: the share of a path's possible steps that is dropped
    prefix_share: float  # λ: the weight of the prefix ions
    power: float  # the exponent applied to the intensities
    satellites: float  # the weight of a-type ions and neutral losses
    gap_cost: float  # the penalty for a site with no ion
    prior_share: float  # the weight of the residues' log prior
    reuse: bool  # whether a peak may count twice

    @classmethod
    def with_gaps(cls, longest_gap: int) -> "TwoWayRules":
        """Return the rules that allow such gaps; 0 gives the algorithm as published."""
        if not longest_gap:
            return cls(0, 0.35, 0.5, 1.0, 1.0, 0.0, 0.0, True)
        return cls(longest_gap, 0.35, 0.35, 0.4, 0.3, 0.03, 0.06, False)


class _PeakList(NamedTuple):
    mz: Array
    intensity: Array
    starts: Array
    peptide_mass: int


def two_way(batch: SequencingBatch, rules: TwoWayRules, top: int) -> tuple[DenovoCandidates, Array]:
    """Return each spectrum's `top` candidates, the best first, and their scores."""
    scored, steps = batch.scored, batch.sequencer.steps
    window = likely_windows(scored)
    query, mass, low, high = targets_of(scored, window, steps)
    spectrum = scored.queries.spectrum[query]
    intensity = np.exp(batch.peaks.height * (rules.power / POINTS_PER_NAT))
    score = np.zeros((len(window), top))
    length, residues = np.zeros(score.shape, np.int32), np.zeros((*score.shape, LONGEST), np.uint8)
    targets = np.stack([spectrum, mass, low, high], axis=1).astype(np.int64)
    prior = rules.prior_share * batch.sequencer.alphabet.log_prior
    in_threads(
        _two_way,
        len(window),
        batch.observed,
        intensity,
        targets,
        steps,
        prior,
        rules,
        score,
        length,
        residues,
    )
    target, rank = np.nonzero(length)
    kept = best_first(spectrum[target], score[target, rank], top)
    target, rank = target[kept], rank[kept]
    found = DenovoCandidates(
        spectrum[target], window[target].astype(np.int32), length[target, rank], residues[target, rank]
    )
    return found, score[target, rank]


@hot
def _support(
    observed: ObservedPeaks, peaks: _PeakList, rules: TwoWayRules, prefix: int, used: Array
) -> tuple[float, bool]:
    """Return I(prefix), and whether the site has the ions that a step needs.

    `used` is empty if peaks may count twice. Otherwise it holds what each peak has contributed so far.
    """
    total, sides = 0.0, 0
    for nth in range(len(_KINDS)):
        side = observed.kinds.side[_KINDS[nth]]
        wanted = (
            (peaks.peptide_mass - prefix if side else prefix)
            + observed.kinds.offset[_KINDS[nth]]
            + PROTON_UNITS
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
    """Grow paths from one terminus to half of the peptide's mass.

    Returns the paths, as rows of mass, parent path, alphabet entry and gap length, and their scores.
    """
    half, alphabet_size = (peaks.peptide_mass - side) // 2, len(steps.mass)
    mass_bins = half // lightest + 1
    paths, scores = (
        np.zeros((mass_bins * _PATHS_PER_BIN + 1, 4), np.int64),
        np.zeros(mass_bins * _PATHS_PER_BIN + 1),
    )
    # New paths wait in the bin of their mass. In a full bin, a better path replaces the weakest.
    waiting, waiting_scores = (
        np.zeros((mass_bins, _PATHS_PER_BIN, 4), np.int64),
        np.full((mass_bins, _PATHS_PER_BIN), -np.inf),
    )
    weakest, support, has_ion = (
        np.zeros(mass_bins, np.int64),
        np.zeros(alphabet_size),
        np.zeros(alphabet_size, np.bool_),
    )
    filled, grown = 1, 0
    for mass_bin in range(mass_bins):
        for slot in range(_PATHS_PER_BIN):
            if waiting_scores[mass_bin, slot] > -np.inf:
                for column in range(4):
                    paths[filled, column] = waiting[mass_bin, slot, column]
                scores[filled], filled = waiting_scores[mass_bin, slot], filled + 1
        for parent in range(grown, filled):
            first = last = steps.bounds[INNER if parent else side]
            with_ion = 0
            while (
                last < steps.bounds[(INNER if parent else side) + 1]
                and paths[parent, _MASS] + steps.mass[last] <= half
            ):
                mass = paths[parent, _MASS] + steps.mass[last]
                support[last], has_ion[last] = _support(
                    observed, peaks, rules, peaks.peptide_mass - mass if side else mass, support[:0]
                )
                with_ion, last = with_ion + has_ion[last], last + 1
            for entry in range(first, last):
                gap_length = 0 if has_ion[entry] else paths[parent, _GAP_LENGTH] + 1
                stronger = 0
                for other in range(first, last if has_ion[entry] else first):
                    stronger += has_ion[other] and support[other] > support[entry]
                if gap_length > rules.longest_gap or (
                    has_ion[entry] and stronger >= with_ion - int(with_ion * rules.pruned)
                ):
                    continue
                mass = paths[parent, _MASS] + steps.mass[entry]
                score = scores[parent] + support[entry] + prior[entry] - rules.gap_cost * (gap_length > 0)
                next_bin = mass // lightest
                slot = weakest[next_bin]
                if score > waiting_scores[next_bin, slot]:
                    waiting[next_bin, slot, _MASS], waiting[next_bin, slot, _PARENT] = mass, parent
                    waiting[next_bin, slot, _ENTRY], waiting[next_bin, slot, _GAP_LENGTH] = entry, gap_length
                    waiting_scores[next_bin, slot] = score
                    weakest[next_bin] = waiting_scores[next_bin].argmin()
        grown = filled
    return paths[:filled], scores[:filled]


@jit
def _join(
    prefixes: Array, prefix_scores: Array, suffixes: Array, suffix_scores: Array, steps: Steps, prior: Array,
    longest_gap: int, low: int, high: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Return the best triples of a prefix path, a joining residue and a suffix path, and their scores."""
    order = np.argsort(suffixes[:, _MASS], kind="mergesort")
    masses = suffixes[:, _MASS][order]
    pairs, scores, weakest = np.zeros((_PAIRS_RESCORED, 3), np.int64), np.full(_PAIRS_RESCORED, -np.inf), 0
    for prefix_path in range(1, len(prefixes)):
        for entry in range(steps.bounds[INNER], steps.bounds[INNER + 1]):
            mass = prefixes[prefix_path, _MASS] + steps.mass[entry]
            if high - mass < 0 or low - mass > masses[-1]:
                continue
            for at in range(np.searchsorted(masses, low - mass), len(masses)):
                suffix_path = order[at]
                if mass + masses[at] > high:
                    break
                score = prefix_scores[prefix_path] + suffix_scores[suffix_path] + prior[entry]
                if (
                    suffix_path
                    and score > scores[weakest]
                    and prefixes[prefix_path, _GAP_LENGTH] + suffixes[suffix_path, _GAP_LENGTH] <= longest_gap
                ):
                    pairs[weakest, 0], pairs[weakest, 1], pairs[weakest, 2] = prefix_path, entry, suffix_path
                    scores[weakest] = score
                    weakest = int(scores.argmin())
    return pairs, scores


@hot
def _trace_back(prefixes: Array, suffixes: Array, pair: Array, residues: Array) -> int:
    """Write the peptide of a joined pair into `residues`. Returns its length, or 0 if it is too long."""
    length, path = 0, pair[0]
    while path:
        length, path = length + 1, prefixes[path, _PARENT]
    if length >= LONGEST:
        return 0
    path = pair[0]
    for at in range(length - 1, -1, -1):
        residues[at], path = prefixes[path, _ENTRY], prefixes[path, _PARENT]
    residues[length], length, path = pair[1], length + 1, pair[2]
    while path and length < LONGEST:
        residues[length], length, path = suffixes[path, _ENTRY], length + 1, suffixes[path, _PARENT]
    return 0 if path else length


@jit
def _rescore(
    observed: ObservedPeaks, peaks: _PeakList, steps: Steps, prior: Array, rules: TwoWayRules, residues: Array
) -> float:
    used, prefix, score = np.zeros(0 if rules.reuse else SCORED_PEAKS), 0, prior[residues[-1]]
    for entry in residues[:-1]:
        prefix += steps.mass[entry]
        support, has_ion = _support(observed, peaks, rules, prefix, used)
        score += support + prior[entry] - rules.gap_cost * (not has_ion)
    return score


@jit
def _two_way(
    first: int, last: int, observed: ObservedPeaks, intensity: Array, targets: Array, steps: Steps,
    prior: Array, rules: TwoWayRules, scores: Array, lengths: Array, residues: Array,
) -> None:  # fmt: skip
    starts, traced, lightest = (
        np.zeros(HIGHEST_MZ + 1, np.uint8),
        np.zeros(LONGEST, np.uint8),
        steps.mass.min(),
    )
    for target in range(first, last):
        row, peptide_mass, low, high = targets[target]
        index_peaks(observed.mz[row], observed.sizes[row], starts)
        peaks = _PeakList(observed.mz[row], intensity[row], starts, peptide_mass)
        halves = [_grow(observed, peaks, steps, prior, rules, side, lightest) for side in range(2)]
        (prefixes, prefix_scores), (suffixes, suffix_scores) = halves[0], halves[1]
        pairs, rough = _join(
            prefixes, prefix_scores, suffixes, suffix_scores, steps, prior, rules.longest_gap, low, high
        )
        scores[target] = -np.inf
        for pair in range(len(pairs)):
            length = _trace_back(prefixes, suffixes, pairs[pair], traced) if rough[pair] > -np.inf else 0
            if length:
                score, slot = (
                    _rescore(observed, peaks, steps, prior, rules, traced[:length]),
                    scores[target].argmin(),
                )
                if score > scores[target, slot]:
                    scores[target, slot], lengths[target, slot] = score, length
                    for at in range(length):
                        residues[target, slot, at] = traced[at]
