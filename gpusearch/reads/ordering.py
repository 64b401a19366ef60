"""Chooses among a read's reconstructions, and gives the chance that the chosen one is the true peptide.

Both are linear models of the features. `python -m bench.match_weights` fits them on labelled reads.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.features import Features

WEIGHTS_FILE = "reconstructions.json"
_LEAST_SHARE = 0.05
_WORST_FIT = -15.0


class RivalReconstructions(NamedTuple):
    """The reconstructions of some matches, one match after another. The first of each is its alignment's."""

    read: Array  # for each match
    first: Array  # for each match, its first reconstruction
    peptide: list[str]  # for each reconstruction, without modifications and with L for I
    features: Features

    @property
    def match(self) -> Array:
        """For each reconstruction, the index of its match."""
        return np.repeat(np.arange(len(self.first)), np.diff(self.first, append=len(self.peptide)))


class Choice(NamedTuple):
    """One reconstruction for each match."""

    row: Array  # among the candidates
    predictors: dict[str, Array]  # the inputs of the logistic model of its confidence


def choose(candidates: RivalReconstructions, weights: dict[str, float], keep_first: bool = False) -> Choice:
    """Choose the reconstruction with the highest weighted sum of features, or with `keep_first` the first."""
    features, match = candidates.features, candidates.match
    logit = _weighted_sum(features._asdict(), weights)
    best = np.lexsort((-logit, match))[candidates.first]
    row = candidates.first if keep_first else best
    peptide = np.array(candidates.peptide, object)
    odds = np.exp(logit - logit[best][match])
    share = np.bincount(match, odds * (peptide == peptide[row][match])) / np.bincount(match, odds)
    chosen = Features(*(values[row] for values in features))
    changes = chosen.substitutions + chosen.substitutions_in_errors + chosen.gaps
    predictors = {
        "constant": np.ones(len(row)),
        # The chosen peptide's share of the odds of all the candidates.
        "log_share": np.log(np.maximum(share, _LEAST_SHARE)),
        # The true peptide may be no candidate at all. Then the best one falls far short of a perfect match.
        "fit": np.maximum(logit[row] - weights["identical_residues"] * chosen.length, _WORST_FIT),
        "is_in_database": 1.0 * (changes == 0),
    }
    return Choice(row, chosen._asdict() | predictors)


def confidence(choice: Choice, weights: dict[str, float]) -> Array:
    """Return the chance that each chosen peptide is right, given that its homologue is no chance match."""
    return np.asarray(1 / (1 + np.exp(-np.clip(_weighted_sum(choice.predictors, weights), -30, 30))))


@cache
def shipped_weights() -> dict[str, dict[str, float]]:
    return json.loads(files("gpusearch.scoring").joinpath("models", WEIGHTS_FILE).read_text())


def _weighted_sum(values: dict[str, Array], weights: dict[str, float]) -> Array:
    # Term by term and rounded, so that neither a row's place nor the last bits of a logarithm break a tie.
    return np.asarray(sum(weight * values[name] for name, weight in weights.items())).round(6)
