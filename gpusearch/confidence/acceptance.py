"""Which matches are accepted: from scores and decoy flags to q-values and a status for each match."""

import math
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import RankedMatches, q_values

# The values of the `status` column for a match. Spectra and reads without a match have other values.
ACCEPTED = "accepted"
DECOY = "decoy"
ABOVE_FDR = "above the FDR"


class Acceptance(NamedTuple):
    """The q-value and the status of each match, in the order of the scores."""

    q_value: Array
    status: Array  # ACCEPTED, DECOY or ABOVE_FDR

    @property
    def is_accepted(self) -> Array:
        return np.asarray(self.status == ACCEPTED)


def passes_fdr(q_value: Array, fdr: float) -> Array:
    return np.asarray(q_value <= fdr)


def status_at_fdr(q_value: Array, is_decoy: Array, fdr: float) -> Array:
    """Return the status of matches whose q-values are known. A decoy is never accepted."""
    return np.select([is_decoy, passes_fdr(q_value, fdr)], [DECOY, ACCEPTED], ABOVE_FDR)


def accept_at_fdr(matches: RankedMatches, fdr: float) -> Acceptance:
    q_value = matches.q_values()
    return Acceptance(q_value, status_at_fdr(q_value, matches.is_decoy, fdr))


def is_confident_for_calibration(scores: Array, is_decoy: Array, database_residues: int) -> Array:
    """Return which PSMs of a search with one decoy for each target are good enough to learn from.

    The score is a likelihood ratio, so beyond the log of the database's size few PSMs are chance matches.
    """
    return np.asarray((scores > math.log(database_residues) + 1) | (q_values(scores, is_decoy) <= 0.02))


def score_reached_by_chance(decoy_scores: Array, decoys_per_target: int, false_matches: int) -> float:
    """Return the score that about `false_matches` wrong targets exceed, or -inf if the decoys are too few."""
    return float(np.sort(decoy_scores)[::-1][false_matches * decoys_per_target :].max(initial=-math.inf))
