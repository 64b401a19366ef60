"""Boosted decision trees for classification, stored in the form that the kernels read."""

from typing import Any

import numpy as np

from gpusearch.backends.arrays import LEAF_SHIFT, Forest
from gpusearch.backends.interface.forest import find_leaves
from gpusearch.compiled import Array, jit
from gpusearch.spectra.preprocess import POINTS_PER_NAT

LEAF_UNITS_PER_NAT = POINTS_PER_NAT << LEAF_SHIFT
NEVER = np.iinfo(np.int32).max  # a threshold that no feature exceeds

_ROWS_SAMPLED_PER_TREE = 60_000


def boost(
    features: Array,
    labels: Array,
    probabilities: Array,
    *,
    trees: int,
    depth: int,
    rate: float,
    prior: float = 5.0,
) -> tuple[Array, Array, Array]:
    """Grow trees that move `probabilities` [row, class] towards the labels, in place.

    Returns each tree's features and thresholds, and what its leaves add to each class's log probability.
    scikit-learn picks the splits. `rate` is the learning rate, and `prior` is a pseudocount that shrinks
    each leaf towards no change.
    """
    from sklearn.tree import DecisionTreeRegressor

    random = np.random.default_rng(0)
    nodes, classes = (1 << depth) - 1, probabilities.shape[1]
    forest = Forest(
        np.zeros((trees, nodes), np.uint8),
        np.full((trees, nodes), NEVER, np.int32),
        np.zeros((0, 0, 0), np.int16),
    )
    steps = np.zeros((trees, nodes + 1, classes))
    for tree in range(trees):
        # Rows are sampled by the loss's curvature, which makes the least-squares split a Newton step.
        curvature = 1.02 - np.einsum("ij,ij->i", probabilities, probabilities)
        keep = np.minimum(curvature * (_ROWS_SAMPLED_PER_TREE / curvature.sum()), 1.0)
        rows = np.flatnonzero(random.random(len(labels)) < keep)
        residual = (np.eye(classes)[labels[rows]] - probabilities[rows]) / curvature[rows, None]
        grown = DecisionTreeRegressor(
            max_depth=depth, min_samples_leaf=30, max_features=0.5, random_state=tree
        )
        grown.fit(features[rows], residual, sample_weight=curvature[rows] / keep[rows])
        _copy_splits(grown.tree_, 0, 0, forest.feature[tree], forest.threshold[tree])
        steps[tree] = fit_leaves(
            leaves_of(forest, tree, features), nodes + 1, labels, probabilities, rate, prior
        )
    return forest.feature, forest.threshold, steps


def leaves_of(forest: Forest, tree: int, features: Array) -> Array:
    leaf = np.empty(len(features), np.uint32)
    _find_leaves(forest, tree, features, leaf)
    return leaf


def fit_leaves(
    leaf: Array, leaves: int, labels: Array, probabilities: Array, rate: float, prior: float
) -> Array:
    """Scale each leaf's probabilities by its ratio of observed to expected labels. Returns the log steps."""
    observed, expected = np.zeros((2, leaves, probabilities.shape[1]))
    _tally(leaf, labels, probabilities, observed, expected)
    factor = ((observed + prior) / (expected + prior)) ** rate
    # Scaled so that, on average in each leaf, the probabilities still sum to 1.
    factor /= ((expected * factor).sum(1, keepdims=True) + 1e-9) / (expected.sum(1, keepdims=True) + 1e-9)
    _scale(leaf, factor, probabilities)
    return np.asarray(np.log(factor))


def to_leaves(nats: Array) -> Array:
    return np.clip(np.rint(nats * LEAF_UNITS_PER_NAT), -32000, 32000).astype(np.int16)


def _copy_splits(source: Any, node: int, target: int, feature: Array, threshold: Array) -> None:
    left, right = source.children_left[node], source.children_right[node]
    if left >= 0:
        feature[target], threshold[target] = source.feature[node], np.floor(source.threshold[node])
        _copy_splits(source, left, 2 * target + 1, feature, threshold)
        _copy_splits(source, right, 2 * target + 2, feature, threshold)


@jit
def _find_leaves(forest: Forest, tree: int, features: Array, leaf: Array) -> None:
    for start in range(0, len(leaf), 256):
        find_leaves(forest, tree, features[start:], min(256, len(leaf) - start), leaf[start:])


@jit
def _tally(leaf: Array, labels: Array, probabilities: Array, observed: Array, expected: Array) -> None:
    for row in range(len(leaf)):
        observed[leaf[row], labels[row]] += 1
        for label in range(probabilities.shape[1]):
            expected[leaf[row], label] += probabilities[row, label]


@jit
def _scale(leaf: Array, factor: Array, probabilities: Array) -> None:
    for row in range(len(leaf)):
        total = 0.0
        for label in range(probabilities.shape[1]):
            probabilities[row, label] *= factor[leaf[row], label]
            total += probabilities[row, label]
        total = 1.0 / total
        for label in range(probabilities.shape[1]):
            probabilities[row, label] *= total
