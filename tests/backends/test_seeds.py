from functools import cache
from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cpu.lattice import empty_lattice, fill_lattice
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.seeds import example
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.best import empty_best
from gpusearch.backends.interface.lattice import REACHED
from gpusearch.backends.interface.seeds import GREATEST_REGRET, LETTER_BITS, TAG_SHIFT, seeds
from gpusearch.chemistry.masses import UNITS_PER_DA
from tests.backends import plain
from tests.backends.plain_lattice import lattices


def small(seed, size=1, **options):
    usual = {"peptidoforms": 10, "letters": "GANKQ", "lengths": (5, 8), "steps_per_da": 3.7, "bin_shift": 13}
    return MadeUpRelatives(size, seed, **usual | options)


def every_tag(lattice, miss, length, unseen):
    """With no pruning: each sequence tag from each local maximum."""
    gain, before, after = np.array([lattice.gain[0], lattice.best[0], lattice.best[1][::-1]])
    through, slack = (before + after - gain).tolist(), lattice.slack
    tags = np.array(list(product(range(len(lattice.steps)), repeat=length)))
    numbers = (tags << LETTER_BITS * np.arange(length)[::-1]).sum(axis=1)
    site_steps = np.pad(np.take(lattice.steps, tags).cumsum(axis=1), ((0, 0), (1, 0)))
    priors = np.take(lattice.prior, tags).sum(axis=1) - max(through)
    for start, height in enumerate(through):
        earlier, later = through[max(start - slack, 0) : start], through[start : start + slack + 1]
        if height <= max([REACHED, *earlier]) or height < max(later):
            continue
        fits = start + site_steps[:, -1] < lattice.size
        points = start + site_steps[fits]
        scores = before[start] + priors[fits] + gain[points[:, 1:-1]].sum(axis=1) + after[points[:, -1]]
        scores -= unseen * (gain[points] == miss).sum(axis=1)
        good = scores >= -GREATEST_REGRET
        for score, tag in zip(scores[good].tolist(), numbers[fits][good].tolist(), strict=True):
            yield score, tag << TAG_SHIFT | start // (min(lattice.steps) // 2), start, tag


def check(backend, ions, shapes, hypotheses, grid, length, unseen, top):
    best = backend.run(seeds, ions, shapes, hypotheses, grid, length, unseen, top)
    found = (every_tag(one, shapes.miss, length, unseen) for one in lattices(ions, shapes, hypotheses, grid))
    assert plain.rows_of(best) == [plain.best_rows(tags, top) for tags in found]
    return best


@settings(max_examples=20)
@given(plain.seeds, st.sampled_from([1, 2, 4]), st.sampled_from([0, 16]), st.sampled_from([1, 30, 400]))
def test_equals_brute_force(backend, seed, length, unseen, top):
    assert (check(backend, *small(seed).lattice, length, unseen, top).score != NO_SCORE).any()


def test_an_empty_spectrum_is_all_ties(backend):
    case = small(1, lengths=(9, 9))
    ions, grid = (
        case.ions._replace(count=0 * case.ions.count),
        case.grid._replace(prior=0 * case.grid.prior - 40),
    )
    best = check(
        backend, ions, case.shapes, case.hypotheses._replace(slack=0 * case.hypotheses.slack), grid, 3, 16, 50
    )
    assert (best.score != NO_SCORE).all()
    assert len(set(best.score[0])) < 10


def test_a_mass_that_no_residues_make_has_no_tags(backend):
    case = small(2, size=3, terminals_da=(0.0,))
    hypotheses = case.hypotheses._replace(mass=np.array([90, 0, 114], np.int32) * UNITS_PER_DA)
    best = check(backend, case.ions, case.shapes, hypotheses, case.grid, 2, 16, 5)
    assert (best.score != NO_SCORE).sum(axis=1).tolist() == [0, 0, 1]


@settings(max_examples=6)
@given(plain.seeds)
def test_best_is_the_score_of_the_best_sequence(seed):
    case = small(seed, letters="GAK", lengths=(3, 4))
    (expected,), filled = lattices(*case.lattice), empty_lattice(case.hypotheses, case.grid)
    assert fill_lattice(case.ions, case.shapes, case.hypotheses, 0, case.grid, filled) == expected.size
    gain, best = filled.gain[:, : expected.size], filled.best[:, : expected.size]
    assert (gain.tolist(), best.tolist()) == (list(expected.gain), list(expected.best))
    for side in range(2):
        reached = {}

        @cache
        def visit(point, score, side=side, reached=reached):
            if 0 <= point < expected.size:
                score += expected.gain[side][point]
                reached[point] = max(score, reached.get(point, score))
                for steps, prior in zip(expected.steps, expected.prior, strict=True):
                    visit(point + steps, score + prior)

        for point, terminals in expected.terminals[side].items():
            visit(point, int(case.grid.terminal_points[side, terminals].max()))
        assert reached == {p: score for p, score in enumerate(best[side].tolist()) if score > REACHED}


def test_a_fine_grid_and_long_tags(backend):
    lattice = MadeUpRelatives(3, steps_per_da=200.0, bin_shift=7, lengths=(7, 9)).lattice
    assert identical(backend.run(seeds, *lattice, 6, 16, 200), CpuBackend().run(seeds, *lattice, 6, 16, 200))


def test_no_hypotheses(backend):
    args, _ = example(0)
    assert identical(backend.run(seeds, *args), empty_best(0, args[-1]))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, seeds, *example(7)[0], budget=800_000)
