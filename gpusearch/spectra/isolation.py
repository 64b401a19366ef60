"""The bounds of isolation windows, where the file states them and where it does not."""

import math

import numpy as np

from gpusearch.spectra.excerpts import DEFAULT_WIDTH_MZ
from gpusearch.spectra.peaks import MAX_MZ
from gpusearch.spectra.record import Record

_FEWEST_DIA_WINDOWS = 8
_MOST_DIA_WINDOWS = 2000
_MAX_STEP_RATIO = 2.5  # between neighbouring DIA windows; the targets of a PRM list are less regular


def stated_window(target_mz: float, below_mz: float, above_mz: float) -> tuple[float, float] | None:
    """Return the bounds that a target and its two offsets give, or None if they give no window."""
    is_valid = 0 < target_mz < MAX_MZ and below_mz >= 0 and above_mz >= 0 and 0 < below_mz + above_mz < MAX_MZ
    return (target_mz - below_mz, target_mz + above_mz) if is_valid else None


class IsolationWindows:
    """Supplies the windows that a file leaves out.

    If two cycles in a row step through the same, regularly spaced targets without charges, the run is DIA,
    and each window reaches halfway to its neighbours. Any other window has the default width.
    """

    def __init__(self) -> None:
        self._cycle: list[float] = []
        self._previous_cycle: list[float] = []
        self._dia_windows: dict[float, tuple[float, float]] = {}

    def add(self, record: Record) -> None:
        is_unstated = not (record.window_mz or record.isolation_width > 0)
        if is_unstated and not record.charges and len(self._cycle) < _MOST_DIA_WINDOWS:
            self._cycle.append(_target_mz(record))

    def end_cycle(self) -> None:
        if not self._cycle:
            return
        targets = sorted({target for target in self._cycle if 0 < target < MAX_MZ})
        is_new = len(targets) >= _FEWEST_DIA_WINDOWS and targets[0] not in self._dia_windows
        if is_new and targets == self._previous_cycle:
            steps = np.diff(targets)
            if np.abs(np.diff(np.log(steps))).max() < math.log(_MAX_STEP_RATIO):
                halves = (np.concatenate([steps[:1], steps, steps[-1:]]) / 2).tolist()
                self._dia_windows |= {
                    mz: (mz - halves[i], mz + halves[i + 1]) for i, mz in enumerate(targets)
                }
        self._previous_cycle, self._cycle = targets, []

    def bounds(self, record: Record) -> tuple[float, float] | None:
        """Return the spectrum's window, or None if it has no precursor."""
        if record.window_mz:
            return record.window_mz
        target, half = _target_mz(record), record.isolation_width / 2
        return (
            stated_window(target, half, half)
            or self._dia_windows.get(target)
            or stated_window(target, DEFAULT_WIDTH_MZ / 2, DEFAULT_WIDTH_MZ / 2)
        )


def _target_mz(record: Record) -> float:
    return record.isolation_target_mz if record.isolation_target_mz > 0 else record.precursor_mz
