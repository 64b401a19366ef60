"""Traces isotope envelopes through the MS1 scans of a run, and integrates their chromatographic peaks.

In each cycle, o_k is the intensity at isotope k, and e_k the averagine pattern. The main isotopes are those
of at least MAIN_SHARE of the tallest. A cycle counts if it has the tallest, and its signal is then

    height = min over main k of  o_k / e_k,  with MISSING_NOISE times the noise for an o_k that is missing
    signal = sum over observed main k of  min(o_k, INTERFERENCE * height * e_k)  /  sum over the same k of e_k

So the signal estimates the whole envelope, whether or not weak isotopes are lost in the noise, and another
ion on one of the isotopes adds little. The constants were chosen on the runs qe_slice, bsa and human-hcd.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.envelopes import ISOTOPE_SPACING_DA, PLUS_ONE_PER_DA, PLUS_TWO_PER_DA
from gpusearch.compiled import Array, hot, in_threads
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.quantification.survey_runs import SurveyRun

ISOTOPES = 10
MAIN_SHARE, MISSING_NOISE, INTERFERENCE = 0.25, 2.0, 2.0

_MOST_PEAKS = 8  # of one ion: the tallest
_IONS_AT_ONCE = 1 << 15
_SMOOTHING_WIDTHS = 0.2  # the standard deviation of the smoothing kernel, in peak widths
_GAP_WIDTHS, _GAP_CYCLES = 0.4, 2  # a peak ends where the signal is missing for longer than both
_VALLEY_RISE = 1.5  # it also ends in a valley from which the signal rises by this factor,
_VALLEY_RISE_SHARE = 0.05  # and by this share of the apex
_CORE_SHARE = 0.5
# A tail belongs to its peak, but is integrated only above this share of the apex, and this near to the core.
_TAIL_SHARE, _TAIL_WIDTHS = 0.05, 1.5


class TracingRules(NamedTuple):
    """What is known of a run before its peaks are traced."""

    offset_ppm: float
    tolerance_ppm: float
    width_s: float  # the usual full width of a peak at half height


@dataclass(frozen=True, eq=False, kw_only=True)
class ElutionPeaks(ColumnTable):
    """Chromatographic peaks. The core of a peak is its part above half height."""

    area: Array = column(np.float32, "The signal, integrated over seconds.")
    apex_s: Array = column(np.float32, "The mean time of the core, weighted by its signal.")
    start_s: Array = column(np.float32, "The time of the last cycle before the peak.")
    end_s: Array = column(np.float32, "The time of the first cycle after it.")
    width_s: Array = column(np.float32, "The full width at half height; NaN if the run cuts the core off.")
    error_ppm: Array = column(np.float32, "The mass error of the core, beyond the run's offset.")
    isotope_angle: Array = column(
        np.float32, "The angle between the core's isotopes and averagine, in radians."
    )
    full_cycles: Array = column(np.float32, "The number of cycles that show the two tallest isotopes.")


_AREA, _APEX, _START, _END, _WIDTH, _ERROR, _ANGLE, _FULL_CYCLES = range(_COLUMNS := 8)
# The rows of a trace, which has a column for each cycle that shows the ion.
_CYCLE, _TIME, _SIGNAL, _SMOOTH, _MASS_ERROR, _IS_FULL, _IS_TAKEN = range(_TRACE_ROWS := 7)


def isotope_patterns(mass_da: Array) -> Array:
    """Return the averagine shares of the first ISOTOPES isotopes, as [peptide, isotope]."""
    one, two = PLUS_ONE_PER_DA * mass_da, PLUS_TWO_PER_DA * mass_da
    shares = [np.zeros(len(mass_da)), np.exp(-one - two)]
    for isotope in range(1, ISOTOPES):
        shares.append((one * shares[-1] + 2 * two * shares[-2]) / isotope)
    return np.stack(shares[1:], axis=1)


def find_peaks(
    run: SurveyRun, rules: TracingRules, mz: Array, charge: Array, time_s: Array, reach_s: Array | float
) -> tuple[Array, ElutionPeaks]:
    """Return the peaks of each ion that come within `reach_s` of its time, and the ion of each peak.

    `mz` is monoisotopic. The peaks are sorted by ion, and those of an ion by height.
    """
    limits_s = np.stack([time_s - reach_s, time_s + reach_s], axis=1).astype(np.float64)
    order = np.argsort(time_s, kind="stable")  # so that the cycles stay in the processor's cache
    ions, found = [np.zeros(0, np.int64)], [np.zeros((0, _COLUMNS), np.float32)]
    for part in np.array_split(order, len(order) // _IONS_AT_ONCE + 1):
        peaks = np.zeros((len(part), _MOST_PEAKS, _COLUMNS), np.float32)
        own_mz, own_charge = mz[part] * (1 + 1e-6 * rules.offset_ppm), charge[part].astype(np.float64)
        patterns = isotope_patterns(own_mz * own_charge)
        in_threads(
            _trace_range,
            len(part),
            run,
            rules,
            own_mz,
            own_charge,
            patterns,
            limits_s[part],
            peaks,
            grain=256,
        )
        ion, rank = np.nonzero(peaks[:, :, _AREA])
        ions.append(part[ion])
        found.append(peaks[ion, rank])
    ion, table = np.concatenate(ions), np.concatenate(found)
    by_ion = np.argsort(ion, kind="stable")
    names = ElutionPeaks.__dataclass_fields__
    return ion[by_ion], ElutionPeaks(**dict(zip(names, table[by_ion].T, strict=True)))


def _trace_range(first: int, last: int, run: SurveyRun, rules: TracingRules, *of_each_ion: Array) -> None:
    trace = np.zeros((_TRACE_ROWS, len(run.time_s)))
    mz, charge, patterns, limits_s, peaks = (values[first:last] for values in of_each_ion)
    tolerance, width_s = 1e-6 * rules.tolerance_ppm, float(rules.width_s)
    _trace_ions(run, tolerance, width_s, mz, charge, patterns, limits_s, trace, np.zeros(ISOTOPES), peaks)


@hot
def _trace_ions(
    run: SurveyRun, tolerance: float, width_s: float, mz: Array, charge: Array, patterns: Array,
    limits_s: Array, trace: Array, observed: Array, peaks: Array,
) -> None:  # fmt: skip
    """Fill `peaks` [ion, rank, column]. `trace` and `observed` are scratch space."""
    for ion in range(len(mz)):
        pattern, step = patterns[ion], ISOTOPE_SPACING_DA / charge[ion]
        early_s, late_s = limits_s[ion, 0], limits_s[ion, 1]
        count = _extract(run, tolerance, width_s, mz[ion], step, pattern, early_s, late_s, trace, observed)
        _smooth(trace, count, _SMOOTHING_WIDTHS * width_s)
        rank = 0
        while rank < _MOST_PEAKS:
            apex = _tallest_free(trace, count)
            if apex < 0:
                break
            left, right = _edge(trace, count, apex, -1, width_s), _edge(trace, count, apex, 1, width_s)
            for point in range(left, right + 1):
                trace[_IS_TAKEN, point] = 1
            peak = peaks[ion, rank]
            peak[_START], peak[_END] = _time_beside(run, trace, left, -1), _time_beside(run, trace, right, 1)
            if peak[_START] <= late_s and peak[_END] >= early_s:
                first, last = _measure(run, trace, left, apex, right, width_s, peak)
                peak[_ANGLE] = _isotope_angle(
                    run, tolerance, mz[ion], step, pattern, trace, first, last, observed
                )
                rank += 1


@hot
def _tallest_near(run: SurveyRun, cycle: int, mz: float, tolerance: float) -> int:
    """Return the index of the cycle's tallest peak within the relative tolerance, or -1."""
    low, high = run.offsets[cycle], run.offsets[cycle + 1]
    end, lowest_mz = high, mz * (1 - tolerance)
    while low < high:
        middle = (low + high) >> 1
        if run.mz[middle] < lowest_mz:
            low = middle + 1
        else:
            high = middle
    best = -1
    while low < end and run.mz[low] <= mz * (1 + tolerance):
        if best < 0 or run.intensity[low] > run.intensity[best]:
            best = low
        low += 1
    return best


