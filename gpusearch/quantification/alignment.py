"""Maps one retention time axis onto another, through peaks that are known on both."""

from dataclasses import dataclass

import numpy as np

from gpusearch.compiled import Array

SD_PER_MAD = 1.4826

_FEWEST_FOR_A_CURVE = 5
_MOST_ANCHORS = 2000
_ANCHORS_PER_KNOT, _MOST_KNOTS = 3, 50
_STIFFNESSES = (1e4, 1e2, 10.0, 1.0, 0.1)
_ROUNDS = 3
_CAUCHY_SDS = 2.4  # gives 95% of the efficiency of least squares on normal errors
_LEAST_SD_S = 0.05
_STARTING_WINDOW = 9


@dataclass(frozen=True, eq=False)
class TimeMap:
    """A shift that is linear between knots, and constant beyond them."""

    knots_s: Array
    shifts_s: Array
    residuals_s: Array  # of each anchor, from a fit without that anchor

    def __call__(self, time_s: Array) -> Array:
        return np.asarray(time_s + np.interp(time_s, self.knots_s, self.shifts_s))


def fit_time_map(source_s: Array, target_s: Array) -> TimeMap:
    """Fit a penalised spline that outliers do not move, as stiff as predicts left-out anchors best."""
    source_s, shift_s = source_s.astype(np.float64), target_s.astype(np.float64) - source_s
    if len(source_s) < _FEWEST_FOR_A_CURVE or np.ptp(source_s) == 0:
        constant = np.median(shift_s) if len(shift_s) else 0.0
        return TimeMap(np.zeros(1), np.array([constant]), shift_s - constant)
    order = np.lexsort((shift_s, source_s))
    fitted = order[np.unique(np.linspace(0, len(order) - 1, _MOST_ANCHORS).astype(int))]
    count = min(2 + len(fitted) // _ANCHORS_PER_KNOT, _MOST_KNOTS)
    knots_s = np.linspace(source_s.min(), source_s.max(), count)
    basis = np.maximum(1 - np.abs(source_s[fitted, None] - knots_s) / (knots_s[1] - knots_s[0]), 0)
    start_s = shift_s[fitted] - _running_median(shift_s[fitted])
    fits = [_robust_spline(basis, shift_s[fitted], start_s, stiffness) for stiffness in _STIFFNESSES]
    scale_s = min(robust_sd(left_out_s) for _, left_out_s in fits) + _LEAST_SD_S
    shifts_s, left_out_s = min(fits, key=lambda fit: np.log1p((fit[1] / (_CAUCHY_SDS * scale_s)) ** 2).sum())
    residuals_s = shift_s - np.interp(source_s, knots_s, shifts_s)
    residuals_s[fitted] = left_out_s
    return TimeMap(knots_s, shifts_s, residuals_s)


def robust_sd(residuals: Array) -> float:
    return SD_PER_MAD * float(np.median(np.abs(residuals)))


def _running_median(values: Array) -> Array:
    padded = np.pad(values, _STARTING_WINDOW // 2, "reflect")
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(padded, _STARTING_WINDOW), axis=1))


def _robust_spline(basis: Array, shift_s: Array, residuals_s: Array, stiffness: float) -> tuple[Array, Array]:
    """Return the shift at each knot, and each anchor's residual from a fit without it."""
    slopes, bends = (np.diff(np.eye(basis.shape[1]), order, axis=0) for order in (1, 2))
    penalty = stiffness * bends.T @ bends + 1e-3 * slopes.T @ slopes
    for _ in range(_ROUNDS):
        weights = 1 / (1 + (residuals_s / (_CAUCHY_SDS * (robust_sd(residuals_s) + _LEAST_SD_S))) ** 2)
        weighted = basis * weights[:, None]
        solver = np.linalg.solve(weighted.T @ basis + penalty, weighted.T)
        shifts_s = solver @ shift_s
        leverage = np.einsum("ak,ka->a", basis, solver)
        residuals_s = (shift_s - basis @ shifts_s) / np.maximum(1 - leverage, 1e-6)
    return shifts_s, residuals_s
