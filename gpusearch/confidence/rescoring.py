"""Cross-validated rescoring, as Percolator does it: a linear model of the features corrects the score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.feature_table import FOLDS, FeatureTable
from gpusearch.confidence.qvalues import RankedMatches
from gpusearch.spectra.stored import sample_by_content

_FEWEST_OF_EACH_CLASS = 25
_SCORE_SCALE_NATS = 4.0  # on this scale the ridge penalty hardly restrains the score's own weight
_RIDGE = 3.0
_LARGEST_TRAINING_SAMPLE = 25_000


@dataclass(frozen=True, eq=False)
class _LinearModel:
    """Logistic regressions of target against decoy. That of each fold was fitted on the other folds."""

    centre: Array  # of the score, and then of each feature
    scale: Array  # infinite for a constant feature
    weights: Array  # [fold, 1 + score + features]

    @classmethod
    def fit(
        cls, score: Array, features: Array, is_decoy: Array, weight: Array, fold: Array
    ) -> "_LinearModel":
        spread = features.std(axis=0)
        centre = np.append(np.median(score), features.mean(axis=0))
        scale = np.append(_SCORE_SCALE_NATS, np.where(spread > 1e-9, spread, np.inf))
        design = np.column_stack([np.ones(len(score)), (np.column_stack([score, features]) - centre) / scale])
        training = ((fold != held_out) & (weight > 0) for held_out in range(FOLDS))
        weights = [_fit_logistic(design[rows], ~is_decoy[rows], weight[rows]) for rows in training]
        return cls(centre, scale, np.array(weights))

    def apply(self, score: Array, features: Array, fold: Array) -> Array:
        # Column by column, since a matrix product may round a row differently by its place in the matrix.
        total = self.weights[fold, 0]
        for number, values in enumerate([score, *features.T]):
            total += self.weights[fold, 1 + number] * ((values - self.centre[number]) / self.scale[number])
        # Rounded, so that the last bits of a linear algebra library cannot reorder PSMs.
        return np.asarray(total.round(6))


def rescore(table: FeatureTable, groups: Sequence[tuple[Array, RankedMatches]], content_key: Array) -> Array:
    """Return the rescored value of each PSM, given the rows and the matches of each group.

    Each group has a model of its own. It keeps its plain scores if it has too few PSMs to learn from, or if
    rescoring accepts no more.
    """
    best, models = table.best, {}
    model_of = np.full(len(best.score), -1, np.int8)
    for number, (rows, matches) in enumerate(groups):
        if model := _train(table, rows, content_key[rows], matches):
            models[number], model_of[rows] = model, number
    rescored = best.score.copy()
    for block, features in table.matrices() if models else ():
        for number, model in models.items():
            rows = np.flatnonzero(model_of[block] == number)
            rescored[block][rows] = model.apply(
                best.score[block][rows], features[rows], best.fold[block][rows]
            )
    for rows, matches in (groups[number] for number in models):
        if _yield(replace(matches, scores=rescored[rows])) <= _yield(matches):
            rescored[rows] = matches.scores
    return rescored


def _train(
    table: FeatureTable, rows: Array, content_key: Array, matches: RankedMatches
) -> _LinearModel | None:
    """A target counts as a positive example as far as its score says that it is true."""
    score, is_decoy = matches.scores, matches.is_decoy
    by_decoys = RankedMatches(score, is_decoy, matches.decoys_per_target)
    weight = np.where(is_decoy, 1.0, 1 - by_decoys.error_probabilities())
    if min(round(weight[~is_decoy].sum(), 6), is_decoy.sum()) < _FEWEST_OF_EACH_CLASS:
        return None
    sample = sample_by_content(content_key, _LARGEST_TRAINING_SAMPLE)
    features, fold = table.take(rows[sample]), table.best.fold[rows[sample]]
    return _LinearModel.fit(score[sample], features, is_decoy[sample], weight[sample], fold)


def _yield(matches: RankedMatches) -> int:
    """Sum the accepted targets over several FDRs, so that the choice cannot chase the luck of one."""
    q_value = matches.q_values()[~matches.is_decoy]
    return sum(int(np.sum(q_value <= fdr)) for fdr in (0.005, 0.01, 0.02, 0.03, 0.05))


def _fit_logistic(design: Array, is_target: Array, weight: Array) -> Array:
    """Newton's method. Importing scikit-learn for this would double the time of a small search."""
    penalty = np.full(design.shape[1], _RIDGE)
    penalty[:2] = 1e-3, 0.05
    coefficients = np.zeros(design.shape[1])
    for _ in range(25):
        chance = 1 / (1 + np.exp(-np.clip(design @ coefficients, -30, 30)))
        gradient = design.T @ (weight * (is_target - chance)) - penalty * coefficients
        curvature = (design.T * (weight * chance * (1 - chance))) @ design + np.diag(penalty)
        step = np.linalg.solve(curvature, gradient)
        coefficients += step / max(1.0, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-6:
            break
    return coefficients
