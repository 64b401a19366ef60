"""The chance that a match's whole sequence is right, given that it is no chance match.

A match's lead over its rivals overstates this: the true sequence may not be among them. A logistic model for
each tier corrects for that. `python -m bench.certainty` fits them on labelled spectra.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from gpusearch.compiled import Array

WEIGHTS_FILE = "certainty.json"


def doubts(columns: Mapping[str, Any]) -> dict[str, Array]:
    def column(name: str) -> Array:
        return np.nan_to_num(np.asarray(columns.get(name, np.zeros(len(columns["score"]))), np.float64))

    return {
        "constant": np.ones(len(columns["score"])),
        "lead": np.clip(column("feature_lead"), -2, 8),
        "log of the naming's chance": column("feature_naming"),
        "score": np.clip(column("score"), 0, 30),
        "shortfall": np.clip(column("feature_shortfall"), 0, 40),
        "unseen breaks": np.minimum(column("feature_unseen"), 10),
        "a changed start that no break shows": column("feature_changed_start"),
        "residues that rivals dispute": np.minimum(column("feature_agreement"), 4),
        "prior": np.maximum(column("feature_prior"), -30),
        "precursor": np.maximum(column("feature_precursor"), -8),
    }


def certainty(tier: str, columns: Mapping[str, Any]) -> Array:
    weights = _weights()[tier]
    logit = sum(weights[name] * values for name, values in doubts(columns).items())
    return np.asarray(1 / (1 + np.exp(-logit)))


@cache
def _weights() -> dict[str, dict[str, float]]:
    return json.loads(files("gpusearch.scoring").joinpath("models", WEIGHTS_FILE).read_text())
