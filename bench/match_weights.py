"""Fit the weights by which `match` orders a read's reconstructions, and those behind its `sequence_q_value`.

python -m bench.match_weights
"""

import json
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bench.match_sets import ReadsWithTruth, fitted_sets
from bench.models import SHIPPED
from gpusearch.reads import ordering
from gpusearch.reads.features import Features

ORDERING = [name for name in Features._fields if name not in ("length", "one_dalton_substitutions")]
CONFIDENCE = [
    *("constant", "log_share", "fit", "is_in_database", "gaps", "changed_log_confidence", "dissent"),
    *("substitutions_in_errors", "substitutions_by_divergence", "one_dalton_substitutions"),
]
ORDERING_RIDGE, CONFIDENCE_RIDGE = 1.0, 1.5
ORDERING_FDR, CONFIDENCE_FDR = 0.1, 0.01


class Batch(NamedTuple):
    candidates: ordering.RivalReconstructions
    is_right: np.ndarray  # for each reconstruction
    q_value: np.ndarray  # for each match; infinite for a decoy
    weight: float


def batches_of(known: ReadsWithTruth) -> list[Batch]:
    with mock.patch.object(ordering, "choose", wraps=ordering.choose) as choose:
        reads = known.match()
    q_value = reads.q_value.where(reads.status != "decoy", np.inf).to_numpy()
    print(f"{known.name}: {np.sum(q_value <= CONFIDENCE_FDR)} of {len(reads)} accepted", flush=True)
    return [
        Batch(
            candidates,
            np.array(list(map(known.is_right, candidates.read[candidates.match], candidates.peptide))),
            q_value[candidates.read],
            known.weight,
        )
        for candidates in (call.args[0] for call in choose.call_args_list)
    ]


def fit_ordering(batches: list[Batch]) -> dict[str, float]:
    """A conditional logit: maximise the share of the odds that each match's right reconstructions get."""
    parts = []
    for number, (candidates, is_right, q_value, weight) in enumerate(batches):
        match = candidates.match
        table = pd.DataFrame(candidates.features._asdict()).assign(
            batch=number, match=match, right=is_right, weight=weight
        )
        parts.append(table[((q_value <= ORDERING_FDR) & (np.bincount(match, is_right) > 0))[match]])
    table = pd.concat(parts)
    match = table.groupby(["batch", "match"]).ngroup().to_numpy()
    design = (table[ORDERING] - table.groupby(match)[ORDERING].transform("first")).to_numpy()
    right, weight = table.right.to_numpy(), table.weight.to_numpy()

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.exp(np.clip(design @ weights, -200, 200))
        total, of_right = np.bincount(match, odds)[match], np.bincount(match, odds * right)[match]
        value = np.sum(weight * odds / total * np.log(total / of_right)) + ORDERING_RIDGE * weights @ weights
        return value, design.T @ (
            weight * odds * (1 / total - right / of_right)
        ) + 2 * ORDERING_RIDGE * weights

    return named(ORDERING, minimize(loss, np.zeros(len(ORDERING)), jac=True).x)


def fit_confidence(batches: list[Batch], order: dict[str, float]) -> dict[str, float]:
    parts = []
    for candidates, is_right, q_value, weight in batches:
        choice = ordering.choose(candidates, order)
        table = pd.DataFrame(choice.predictors).assign(right=is_right[choice.row], weight=weight)
        parts.append(table[q_value <= CONFIDENCE_FDR])
    table = pd.concat(parts)
    design, ridge = table[CONFIDENCE].to_numpy(), CONFIDENCE_RIDGE * (np.array(CONFIDENCE) != "constant")
    right, weight = table.right.to_numpy(), table.weight.to_numpy()

    def loss(weights: np.ndarray) -> float:
        logit = design @ weights
        return weight @ (np.logaddexp(0, logit) - right * logit) + ridge @ weights**2

    return named(CONFIDENCE, minimize(loss, np.zeros(len(CONFIDENCE))).x)


def named(names: list[str], weights: np.ndarray) -> dict[str, float]:
    return dict(zip(names, weights.round(3).tolist(), strict=True))


if __name__ == "__main__":
    batches = [batch for known in fitted_sets() for batch in batches_of(known)]
    order = fit_ordering(batches)
    weights = {"order": order, "confidence": fit_confidence(batches, order)}
    (SHIPPED / ordering.WEIGHTS_FILE).write_text(json.dumps(weights, indent=1) + "\n")
