from functools import cache
from itertools import product

import numpy as np

from gpusearch.backends.interface.block_align import IMPOSSIBLE, LETTERS
from gpusearch.reads.blocks import TrueBlocks, block_code

MASSES = np.array([57.0, 71.0, 114.0, 128.0, 128.04])


def test_the_table_holds_the_best_true_block_of_each_mass():
    random = np.random.default_rng(0)
    pairs, inserts, delete = random.integers(-90, 10, (5, LETTERS)), random.integers(-90, -30, 5), -50

    @cache
    def aligned(y, z):
        options = [aligned(y[1:], z[1:]) + pairs[y[0], z[0]]] if y and z else []
        options += [aligned(y[1:], z) + inserts[y[0]]] if y else []
        options += [aligned(y, z[1:]) + delete] if z else []
        return max(options, default=0)

    blocks = TrueBlocks(MASSES, pairs, inserts, delete)
    every_y = [y for size in (1, 2, 3) for y in product(range(5), repeat=size)]
    masses = np.array([57, 100, 114, 128, 185, 242.04, 384.1])
    for tolerance in (0.01, 0.5):
        table, rows = blocks.rows(masses, tolerance)
        for mass, row in zip(masses, rows, strict=True):
            fitting = [y for y in every_y if abs(MASSES[list(y)].sum() - mass) <= tolerance]
            for z in (random.integers(0, LETTERS, size, np.uint8).tobytes() for size in (1, 2, 3) * 8):
                best = max((aligned(y, z) for y in fitting), default=IMPOSSIBLE)
                assert table[row, block_code(z)] == best
                if fitting:
                    y = tuple(blocks.best(mass, tolerance, z))
                    assert y in fitting and aligned(y, z) == best
