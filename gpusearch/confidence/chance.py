"""How many matches reach a score by chance, as the score itself bounds it.

A score is the log of a likelihood ratio against a random sequence, so exp(score) averages at most 1 over the
places of an unrelated database. By Markov's inequality, Q queries against R places at which a match can start
then give on average no more than Q · R · exp(−s) matches with a score of s or more, however alike the queries
are. `python -m bench.chance` tests that on the decoys of each tier and job.
"""

import numpy as np

from gpusearch.compiled import Array

# About one residue in ten starts a peptide that the enzyme makes, and the score penalises the other starts.
ENZYMATIC_SHARE = 0.1
# The factor by which each tier's bound is raised, set on the decoys of `bench.chance`. In the homology tier
# an unchanged residue costs nothing, so the priors of a segment's relatives add up to far more than 1.
TIER_EXCESS = np.array([1.0, 1.0, 400.0])

_LARGEST_SCORE_NATS = 500.0  # keeps the bound above 0


def chance_matches(score_nats: Array, queries: int, starts: Array | float) -> Array:
    """Return the most matches that are expected to reach each score by chance.

    It is infinite for a score of 0 or less, which says that a random sequence fits at least as well.

    >>> chance_matches(np.array([20.0, -1.0]), queries=10, starts=10**6).round(3).tolist()
    [0.021, inf]
    """
    bound = queries * np.exp(-np.clip(score_nats, 0, _LARGEST_SCORE_NATS)) * starts
    return np.where(score_nats > 0, bound, np.inf)


def least_error_probability(score_nats: Array) -> Array:
    """Return the error probability that is left even if the peptide had even odds before it was scored."""
    return np.asarray(1 / (1 + np.exp(np.minimum(score_nats, _LARGEST_SCORE_NATS))))
