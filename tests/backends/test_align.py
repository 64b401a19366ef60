from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cpu.align import empty_halves
from gpusearch.backends.cuda.align import WIDEST_BEAM, example
from gpusearch.backends.cuda.made_up_relatives import MadeUpRelatives
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.align import Anchors, Beam, align
from gpusearch.backends.interface.lattice import REACHED
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE, encode
from gpusearch.errors import BackendError
from tests.backends import plain
from tests.backends.plain_lattice import end_points, lattices
from tests.emulation import emulated_backend


class Path(NamedTuple):
    score: int
    point: int
    at: int  # the next residue of the segment
    letters: tuple = ()
    moves: tuple = ()
    terminal: int | None = None


class Side(NamedTuple):
    lattice: object
    changes: object
    segment: object
    side: int

    def start(self, point, residue):
        point, at = self.lattice.mirrored(point) if self.side else point, residue - 1 + self.side
        if self.lattice.terminal(self.side, point) is not None:
            return [
                self.ended(Path(0, point, at), SAME_MASS_CODE[self.segment[residue - self.side] & CODE_MASK])
            ]
        if not 0 <= point < self.lattice.size:
            return []
        return [Path(0 if self.side else self.lattice.gain[0][point], point, at)]

    def ended(self, path, code):
        terminal = self.lattice.terminal(self.side, path.point)
        if terminal is None:
            return path
        points = int(self.lattice.grid.terminal_points[self.side, terminal])
        points += end_points(self.changes, self.segment, self.side, path.at, code)
        return path._replace(score=path.score + points, terminal=terminal)

    def continued(self, path):
        lattice, changes, direction = self.lattice, self.changes, 1 if self.side else -1
        for a, steps in enumerate(lattice.steps):
            q, costs = path.point - steps, [changes.insert + lattice.prior[a]]
            if q < 0 or lattice.best[self.side][q] <= REACHED:
                continue
            while len(costs) < 4 and (z := self.segment[path.at + direction * (len(costs) - 1)] & CODE_MASK):
                costs.append(int(changes.delete[len(costs) - 1] + changes.replace[z, a]))
            for move, cost in enumerate(costs):
                score, at = path.score + lattice.gain[self.side][q] + cost, path.at + direction * move
                yield self.ended(
                    Path(score, q, at, (*path.letters, a), (*path.moves, move)), lattice.grid.code[a]
                )

    def survivors(self, paths, beam):
        def priority(path):
            return (
                path.score
                + self.lattice.best[self.side][path.point]
                - self.lattice.gain[self.side][path.point]
            )

        distinct = {}
        for path in sorted(paths, key=priority, reverse=True):
            distinct.setdefault((path.point, path.at) if beam.keep == 1 else path, path)
        ranked = list(distinct.values())[: beam.width]
        return [path for path in ranked if priority(path) >= priority(ranked[0]) - beam.drop]

    def finished(self, paths, beam, is_pruned):
        done = []
        for _ in range(beam.max_length + 1):
            done += [path for path in paths if path.terminal is not None]
            paths = [path for path in paths if path.terminal is None]
            paths = self.survivors(paths, beam) if is_pruned else paths
            paths = [
                longer
                for path in paths
                if len(path.letters) < beam.max_length
                for longer in self.continued(path)
            ]
        return sorted(done, key=lambda path: -path.score)[: beam.keep]


def reference(ions, shapes, hypotheses, grid, changes, anchors, beam, is_pruned=True):
    halves, filled = empty_halves(len(anchors.point), beam), lattices(ions, shapes, hypotheses, grid)
    for anchor, (hypothesis, point, residue, segment) in enumerate(zip(*anchors, strict=True)):
        for side in range(2):
            own = Side(filled[hypothesis], changes, segment, side)
            for rank, path in enumerate(own.finished(own.start(int(point), int(residue)), beam, is_pruned)):
                at, length = (anchor, side, rank), len(path.letters)
                halves.score[at], halves.length[at], halves.terminal[at] = path.score, length, path.terminal
                halves.letters[at][:length], halves.moves[at][:length] = path.letters, path.moves
    return halves


def small(seed, size=1, **options):
    usual = {"peptidoforms": 10, "letters": "GANKQ", "lengths": (5, 9), "steps_per_da": 3.7, "bin_shift": 13}
    return MadeUpRelatives(size, seed, **usual | options)


beams = st.builds(
    Beam,
    st.sampled_from([1, 3, 10, 48]),
    st.sampled_from([0, 112, 999]),
    st.sampled_from([1, 12]),
    st.sampled_from([3, 20]),
)


@given(plain.seeds, beams, st.booleans())
def test_equals_the_plain_beam_search(backend, seed, beam, has_ties):
    case = small(seed)
    changes = case.changes._replace(replace=case.changes.replace // 70 * 70) if has_ties else case.changes
    args = *case.lattice, changes, case.anchors(4), beam
    assert identical(backend.run(align, *args), reference(*args))


@settings(max_examples=12)
@given(plain.seeds, st.sampled_from([1, 5]))
def test_a_wide_beam_finds_the_best_of_all_alignments(backend, seed, keep):
    case = small(seed, letters="AVK", lengths=(3, 4), terminals_da=(0.0, 42.011))
    args = *case.lattice, case.changes, case.anchors(5), Beam(WIDEST_BEAM, 9999, keep, 4)
    found = backend.run(align, *args).score
    assert found.tolist() == reference(*args, is_pruned=False).score.tolist()
    assert (found != NO_SCORE).any()


def test_anchors_at_a_segments_walls_and_off_the_grid(backend):
    case = small(7, size=3)
    anchors = case.anchors(6)
    width = anchors.segments.shape[1]
    anchors.residue[:12] = np.resize([2, 3, width - 3, width - 2], 12)
    anchors.point[12:16] = -500, -1, 0, 1 << 20
    args = *case.lattice, case.changes, anchors, Beam(10, 112, 3, 12)
    assert identical(backend.run(align, *args), reference(*args))


def test_a_peptide_may_start_a_protein_or_follow_its_first_met(backend):
    case = small(9, terminals_da=(0.0,))
    case.changes.bonds[:] = False
    segments = np.array([encode(text) for text in ("****GA**", "***MGA**", "**AMGA**", "***AGA**")])
    anchors = Anchors(*np.repeat([[0], [case.grid.pad], [4]], 4, axis=1).astype(np.int32), segments)
    halves = backend.run(align, *case.lattice, case.changes, anchors, Beam(10, 112, 1, 12))
    assert halves.score[:, 0, 0].tolist() == [
        0,
        0,
        case.changes.nonenzymatic_end,
        case.changes.nonenzymatic_end,
    ]


@pytest.mark.parametrize("rows", [slice(0), slice(4, 6)], ids=["no anchors", "hypotheses with none"])
def test_few_anchors(backend, rows):
    case = small(8, size=4)
    args = (
        *case.lattice,
        case.changes,
        Anchors(*(column[rows] for column in case.anchors(2))),
        Beam(10, 112, 1, 12),
    )
    assert identical(backend.run(align, *args), reference(*args))


def test_a_device_refuses_a_beam_that_it_cannot_hold():
    (*args, beam), _ = example(1)
    with pytest.raises(BackendError, match="wider"):
        emulated_backend().run(align, *args, beam._replace(width=WIDEST_BEAM + 1))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, align, *example(5)[0], budget=500_000)
