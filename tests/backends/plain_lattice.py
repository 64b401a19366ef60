"""What the references of seeds, extend and align share."""

from gpusearch.backends.interface.lattice import FLOOR, REACHED, STEP_SHIFT
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE, code_of
from gpusearch.database.decoys import CUT
from tests.backends import plain


class Lattice:
    """`gain[side][p]` and `best[side][p]` of one hypothesis."""

    def __init__(self, ions, shapes, hypotheses, grid, hypothesis):
        query, whole, self.slack = (int(column[hypothesis]) for column in hypotheses)
        self.grid, self.steps, self.prior = grid, grid.steps.tolist(), grid.prior.tolist()
        self.size = ((whole << STEP_SHIFT) + grid.step // 2) // grid.step + 2 * grid.pad + 1
        self.miss = shapes.miss
        self.terminals = [{}, {}]  # the terminals near each point
        for side in range(2):
            for terminal, centre in enumerate((grid.terminal[side] + grid.pad).tolist()):
                for point in range(centre - self.slack, centre + self.slack + 1):
                    self.terminals[side].setdefault(point, []).append(terminal)
        prefixes, suffixes = plain.tables(ions, shapes, query)
        prefixes, suffixes = (
            self._evidence(prefixes, prefixes.mass),
            self._evidence(suffixes, whole - suffixes.mass),
        )
        gain = [
            0
            if p in self.terminals[0] or self.mirrored(p) in self.terminals[1]
            else shapes.miss + prefixes[p] + suffixes[p]
            for p in range(self.size)
        ]
        self.gain = gain, gain[::-1]
        self.best = self._best(0), self._best(1)

    def mirrored(self, point):
        return self.size - 1 - point

    def terminal(self, side, point):
        return self.terminals[side].get(point, [None])[0]

    def _evidence(self, table, prefix_masses):
        values, step, shapes = [0] * self.size, self.grid.step, table.shapes
        for mass, reach, weight, spread in zip(
            prefix_masses, table.reach, table.weight, table.spread, strict=True
        ):
            nearest, apart = (mass << STEP_SHIFT) // step, (reach << STEP_SHIFT) // step + 2
            for at in range(max(nearest - apart, 0), min(nearest + apart, self.size - self.grid.pad)):
                if abs(at * step - (mass << STEP_SHIFT)) <= reach << STEP_SHIFT:
                    steps = plain.steps_of((at * step >> STEP_SHIFT) - mass, shapes.sharpness[spread])
                    values[at + self.grid.pad] = max(
                        values[at + self.grid.pad], int(shapes.bump[weight, steps])
                    )
        return values

    def _best(self, side):
        best = []
        for p, gain in enumerate(self.gain[side]):
            options = [
                best[p - steps] + prior
                for steps, prior in zip(self.steps, self.prior, strict=True)
                if p >= steps
            ]
            options += [int(self.grid.terminal_points[side, t]) for t in self.terminals[side].get(p, ())]
            highest = max(options, default=FLOOR)
            best.append(highest + gain if highest > REACHED else FLOOR)
        return best


def lattices(ions, shapes, hypotheses, grid):
    return [
        Lattice(ions, shapes, hypotheses, grid, hypothesis) for hypothesis in range(len(hypotheses.query))
    ]


def end_points(changes, residues, side, beyond, code):
    codes = residues[max(beyond - 1, 0) : beyond + 2] & CODE_MASK
    if side:
        inside, outside = codes[:2]
        is_protein_end, is_bond, is_marked = (
            outside == 0,
            changes.bonds[code, outside],
            residues[beyond] >= CUT,
        )
    else:
        farther, outside, inside = codes
        is_protein_end = outside == 0 or (outside == code_of("M") and farther == 0)
        is_bond, is_marked = changes.bonds[outside, code], residues[beyond + 1] >= CUT
    return (
        0
        if is_protein_end or is_bond or (is_marked and SAME_MASS_CODE[inside] == code)
        else changes.nonenzymatic_end
    )
