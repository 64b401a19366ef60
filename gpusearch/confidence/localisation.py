"""The false localisation rate (FLR) of modified sites, from their calibrated probabilities."""

import numpy as np

from gpusearch.compiled import Array

LOCALISED_PROBABILITY = 0.75  # the usual threshold of a "class I" site

_PRIOR_SPECTRA = 1.0  # that each candidate site is credited with, before any other spectrum shows it


def given_other_spectra(probability: Array, modification: Array, site: Array) -> Array:
    """Return the probability of each candidate site of each PSM, with all other PSMs as its prior.

    Of many spectra of one site, a few put it on a neighbour by chance. Each such error adds a row to a table
    of sites, whereas the right spectra share one, so the errors must be discounted before they are counted.

    Args:
        probability: That of each candidate, from its own spectrum.
        modification: A number from 0 that the rival candidates for one modification of one PSM share.
        site: A number from 0 for the candidate's protein, position and modification.
    """
    others = np.bincount(site, probability)[site] - probability
    weight = probability * (_PRIOR_SPECTRA + others)
    listed, total = (np.bincount(modification, values)[modification] for values in (probability, weight))
    return np.asarray(np.minimum(listed, 1.0) * weight / np.maximum(total, np.finfo(np.float64).tiny))


def modified_error_probabilities(error_probability: Array, expected_false: float) -> Array:
    """Raise the error probabilities of the PSMs with one modification to what their own decoys show.

    Modified peptides make up more of the chance matches than of the true ones, which a rate over all PSMs
    hides. `expected_false` counts the decoys with this modification that pass, for one decoy per target.
    """
    excess = (expected_false + 1) / (error_probability.sum() + 1)
    return np.minimum(error_probability * max(excess, 1.0), 1.0)


def localisation_q_values(probability: Array) -> Array:
    """Return the expected share of false sites among those that are at least as probable as each.

    >>> localisation_q_values(np.array([0.5, 1.0, 0.9])).round(2).tolist()
    [0.2, 0.0, 0.05]
    """
    errors = np.sort(1 - probability)
    rate = np.cumsum(errors) / np.arange(1, len(errors) + 1)
    return np.asarray(rate[np.searchsorted(errors, 1 - probability, side="right") - 1])
