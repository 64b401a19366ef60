"""Finds the isotope envelopes of fragments among centroided peaks.

Every peak is tried as one of the tallest isotopes of an averagine envelope, at every charge. With h the
envelope's height and e_k its pattern, isotope k is expected at the intensity h·e_k, and adds

    log(1 - d_k + d_k · f(m/z error) · g(intensity / (h·e_k)) / c)

to the log odds of the envelope against noise. Here d_k is the probability that a peak of that intensity is
detected, f and g are the densities of the two errors, and c is the density of unrelated peaks like the one
found. Where there is no peak, it adds log(1 - d_k). The envelope with the best odds claims its peaks, which
then count for no other, and so on. An envelope at a mass that the caller expects has better prior odds.

The kernel `envelopes` cannot do this job: it starts from the monoisotopic peak, which a large fragment
lacks. The constants were set on h4_ecd.mgf and on the simulated peaks of `bench.topdown_peaks`.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.envelopes import PLUS_ONE_PER_DA, PLUS_TWO_PER_DA
from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array, jit
from gpusearch.proteoforms.spectrum import AVERAGINE_STEP, Centroids

_HIGHEST_CHARGE = 50
_LEAST_TRUSTED_CHARGE = 4  # files give a lower precursor charge where they do not know it
_HEAVIEST_DA = 100_000.0
_REACH = 24  # isotopes on either side of the anchor peak
_LEAST_ANCHOR, _LEAST_ISOTOPE = 0.6, 0.03  # relative to the tallest isotope
_LONE_PEAK_DA = 1500.0  # a heavier fragment must show two neighbouring isotopes
_WINDOW_PPM, _ERROR_PPM = 18.0, 3.5  # between the isotopes of one envelope
_INTENSITY_ERROR = 0.3  # of the logarithm
_MOST_DETECTED = 0.97
_DYNAMIC_RANGE = 0.1  # an isotope below this share of the tallest is often lost, however high that is
_CLAIMED_SHARE = 0.25  # an envelope claims a peak if it explains this much of its intensity
_NOISE_PEAKS = 60  # the neighbours that give a peak's noise level
_CROWDING_MZ = (3.0, 40.0)  # peaks are counted this far on either side, and the higher density is taken
_PRIOR = -4.5  # the log odds that a peak anchors an envelope of charge 1; the odds fall as 1 / charge
_EXPECTED_PRIOR = 5.0  # added where its mass is expected


class ExpectedMasses(NamedTuple):
    mass_da: Array  # ascending
    tolerance_da: Array
    log_share: Array  # below 0 where a fragment has one of several masses


_NOTHING_EXPECTED = ExpectedMasses(*np.zeros((3, 0)))


class FragmentEnvelopes(NamedTuple):
    """The envelopes of one spectrum, by ascending mass."""

    mass_da: Array  # neutral and monoisotopic
    intensity: Array
    log_odds: Array
    is_expected: Array


class _Background(NamedTuple):
    """What surrounds each peak."""

    noise: Array  # the intensity at which half of all peaks are detected
    density: Array  # of peaks, per unit of m/z
    commonness: Array  # the probability density of the peak's log intensity


def find_fragment_envelopes(
    peaks: Centroids, precursor_charge: int, expected: ExpectedMasses = _NOTHING_EXPECTED
) -> FragmentEnvelopes:
    """Return the envelopes that are likelier than noise. `precursor_charge` is 0 where it is unknown."""
    is_known = _LEAST_TRUSTED_CHARGE <= precursor_charge <= _HIGHEST_CHARGE
    highest_charge = int(precursor_charge) if is_known else _HIGHEST_CHARGE
    found = np.array(_claim_envelopes(peaks, _background(peaks), highest_charge, expected))
    mass_da, intensity, log_odds, bonus = found.reshape(-1, 4).T
    order = np.argsort(mass_da, kind="stable")
    return FragmentEnvelopes(mass_da[order], intensity[order], log_odds[order], bonus[order] > 0)


def _background(peaks: Centroids) -> _Background:
    mz, intensity = peaks
    stretches = np.array_split(np.arange(len(mz)), -(-len(mz) // _NOISE_PEAKS))
    levels = [np.quantile(intensity[rows], 0.25) for rows in stretches]
    noise = np.interp(mz, [mz[rows].mean() for rows in stretches], levels)
    densities = [
        (np.searchsorted(mz, mz + reach) - np.searchsorted(mz, mz - reach)) / (2 * reach)
        for reach in _CROWDING_MZ
    ]
    height = np.log(intensity / noise)
    ascending = np.sort(height)
    alike = np.searchsorted(ascending, height + 0.5) - np.searchsorted(ascending, height - 0.5)
    return _Background(noise, np.max(densities, axis=0), np.maximum(alike / len(mz), 0.03))


@jit
def _claim_envelopes(
    peaks: Centroids, background: _Background, highest_charge: int, expected: ExpectedMasses
) -> list[tuple[float, float, float, float]]:
    """Return each envelope's mass, intensity, log odds, and the part of those that it owes to `expected`."""
    mz = peaks.mz
    is_claimed = np.zeros(len(mz), np.bool_)
    comb, pattern = np.empty(2 * _REACH + 1, np.int64), np.empty(128)
    queue = [(0.0, 0, 0, 0) for _ in range(0)]
    for anchor in range(len(mz)):
        for charge in range(1, highest_charge + 1):
            if _follow_comb(mz, anchor, charge, comb):
                for isotope in range(_fill_pattern(mz[anchor] * charge, pattern)):
                    if pattern[isotope] >= _LEAST_ANCHOR:
                        odds, mass_da, _ = _fit(peaks, background, is_claimed, comb, charge, pattern, isotope)
                        odds += _expectation(mass_da, expected)
                        if odds >= 0:
                            queue.append((-odds, anchor, charge, isotope))
    heapq.heapify(queue)

    found = []
    while queue:
        _, anchor, charge, isotope = heapq.heappop(queue)
        if is_claimed[anchor]:
            continue
        _follow_comb(mz, anchor, charge, comb)
        _fill_pattern(mz[anchor] * charge, pattern)
        odds, mass_da, height = _fit(peaks, background, is_claimed, comb, charge, pattern, isotope)
        bonus = _expectation(mass_da, expected)
        odds += bonus
        if odds < 0:
            continue
        if queue and odds < -queue[0][0]:  # it has lost peaks since it was queued
            heapq.heappush(queue, (-odds, anchor, charge, isotope))
            continue
        intensity = 0.0
        for k in range(max(isotope - _REACH, 0), isotope + _REACH + 1):
            peak = comb[_REACH + k - isotope]
            if peak < 0 or is_claimed[peak]:
                continue
            if peak == anchor or height * pattern[k] >= _CLAIMED_SHARE * peaks.intensity[peak]:
                is_claimed[peak] = True
                intensity += peaks.intensity[peak]
        found.append((mass_da, intensity, odds, bonus))
    return found


