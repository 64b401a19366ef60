"""Trains the intensity model's decision trees on spectra whose peptides are known."""

from collections.abc import Sequence

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Forest
from gpusearch.backends.interface.evidence import evidence
from gpusearch.backends.interface.score import LEVELS, RESIDUE_BLIND_FEATURES, site_features
from gpusearch.compiled import Array
from gpusearch.scoring.boosting import boost, to_leaves
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.model import COLLISION_IONS, IonType, Model

PEAK_TREES, SITE_TREES, DEPTH = 24, 24, 6


def train_model(
    sets: Sequence[Examples], fragmentation: str, ions: tuple[IonType, ...] = COLLISION_IONS, notes: str = ""
) -> Model:
    """Train both forests. The first set's fragment tolerance decides the model's resolution."""
    forests = {"peaks": _peak_forest(sets, ions)}
    model = Model(
        fragmentation,
        sets[0].instrument.fragment_tol.is_high_resolution,
        ions,
        forests,
        {"trained on": notes},
    )
    forests["breaks"] = _site_forest(sets, model)
    return model


def _class_priors(labels: Array, classes: int) -> Array:
    shares = np.bincount(labels, minlength=classes) + 1.0
    return np.tile(shares / shares.sum(), (len(labels), 1))


def _peak_forest(sets: Sequence[Examples], ions: tuple[IonType, ...]) -> Forest:
    features, labels, _ = map(
        np.concatenate, zip(*(examples.peak_rows(ions) for examples in sets), strict=True)
    )
    probabilities = _class_priors(labels, len(ions) + 1)
    start = np.log(probabilities[0])
    feature, threshold, steps = boost(
        features, labels, probabilities, trees=PEAK_TREES, depth=DEPTH, rate=0.35
    )
    steps[0] += start
    return Forest(feature, threshold, to_leaves(steps[..., 1:] - steps[..., :1]))


def _site_forest(sets: Sequence[Examples], model: Model) -> Forest:
    """Train the trees that score fragmentation sites by their residues.

    Trees without residue features are fitted first and discarded, so the rest hold only what residues add.
    """
    rows = []
    for examples in sets:
        shapes = examples.instrument.shapes()
        ions = CpuBackend().run(
            evidence, examples.peaks, examples.queries, model.forests["peaks"], model.ion_types, shapes
        )
        rows.append(CpuBackend().run(site_features, ions, shapes, examples.queries, examples.pairs))
    features, levels = map(np.concatenate, zip(*rows, strict=True))
    labels = levels.astype(np.int64)
    probabilities = _class_priors(labels, LEVELS**2)
    without_residues = np.ascontiguousarray(features[:, RESIDUE_BLIND_FEATURES])
    boost(without_residues, labels, probabilities, trees=14, depth=DEPTH, rate=0.5)
    feature, threshold, steps = boost(
        features, labels, probabilities, trees=SITE_TREES, depth=DEPTH, rate=0.2, prior=10
    )
    return Forest(feature, threshold, to_leaves(steps))
