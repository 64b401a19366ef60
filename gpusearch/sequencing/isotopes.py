"""The prior of a precursor's isotope error.

Without a database, few peaks tell a peptide from one that is 1 Da heavier, so this prior often decides.
The isotope error has a Poisson distribution. Its mean grows with the square of the mass, at a rate that is
fitted to each run.
"""

import math
from dataclasses import replace

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.scoring.instrument import to_points
from gpusearch.scoring.precursors import window_queries
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT

DEFAULT_ISOTOPE_RATE = 0.12  # the mean isotope error at _REFERENCE_MASS_DA
_REFERENCE_MASS_DA = 1500.0
_RATES = DEFAULT_ISOTOPE_RATE * 1.5 ** np.arange(-3, 6)
_MAX_MEAN = 1.5
_LOG_FACTORIAL = np.cumsum(np.log(np.maximum(np.arange(16), 1)))


def isotope_of(scored: ScoredSpectra) -> Array:
    """Return each window's isotope error, or 0 where the tolerance is too wide to tell isotopes apart."""
    below = scored.queries.mass[window_queries(scored.windows)] - scored.windows.centre
    return np.asarray(np.rint(below / (ISOTOPE_STEP * UNITS_PER_DA)).astype(np.int64))


def mean_isotope(mass: Array, rate: float) -> Array:
    return np.asarray(np.minimum(rate * (mass / (_REFERENCE_MASS_DA * UNITS_PER_DA)) ** 2, _MAX_MEAN))


def with_isotope_rate(scored: ScoredSpectra, rate: float) -> ScoredSpectra:
    """Return the same scored spectra with the isotope prior of this rate."""
    query, isotope = window_queries(scored.windows), isotope_of(scored)
    log_odds = isotope * np.log(mean_isotope(scored.queries.mass[query], rate)) - _LOG_FACTORIAL[isotope]
    total = np.bincount(query, np.exp(log_odds))[query]
    prior = to_points(log_odds - np.log(total) * (np.bincount(query, isotope) > 0)[query])
    window_log_z = scored.window_log_z + (prior - scored.windows.prior) / POINTS_PER_NAT
    log_z = np.full(len(scored.rows), -np.inf)
    np.logaddexp.at(log_z, scored.queries.spectrum[query], window_log_z)
    return replace(
        scored, windows=scored.windows._replace(prior=prior), window_log_z=window_log_z, log_z=log_z
    )


def likeliest_rate(scored: ScoredSpectra) -> float:
    """Return the rate that best explains the spectra, shrunk towards the default where they are few."""
    usable = np.isfinite(scored.log_z)
    # fsum is exact, so the order of the spectra cannot tip the choice.
    log_likelihood = [math.fsum(with_isotope_rate(scored, rate).log_z[usable]) for rate in _RATES]
    return float(_RATES[np.argmax(log_likelihood - np.log(_RATES / DEFAULT_ISOTOPE_RATE) ** 2)])