@jit
def _follow_comb(mz: Array, anchor: int, charge: int, comb: Array) -> bool:
    """Fill `comb` with the peak nearest to each isotope around the anchor, or -1.

    Return False, and leave it unfinished, if no envelope can lie there.
    """
    mass_da = mz[anchor] * charge
    if mass_da > _HEAVIEST_DA:
        return False
    comb[:] = -1
    comb[_REACH] = anchor
    for step in range(1, min(4 + int(math.sqrt(mass_da) / 16), _REACH) + 1):
        for offset in (-step, step):
            wanted = mz[anchor] + offset * AVERAGINE_STEP / charge
            peak = min(int(np.searchsorted(mz, wanted)), len(mz) - 1)
            if peak and wanted - mz[peak - 1] < mz[peak] - wanted:
                peak -= 1
            if abs(mz[peak] - wanted) <= min(wanted * _WINDOW_PPM / 1e6, 0.4 / charge):
                comb[_REACH + offset] = peak
        if comb[_REACH - 1] < 0 and comb[_REACH + 1] < 0 and (charge > 2 or mass_da > _LONE_PEAK_DA):
            return False
    return True


@jit
def _fill_pattern(mass_da: float, pattern: Array) -> int:
    """Fill in the averagine pattern, with 1 for its tallest isotope. Return how many isotopes matter."""
    pattern[:] = 0
    before, share, tallest, count = 0.0, 1.0, 1.0, 0
    while share >= _LEAST_ISOTOPE * tallest:
        pattern[count], tallest = share, max(tallest, share)
        count += 1
        before, share = share, mass_da * (PLUS_ONE_PER_DA * share + 2 * PLUS_TWO_PER_DA * before) / count
    for k in range(count):
        pattern[k] /= tallest
    return count


