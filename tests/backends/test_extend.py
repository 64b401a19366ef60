import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cuda.extend import example
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.best import empty_best
from gpusearch.backends.interface.extend import KEY_FLANK, MOST_STEPS, SEED_BITS, Effort, extend
from gpusearch.backends.interface.seeds import LETTER_BITS
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.backends.interface.tag_index import tag_index
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE, UNITS_PER_DA
from gpusearch.database.sequence_tags import TAG_LENGTH
from gpusearch.database.sequences import MARGIN, Chunk
from tests.backends import plain
from tests.backends.plain_lattice import end_points, lattices
from tests.emulation import emulated_backend

ALL_HITS = Effort(least_flanks=-50_000, drop=300, least_score=-5000, unseen=16, end_bonus=35)
efforts = st.sampled_from([ALL_HITS, Effort(-20, 96, -50, 16, 35), Effort(-150, 0, -300, 0, 0)])


def step(lattice, changes, unseen, side, p, z):
    best, steps = lattice.best[side], lattice.steps
    possible = [a for a in range(len(steps)) if p >= steps[a]]
    leading = max(possible, key=lambda a: best[p - steps[a]] + lattice.prior[a])
    gains = {
        a: best[p - steps[a]] + int(changes.replace[z, a]) - (best[p] - lattice.gain[side][p])
        for a in (changes.kept[z], leading)
        if a in possible
    }
    a = max(gains, key=gains.get)
    return a, gains[a] - unseen * (lattice.gain[side][p - steps[a]] == lattice.miss)


def walk(lattice, changes, effort, residues, side, p, at):
    """The first step's gain, the side's score and the residues that it covers."""
    direction, sums, first = 1 if side else -1, [0], 0
    if lattice.terminal(side, p) is not None:
        code = SAME_MASS_CODE[residues[at - direction] & CODE_MASK]
        return 0, max(effort.end_bonus + end_points(changes, residues, side, at, code), 0), 0
    while len(sums) <= MOST_STEPS and residues[at] & CODE_MASK and lattice.terminal(side, p) is None:
        a, gain = step(lattice, changes, effort.unseen, side, p, residues[at] & CODE_MASK)
        first = gain if len(sums) == 1 else first
        if sums[-1] + gain < max(sums) - effort.drop:
            break
        p, at = p - lattice.steps[a], at + direction
        if lattice.terminal(side, p) is not None:
            gain += effort.end_bonus + end_points(changes, residues, side, at, lattice.grid.code[a])
        sums.append(sums[-1] + gain)
    return first, max(sums), sums.index(max(sums))


def extensions(lattice, changes, seeds, residues, effort):
    """Finds the hits with no index."""
    codes = residues & CODE_MASK
    tags = sliding_window_view(SAME_MASS_CODE[codes], TAG_LENGTH)[: len(codes) - MARGIN]
    for column, (score, _, point, tag) in enumerate(seeds):
        letters = [(tag >> LETTER_BITS * place) % (1 << LETTER_BITS) for place in range(TAG_LENGTH)][::-1]
        end = lattice.mirrored(point + sum(lattice.steps[a] for a in letters))
        hits = (tags == lattice.grid.code[letters]).all(axis=1) & (score != NO_SCORE)
        for start in (hits[MARGIN:].nonzero()[0] + MARGIN).tolist():
            total = score + sum(
                changes.replace[codes[start + n], a] - lattice.prior[a] for n, a in enumerate(letters)
            )
            left = walk(lattice, changes, effort, residues, 0, point, start - 1)
            right = walk(lattice, changes, effort, residues, 1, end, start + TAG_LENGTH)
            flanked, total = total + left[0] + right[0], total + left[1] + right[1]
            if flanked >= effort.least_flanks and total >= effort.least_score:
                begin, stop = start - left[2] - KEY_FLANK, start + TAG_LENGTH + right[2] + KEY_FLANK
                key = plain.sequence_key(codes[begin:stop], 0)
                yield total, key, start << SEED_BITS | column, point


def check(backend, case, seeds, effort, top):
    best = backend.run(extend, *case.lattice, case.changes, seeds, case.tags, effort, top)
    found = (
        extensions(lattice, case.changes, row, case.tags.residues, effort)
        for lattice, row in zip(lattices(*case.lattice), plain.rows_of(seeds), strict=True)
    )
    assert plain.rows_of(best) == [plain.best_rows(one, top) for one in found]
    return best


def small(seed, size=1, **options):
    usual = {"peptidoforms": 10, "letters": "GANIL", "lengths": (5, 10), "steps_per_da": 3.7, "bin_shift": 13}
    return MadeUpRelatives(size, seed, **usual | options)


@settings(max_examples=20)
@given(plain.seeds, efforts, st.sampled_from([1, 8, 120]))
def test_equals_the_reference(backend, seed, effort, top):
    case = small(seed, residues=2000)
    check(backend, case, case.seeds(40), effort, top)


def test_a_residues_own_alphabet_entry_wins_a_tie(backend):
    case = small(6, residues=2000)
    case.ions.count[:], case.grid.prior[:], case.changes.replace[:] = 0, -40, -3
    check(backend, case, case.seeds(40), ALL_HITS, 120)


def test_thousands_of_hits_for_hundreds_of_seeds(backend):
    case = small(3, residues=3000, lengths=(12, 12))
    seeds = case.seeds(300)
    assert (seeds.score != NO_SCORE).all()
    assert (check(backend, case, seeds, ALL_HITS, 120).score != NO_SCORE).all()


def test_a_walk_takes_no_more_than_its_most_steps(backend):
    """A seed at the start of a long run of one residue, where every step gains."""
    case = small(4, letters="G", lengths=(MOST_STEPS + 20,) * 2, steps_per_da=1.0, terminals_da=(0.0,))
    ions, seeds = case.ions._replace(count=0 * case.ions.count), empty_best(1, 1)
    hypotheses = case.hypotheses._replace(mass=np.array([(MOST_STEPS + 20) * 57 * UNITS_PER_DA], np.int32))
    grid = case.grid._replace(prior=np.array([-30, -90], np.int32))
    seeds.score[:], seeds.place[:] = 0, grid.pad
    run = np.full(2 * MARGIN + 1, grid.code[0])
    index = CpuBackend().run(tag_index, CpuBackend().run(shuffle, Chunk(0, run, 0)))
    best = backend.run(extend, ions, case.shapes, hypotheses, grid, case.changes, seeds, index, ALL_HITS, 1)
    assert best.key[0, 0] == plain.sequence_key(run[: TAG_LENGTH + MOST_STEPS + 2 * KEY_FLANK], 0)


def test_no_seeds_and_no_hypotheses(backend):
    case = small(5, size=2)
    assert identical(check(backend, case, empty_best(2, 10), ALL_HITS, 4), empty_best(2, 4))
    case = small(5, size=0)
    assert identical(check(backend, case, empty_best(0, 10), ALL_HITS, 4), empty_best(0, 4))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, extend, *example(7)[0], budget=2_000_000)


def test_more_paths_than_the_cpu_can_remember():
    """The emulated device remembers none."""
    case = MadeUpRelatives(1, letters="GASPVTLKNDEF", residues=600_000, steps_per_da=150.0, lengths=(38, 38))
    arguments = *case.lattice, case.changes, case.seeds(120), case.tags, ALL_HITS._replace(drop=2000), 60
    assert identical(CpuBackend().run(extend, *arguments), emulated_backend().run(extend, *arguments))
