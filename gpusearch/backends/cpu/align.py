"""Aligns spectra to database segments, and reconstructs the peptides."""

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Ions, Shapes
from gpusearch.backends.cpu.lattice import Lattice, empty_lattice, fill_lattice, terminal_at
from gpusearch.backends.interface.align import Anchors, Beam, Halves
from gpusearch.backends.interface.lattice import REACHED, Changes, Grid, PrecursorHypotheses, end_points
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64

# Columns of a state. Moves are 0 for an insertion, else 1 + the database residues skipped.
_PRIORITY, _SCORE, _POINT, _USED, _PARENT, _LETTER, _MOVE = range(7)


def align(
    ions: Ions,
    shapes: Shapes,
    hypotheses: PrecursorHypotheses,
    grid: Grid,
    changes: Changes,
    anchors: Anchors,
    beam: Beam,
) -> Halves:
    """Search the two sides of each anchor, which are independent.

    A(p, j) is the score of a path at the grid point p that has used j database residues, z(0) to z(j - 1).
    A step adds the alphabet entry a, and goes to q = p - steps[a]:

        A(q, j + 1 + d) = A(p, j) + gain[q] + delete[d] + replace[z(j + d), a]      d = 0, 1, 2
        A(q, j)         = A(p, j) + gain[q] + insert + prior[a]

    No residue used may be a separator. `cpu/lattice.py` defines gain and best. A path that reaches a terminal
    ends there, and gains the terminal's points and `end_points`. Grid points that cannot reach a terminal are
    left out. Of each step's other states, the `width` best by the priority A + best[q] - gain[q] go on,
    unless they are more than `drop` below the first. Ties keep the order of parent, alphabet entry and move,
    with the insertion first.
    """
    halves = empty_halves(len(anchors.point), beam)
    offsets = np.searchsorted(anchors.hypothesis, np.arange(len(hypotheses.query) + 1))

    def search(first: int, last: int) -> None:
        lattice = empty_lattice(hypotheses, grid)
        states = np.zeros((beam.max_length + 1, beam.width, 7), np.int32)
        _align(
            first, last, offsets, ions, shapes, hypotheses, grid, changes, anchors, beam, lattice, states,
            halves,
        )  # fmt: skip

    in_threads(search, len(hypotheses.query))
    return halves


def empty_halves(anchors: int, beam: Beam) -> Halves:
    shape = (anchors, 2, beam.keep)
    paths = np.zeros((2, *shape, beam.max_length), np.uint8)
    return Halves(np.full(shape, NO_SCORE, np.int32), *np.zeros((2, *shape), np.uint8), *paths)


@inline
def _make_room(
    states: Array, count: int, priority: int, point: int, used: int, is_merging: bool
) -> tuple[int, int]:
    """Free a row for a new state among the `count` rows of `states[state, column]`, which fall in priority.

    Return that row, or -1 if a better state has the same point and residue, and the new count.
    """
    at, grown = min(count, len(states) - 1), min(count + 1, len(states))
    if is_merging:
        for other in range(count):
            if states[other, _POINT] == point and states[other, _USED] == used:
                if states[other, _PRIORITY] >= priority:
                    return -1, count
                at, grown = other, count
                break
    while at > 0 and states[at - 1, _PRIORITY] < priority:
        for column in range(7):
            states[at, column] = states[at - 1, column]
        at -= 1
    return at, grown


@hot
def _finish(
    states: Array, length: int, parent: int, a: int, move: int, score: int, terminal: int,
    halves: Halves, anchor: int, side: int,
) -> None:  # fmt: skip
    """Insert a finished path into `halves`, tracing its steps back through `states[step, state, column]`."""
    scores, letters, moves = (
        halves.score[anchor, side],
        halves.letters[anchor, side],
        halves.moves[anchor, side],
    )
    lengths, terminals = halves.length[anchor, side], halves.terminal[anchor, side]
    at = len(scores) - 1
    while at > 0 and scores[at - 1] < score:
        scores[at], lengths[at], terminals[at] = scores[at - 1], lengths[at - 1], terminals[at - 1]
        for step in range(letters.shape[1]):
            letters[at, step], moves[at, step] = letters[at - 1, step], moves[at - 1, step]
        at -= 1
    scores[at], lengths[at], terminals[at] = score, length, terminal
    for step in range(letters.shape[1] - 1, -1, -1):
        letters[at, step], moves[at, step] = (a, move) if step < length else (0, 0)
        if step < length:
            a, move = int64(states[step, parent, _LETTER]), int64(states[step, parent, _MOVE])
            parent = int64(states[step, parent, _PARENT])


