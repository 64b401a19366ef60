"""Evaluates a `Forest`, for the kernels that hold a model and for training."""

from gpusearch.backends.arrays import Forest
from gpusearch.compiled import Array, inline, uint64


@inline
def find_leaves(forest: Forest, tree: int, features: Array, count: int, leaf: Array) -> None:
    """Write to `leaf` the leaf of one tree for each of the first `count` rows of `features[row, feature]`.

    All rows go down a level together, so the loop has no branch.
    """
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
