"""Isotope envelopes, by greedy subtraction of averagine patterns.

The centroids of a spectrum's survey scans are merged into peaks of weighted mean intensity o. Each peak
starts a candidate at each charge for which isotope peaks follow it. With e_k the averagine pattern, and r
the intensity that no envelope explains yet, a candidate of height s gains

    gain(s) = sum over k of  min(r_k, s e_k) - DEFICIT_PENALTY * max(0, s e_k - o_k),

where a missing peak has r = 0, and the weakest centroid's intensity as o. A peak that is too intense costs
nothing, as another envelope may overlap it. The heights s = r_k / e_k are tried. The candidate of the
greatest gain is reported with its close rivals, s e is subtracted from r, and the next round begins.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.envelopes import (
    CHARGE_PRIORITY,
    DEFICIT_PENALTY,
    ENVELOPE_CHARGES,
    ENVELOPE_COLUMNS,
    ENVELOPE_ISOTOPES,
    ISOTOPE_ERROR,
    ISOTOPE_SPACING_DA,
    LEAST_GAIN,
    LEAST_UNEXPLAINED,
    PLUS_ONE_PER_DA,
    PLUS_TWO_PER_DA,
    RIVAL_GAIN,
    RIVAL_PRIORITY,
    SAME_PEAK_ERROR,
    SCALED_ISOTOPES,
    SINGLY_CHARGED_GAIN,
    WINDOW_SLACK_MZ,
    SurveyPeaks,
)
from gpusearch.compiled import Array, hot, in_threads, inline, uint64
from gpusearch.spectra.excerpts import MARGIN_ABOVE_MZ, SURVEY_SCANS

_STRIDE = 6  # peaks that are skipped at a time on the way to an isotope


class _MergedPeaks(NamedTuple):
    mz: Array
    observed: Array  # o
    unexplained: Array  # r
    scans: Array  # a bit for each survey scan that has the peak
    last_use: Array  # the start of the peak's chain in `next_use`, or -1


class _Patterns(NamedTuple):
    """The candidate envelopes of one spectrum, by monoisotopic peak and then by charge."""

    charge: Array
    length: Array  # the number of isotope peaks found
    peak: Array  # [candidate, isotope]
    expected: Array  # [candidate, isotope]: e, or 0 beyond the end of the excerpt
    height: Array  # s
    gain: Array  # 0 once it has been reported
    is_reported: Array
    next_use: Array  # [candidate, isotope]: links the uses of one peak, each as its place in this array
    overlapping: Array  # the candidates that share a peak with the round's winner


def envelopes(peaks: SurveyPeaks, limit: int) -> Array:
    found = np.zeros((len(peaks.window_mz), limit, len(ENVELOPE_COLUMNS)))

    def work(first: int, last: int) -> None:
        size = int(np.diff(peaks.offsets[first : last + 1]).max(initial=0))
        merged = _MergedPeaks(*(np.empty(size, kind) for kind in (float, float, float, np.int32, np.int32)))
        size *= ENVELOPE_CHARGES
        wide = (size, ENVELOPE_ISOTOPES)
        patterns = _Patterns(
            charge=np.empty(size, np.int32),
            length=np.empty(size, np.int32),
            peak=np.empty(wide, np.int32),
            expected=np.empty(wide),
            height=np.empty(size),
            gain=np.empty(size),
            is_reported=np.empty(size, bool),
            next_use=np.empty(wide, np.int32),
            overlapping=np.empty(size, np.int32),
        )
        _envelopes(first, last, peaks, merged, patterns, found)

    in_threads(work, len(found))
    return found


@hot
def _merge(peaks: SurveyPeaks, row: int, merged: _MergedPeaks) -> tuple[int, float]:
    """Return the number of merged peaks, and the intensity of the weakest centroid."""
    count, weakest, moment = 0, math.inf, 0.0
    for at in range(peaks.offsets[row], peaks.offsets[row + 1]):
        mz, intensity = np.float64(peaks.mz[at]), np.float64(peaks.intensity[at])
        weakest = min(weakest, intensity)  # type: ignore[call-overload]
        if count == 0 or mz - merged.mz[count - 1] > SAME_PEAK_ERROR * mz:
            merged.observed[count], merged.scans[count], moment = 0.0, 0, 0.0
            count += 1
        peak, weighted = count - 1, intensity * peaks.weight[row, peaks.scan[at]]
        moment += weighted * mz
        merged.observed[peak] += weighted
        merged.unexplained[peak] = merged.observed[peak]
        merged.mz[peak] = moment / merged.observed[peak]
        merged.scans[peak] |= 1 << peaks.scan[at]
    return count, weakest


@inline
def _follow_isotopes(merged: _MergedPeaks, count: int, first: int, charge: int, chain: Array) -> int:
    """Fill `chain` with the isotope peaks, up to the first that is missing, and return their number."""
    chain[0] = first
    for isotope in range(1, ENVELOPE_ISOTOPES):
        wanted = merged.mz[first] + isotope * ISOTOPE_SPACING_DA / charge
        tolerance, best = ISOTOPE_ERROR * wanted, 0.0
        start = chain[isotope - 1] + 1
        while start + _STRIDE < count and merged.mz[uint64(start + _STRIDE)] < wanted - 2 * tolerance:
            start += _STRIDE
        for peak in range(uint64(start), uint64(count)):
            error = merged.mz[peak] - wanted
            if error > tolerance:
                break
            merit = merged.observed[peak] * (tolerance * tolerance - error * error)
            if merit > best:
                best, chain[isotope] = merit, peak
        if best == 0:
            return isotope
    return ENVELOPE_ISOTOPES


@hot
def _list_patterns(merged: _MergedPeaks, count: int, end_mz: float, patterns: _Patterns) -> int:
    listed = 0
    merged.last_use[:count] = -1
    for peak in range(count):
        for charge in range(1, ENVELOPE_CHARGES + 1):
            length = _follow_isotopes(merged, count, peak, charge, patterns.peak[listed])
            if length < (2 if charge < 5 else 3):
                continue
            patterns.charge[listed], patterns.length[listed] = charge, length
            patterns.is_reported[listed] = False
            for isotope in range(length):
                used = patterns.peak[listed, isotope]
                patterns.next_use[listed, isotope] = merged.last_use[used]
                merged.last_use[used] = listed * ENVELOPE_ISOTOPES + isotope
            mass = merged.mz[peak] * charge
            before, expected = 0.0, 1.0
            for isotope in range(ENVELOPE_ISOTOPES):
                is_cut = (
                    isotope >= length and merged.mz[peak] + isotope * ISOTOPE_SPACING_DA / charge > end_mz
                )
                patterns.expected[listed, isotope] = 0.0 if is_cut else expected
                following = mass * (PLUS_ONE_PER_DA * expected + 2 * PLUS_TWO_PER_DA * before) / (isotope + 1)
                before, expected = expected, following
            listed += 1
    return listed


@inline
def _is_echo(merged: _MergedPeaks, chain: Array, length: int) -> bool:
    """Return whether better envelopes explain the monoisotopic peak, and the next two cannot stand alone."""
    observed, unexplained = merged.observed, merged.unexplained
    return unexplained[chain[0]] < LEAST_UNEXPLAINED * observed[chain[0]] and (
        length < 3
        or unexplained[chain[1]] < observed[chain[1]]
        or unexplained[chain[2]] < LEAST_UNEXPLAINED * observed[chain[2]]
    )


@hot
def _fit(merged: _MergedPeaks, weakest: float, patterns: _Patterns, at: int) -> None:
    """Set the candidate's height and gain."""
    chain, expected, length = patterns.peak[at], patterns.expected[at], patterns.length[at]
    best = patterns.gain[at] = 0.0
    if _is_echo(merged, chain, length):
        return
    for anchor in range(min(length, SCALED_ISOTOPES)):
        height, gain = merged.unexplained[chain[anchor]] / expected[anchor], 0.0
        for isotope in range(ENVELOPE_ISOTOPES):
            predicted, observed = height * expected[isotope], weakest
            if isotope < length:
                gain += min(merged.unexplained[uint64(chain[isotope])], predicted)
                observed = merged.observed[uint64(chain[isotope])]
            gain -= DEFICIT_PENALTY * max(0.0, predicted - observed)
        if gain > best:
            best, patterns.height[at] = gain, height
    patterns.gain[at] = best * SINGLY_CHARGED_GAIN if patterns.charge[at] == 1 else best


