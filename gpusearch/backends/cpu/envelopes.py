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
from gpusearch.compiled import Array, hot, in_threads
from gpusearch.spectra.excerpts import MARGIN_ABOVE_MZ, SURVEY_SCANS


class _MergedPeaks(NamedTuple):
    mz: Array
    observed: Array  # o
    unexplained: Array  # r
    scans: Array  # a bit for each survey scan that has the peak


class _Patterns(NamedTuple):
    """The candidate envelopes of one spectrum, by monoisotopic peak and then by charge."""

    charge: Array  # 0 once it has been reported
    length: Array  # the number of isotope peaks found
    peak: Array  # [candidate, isotope]
    expected: Array  # [candidate, isotope]: e, or 0 beyond the end of the excerpt
    height: Array  # s
    gain: Array


def envelopes(peaks: SurveyPeaks, limit: int) -> Array:
    found = np.zeros((len(peaks.window_mz), limit, len(ENVELOPE_COLUMNS)))

    def work(first: int, last: int) -> None:
        size = int(np.diff(peaks.offsets[first : last + 1]).max(initial=0))
        merged = _MergedPeaks(np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int32))
        size *= ENVELOPE_CHARGES
        wide = (size, ENVELOPE_ISOTOPES)
        integers = (np.empty(shape, np.int32) for shape in (size, size, wide))
        patterns = _Patterns(*integers, *(np.empty(shape) for shape in (wide, size, size)))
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


@hot
def _follow_isotopes(merged: _MergedPeaks, count: int, first: int, charge: int, chain: Array) -> int:
    """Fill `chain` with the isotope peaks, up to the first that is missing, and return their number."""
    chain[0] = first
    for isotope in range(1, ENVELOPE_ISOTOPES):
        wanted = merged.mz[first] + isotope * ISOTOPE_SPACING_DA / charge
        tolerance, best = ISOTOPE_ERROR * wanted, 0.0
        for peak in range(chain[isotope - 1] + 1, count):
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
    for peak in range(count):
        for charge in range(1, ENVELOPE_CHARGES + 1):
            length = _follow_isotopes(merged, count, peak, charge, patterns.peak[listed])
            if length < (2 if charge < 5 else 3):
                continue
            patterns.charge[listed], patterns.length[listed] = charge, length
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


@hot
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
    chain, expected, length = patterns.peak[at], patterns.expected[at], patterns.length[at]
    best = 0.0
    for anchor in range(0 if _is_echo(merged, chain, length) else min(length, SCALED_ISOTOPES)):
        height, gain = merged.unexplained[chain[anchor]] / expected[anchor], 0.0
        for isotope in range(ENVELOPE_ISOTOPES):
            predicted, observed = height * expected[isotope], weakest
            if isotope < length:
                gain += min(merged.unexplained[chain[isotope]], predicted)
                observed = merged.observed[chain[isotope]]
            gain -= DEFICIT_PENALTY * max(0.0, predicted - observed)
        if gain > best:
            best, patterns.height[at] = gain, height
    patterns.gain[at] = best * SINGLY_CHARGED_GAIN if patterns.charge[at] == 1 else best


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
        changed_from, changed_to = 0, count  # only a candidate with a peak in this range needs a new fit
        while True:
            winner, best = -1, LEAST_GAIN * current
            for at in range(listed):
                starts_before = patterns.charge[at] and patterns.peak[at, 0] <= changed_to
                if starts_before and patterns.peak[at, patterns.length[at] - 1] >= changed_from:
                    _fit(merged, weakest, patterns, at)
                if patterns.gain[at] > best:
                    winner, best = at, patterns.gain[at]
            if winner < 0:
                break
            _report(merged, patterns, winner, 1.0, low_mz, high_mz, current, found[row])
            for at in range(listed):
                if (
                    patterns.gain[at] >= RIVAL_GAIN * best
                    and at != winner
                    and _are_rivals(patterns, at, winner)
                ):
                    _report(merged, patterns, at, RIVAL_PRIORITY, low_mz, high_mz, current, found[row])
                    patterns.charge[at], patterns.gain[at] = 0, 0.0
            patterns.charge[winner], patterns.gain[winner] = 0, 0.0
            chain, length = patterns.peak[winner], patterns.length[winner]
            for isotope in range(length):
                predicted = patterns.height[winner] * patterns.expected[winner, isotope]
                merged.unexplained[chain[isotope]] = max(merged.unexplained[chain[isotope]] - predicted, 0.0)
            changed_from, changed_to = chain[0], chain[length - 1]
