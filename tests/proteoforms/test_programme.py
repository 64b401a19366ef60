from itertools import product

import numpy as np
import pytest

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.errors import InputError
from gpusearch.proteoforms.evidence import ION_OFFSETS, Readings
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import Lattice
from gpusearch.proteoforms.rules import Rules
from gpusearch.proteoforms.sums import Sums

# Ions of the two ends differ by 1, 2, 15 and 18 Da, so with these masses they often share a peak.
MODIFICATIONS = ["GK+16.0187", "AK+18.0106", "K+1.9918", "protein-nterm+18.0106", "cterm+16.0187"]
TOLERANCE = 0.02


def random_case(seed):
    random = np.random.default_rng(seed)
    half = "".join(random.choice(list("GAKS"), random.integers(2, 4)))
    sequence = half + "".join(random.choice(list("GAKS"), random.integers(0, 2))) + half[::-1]
    rules = Rules((), parse_modifications(MODIFICATIONS), 9, 500)
    chain = rules.chain(sequence.encode(), 0, len(sequence))
    total = random.choice(np.flatnonzero(rules.sums.count <= 3))
    shift = random.choice([0, 0, 14.0157])
    parts = random.choice(rules.sums.states(total, shift).mass_da, (3, len(chain.prefixes)))
    peaks = np.unique((chain.prefixes + parts + random.choice(ION_OFFSETS, parts.shape)).round(3))
    readings = Readings(
        np.arange(6) * len(peaks),
        (peaks - ION_OFFSETS[:, None]).ravel(),
        np.full(5 * len(peaks), TOLERANCE),
        random.integers(10, 90, 5 * len(peaks), np.int32),
        np.tile(np.arange(len(peaks), dtype=np.int32), 5),
    )
    return sequence, rules, chain, total, shift, readings


def plain_score(sequence, deltas, readings):
    """Each ion takes its best peak, and each peak counts once, for the ion that makes most of it."""
    masses = np.cumsum(np.add([0, *(RESIDUE_MASS[letter] for letter in sequence), 0], deltas))
    worth = {}
    for prefix, ion in product(masses[1:-2], range(5)):
        rows = slice(*readings.offsets[ion : ion + 2])
        errors = (readings.mass_da[rows] - (prefix if ion < 3 else masses[-1] - prefix)) / TOLERANCE
        lost = np.floor(20 * errors**2 / (errors**2 + 0.35) + 0.5)
        weights = np.where(np.abs(errors) <= 1, readings.weight[rows] + 5 - lost, 0)
        peak = int(np.argmax(weights))
        worth[peak] = max(worth.get(peak, 0), weights[peak])
    return sum(worth.values())


def test_the_programme_equals_brute_force():
    improved = impossible = 0
    for seed in range(150):
        sequence, rules, chain, total, shift, readings = random_case(seed)
        masses = [0, *rules.sums.masses_da, shift]
        choices = [
            np.flatnonzero(costs < FORBIDDEN)[: None if shift else -1].tolist() for costs in chain.costs
        ]
        choices[0], choices[-1] = (np.flatnonzero(chain.costs[end] < FORBIDDEN).tolist() for end in (0, -1))
        wanted = rules.sums.mass_da[total] + shift
        scores = {
            options: plain_score(sequence, [masses[option] for option in options], readings)
            - chain.costs[range(len(options)), options].sum()
            for options in product(*choices)
            if abs(sum(masses[option] for option in options) - wanted) < 0.001
            and options.count(len(masses) - 1) == bool(shift)
        }
        lattice = Lattice(chain, rules.sums.states(total, shift), readings, readings.offsets[1])
        best = lattice.best()
        if not scores:
            assert best is None
            impossible += 1
            continue
        assert best.score == max(scores.values()) == scores[tuple(best.options)], seed
        improved += best.score > lattice.first_guess().score
    assert improved >= 5, "too few cases needed both ends"
    assert impossible


def test_states_are_the_sums_on_the_way_to_the_total():
    sums = Sums(np.array([14.01565, 42.010565, 79.966331, 541.0611, 226.0776]), 8)
    (total,) = sums.between(93.9, 94.0)
    assert sums.states(total).mass_da.round(2).tolist() == [0, 14.02, 79.97, 93.98]


def test_sums_that_differ_only_by_rounding_are_one():
    sums = Sums(np.array([14.0157, 28.0313]), 2)
    assert sums.count.tolist() == [0, 1, 1, 2, 2]


def test_too_many_sums_are_refused():
    with pytest.raises(InputError, match=r"--variable-mod, or lower --max-mods to 3"):
        Sums(np.random.default_rng(0).uniform(1, 900, 50), 8)
