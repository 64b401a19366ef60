"""Calibrates predicted retention on one run.

The model is of the prediction given the time: iRT = curve(seconds) + scale(seconds) · a Student's t error.
That way round it also holds on a short slice of a run, where the curve is flat but the predictions of true
peptides still cluster.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array

FEWEST_PEPTIDES = 15
_MOST_PEPTIDES = 4000  # more would only cost time
_MOST_KNOTS = 24
_ROUNDS = 4  # of reweighting
_STIFFNESS = 0.3  # a bend in the curve costs as much as this many peptides that are as far off it
_SMALLEST_SCALE_IRT = 1.5
_SCALE_PRIOR_PEPTIDES = 15  # the scale at a knot is shrunk to the whole run's by this many peptides
_LONGEST_SLICE_SECONDS = 300.0  # over a longer time, the predictions must rise with the time
_LARGEST_RELATIVE_SCALE = 0.6  # of true peptides' errors, to the scatter of chance matches
_OUTLIER_SHARE = 0.03  # of true peptides elute anywhere, by carry-over or by fragmentation in the source
_HIGHEST_LOG_RATIO = 4.0
_UNKNOWN_MASS_SCALE_IRT = 15.0  # about what an oxidation or a phosphate moves a peptide by
# Evenly spaced quantiles of the predictions for random tryptic peptides. They steady a small background.
_USUAL_BACKGROUND_IRT = np.array([-30.0, -10, 5, 20, 35, 50, 65, 85, 115])
# The median absolute value of Student's t, by its degrees of freedom.
_T_MEDIAN = {3: 0.7649, 8: 0.7064}
_T_LOG_PEAK = {3: -1.0009, 8: -0.9501}  # and the log of its density at zero
_ERROR_FREEDOM, _BACKGROUND_FREEDOM = 3, 8


class Uncalibrated(NamedTuple):
    """Retention times cannot be used in this run."""

    reason: str  # completes "Retention times are not used: ..."


@dataclass(frozen=True, eq=False)
class RetentionCalibration:
    """All methods take arrays that broadcast: predictions in iRT units, and observed times in seconds."""

    knot_seconds: Array  # ascending, from the first confident peptide to the last
    knot_irt: Array  # the typical prediction of a peptide that elutes at each knot, ascending
    knot_scale_irt: Array  # the scale of the errors there
    background_irt: float  # the median prediction of chance matches
    background_scale_irt: float
    peptides: int  # the different confident peptides
    median_error_irt: float
    median_error_seconds: float  # it says little on a slice, since `predicted_seconds` stays within that
    correlation: float  # Spearman's, of the predictions with the times; on a slice it is near zero

    def predicted_seconds(self, irt: Array) -> Array:
        """Return the time at which each peptide should elute, within the times of the confident peptides."""
        return np.interp(irt, self.knot_irt, self.knot_seconds)

    def standardised_error(self, irt: Array, seconds: Array, has_unknown_mass: Array | bool = False) -> Array:
        """Return the error in units of its scale: positive where a peptide eluted later than predicted, and
        NaN where the time is missing. About half of the true peptides lie within ±0.76."""
        return (np.interp(seconds, self.knot_seconds, self.knot_irt) - irt) / self._scale(
            seconds, has_unknown_mass
        )

    def log_likelihood_ratio(
        self, irt: Array, seconds: Array, has_unknown_mass: Array | bool = False
    ) -> Array:
        """Return, in nats, how much likelier each prediction is for a true peptide at that time than for a
        chance match. It lies between -3.5 and 4, and is 0 where the time is missing."""
        error = np.interp(seconds, self.knot_seconds, self.knot_irt) - irt
        if_true = _t_log_density(error, self._scale(seconds, has_unknown_mass), _ERROR_FREEDOM)
        if_chance = _t_log_density(irt - self.background_irt, self.background_scale_irt, _BACKGROUND_FREEDOM)
        ratio = (1 - _OUTLIER_SHARE) * np.exp(if_true - if_chance) + _OUTLIER_SHARE
        return np.where(np.isfinite(error), np.minimum(np.log(ratio), _HIGHEST_LOG_RATIO), 0.0)

    def _scale(self, seconds: Array, has_unknown_mass: Array | bool) -> Array:
        """Beyond the confident peptides' times the curve stays level, and its errors grow instead."""
        first, last = self.knot_seconds[[0, -1]]
        slope = (self.knot_irt[-1] - self.knot_irt[0]) / (last - first)
        beyond = slope * (seconds - np.clip(seconds, first, last))
        scale = np.interp(seconds, self.knot_seconds, self.knot_scale_irt)
        return np.sqrt(scale**2 + beyond**2 + np.multiply(has_unknown_mass, _UNKNOWN_MASS_SCALE_IRT**2))


