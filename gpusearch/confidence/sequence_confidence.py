"""The chance that a PSM's whole sequence, each of its residues, and its place in the database are right.

The delta score overstates this, since the true sequence may not be among the candidates. A logistic model
for each tier corrects for that. `python -m bench.certainty` fits the models on labelled spectra.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.confidence.features import Experiment
from gpusearch.psms.columns import ArrowArray
from gpusearch.psms.schema import TEXT, TIER_NAMES, Psms, Source, Tier

WEIGHTS_FILE = "certainty.json"

_PERCENT_TEXT = np.array([f"{percent / 100:.2f};" for percent in range(101)], "S5")


def predictors(psms: Psms) -> dict[str, Array]:
    """Return the inputs of the logistic models, by the names of their weights."""
    log_explanation = np.log(np.maximum(psms.explanation_probability, 1e-3))
    return {
        "delta_score": np.clip(psms.delta_score, -2, 8),
        "log_explanation_probability": log_explanation * (psms.tier == Tier.SHIFT),
        "score": np.clip(psms.score, 0, 30),
        "denovo_deficit": np.clip(psms.denovo_deficit, 0, 40),
        "unsupported_sites": np.minimum(psms.unsupported_sites, 10),
        "unsupported_start_change": psms.unsupported_start_change,
        "disputed_residues": np.minimum(psms.disputed_residues, 4),
        "peptide_prior": np.maximum(psms.peptide_prior, -30),
        "precursor_prior": np.maximum(psms.precursor_prior, -8),
        "unsupported_changes": np.minimum(psms.unsupported_changes, 5),
        "reused_peak_score": np.minimum(psms.reused_peak_score, 10),
    }


def paired_changes(psms: Psms, changed_share: float) -> Array:
    """Return a measure of the room for two changes that cancel in mass, across a site with no ion.

    In a relative, such a peptide matches the database's exactly, and no alignment is asked to dispute it.
    """
    return np.asarray(changed_share**2 * (1 + np.minimum(psms.unsupported_sites, 10)))


def place_predictors(psms: Psms, experiment: Experiment) -> dict[str, Array]:
    """Return the inputs of the model of whether a peptide comes from its place, and not from a paralog."""
    sizes = [experiment.databases[one].size if one in experiment.databases else 1 for one in Source]
    by_chance = np.log(sizes)[psms.source]
    return {
        "lead_over_elsewhere": np.clip(psms.score - psms.score_elsewhere, -5, 15),
        "elsewhere_over_chance": np.clip(psms.score_elsewhere - by_chance, -6, 8),
        "score_over_chance": np.clip(psms.score - by_chance, -16, 6),
    }


def sequence_probability(psms: Psms, experiment: Experiment) -> Array:
    """Return the chance that each sequence is right, given that the PSM is a true match to its protein."""

    def weights(name: str) -> Array:
        return np.array([_weights()[tier][name] for tier in TIER_NAMES])[psms.tier]

    logit = weights("constant") + sum(weights(name) * values for name, values in predictors(psms).items())
    explained = np.where(psms.tier == Tier.HOMOLOGY, psms.explanation_probability, 1.0)
    unhidden = np.exp(weights("paired_changes") * paired_changes(psms, experiment.changed_share))
    return np.asarray(explained * unhidden / (1 + np.exp(-logit)))


def place_probability(psms: Psms, experiment: Experiment) -> Array:
    """Return the chance that a changed peptide, if it is right, comes from the place that it matches."""
    return np.where(psms.changed_residues > 0, _logistic("place", place_predictors(psms, experiment)), 1.0)


def sequence_q_values(confidence: Array) -> Array:
    """Return for each match the expected share of wrong sequences among those at least as confident."""
    levels, level, count = np.unique(-confidence, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum((1 + levels) * count) / np.cumsum(count))[level])


def residue_predictors(psms: Psms) -> dict[str, Array]:
    """Return, for each residue, the inputs of the model of whether it is right in a wrong sequence."""
    support = np.clip(_residue_support(psms), 0.02, 0.98)
    is_aligned = pc.equal(pc.binary_length(psms.aligned_peptide), pc.binary_length(psms.aligned_db))
    known = pc.if_else(is_aligned, psms.aligned_db, psms.aligned_peptide)
    new, old = (
        np.frombuffer("".join(rows.to_pylist()).encode(), np.uint8) for rows in (psms.aligned_peptide, known)
    )
    return {
        "support_log_odds": np.log(support / (1 - support)),
        "is_changed": (new != old)[new != ord("-")],
        "score": np.repeat(np.clip(psms.score, 0, 30), psms.length),
    }


def residue_percent(psms: Psms, whole_sequence: Array, error_probability: Array) -> Array:
    """Return the chance, in percent, of each residue of the PSMs, end to end.

    A residue is right if the whole sequence is. In a true match with a wrong sequence, most residues still
    are. In a false match, a residue is right only as far as the ions around it support it.
    """
    whole, false = (np.repeat(one, psms.length) for one in (whole_sequence, error_probability))
    in_wrong_sequence = _logistic("residue", residue_predictors(psms))
    chance = whole + (1 - whole - false) * in_wrong_sequence + false * _residue_support(psms)
    return np.asarray(np.rint(100 * chance).astype(np.int64))


def residue_confidence(psms: Psms, percent: Array) -> ArrowArray:
    """Return those chances as a text for each PSM, such as `0.99;0.62;0.98`."""
    offsets = (5 * np.append(0, np.cumsum(psms.length))).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(_PERCENT_TEXT[percent].tobytes())]
    return pc.ascii_rtrim(pa.Array.from_buffers(TEXT, len(psms), buffers), ";")


def _residue_support(psms: Psms) -> Array:
    return np.frombuffer(b"".join(psms.residue_support.to_pylist()), np.uint8) / 100


def _logistic(model: str, inputs: dict[str, Array]) -> Array:
    weights = _weights()[model]
    logit = weights["constant"] + sum(weights[name] * values for name, values in inputs.items())
    return np.asarray(1 / (1 + np.exp(-logit)))


@cache
def _weights() -> dict[str, dict[str, float]]:
    return json.loads(files("gpusearch.scoring").joinpath("models", WEIGHTS_FILE).read_text())
