"""Cross-validated rescoring: a few features correct the score, where that finds more."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import accepted_count, error_probabilities

FOLDS = 5

_FEWEST_OF_A_KIND = 25
_SCORE_SCALE = 4.0  # nats; the score's own weight is then hardly held back
_RIDGE = 3.0
_MOST_ROWS = 20_000


def rescore(score: Array, features: Array, is_decoy: Array, group: Array, decoys_per_target: int) -> Array:
    """The score plus a linear correction, learned on the other folds. Rows of one `group` share a fold.

    The plain score comes back where there is too little to learn from, or the correction does not help.
    """
    sure = np.where(is_decoy, 0.0, 1 - error_probabilities(score, is_decoy, decoys_per_target))
    if min(sure.sum(), is_decoy.sum()) < _FEWEST_OF_A_KIND:
        return score
    spread = features.std(axis=0)
    standard = (features - features.mean(axis=0))[:, spread > 1e-9] / spread[spread > 1e-9]
    centred = (score - np.median(score)) / _SCORE_SCALE
    design = np.column_stack([np.ones(len(score)), centred, standard])
    weight = np.where(is_decoy, 1.0, sure)
    corrected = score.copy()
    for fold in range(FOLDS):
        rows = np.flatnonzero((group % FOLDS != fold) & (weight > 0))
        rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
        slopes = _fit_logistic(design[rows], ~is_decoy[rows], weight[rows])
        held_out = group % FOLDS == fold
        corrected[held_out] = design[held_out] @ slopes
    # Rounded, so that the last bits of a linear algebra library cannot reorder matches.
    corrected = corrected.round(6)
    return (
        corrected
        if _yield(corrected, is_decoy, decoys_per_target) > _yield(score, is_decoy, decoys_per_target)
        else score
    )


def _yield(score: Array, is_decoy: Array, decoys_per_target: int) -> int:
    """Summed over several rates, so that the choice cannot chase the luck of one threshold."""
    return sum(
        accepted_count(score, is_decoy, decoys_per_target, fdr) for fdr in (0.005, 0.01, 0.02, 0.03, 0.05)
    )


def _fit_logistic(design: Array, is_target: Array, weight: Array) -> Array:
    """Newton's method; importing scikit-learn for this would double the time of a small search."""
    penalty = np.full(design.shape[1], _RIDGE)
    penalty[:2] = 1e-3, 0.05
    slopes = np.zeros(design.shape[1])
    for _ in range(25):
        chance = 1 / (1 + np.exp(-np.clip(design @ slopes, -30, 30)))
        gradient = design.T @ (weight * (is_target - chance)) - penalty * slopes
        curvature = (design.T * (weight * chance * (1 - chance))) @ design + np.diag(penalty)
        step = np.linalg.solve(curvature, gradient)
        slopes += step / max(1.0, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-6:
            break
    return slopes
