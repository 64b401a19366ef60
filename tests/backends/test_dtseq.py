from itertools import accumulate

import numpy as np
import pytest

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import ERROR_STEPS, NO_SCORE
from gpusearch.backends.cuda.dtseq import example
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.dtseq import FIRST, INNER, LAST, WIDEST_BEAM, dtseq


def evidence(ions, shapes, query, side, mass):
    centre = (mass >> shapes.bin_shift << shapes.bin_shift) + (1 << shapes.bin_shift) // 2
    best = 0
    for ion in range(ions.count[query, side]):
        error = abs(centre - int(ions.mass[query, side, ion]))
        if error <= shapes.reach[0]:
            steps = min(error * int(shapes.sharpness[0]) >> 16, ERROR_STEPS - 1)
            best = max(best, int(shapes.bump[ions.weight[query, side, ion], steps]))
    return best


def plain_score(ions, shapes, query, steps, letters, once=True):
    """Each peak gives the most that any ion of the peptide gets from it."""
    *prefixes, whole = accumulate(int(steps.mass[letter]) for letter in letters)
    by_peak = {}
    for prefix in prefixes:
        for side, mass in enumerate((prefix, whole - prefix)):
            by_peak.setdefault(mass + side * steps.mirror, []).append(
                evidence(ions, shapes, query, side, mass)
            )
    return sum(map(max if once else sum, by_peak.values())) + sum(int(steps.cost[a]) for a in letters)


def every_peptide(steps, whole):
    def letters(place):
        return range(steps.bounds[place], steps.bounds[place + 1])

    def fillings(left):
        if left == 0:
            yield ()
        for letter in letters(INNER):
            if steps.mass[letter] <= left:
                yield from ((letter, *rest) for rest in fillings(left - steps.mass[letter]))

    for first in letters(FIRST):
        for last in letters(LAST):
            middle = whole - steps.mass[first] - steps.mass[last]
            yield from ((first, *inner, last) for inner in fillings(middle) if inner)


def spelled(paths, target):
    return [
        tuple(row[:length])
        for row, length in zip(paths.letters[target], paths.length[target], strict=True)
        if length
    ]


def test_the_best_path_is_the_best_of_all_peptides(backend):
    (ions, shapes, targets, steps, _, top), _ = example(12, residues=5)
    paths = backend.run(dtseq, ions, shapes, targets, steps, WIDEST_BEAM, top)
    tempted = 0
    for query, whole in enumerate(targets.mass):
        peptides = list(every_peptide(steps, whole))
        best, naive = (
            max(plain_score(ions, shapes, query, steps, p, once) for p in peptides) for once in (True, False)
        )
        assert paths.score[query, 0] == best
        tempted += naive > best
    assert tempted, "no case in which counting a peak twice would pay"


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_distinct_peptides_with_their_plain_scores(backend, seed):
    (ions, shapes, targets, steps, beam, top), _ = example(3, seed, residues=12)
    paths = backend.run(dtseq, ions, shapes, targets, steps, beam, top)
    assert identical(paths, CpuBackend().run(dtseq, ions, shapes, targets, steps, beam, top))
    for query, whole in enumerate(targets.mass):
        peptides = spelled(paths, query)
        assert len(set(peptides)) == len(peptides) > 3
        assert {int(steps.mass[list(peptide)].sum()) for peptide in peptides} == {whole}
        scores = [plain_score(ions, shapes, query, steps, peptide) for peptide in peptides]
        assert scores == sorted(scores, reverse=True) == paths.score[query, : len(scores)].tolist()


def test_a_mass_that_no_peptide_has_gives_no_path(backend):
    (ions, shapes, targets, steps, beam, top), _ = example(2)
    light = np.array([10 << 16, 150 << 16], np.int32)
    paths = backend.run(
        dtseq, ions, shapes, targets._replace(mass=light, low=light, high=light), steps, beam, top
    )
    assert (paths.score == NO_SCORE).all() and not paths.length.any()


def test_no_targets(backend):
    assert backend.run(dtseq, *example(0)[0]).letters.shape[0] == 0
