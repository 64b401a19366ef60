"""Rolls precursors up by directLFQ's method, in a time that is linear in the samples.

A precursor's trace is its log2 intensity in each sample. The traces of a protein are shifted onto each other,
and the protein's profile is their median in each sample. So a precursor that is missing in one sample does
not lower the protein there, as it would lower a sum.

We add a last step, which narrows the spread on proteobench_ions: the median gives way to a weighted mean of
the values near it. A trace weighs as the square root of its intensity, since intense ones are more precise.
"""

import math

import numpy as np

from gpusearch.compiled import Array, hot
from gpusearch.spectra.excerpts import offsets_of

_ROUNDS = 2
_HALF_WEIGHT_LOG2 = 0.5  # a value this far from the median counts half


def roll_up(log_intensity: Array, rows: Array, group: Array, group_count: int) -> tuple[Array, Array]:
    """Return the intensities [group, sample], with NaN for a missing one, and each group's precursor count.

    `log_intensity` is [precursor, sample], and precursor `rows[i]` belongs to `group[i]`. A group's
    intensities add up to those of its precursors. A precursor that shares no sample with the others of its
    group says nothing about their ratios, and is left out.
    """
    is_finite = np.isfinite(log_intensity)
    counts, sums = is_finite.sum(axis=1)[rows], log_intensity.sum(1, np.float64, where=is_finite)[rows]
    order = np.lexsort((-sums, -counts, group))
    order = order[counts[order] > 0]
    offsets = offsets_of(np.bincount(group[order], minlength=group_count))
    samples, most = log_intensity.shape[1], int(np.diff(offsets).max(initial=0))
    profiles, used = np.full((group_count, samples), np.nan), np.zeros(group_count, np.int64)
    traces = np.ascontiguousarray(log_intensity, np.float32)
    _roll_up(
        traces,
        rows[order].astype(np.int64),
        offsets,
        profiles,
        used,
        np.zeros(most),
        np.zeros((2, max(most, samples))),
    )
    return profiles, used


@hot
def _roll_up(
    traces: Array, rows: Array, offsets: Array, profiles: Array, used: Array, shifts: Array, scratch: Array
) -> None:
    """Group g has the traces `rows[offsets[g]:offsets[g + 1]]`, with the most complete first."""
    for group in range(len(profiles)):
        own, profile = rows[offsets[group] : offsets[group + 1]], profiles[group]
        if not len(own):
            continue
        used[group] = _join_traces(traces, own, profile, shifts, scratch[0], scratch[1])
        for round_ in range(_ROUNDS if used[group] > 1 else 0):
            for at in range(len(own) if round_ else 0):
                shifts[at] = _shift_onto(traces[own[at]], profile, scratch[0])
            _median_profile(traces, own, shifts, profile, scratch[0])
        if used[group] > 1:
            _weighted_profile(traces, own, shifts, profile)
        measured = modelled = 0.0
        for sample in range(len(profile)):
            if not math.isnan(profile[sample]):
                profile[sample] = 2.0 ** profile[sample]
                modelled += profile[sample]
            for at in range(len(own)):
                if not math.isnan(traces[own[at], sample] + shifts[at]):
                    measured += 2.0 ** float(traces[own[at], sample])
        for sample in range(len(profile)):
            profile[sample] *= measured / modelled


@hot
def _join_traces(
    traces: Array, own: Array, profile: Array, shifts: Array, values: Array, counts: Array
) -> int:
    """Shift each trace onto the mean of those before it, or set its shift to NaN. Return how many joined."""
    for at in range(len(own)):
        shifts[at] = math.nan
    for sample in range(len(profile)):
        counts[sample] = 0
    joined, before = 0, -1
    while before < joined < len(own):
        before = joined
        for at in range(len(own)):
            if math.isnan(shifts[at]):
                trace = traces[own[at]]
                shifts[at] = _shift_onto(trace, profile, values) if at else 0.0
                joined += not math.isnan(shifts[at])
                for sample in range(len(profile)):
                    value = trace[sample] + shifts[at]
                    if not math.isnan(value):
                        counts[sample] += 1
                        if counts[sample] == 1:
                            profile[sample] = value
                        profile[sample] += (value - profile[sample]) / counts[sample]
    return joined


@hot
def _shift_onto(trace: Array, profile: Array, values: Array) -> float:
    count = 0
    for sample in range(len(profile)):
        values[count] = profile[sample] - trace[sample]
        count += not math.isnan(values[count])
    return _median(values, count)


@hot
def _median_profile(traces: Array, own: Array, shifts: Array, profile: Array, values: Array) -> None:
    for sample in range(len(profile)):
        count = 0
        for at in range(len(own)):
            values[count] = traces[own[at], sample] + shifts[at]
            count += not math.isnan(values[count])
        profile[sample] = _median(values, count)


@hot
def _weighted_profile(traces: Array, own: Array, shifts: Array, profile: Array) -> None:
    for sample in range(len(profile)):
        total = weights = 0.0
        for at in range(len(own)):
            deviation = traces[own[at], sample] + shifts[at] - profile[sample]
            if not math.isnan(deviation):
                weight = 2.0 ** (-shifts[at] / 2) / (1 + (deviation / _HALF_WEIGHT_LOG2) ** 2)
                total += weight * deviation
                weights += weight
        profile[sample] += total / weights


@hot
def _median(values: Array, count: int) -> float:
    """Return the median of the first `count` values, which are sorted in place by Shell's method."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for at in range(gap, count):
            value, place = values[at], at
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2 if count else math.nan