@hot
def _two_tallest(pattern: Array) -> tuple[int, int]:
    top = 0
    while top + 2 < ISOTOPES and pattern[top + 1] > pattern[top]:
        top += 1
    return top, top - 1 if top and pattern[top - 1] > pattern[top + 1] else top + 1


@hot
def _extract(
    run: SurveyRun, tolerance: float, width_s: float, mz: float, step: float, pattern: Array,
    early_s: float, late_s: float, trace: Array, observed: Array,
) -> int:  # fmt: skip
    """Fill the trace between the two times, and beyond them as far as the signal goes. Return its length."""
    top, second = _two_tallest(pattern)
    top_mz, cycles, gap_s = mz + top * step, len(run.time_s), _GAP_WIDTHS * width_s
    first = last_seen = min(int(np.searchsorted(run.time_s, early_s)), cycles - 1)
    while first > 0 and (
        last_seen - first < _GAP_CYCLES or run.time_s[last_seen] - run.time_s[first] < gap_s
    ):
        first -= 1
        if _tallest_near(run, first, top_mz, tolerance) >= 0:
            last_seen = first
    count = 0
    last_seen = min(int(np.searchsorted(run.time_s, late_s)), cycles - 1)
    for cycle in range(max(first, 0), cycles):
        if cycle - last_seen > _GAP_CYCLES and run.time_s[cycle] - run.time_s[last_seen] > gap_s:
            break
        tallest = _tallest_near(run, cycle, top_mz, tolerance)
        if tallest < 0:
            continue
        last_seen = max(last_seen, cycle)
        height = math.inf
        for isotope in range(ISOTOPES):
            observed[isotope] = 0
            if isotope == second or pattern[isotope] >= MAIN_SHARE * pattern[top]:
                at = tallest if isotope == top else _tallest_near(run, cycle, mz + isotope * step, tolerance)
                observed[isotope] = run.intensity[at] if at >= 0 else 0
                height = min(
                    height, (observed[isotope] or MISSING_NOISE * run.noise[cycle]) / pattern[isotope]
                )
        signal = share = 0.0
        for isotope in range(ISOTOPES):
            if observed[isotope]:
                signal += min(observed[isotope], INTERFERENCE * height * pattern[isotope])
                share += pattern[isotope]
        trace[_CYCLE, count], trace[_TIME, count] = cycle, run.time_s[cycle]
        trace[_SIGNAL, count], trace[_MASS_ERROR, count] = signal / share, run.mz[tallest] / top_mz - 1
        trace[_IS_FULL, count], trace[_IS_TAKEN, count] = observed[second] > 0, 0
        count += 1
    return count


