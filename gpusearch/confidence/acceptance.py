"""Which matches are accepted: from scores and decoy flags to q-values and a status for each match."""

import math
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values

# The values of the `status` column for a match. Spectra and reads without a match have other values.
ACCEPTED = "accepted"
DECOY = "decoy"
ABOVE_FDR = "above the FDR"

# The top-down score cutoff lies this far above the log of the number of proteins, and above the best decoy.
_CUTOFF_ABOVE_DATABASE_NATS = 20.0
_CUTOFF_ABOVE_DECOYS_NATS = 10.0


class Acceptance(NamedTuple):
    """The q-value and the status of each match, in the order of the scores."""

    q_value: Array  # NaN for a match that was accepted without an estimate of the FDR
    status: Array  # ACCEPTED, DECOY or ABOVE_FDR
    score_cutoff: float | None = None  # set where this score, and not the FDR, decided what is accepted

    @property
    def is_accepted(self) -> Array:
        return np.asarray(self.status == ACCEPTED)


def passes_fdr(q_value: Array, fdr: float) -> Array:
    return np.asarray(q_value <= fdr)


def status_at_fdr(q_value: Array, is_decoy: Array, fdr: float) -> Array:
    """Return the status of matches whose q-values are known. A decoy is never accepted."""
    return np.select([is_decoy, passes_fdr(q_value, fdr)], [DECOY, ACCEPTED], ABOVE_FDR)


def accept_at_fdr(scores: Array, is_decoy: Array, decoys_per_target: int, fdr: float) -> Acceptance:
    """Accept targets by target-decoy competition, given the best match of each spectrum or read."""
    q_value = q_values(scores, is_decoy, decoys_per_target)
    return Acceptance(q_value, status_at_fdr(q_value, is_decoy, fdr))


def is_confident_for_calibration(scores: Array, is_decoy: Array, database_residues: int) -> Array:
    """Return which PSMs of a search with one decoy for each target are good enough to learn from.

    The score is a likelihood ratio, so beyond the log of the database's size few PSMs are chance matches.
    """
    return np.asarray((scores > math.log(database_residues) + 1) | (q_values(scores, is_decoy) <= 0.02))


def fewest_matches_for_fdr(fdr: float, decoys_per_target: int) -> int:
    """Return how many targets must outscore every decoy before any match can be accepted.

    The estimate adds one to the number of decoys, so n such targets have the q-value 1 / (K · n).

    >>> fewest_matches_for_fdr(0.01, 1), fewest_matches_for_fdr(0.01, 3)
    (100, 34)
    """
    return math.ceil(1 / (fdr * decoys_per_target))


def accept_proteoforms(
    scores: Array, is_decoy: Array, decoys_per_target: int, fdr: float, protein_count: int
) -> Acceptance:
    """Accept the matches of a top-down search, which are often too few for an estimate of the FDR.

    A search without decoys accepts every match. If no target passes the FDR, those that score far above
    both chance and the best decoy are accepted. In either case the accepted matches have no q-value.
    """
    if not decoys_per_target:
        return Acceptance(np.full(len(scores), math.nan), np.full(len(scores), ACCEPTED))
    by_fdr = accept_at_fdr(scores, is_decoy, decoys_per_target, fdr)
    cutoff = max(
        math.log(protein_count) + _CUTOFF_ABOVE_DATABASE_NATS,
        float(scores[is_decoy].max(initial=-math.inf)) + _CUTOFF_ABOVE_DECOYS_NATS,
    )
    passes = scores >= cutoff
    if not fdr or by_fdr.is_accepted.any() or not passes.any():
        return by_fdr
    return Acceptance(
        np.where(passes, math.nan, by_fdr.q_value), np.where(passes, ACCEPTED, by_fdr.status), cutoff
    )


def score_reached_by_chance(decoy_scores: Array, decoys_per_target: int, false_matches: int) -> float:
    """Return the score that about `false_matches` wrong targets exceed, or -inf if the decoys are too few."""
    return float(np.sort(decoy_scores)[::-1][false_matches * decoys_per_target :].max(initial=-math.inf))
