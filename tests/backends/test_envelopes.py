import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.interface import envelopes as spec
from gpusearch.backends.interface.envelopes import SurveyPeaks, envelopes
from gpusearch.spectra.excerpts import MARGIN_ABOVE_MZ, offsets_of


def plain_peaks(centroids):
    """Merge (m/z, weighted intensity, scan) into (m/z, intensity, scans)."""

    def merged(group):
        total = sum(height for _, height, _ in group)
        return sum(mz * height for mz, height, _ in group) / total, total, {scan for *_, scan in group}

    groups = []
    for centroid in centroids:
        if not groups or centroid[0] - merged(groups[-1])[0] > spec.SAME_PEAK_ERROR * centroid[0]:
            groups.append([])
        groups[-1].append(centroid)
    return [merged(group) for group in groups]


def plain_pattern(mass):
    """The convolution of two Poisson distributions, of atoms that are heavy by one neutron and by two."""
    one, two = mass * spec.PLUS_ONE_PER_DA, mass * spec.PLUS_TWO_PER_DA
    return [
        sum(
            one ** (k - 2 * j) / math.factorial(k - 2 * j) * two**j / math.factorial(j)
            for j in range(k // 2 + 1)
        )
        for k in range(spec.ENVELOPE_ISOTOPES)
    ]


def plain_candidates(mz, observed, end_mz):
    for first in range(len(mz)):
        for charge in range(1, 7):
            places = [mz[first] + k * spec.ISOTOPE_SPACING_DA / charge for k in range(spec.ENVELOPE_ISOTOPES)]
            chain = [first]
            for wanted in places[1:]:
                merit = observed * (1 - ((mz - wanted) / (spec.ISOTOPE_ERROR * wanted)) ** 2)
                if merit.max() <= 0:
                    break
                chain.append(int(merit.argmax()))
            if len(chain) >= (2 if charge < 5 else 3):
                size = max(len(chain), sum(place <= end_mz for place in places))
                yield charge, chain, np.array(plain_pattern(mz[first] * charge)[:size])


def plain_envelopes(peaks, row):
    span = slice(*peaks.offsets[row : row + 2])
    weighted = peaks.intensity[span] * peaks.weight[row, peaks.scan[span]]
    merged = plain_peaks(zip(peaks.mz[span].tolist(), weighted, peaks.scan[span], strict=True))
    mz, observed = (np.array([peak[column] for peak in merged]) for column in (0, 1))
    low, high = peaks.window_mz[row]
    is_inside = (mz >= low - spec.WINDOW_SLACK_MZ) & (mz <= high + spec.WINDOW_SLACK_MZ)
    current, left, found = observed[is_inside].sum(), observed.copy(), []

    def fitted(charge, chain, pattern):
        share = left[chain] / observed[chain]
        stands_alone = len(chain) > 2 and share[1] == 1 and share[2] >= spec.LEAST_UNEXPLAINED
        if share[0] < spec.LEAST_UNEXPLAINED and not stands_alone:
            return 0, 0
        ceiling = np.full(len(pattern), float(peaks.intensity[span].min()))
        ceiling[: len(chain)] = observed[chain]
        heights = (left[chain] / pattern[: len(chain)])[: spec.SCALED_ISOTOPES]
        gains = [
            np.minimum(left[chain], height * pattern[: len(chain)]).sum()
            - spec.DEFICIT_PENALTY * (height * pattern - ceiling).clip(0).sum()
            for height in heights
        ]
        return max(gains) * (spec.SINGLY_CHARGED_GAIN if charge == 1 else 1), heights[np.argmax(gains)]

    def described(charge, chain, pattern, height, factor):
        explained = np.minimum(left[chain], height * pattern[: len(chain)])
        inside, scans = explained[is_inside[chain]].sum(), len(merged[chain[0]][2] & merged[chain[1]][2])
        priority = inside**2 / current / explained.sum() * (scans + 2) / 6 * spec.CHARGE_PRIORITY[charge - 1]
        mono = np.average(
            mz[chain] - np.arange(len(chain)) * spec.ISOTOPE_SPACING_DA / charge, weights=explained
        )
        fit = (
            observed[chain]
            @ pattern[: len(chain)]
            / np.linalg.norm(observed[chain])
            / np.linalg.norm(pattern)
        )
        return [priority * factor, mono, charge, fit, inside / current, explained.sum(), len(chain), scans]

    candidates = list(plain_candidates(mz, observed, high + MARGIN_ABOVE_MZ)) if current else []
    while candidates:
        gains, heights = zip(*(fitted(*candidate) for candidate in candidates), strict=True)
        winner = int(np.argmax(gains))
        if gains[winner] <= spec.LEAST_GAIN * current:
            break
        charge, chain, pattern = candidates[winner]
        reported = [
            at
            for at, (z, other, _) in enumerate(candidates)
            if gains[at] >= spec.RIVAL_GAIN * gains[winner]
            and (other[0] == chain[0] or (z == charge and (other[0] == chain[1] or other[1] == chain[0])))
        ]
        for at in reported:
            found.append(described(*candidates[at], heights[at], 1 if at == winner else spec.RIVAL_PRIORITY))
        left[chain] = (left[chain] - heights[winner] * pattern[: len(chain)]).clip(0)
        candidates = [candidate for at, candidate in enumerate(candidates) if at not in reported]
    return sorted((envelope for envelope in found if envelope[0] > 0), reverse=True)


def crowded_windows(seed, counts):
    """Noisy envelopes on a grid of 1/12 isotope, so that many share peaks, with dropouts and noise."""
    random, rows = np.random.default_rng(seed), []
    centres = random.uniform(300, 1500, len(counts))
    for centre, count in zip(centres, counts, strict=True):
        centroids = [(mz, 50.0, random.integers(4)) for mz in random.uniform(centre - 5, centre + 4.6, count)]
        for _ in range(count):
            charge, height = random.integers(1, 7), random.lognormal(7, 1.5)
            mono = centre + random.integers(-48, 36) * spec.ISOTOPE_SPACING_DA / 12
            for k, share in enumerate(plain_pattern(mono * charge)[: random.integers(2, 8)]):
                mz = (mono + k * spec.ISOTOPE_SPACING_DA / charge) * random.normal(1, 4e-6, 4)
                kept = np.flatnonzero(random.random(4) < 0.7)
                centroids += [(mz[scan], height * share * random.lognormal(0, 0.3), scan) for scan in kept]
        rows.append(sorted(centroids))
    mz, intensity, scan = np.array([centroid for row in rows for centroid in row]).reshape(-1, 3).T
    return SurveyPeaks(
        centres[:, None] + [-2.0, 2.0],
        random.dirichlet([5] * 4, len(counts)),
        offsets_of(np.array([len(row) for row in rows], np.int64)),
        mz.astype(np.float32),
        intensity.astype(np.float32),
        scan.astype(np.uint8),
    )


@given(st.integers(0, 1 << 30), st.lists(st.integers(0, 12), max_size=3), st.sampled_from([1, 3, 50]))
def test_equals_the_plain_reference(backend, seed, counts, limit):
    peaks = crowded_windows(seed, counts)
    found = backend.run(envelopes, peaks, limit)
    assert found.shape == (len(counts), limit, len(spec.ENVELOPE_COLUMNS))
    for row in range(len(counts)):
        expected = (plain_envelopes(peaks, row) + [[0] * 8] * limit)[:limit]
        assert found[row] == pytest.approx(np.array(expected), rel=1e-9, abs=1e-12)


def test_crowded_windows_have_the_same_bits_as_on_one_thread(backend):
    peaks = crowded_windows(0, [40, 0, 25, 3, 60])
    found = backend.run(envelopes, peaks, 30)
    assert np.count_nonzero(found[:, :, 0]) > 50
    assert found.tobytes() == CpuBackend(1).run(envelopes, peaks, 30).tobytes()