@hot
def _search_side(
    gain: Array, best: Array, grid: Grid, changes: Changes, segment: Array, first_residue: int, side: int,
    slack: int, beam: Beam, states: Array, halves: Halves, anchor: int,
) -> None:  # fmt: skip
    """Run the beam search for one side of an anchor.

    `gain` and `best` are the side's tables, by grid point, and `segment` holds flagged database residues.
    `states` is [step, state, column], and `states[0, 0]` holds the anchor.
    """
    direction, count = 1 if side else -1, 1
    farthest_terminal = 0
    for terminal in range(grid.terminal.shape[1]):
        farthest_terminal = max(farthest_terminal, grid.terminal[side, terminal] + grid.pad + slack)
    for step in range(beam.max_length):
        now, following, filled = states[step], states[step + 1], 0
        bar = 2 * REACHED
        for parent in range(count):
            if now[parent, _PRIORITY] < now[0, _PRIORITY] - beam.drop:
                break
            used, at = now[parent, _USED], first_residue + direction * now[parent, _USED]
            for a in range(len(grid.steps)):
                q = now[parent, _POINT] - grid.steps[a]
                if q < 0 or best[uint64(q)] <= REACHED:
                    continue
                upper_bound = now[parent, _SCORE] + best[uint64(q)]
                terminal = terminal_at(grid, side, q, slack) if q <= farthest_terminal else -1
                if upper_bound <= bar and terminal < 0:
                    continue
                for move in range(4):
                    code = segment[at + direction * (move - 1)] & CODE_MASK if move else 1
                    if code == 0:
                        break
                    cost = (
                        changes.delete[move - 1] + changes.replace[code, a]
                        if move
                        else changes.insert + grid.prior[a]
                    )
                    score = now[parent, _SCORE] + gain[uint64(q)] + cost
                    if terminal >= 0:
                        score += grid.terminal_points[side, terminal]
                        score += end_points(changes, segment, side, at + direction * move, grid.code[a])
                        if score > halves.score[anchor, side, -1]:
                            _finish(states, step + 1, parent, a, move, score, terminal, halves, anchor, side)
                    elif upper_bound + cost > bar:
                        place, filled = _make_room(
                            following, filled, upper_bound + cost, q, used + move, beam.keep == 1
                        )
                        if place >= 0:
                            following[place, _PRIORITY], following[place, _SCORE] = upper_bound + cost, score
                            following[place, _POINT], following[place, _USED] = q, used + move
                            following[place, _PARENT], following[place, _LETTER] = parent, a
                            following[place, _MOVE] = move
                            bar = max(bar, following[0, _PRIORITY] - beam.drop - 1)
                            if filled == beam.width:
                                bar = max(bar, following[filled - 1, _PRIORITY])
        count = filled
        if count == 0:
            return


@hot
def _align(
    first: int, last: int, offsets: Array, ions: Ions, shapes: Shapes, hypotheses: PrecursorHypotheses,
    grid: Grid, changes: Changes, anchors: Anchors, beam: Beam, lattice: Lattice, states: Array,
    halves: Halves,
) -> None:  # fmt: skip
    """Align the hypotheses `first:last`. Hypothesis h has the anchors `offsets[h]:offsets[h + 1]`."""
    for hypothesis in range(first, last):
        if offsets[hypothesis] == offsets[hypothesis + 1]:
            continue
        size = fill_lattice(ions, shapes, hypotheses, hypothesis, grid, lattice)
        slack = int64(hypotheses.slack[hypothesis])
        for anchor in range(offsets[hypothesis], offsets[hypothesis + 1]):
            segment = anchors.segments[anchor]
            for side in range(2):
                point = size - 1 - anchors.point[anchor] if side else int64(anchors.point[anchor])
                residue = anchors.residue[anchor] - 1 + side
                terminal = terminal_at(grid, side, point, slack)
                if terminal >= 0:
                    inside = SAME_MASS_CODE[segment[residue + 1 - 2 * side] & CODE_MASK]
                    score = grid.terminal_points[side, terminal] + end_points(
                        changes, segment, side, residue, inside
                    )
                    halves.score[anchor, side, 0], halves.terminal[anchor, side, 0] = score, terminal
                elif 0 <= point < size:
                    states[0, 0, _SCORE] = 0 if side else lattice.gain[0, point]
                    states[0, 0, _POINT] = point
                    gain, best = lattice.gain[side], lattice.best[side]
                    _search_side(
                        gain, best, grid, changes, segment, residue, side, slack, beam, states, halves, anchor
                    )