@hot
def _list_overlaps(merged: _MergedPeaks, patterns: _Patterns, chain: Array, length: int) -> int:
    """List the unreported candidates that use any of these peaks, in order, and return their count."""
    count, listed = 0, patterns.overlapping
    for isotope in range(length):
        use = merged.last_use[chain[isotope]]
        while use >= 0:
            at, place = use // ENVELOPE_ISOTOPES, count
            while place > 0 and listed[place - 1] > at:
                place -= 1
            if not patterns.is_reported[at] and (place == 0 or listed[place - 1] != at):
                for moved in range(count, place, -1):
                    listed[moved] = listed[moved - 1]
                listed[place] = at
                count += 1
            use = patterns.next_use[at, use % ENVELOPE_ISOTOPES]
    return count


@hot
def _are_rivals(patterns: _Patterns, one: int, other: int) -> bool:
    """Return whether two candidates differ in charge alone, or by one isotope in the monoisotopic peak."""
    peak = patterns.peak
    is_shifted = peak[one, 0] == peak[other, 1] or peak[one, 1] == peak[other, 0]
    return peak[one, 0] == peak[other, 0] or (is_shifted and patterns.charge[one] == patterns.charge[other])


@hot
def _report(
    merged: _MergedPeaks, patterns: _Patterns, at: int, factor: float, low_mz: float, high_mz: float,
    current: float, found: Array,
) -> None:  # fmt: skip
    """Insert the candidate into the spectrum's list, after those of the same priority."""
    patterns.is_reported[at], patterns.gain[at] = True, 0.0
    chain, charge, length = patterns.peak[at], patterns.charge[at], patterns.length[at]
    intensity = inside = moment = product = observed_square = expected_square = 0.0
    for isotope in range(ENVELOPE_ISOTOPES):
        expected = patterns.expected[at, isotope]
        expected_square += expected * expected
        if isotope < length:
            mz, observed = merged.mz[chain[isotope]], merged.observed[chain[isotope]]
            explained = min(merged.unexplained[chain[isotope]], patterns.height[at] * expected)
            intensity += explained
            inside += explained if low_mz <= mz <= high_mz else 0.0
            moment += explained * (mz - isotope * ISOTOPE_SPACING_DA / charge)
            product += observed * expected
            observed_square += observed * observed
    scans = 0
    for scan in range(SURVEY_SCANS):
        scans += (merged.scans[chain[0]] & merged.scans[chain[1]]) >> scan & 1
    share = inside / current
    priority = (
        share * (inside / intensity) * (scans + 2) / (SURVEY_SCANS + 2) * CHARGE_PRIORITY[charge - 1] * factor
    )
    rank = len(found)
    while rank > 0 and found[rank - 1, 0] < priority:
        rank -= 1
        if rank + 1 < len(found) and found[rank, 0] > 0:
            for column in range(found.shape[1]):
                found[rank + 1, column] = found[rank, column]
    if rank < len(found):
        row, fit = found[rank], product / math.sqrt(observed_square * expected_square)
        row[0], row[1], row[2], row[3] = priority, moment / intensity, charge, fit
        row[4], row[5], row[6], row[7] = share, intensity, length, scans