@hot
def _smooth(trace: Array, count: int, sigma_s: float) -> None:
    """Smooth over the cycles that show the ion, so that one that drops it makes no valley."""
    first = 0
    for point in range(count):
        while trace[_TIME, first] < trace[_TIME, point] - 2.5 * sigma_s:
            first += 1
        total = weights = 0.0
        for other in range(first, count):
            distance = (trace[_TIME, other] - trace[_TIME, point]) / sigma_s
            if distance > 2.5:
                break
            weight = math.exp(-0.5 * distance * distance)
            total += weight * trace[_SIGNAL, other]
            weights += weight
        trace[_SMOOTH, point] = total / weights


@hot
def _tallest_free(trace: Array, count: int) -> int:
    best = -1
    for point in range(count):
        if not trace[_IS_TAKEN, point] and (best < 0 or trace[_SMOOTH, point] > trace[_SMOOTH, best]):
            best = point
    return best


@hot
def _edge(trace: Array, count: int, apex: int, direction: int, width_s: float) -> int:
    """Walk from the apex to a gap, a valley or a taller peak, and return the peak's last point."""
    point = lowest = apex
    while 0 <= point + direction < count and not trace[_IS_TAKEN, point + direction]:
        after = point + direction
        missed = abs(trace[_CYCLE, after] - trace[_CYCLE, point]) - 1
        pause_s = abs(trace[_TIME, after] - trace[_TIME, point]) * missed / (missed + 1)
        if missed >= _GAP_CYCLES and pause_s > _GAP_WIDTHS * width_s:
            break
        valley, height = trace[_SMOOTH, lowest], trace[_SMOOTH, after]
        if height > max(_VALLEY_RISE * valley, valley + _VALLEY_RISE_SHARE * trace[_SMOOTH, apex]):
            return lowest
        point = after
        if height < valley:
            lowest = point
    return point


@hot
def _time_beside(run: SurveyRun, trace: Array, point: int, direction: int) -> float:
    return run.time_s[min(max(int(trace[_CYCLE, point]) + direction, 0), len(run.time_s) - 1)]


@hot
def _last_above(trace: Array, apex: int, edge: int, share: float) -> int:
    direction, point = 1 if edge > apex else -1, apex
    while point != edge and trace[_SMOOTH, point + direction] >= share * trace[_SMOOTH, apex]:
        point += direction
    return point


