"""How likely it is that a precursor was picked some isotopes too high.

With no database, few peaks tell a peptide from one that is 1 Da heavier, so this prior decides many reads.
The count is Poisson's, with a mean that grows as the square of the mass, at a rate that differs by run.
"""

from dataclasses import replace

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.scoring.instrument import to_points
from gpusearch.scoring.precursors import window_queries
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT

USUAL_RATE = 0.12  # the mean count at _USUAL_DA
_USUAL_DA = 1500.0
_RATES = USUAL_RATE * 1.5 ** np.arange(-3, 6)
_LARGEST_MEAN = 1.5
_LOG_FACTORIAL = np.cumsum(np.log(np.maximum(np.arange(16), 1)))


def isotope_of(seen: ScoredSpectra) -> Array:
    """For each window; 0 where the tolerance is too wide to tell isotopes apart."""
    below = seen.queries.mass[window_queries(seen.windows)] - seen.windows.centre
    return np.asarray(np.rint(below / (ISOTOPE_STEP * UNITS_PER_DA)).astype(np.int64))


def mean_isotope(mass: Array, rate: float) -> Array:
    return np.asarray(np.minimum(rate * (mass / (_USUAL_DA * UNITS_PER_DA)) ** 2, _LARGEST_MEAN))


def with_isotope_rate(seen: ScoredSpectra, rate: float) -> ScoredSpectra:
    """The same evidence under this prior."""
    query, isotope = window_queries(seen.windows), isotope_of(seen)
    log_odds = isotope * np.log(mean_isotope(seen.queries.mass[query], rate)) - _LOG_FACTORIAL[isotope]
    total = np.bincount(query, np.exp(log_odds))[query]
    prior = to_points(log_odds - np.log(total) * (np.bincount(query, isotope) > 0)[query])
    window_log_z = seen.window_log_z + (prior - seen.windows.prior) / POINTS_PER_NAT
    log_z = np.full(len(seen.rows), -np.inf)
    np.logaddexp.at(log_z, seen.queries.spectrum[query], window_log_z)
    return replace(seen, windows=seen.windows._replace(prior=prior), window_log_z=window_log_z, log_z=log_z)


def likeliest_rate(seen: ScoredSpectra) -> float:
    """Drawn towards the usual rate where spectra are few."""
    usable = np.isfinite(seen.log_z)
    log_likelihood = [with_isotope_rate(seen, rate).log_z[usable].sum() for rate in _RATES]
    return float(_RATES[np.argmax(log_likelihood - np.log(_RATES / USUAL_RATE) ** 2)])
