from itertools import product

import numpy as np
import pytest

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.errors import InputError
from gpusearch.proteoforms.evidence import ION_OFFSETS, IonAssignments
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import PlacementLattice
from gpusearch.proteoforms.rules import ProteoformRules
from gpusearch.proteoforms.sums import ModificationSums

# Ions of the two ends differ by 1, 2, 15 and 18 Da, so with these masses they often share a peak.
MODIFICATIONS = ["GK+16.0187", "AK+18.0106", "K+1.9918", "protein-nterm+18.0106", "cterm+16.0187"]
TOLERANCE = 0.02


def random_case(seed):
    random = np.random.default_rng(seed)
    half = "".join(random.choice(list("GAKS"), random.integers(2, 4)))
    sequence = half + "".join(random.choice(list("GAKS"), random.integers(0, 2))) + half[::-1]
    rules = ProteoformRules((), parse_modifications(MODIFICATIONS), 9, 500)
    backbone = rules.backbone(sequence.encode(), 0, len(sequence))
    total = random.choice(np.flatnonzero(rules.sums.count <= 3))
    shift = random.choice([0, 0, 14.0157])
    parts = random.choice(rules.sums.states(total, shift).mass_da, (3, len(backbone.prefixes)))
    peaks = np.unique((backbone.prefixes + parts + random.choice(ION_OFFSETS, parts.shape)).round(3))
    assignments = IonAssignments(
        np.arange(6) * len(peaks),
        (peaks - ION_OFFSETS[:, None]).ravel(),
        np.full(5 * len(peaks), TOLERANCE),
        random.integers(10, 90, 5 * len(peaks), np.int32),
        np.tile(np.arange(len(peaks), dtype=np.int32), 5),
    )
    return sequence, rules, backbone, total, shift, assignments


def plain_score(sequence, deltas, assignments):
    """Each ion takes its best peak, and each peak counts once, for the ion that makes most of it."""
    masses = np.cumsum(np.add([0, *(RESIDUE_MASS[letter] for letter in sequence), 0], deltas))
    ion_weights = {}
    for prefix, ion in product(masses[1:-2], range(5)):
        rows = slice(*assignments.offsets[ion : ion + 2])
        errors = (assignments.mass_da[rows] - (prefix if ion < 3 else masses[-1] - prefix)) / TOLERANCE
        lost = np.floor(20 * errors**2 / (errors**2 + 0.35) + 0.5)
        weights = np.where(np.abs(errors) <= 1, assignments.weight[rows] + 5 - lost, 0)
        peak = int(np.argmax(weights))
        ion_weights[peak] = max(ion_weights.get(peak, 0), weights[peak])
    return sum(ion_weights.values())


def test_the_programme_equals_brute_force():
    improved = impossible = 0
    for seed in range(150):
        sequence, rules, backbone, total, shift, assignments = random_case(seed)
        masses = [0, *rules.sums.masses_da, shift]
        choices = [
            np.flatnonzero(costs < FORBIDDEN)[: None if shift else -1].tolist() for costs in backbone.costs
        ]
        choices[0], choices[-1] = (
            np.flatnonzero(backbone.costs[end] < FORBIDDEN).tolist() for end in (0, -1)
        )
        wanted = rules.sums.mass_da[total] + shift
        scores = {
            options: plain_score(sequence, [masses[option] for option in options], assignments)
            - backbone.costs[range(len(options)), options].sum()
            for options in product(*choices)
            if abs(sum(masses[option] for option in options) - wanted) < 0.001
            and options.count(len(masses) - 1) == bool(shift)
        }
        lattice = PlacementLattice(
            backbone, rules.sums.states(total, shift), assignments, assignments.offsets[1]
        )
        best = lattice.best()
        if not scores:
            assert best is None
            impossible += 1
            continue
        assert best.score == max(scores.values()) == scores[tuple(best.options)], seed
        improved += best.score > lattice.one_ended_best().score
    assert improved >= 5, "too few cases needed both ends"
    assert impossible


def test_states_are_the_sums_on_the_way_to_the_total():
    sums = ModificationSums(np.array([14.01565, 42.010565, 79.966331, 541.0611, 226.0776]), 8)
    (total,) = sums.between(93.9, 94.0)
    assert sums.states(total).mass_da.round(2).tolist() == [0, 14.02, 79.97, 93.98]


def test_sums_that_differ_only_by_rounding_are_one():
    sums = ModificationSums(np.array([14.0157, 28.0313]), 2)
    assert sums.count.tolist() == [0, 1, 1, 2, 2]


def test_too_many_sums_are_refused():
    with pytest.raises(InputError, match=r"--variable-mod, or lower --max-mods to 3"):
        ModificationSums(np.random.default_rng(0).uniform(1, 900, 50), 8)