@jit
def _fit(
    peaks: Centroids, background: _Background, is_claimed: Array, comb: Array, charge: int, pattern: Array,
    isotope: int,
) -> tuple[float, float, float]:  # fmt: skip
    """Return the log odds, the mass and the height of the envelope whose `isotope` is the comb's anchor."""
    anchor, isotopes = comb[_REACH], range(max(isotope - _REACH, 0), isotope + _REACH + 1)
    weights = log_height = mono_mz = 0.0
    for k in isotopes:
        peak = comb[_REACH + k - isotope]
        if peak >= 0 and pattern[k] >= _LEAST_ISOTOPE and not is_claimed[peak]:
            weight = pattern[k] ** 2
            weights += weight
            log_height += weight * math.log(peaks.intensity[peak] / pattern[k])
            mono_mz += weight * (peaks.mz[peak] - k * AVERAGINE_STEP / charge)
    height, mono_mz = math.exp(log_height / weights), mono_mz / weights

    noise = max(background.noise[anchor], _DYNAMIC_RANGE * height)
    error_mz = mono_mz * _ERROR_PPM / 1e6
    odds = 1.0
    for k in isotopes:
        if pattern[k] < _LEAST_ISOTOPE:
            continue
        peak, predicted = comb[_REACH + k - isotope], height * pattern[k]
        detected = _MOST_DETECTED * predicted**2 / (predicted**2 + noise**2)
        ratio = 0.0
        if peak >= 0 and is_claimed[peak]:
            ratio = min(peaks.intensity[peak] / predicted, 1.0)
        elif peak >= 0:
            ratio = _student(math.log(peaks.intensity[peak] / predicted), _INTENSITY_ERROR)
            ratio /= background.commonness[peak]
            if peak == anchor:  # it has set the position, and much of the height
                ratio *= _INTENSITY_ERROR
            else:
                error = peaks.mz[peak] - mono_mz - k * AVERAGINE_STEP / charge
                ratio *= _student(error, error_mz) / background.density[peak]
        odds *= 1 - detected + detected * ratio
    return _PRIOR + math.log(odds / charge), (mono_mz - PROTON) * charge, height


@jit
def _student(error: float, scale: float) -> float:
    """Return the density of Student's t with three degrees of freedom, whose tails allow for overlaps."""
    return 0.3676 / scale / (1 + (error / scale) ** 2 / 3) ** 2


@jit
def _expectation(mass_da: float, expected: ExpectedMasses) -> float:
    """Return the prior log odds that a mass gains by lying within the tolerance of an expected one."""
    after, bonus = int(np.searchsorted(expected.mass_da, mass_da)), 0.0
    for at in range(max(after - 1, 0), min(after + 1, len(expected.mass_da))):
        error = abs(mass_da - expected.mass_da[at]) / expected.tolerance_da[at]
        if error <= 1:
            bonus = max(bonus, _EXPECTED_PRIOR + expected.log_share[at] - 2 * error**2)
    return bonus