def calibrate(irt: Array, seconds: Array, background_irt: Array) -> RetentionCalibration | Uncalibrated:
    """Fit a run's calibration to the predictions and times of its confident PSMs, of which some may be false.

    PSMs with the same prediction are repeats of one peptide, and count once, at their median time.
    `background_irt` holds the predictions of the run's decoy or chance candidates, and may be empty.
    The order of the values does not matter.
    """
    irt, seconds = np.asarray(irt, np.float64), np.asarray(seconds, np.float64)
    is_timed = np.isfinite(seconds) & np.isfinite(irt)
    if len(seconds) and not is_timed.any():
        return Uncalibrated("the spectra have no retention times")
    irt, seconds = _one_for_each_peptide(irt[is_timed], seconds[is_timed])
    if (peptides := len(irt)) < FEWEST_PEPTIDES:
        return Uncalibrated(
            f"calibration needs {FEWEST_PEPTIDES} confident peptides with a retention time, "
            f"and the run has {peptides}"
        )
    if peptides > _MOST_PEPTIDES:
        kept = np.linspace(0, peptides - 1, _MOST_PEPTIDES).astype(int)
        irt, seconds = irt[kept], seconds[kept]
    by_time = np.argsort(seconds, kind="stable")  # the predictions ascend, so this holds their ranks
    irt, seconds, count = irt[by_time], seconds[by_time], len(irt)
    duration = seconds[count - 1 - count // 10] - seconds[count // 10]
    if duration == 0:
        return Uncalibrated("the spectra all have the same retention time")

    spline = _Spline(seconds)
    knot_irt = spline.robust_fit(irt)
    errors = np.abs(irt - spline.at_peptides(knot_irt))
    median_error = _median(errors)
    # A curve lies closer to the peptides that it was fitted to than to others.
    optimism = 1 + len(knot_irt) / count
    scale = max(optimism * median_error / _T_MEDIAN[_ERROR_FREEDOM], _SMALLEST_SCALE_IRT)
    background, background_scale = _background(background_irt)
    time_ranks = np.searchsorted(seconds, seconds, "left") + np.searchsorted(seconds, seconds, "right")
    correlation = float(np.corrcoef(time_ranks, by_time)[0, 1])

    # Both tests allow for chance, which moves a correlation, and a scale relatively, by about 1 / √count.
    if duration > _LONGEST_SLICE_SECONDS and correlation < max(3 / np.sqrt(count), 0.2):
        return Uncalibrated(
            f"the predictions do not rise with the observed times (the rank correlation is {correlation:.2f} "
            f"on {peptides:,} peptides)"
        )
    if scale * (1 + 1 / np.sqrt(count)) > _LARGEST_RELATIVE_SCALE * background_scale:
        return Uncalibrated(
            "the predictions fit the confident peptides little better than chance matches (the median error "
            f"is {median_error:.0f} iRT units on {peptides:,} peptides)"
        )

    capped = np.minimum(errors, 3 * scale) + 1e-9
    local = (spline.sums(capped / capped.mean()) + _SCALE_PRIOR_PEPTIDES) / (
        spline.sums(np.ones(count)) + _SCALE_PRIOR_PEPTIDES
    )
    return RetentionCalibration(
        spline.knots,
        knot_irt,
        np.maximum(scale * local, _SMALLEST_SCALE_IRT),
        background,
        background_scale,
        peptides,
        median_error,
        _median(np.abs(np.interp(irt, knot_irt, spline.knots) - seconds)),
        correlation,
    )


class _Spline:
    """A piecewise linear function of the time, given by its values at the knots."""

    def __init__(self, seconds: Array) -> None:
        """`seconds` ascend. Knots are closer at both ends, to follow a flat start and the wash."""
        knots = int(np.clip(np.sqrt(len(seconds)) / 2, 2, _MOST_KNOTS))
        quantiles = (1 - np.cos(np.linspace(0, np.pi, knots))) / 2
        self.knots = np.unique(seconds[np.rint(quantiles * (len(seconds) - 1)).astype(int)])
        self._left = np.minimum(np.searchsorted(self.knots, seconds, "right"), len(self.knots) - 1) - 1
        self._along = (seconds - self.knots[self._left]) / np.diff(self.knots)[self._left]

    def at_peptides(self, values: Array) -> Array:
        return values[self._left] + self._along * np.diff(values)[self._left]

    def sums(self, values: Array) -> Array:
        """Share each peptide's value between the two knots beside it."""
        return self._by_knot(values * (1 - self._along), 0) + self._by_knot(values * self._along, 1)

    def robust_fit(self, irt: Array) -> Array:
        """Fit by least squares with Cauchy weights, starting from running medians; then make it monotone."""
        size = len(self.knots)
        groups = np.array_split(irt, max(2, size // 2))
        middles = np.cumsum([len(group) for group in groups]) - [len(group) / 2 for group in groups]
        fitted = np.interp(np.arange(len(irt)), middles, [_median(group) for group in groups])
        # A row of `bends` is how far an inner knot lies from the line between its neighbours.
        gaps, inner, bends = np.diff(self.knots), np.arange(size - 2), np.zeros((size - 2, size))
        bends[inner, inner], bends[inner, inner + 1] = gaps[1:] / (gaps[1:] + gaps[:-1]), -1
        bends[inner, inner + 2] = 1 - bends[inner, inner]
        penalty = _STIFFNESS * bends.T @ bends
        for _ in range(_ROUNDS):
            errors = np.abs(irt - fitted)
            weights = 1 / (1 + (errors / (2.5 * max(_median(errors), _SMALLEST_SCALE_IRT))) ** 2)
            shared = self._by_knot(weights * self._along * (1 - self._along), 0)[:-1]
            neighbours = np.diag(shared, 1) + np.diag(shared, -1)
            support = self.sums(weights)
            normal = np.diag(support - neighbours.sum(axis=0)) + neighbours + penalty
            values = np.linalg.solve(normal, self.sums(weights * irt))
            fitted = self.at_peptides(values)
        # Rounding hides the last bits, in which linear algebra libraries differ. The slight rise that is
        # added lets the curve be inverted where it is level.
        return _monotone(values, support).round(3) + 1e-6 * np.arange(size)

    def _by_knot(self, values: Array, step: int) -> Array:
        return np.bincount(self._left + step, values, len(self.knots))


def _monotone(values: Array, weights: Array) -> Array:
    """Isotonic regression, by pooling adjacent violators. Importing SciPy's would take longer than a fit."""
    pools: list[tuple[float, float, int]] = []
    for value, weight in zip(values.tolist(), weights.tolist(), strict=True):
        size = 1
        while pools and pools[-1][0] > value:
            other, other_weight, other_size = pools.pop()
            value = (value * weight + other * other_weight) / (weight + other_weight)
            weight, size = weight + other_weight, size + other_size
        pools.append((value, weight, size))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])


def _one_for_each_peptide(irt: Array, seconds: Array) -> tuple[Array, Array]:
    """The different predictions, ascending, each with the lower median of its times."""
    order = np.lexsort((seconds, irt))
    irt, seconds = irt[order], seconds[order]
    starts = np.flatnonzero(np.diff(irt, prepend=-np.inf))
    return irt[starts], seconds[starts + (np.diff(starts, append=len(irt)) - 1) // 2]


def _background(irt: Array) -> tuple[float, float]:
    """The centre and the scale of chance matches' predictions."""
    irt = np.unique(irt)
    irt = np.concatenate([irt[np.isfinite(irt)], _USUAL_BACKGROUND_IRT])
    centre = _median(irt)
    return centre, max(_median(np.abs(irt - centre)) / _T_MEDIAN[_BACKGROUND_FREEDOM], _SMALLEST_SCALE_IRT)


def _median(values: Array) -> float:
    """The upper median, which is several times quicker than np.median on small arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _t_log_density(error: Array, scale: Array | float, freedom: int) -> Array:
    return _T_LOG_PEAK[freedom] - np.log(scale) - (freedom + 1) / 2 * np.log1p((error / scale) ** 2 / freedom)