@hot
def _half_height_time(
    run: SurveyRun, trace: Array, apex: int, point: int, edge: int, direction: int
) -> float:
    """Interpolate between the core's last point and the next, which beyond the peak's edge has no signal."""
    outer_s = _time_beside(run, trace, point, direction) if point == edge else trace[_TIME, point + direction]
    inner, outer = trace[_SMOOTH, point], 0.0 if point == edge else trace[_SMOOTH, point + direction]
    if outer_s == trace[_TIME, point]:
        return math.nan
    fall = (inner - _CORE_SHARE * trace[_SMOOTH, apex]) / (inner - outer)
    return trace[_TIME, point] + fall * (outer_s - trace[_TIME, point])


@hot
def _measure(
    run: SurveyRun, trace: Array, left: int, apex: int, right: int, width_s: float, peak: Array
) -> tuple[int, int]:
    """Fill in the peak's area, apex, width, mass error and cycles. Return the bounds of its core."""
    first, last = _last_above(trace, apex, left, _CORE_SHARE), _last_above(trace, apex, right, _CORE_SHARE)
    start, end = _last_above(trace, apex, left, _TAIL_SHARE), _last_above(trace, apex, right, _TAIL_SHARE)
    while trace[_TIME, start] < trace[_TIME, first] - _TAIL_WIDTHS * width_s:
        start += 1
    while trace[_TIME, end] > trace[_TIME, last] + _TAIL_WIDTHS * width_s:
        end -= 1
    area = full_cycles = 0.0
    for point in range(start, end + 1):  # the trapezoid rule, with no signal in the cycles beside the peak
        before_s = _time_beside(run, trace, point, -1) if point == start else trace[_TIME, point - 1]
        after_s = _time_beside(run, trace, point, 1) if point == end else trace[_TIME, point + 1]
        area += trace[_SIGNAL, point] * (after_s - before_s) / 2
        full_cycles += trace[_IS_FULL, point]
    time_s = error = weights = 0.0
    for point in range(first, last + 1):
        spacing_s = _time_beside(run, trace, point, 1) - _time_beside(run, trace, point, -1)
        weight = trace[_SIGNAL, point] * max(spacing_s, 1e-6)
        time_s += weight * trace[_TIME, point]
        error += weight * trace[_MASS_ERROR, point]
        weights += weight
    peak[_AREA], peak[_FULL_CYCLES] = area, full_cycles
    peak[_APEX], peak[_ERROR] = time_s / weights, 1e6 * error / weights
    rise_s = _half_height_time(run, trace, apex, first, left, -1)
    peak[_WIDTH] = _half_height_time(run, trace, apex, last, right, 1) - rise_s
    return first, last


@hot
def _isotope_angle(
    run: SurveyRun, tolerance: float, mz: float, step: float, pattern: Array, trace: Array,
    first: int, last: int, observed: Array,
) -> float:  # fmt: skip
    """Compare the core's isotopes with the pattern.

    Two places where the pattern has nothing count too: one isotope below the first, where a lighter peptide
    would show, and half a step beside the tallest, where one of twice the charge would.
    """
    top, second = _two_tallest(pattern)
    below = between = 0.0
    for isotope in range(ISOTOPES):
        observed[isotope] = 0
    for point in range(first, last + 1):
        cycle = int(trace[_CYCLE, point])
        for isotope in range(ISOTOPES):
            if isotope == second or pattern[isotope] >= MAIN_SHARE * pattern[top]:
                at = _tallest_near(run, cycle, mz + isotope * step, tolerance)
                observed[isotope] += run.intensity[at] if at >= 0 else 0
        at = _tallest_near(run, cycle, mz - step, tolerance)
        below += run.intensity[at] if at >= 0 else 0
        at = _tallest_near(run, cycle, mz + (top + 0.5) * step, tolerance)
        between += run.intensity[at] if at >= 0 else 0
    product, expected_norm, observed_norm = 0.0, 0.0, below * below + between * between
    for isotope in range(ISOTOPES):
        if isotope == second or pattern[isotope] >= MAIN_SHARE * pattern[top]:
            product += observed[isotope] * pattern[isotope]
            expected_norm += pattern[isotope] ** 2
            observed_norm += observed[isotope] ** 2
    return math.acos(min(product / math.sqrt(expected_norm * observed_norm), 1.0))
