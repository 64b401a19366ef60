import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends.cuda.calibration import example, made_up_gaps
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.interface.calibration import NODES_PER_SIDE, calibration
from gpusearch.chemistry.masses import UNITS_PER_DA
from tests.backends import plain

origins = st.sampled_from([0, 229 * UNITS_PER_DA, -17 * UNITS_PER_DA, 9000 * UNITS_PER_DA])


def likeliest_mass(prefixes, suffixes, windows, window, near):
    low, high, centre, sharpness = (int(column[window]) for column in windows[1:5])
    votes = [(p + s, min(a, b) ** 2) for p, a, _ in prefixes for s, b, _ in suffixes if low <= p + s <= high]
    votes.append((min(max(centre, low), high), min(sharpness * near >> 14, 256) ** 2 + 1))
    return sum(mass * weight for mass, weight in votes) // sum(weight for _, weight in votes)


def nodes_of(prefixes, suffixes, whole, origin, near):
    """[mass, prefix height, suffix height]; a node lies where its highest ion does."""
    ions = [(mass, 0, height) for mass, height, _ in prefixes]
    ions += [(whole - mass, 1, height) for mass, height, _ in suffixes[::-1]]
    nodes = []
    for mass, side, height in sorted(ions, key=lambda ion: ion[0]):
        if not origin + near < mass < whole:
            continue
        if not nodes or mass - nodes[-1][0] > near:
            nodes.append([mass, 0, 0])
        if height > max(nodes[-1][1:]):
            nodes[-1][0] = mass
        nodes[-1][1 + side] = max(nodes[-1][1 + side], height)
    return nodes


def problems(ions, shapes, windows, gaps):
    """For each window: the origin, the nodes as (m_j, exp(e_j) - 1), and R."""
    for query in range(len(ions.count)):
        sides = [table.heaviest(NODES_PER_SIDE) for table in plain.tables(ions, shapes, query)]
        for window in plain.windows_of(windows, query):
            whole = likeliest_mass(*sides, windows, window, gaps.near)
            origin = min(gaps.origin, whole)
            nodes = nodes_of(*sides, whole, origin, gaps.near)
            yield origin, [(mass, float(gaps.exp[a + b]) - 1) for mass, a, b in nodes], whole


def odds(gaps, gap):
    return float(gaps.odds[min(gap >> gaps.shift, len(gaps.odds) - 1)])


def by_recurrence(gaps, origin, nodes, whole):
    forward = [(origin, 1.0)]
    for mass, gain in [*nodes, (whole, 1.0)]:
        total = 0.0
        for earlier, value in forward:  # sum() would compensate for rounding
            total += value * odds(gaps, mass - earlier)
        forward.append((mass, total * gain))
    return forward[-1][1]


def by_enumeration(gaps, origin, nodes, whole):
    return math.fsum(
        math.prod(gain for _, gain in chosen)
        * math.prod(odds(gaps, b - a) for a, b in pairwise([origin, *(mass for mass, _ in chosen), whole]))
        for size in range(len(nodes) + 1)
        for chosen in combinations(nodes, size)
    )


@given(plain.seeds, plain.bin_shifts, origins)
def test_equals_the_recurrence_to_the_bit(backend, seed, bin_shift, origin):
    case = MadeUp(3, seed, peptidoforms=20, lengths=(2, 40), bin_shift=bin_shift)
    args = case.ions, case.shapes, case.windows, made_up_gaps(case, origin)
    mass, z = backend.run(calibration, *args)
    expected = list(problems(*args))
    assert mass.tolist() == [whole for *_, whole in expected]
    assert z.tolist() == [by_recurrence(args[-1], *problem) for problem in expected]


@settings(max_examples=10)
@given(plain.seeds, st.integers(0, 5))
def test_z_sums_over_every_set_of_nodes(backend, seed, kept):
    case = MadeUp(2, seed, peptidoforms=20, lengths=(6, 12))
    ions = case.ions._replace(place=np.where(case.ions.place < kept, 0, 255).astype(np.uint8))
    gaps = made_up_gaps(case)
    args = ions, case.shapes, case.windows, gaps._replace(odds=gaps.odds**0.1)
    expected = [by_enumeration(args[-1], *problem) for problem in problems(*args)]
    assert backend.run(calibration, *args).z.tolist() == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_centre_outside_its_window_and_a_query_with_no_window(backend):
    (ions, shapes, windows, gaps), _ = example(4)
    windows.offsets[2] = windows.offsets[1]
    args = ions, shapes, windows._replace(centre=windows.centre + 5 * UNITS_PER_DA), gaps
    assert backend.run(calibration, *args).mass.tolist() == [whole for *_, whole in problems(*args)]


def test_no_queries(backend):
    mass, z = backend.run(calibration, *example(0)[0])
    assert (mass.shape, mass.dtype, z.shape, z.dtype) == ((0,), np.int32, (0,), np.float64)


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, calibration, *example(30)[0])
