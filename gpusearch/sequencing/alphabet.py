"""The residues that de novo sequencing may use, with a prior for each at each position in a peptide."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.dtseq import FIRST, INNER, LAST, MOST_LETTERS, Steps
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import RESIDUE_FREQUENCY, RESIDUE_MASS, UNITS_PER_DA, code_of, to_units
from gpusearch.chemistry.modifications import Modification
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.scoring.instrument import MISS_NATS, to_points
from gpusearch.scoring.model import Model

_MODIFICATION_PRIOR = 0.2
_TERMINAL_MODIFICATION_PRIOR = {"nterm": 0.1, "cterm": 0.1, "protein-nterm": 0.02, "protein-cterm": 0.02}
_SPECIFIC_SHARE = 0.93  # the share of peptide termini that follow the enzyme's rule
_MISSED_CLEAVAGE_PRIOR = 0.25
_LIGHTEST_DA = 20.0


class AlphabetEntry(NamedTuple):
    """A residue with its side-chain and terminal modifications. L stands for I too."""

    residue: str
    delta_da: float
    terminal_da: float
    prior: float

    @property
    def mass_da(self) -> float:
        return RESIDUE_MASS[self.residue] + self.delta_da + self.terminal_da


@dataclass(frozen=True, eq=False)
class DenovoAlphabet:
    """The entries for the first residue, then those for the last, then those for inner residues.

    Each group is sorted by mass, and `bounds` has the index at which each group starts.
    """

    entries: tuple[AlphabetEntry, ...]
    bounds: Array

    @classmethod
    def of(
        cls, fixed: Sequence[Modification], variable: Sequence[Modification], enzyme: Enzyme
    ) -> "DenovoAlphabet":
        by_position = [
            sorted(_entries_at(position, fixed, variable, enzyme), key=lambda entry: entry.mass_da)
            for position in (FIRST, LAST, INNER)
        ]
        entries = tuple(entry for group in by_position for entry in group)
        if len(entries) >= MOST_LETTERS:
            raise InputError("variable_mods: too many for de novo sequencing; name fewer, or fewer sites")
        if min(entry.mass_da for entry in entries) < _LIGHTEST_DA:
            raise InputError("modifications: together they take away nearly all of a residue's mass")
        return cls(entries, np.cumsum([0, *map(len, by_position)]).astype(np.int32))

    @cached_property
    def mass(self) -> Array:
        return to_units(np.array([entry.mass_da for entry in self.entries]))

    @cached_property
    def code(self) -> Array:
        return np.array([code_of(entry.residue) for entry in self.entries], np.uint8)

    @cached_property
    def log_prior(self) -> Array:
        return np.log([entry.prior for entry in self.entries])

    def steps(self, model: Model, fragment_sd_da: float) -> Steps:
        """Return the alphabet as the `dtseq` kernel takes it, on a mass grid that suits the fragment
        error.
        """
        prefix, suffix = (next((i.offset_da for i in model.ions if i.side == side), 0.0) for side in (0, 1))
        return Steps(
            self.mass,
            to_points(self.log_prior + MISS_NATS),
            self.bounds,
            self._scale(max(3 * fragment_sd_da, 0.012)),
            int(to_units(suffix - prefix)),
            int(to_units(min(3 * fragment_sd_da, 0.5))),
        )

    def _scale(self, cell_da: float) -> int:
        """Return the grid, of cells near `cell_da`, on which the residue masses have the least rounding
        error.

        Rounding errors add up along a path.
        """
        inner = slice(self.bounds[INNER], None)
        scales = np.rint((1 << 32) / (min(cell_da, 0.3) * UNITS_PER_DA * np.linspace(0.8, 1.25, 4000)))
        cells = np.outer(scales, self.mass[inner]) / (1 << 32)
        return int(scales[((cells - np.rint(cells)) ** 2 @ np.exp(self.log_prior[inner])).argmin()])


def _entries_at(
    position: int, fixed: Sequence[Modification], variable: Sequence[Modification], enzyme: Enzyme
) -> list[AlphabetEntry]:
    end = {FIRST: "nterm", LAST: "cterm", INNER: "no end"}[position]
    entries = []
    for residue, share in _residue_shares(position, enzyme).items():
        delta, terminal = (
            sum(mod.mass_da for mod in fixed if mod.terminus == where and mod.fits(residue))
            for where in ("", end)
        )
        fitting = [mod for mod in variable if mod.fits(residue)]
        sides = [(mod.mass_da, _MODIFICATION_PRIOR) for mod in fitting if not mod.terminus]
        ends = [
            (mod.mass_da, _TERMINAL_MODIFICATION_PRIOR[mod.terminus])
            for mod in fitting
            if mod.terminus.endswith(end)
        ]
        entries += [
            AlphabetEntry(residue, delta + side_da, terminal + end_da, share * side_share * end_share)
            for side_da, side_share in [(0.0, 1.0), *sides]
            for end_da, end_share in [(0.0, 1.0), *ends]
        ]
    return entries


def _residue_shares(position: int, enzyme: Enzyme) -> dict[str, float]:
    """Return each residue's prior at this position: its natural frequency, weighted by the enzyme's rule."""
    residues = [residue for residue in RESIDUE_FREQUENCY if residue != "I"]
    shares = np.array([RESIDUE_FREQUENCY[r] + RESIDUE_FREQUENCY["I"] * (r == "L") for r in residues])
    codes = [code_of(residue) for residue in residues]
    bonds = enzyme.bonds[np.ix_(codes, codes)]
    after, before = bonds.mean(axis=1) > 0.5, bonds.mean(axis=0) > 0.5
    wanted = after if position == LAST else before if position == FIRST else np.zeros_like(after)
    if wanted.any() and not wanted.all():
        specific = _SPECIFIC_SHARE / shares[wanted].sum()
        shares *= np.where(wanted, specific, (1 - _SPECIFIC_SHARE) / shares[~wanted].sum())
    else:
        shares *= np.where(after | before, _MISSED_CLEAVAGE_PRIOR, 1.0)
    return dict(zip(residues, (shares / shares.sum()).tolist(), strict=True))