@hot
def _envelopes(
    first: int, last: int, peaks: SurveyPeaks, merged: _MergedPeaks, patterns: _Patterns, found: Array
) -> None:
    for row in range(first, last):
        count, weakest = _merge(peaks, row, merged)
        low_mz, high_mz = peaks.window_mz[row, 0] - WINDOW_SLACK_MZ, peaks.window_mz[row, 1] + WINDOW_SLACK_MZ
        current = 0.0
        for peak in range(count):
            current += merged.observed[peak] if low_mz <= merged.mz[peak] <= high_mz else 0.0
        if current == 0:
            continue
        listed = _list_patterns(merged, count, peaks.window_mz[row, 1] + MARGIN_ABOVE_MZ, patterns)
        for at in range(listed):
            _fit(merged, weakest, patterns, at)
        while True:
            winner, best = -1, LEAST_GAIN * current
            for at in range(listed):
                if patterns.gain[uint64(at)] > best:
                    winner, best = at, patterns.gain[at]
            if winner < 0:
                break
            _report(merged, patterns, winner, 1.0, low_mz, high_mz, current, found[row])
            chain, length = patterns.peak[winner], patterns.length[winner]
            overlaps = _list_overlaps(merged, patterns, chain, length)
            for at in patterns.overlapping[:overlaps]:
                if patterns.gain[at] >= RIVAL_GAIN * best and _are_rivals(patterns, at, winner):
                    _report(merged, patterns, at, RIVAL_PRIORITY, low_mz, high_mz, current, found[row])
            for isotope in range(length):
                predicted = patterns.height[winner] * patterns.expected[winner, isotope]
                merged.unexplained[chain[isotope]] = max(merged.unexplained[chain[isotope]] - predicted, 0.0)
            for at in patterns.overlapping[:overlaps]:
                if not patterns.is_reported[at]:
                    _fit(merged, weakest, patterns, at)
