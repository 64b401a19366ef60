"""Walks decision trees, for the kernels that hold a model."""

from gpusearch.backends.arrays import Forest
from gpusearch.compiled import Array, inline, uint64


@inline
def find_leaves(forest: Forest, tree: int, features: Array, count: int, leaf: Array) -> None:
    """The leaf of each row of `features`. All rows go down a level together, so no branch is taken."""
    feature, threshold = forest.feature[tree], forest.threshold[tree]
    leaf[:count] = 0
    above = 0
    while above < len(feature):
        for row in range(uint64(count)):
            node = leaf[row]
            leaf[row] = 2 * node + 1 + (features[row, feature[node]] > threshold[node])
        above = 2 * above + 1
    for row in range(count):
        leaf[row] -= above
