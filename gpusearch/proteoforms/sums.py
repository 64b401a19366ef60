"""The states of the dynamic programme: the sums of the allowed modifications (Shen 2005, 2.3.3)."""

from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError

MOST_SUMS = 100_000
_SAME_DA = 0.001  # sums this close are one, so that two methyls equal a dimethyl however they were rounded


class ModificationStates(NamedTuple):
    """The masses of modifications that a prefix can carry on the way from none to a total."""

    mass_da: Array
    after: Array  # int32 [state, option]: where the option leads, or -1. Option 0 is no modification.
    first: int  # the state with no modification
    last: int  # the state with the total


class ModificationSums:
    """Every sum of up to `max_mods` of the masses, ascending, with the fewest modifications that make it."""

    def __init__(self, masses_da: Array, max_mods: int) -> None:
        self.masses_da, self.max_mods = masses_da, max_mods
        self.mass_da, self.count = np.zeros(1), np.zeros(1, np.int64)
        self._states: dict[int, ModificationStates] = {}
        distinct = _distinct(masses_da)
        newest = self.mass_da
        for count in range(1, max_mods + 1):
            if len(newest) * len(distinct) > 50 * MOST_SUMS:
                raise self._refusal(len(distinct), count)
            reached = _distinct((newest[:, None] + distinct).ravel())
            newest = reached[_find(self.mass_da, reached) < 0]
            if len(self.mass_da) + len(newest) > MOST_SUMS:
                raise self._refusal(len(distinct), count)
            places = np.searchsorted(self.mass_da, newest)
            self.mass_da = np.insert(self.mass_da, places, newest)
            self.count = np.insert(self.count, places, count)
        self.none = int(np.argmin(self.count))

    def between(self, low_da: float, high_da: float) -> Array:
        return np.arange(*np.searchsorted(self.mass_da, [low_da, high_da]))

    def states(self, total: int, shift_da: float = 0.0) -> ModificationStates:
        """Return the partial sums of sum number `total`. A shift is added as a last option, usable once."""
        if total not in self._states:
            rest = _find(self.mass_da, self.mass_da[total] - self.mass_da)
            parts = self.mass_da[(rest >= 0) & (self.count + self.count[rest] <= self.max_mods)]
            after = np.full((len(parts), len(self.masses_da) + 2), -1, np.int32)
            after[:, :-1] = _find(parts, parts[:, None] + np.concatenate([[0.0], self.masses_da]))
            first, last = _find(parts, np.array([0.0, self.mass_da[total]]))
            self._states[total] = ModificationStates(parts, after, int(first), int(last))
        plain = self._states[total]
        if not shift_da:
            return plain
        size = len(plain.mass_da)
        after = np.concatenate([plain.after, np.where(plain.after < 0, plain.after, plain.after + size)])
        after[:size, -1] = np.arange(size, 2 * size)
        both = np.concatenate([plain.mass_da, plain.mass_da + shift_da])
        return ModificationStates(both, after, plain.first, plain.last + size)

    def _refusal(self, kinds: int, count: int) -> InputError:
        return InputError(
            f"variable_mods: {kinds} different masses, up to {self.max_mods} on a protein, make more than "
            f"{MOST_SUMS:,} sums; name fewer with --variable-mod, or lower --max-mods to {count - 1}"
        )


def _distinct(masses_da: Array) -> Array:
    ascending = np.sort(masses_da)
    return ascending[np.diff(ascending, prepend=-np.inf) > _SAME_DA]


def _find(ascending: Array, masses_da: Array) -> Array:
    """Return the index of each mass in `ascending`, or -1 where it is absent."""
    places = np.searchsorted(ascending, masses_da - _SAME_DA).clip(max=len(ascending) - 1)
    return np.where(np.abs(ascending[places] - masses_da) <= _SAME_DA, places, -1)
