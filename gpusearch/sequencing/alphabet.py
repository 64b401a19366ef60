"""The letters that a de novo peptide is spelled with, and the prior of each at each place."""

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

_MODIFIED_SHARE = 0.2
_TERMINAL_SHARE = {"nterm": 0.1, "cterm": 0.1, "protein-nterm": 0.02, "protein-cterm": 0.02}
_SPECIFIC_SHARE = 0.93  # of peptides' ends that follow the enzyme's rule
_UNCUT_SHARE = 0.25
_LIGHTEST_DA = 20.0


class AlphabetEntry(NamedTuple):
    """A residue, I as L, with its modifications."""

    residue: str
    delta_da: float
    terminal_da: float
    prior: float

    @property
    def mass_da(self) -> float:
        return RESIDUE_MASS[self.residue] + self.delta_da + self.terminal_da


@dataclass(frozen=True, eq=False)
class DenovoAlphabet:
    """Those for the first place, then for the last, then for the inner ones; each run by mass."""

    each: tuple[AlphabetEntry, ...]
    bounds: Array

    @classmethod
    def of(
        cls, fixed: Sequence[Modification], variable: Sequence[Modification], enzyme: Enzyme
    ) -> "DenovoAlphabet":
        runs = [
            sorted(_letters_at(place, fixed, variable, enzyme), key=lambda letter: letter.mass_da)
            for place in (FIRST, LAST, INNER)
        ]
        each = tuple(letter for run in runs for letter in run)
        if len(each) >= MOST_LETTERS:
            raise InputError("variable_mods: too many for de novo sequencing; name fewer, or fewer sites")
        if min(letter.mass_da for letter in each) < _LIGHTEST_DA:
            raise InputError("modifications: together they take away nearly all of a residue's mass")
        return cls(each, np.cumsum([0, *map(len, runs)]).astype(np.int32))

    @cached_property
    def mass(self) -> Array:
        return to_units(np.array([letter.mass_da for letter in self.each]))

    @cached_property
    def code(self) -> Array:
        return np.array([code_of(letter.residue) for letter in self.each], np.uint8)

    @cached_property
    def log_prior(self) -> Array:
        return np.log([letter.prior for letter in self.each])

    def steps(self, model: Model, fragment_sd_da: float) -> Steps:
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
        """Of the grids this fine, the one on which residues round best: errors add up along a path."""
        inner = slice(self.bounds[INNER], None)
        scales = np.rint((1 << 32) / (min(cell_da, 0.3) * UNITS_PER_DA * np.linspace(0.8, 1.25, 4000)))
        cells = np.outer(scales, self.mass[inner]) / (1 << 32)
        return int(scales[((cells - np.rint(cells)) ** 2 @ np.exp(self.log_prior[inner])).argmin()])


def _letters_at(
    place: int, fixed: Sequence[Modification], variable: Sequence[Modification], enzyme: Enzyme
) -> list[AlphabetEntry]:
    end = {FIRST: "nterm", LAST: "cterm", INNER: "no end"}[place]
    letters = []
    for residue, share in _residue_shares(place, enzyme).items():
        delta, terminal = (
            sum(mod.mass_da for mod in fixed if mod.terminus == where and mod.fits(residue))
            for where in ("", end)
        )
        fitting = [mod for mod in variable if mod.fits(residue)]
        sides = [(mod.mass_da, _MODIFIED_SHARE) for mod in fitting if not mod.terminus]
        ends = [(mod.mass_da, _TERMINAL_SHARE[mod.terminus]) for mod in fitting if mod.terminus.endswith(end)]
        letters += [
            AlphabetEntry(residue, delta + side_da, terminal + end_da, share * side_share * end_share)
            for side_da, side_share in [(0.0, 1.0), *sides]
            for end_da, end_share in [(0.0, 1.0), *ends]
        ]
    return letters


def _residue_shares(place: int, enzyme: Enzyme) -> dict[str, float]:
    residues = [residue for residue in RESIDUE_FREQUENCY if residue != "I"]
    shares = np.array([RESIDUE_FREQUENCY[r] + RESIDUE_FREQUENCY["I"] * (r == "L") for r in residues])
    codes = [code_of(residue) for residue in residues]
    bonds = enzyme.bonds[np.ix_(codes, codes)]
    after, before = bonds.mean(axis=1) > 0.5, bonds.mean(axis=0) > 0.5
    wanted = after if place == LAST else before if place == FIRST else np.zeros_like(after)
    if wanted.any() and not wanted.all():
        specific = _SPECIFIC_SHARE / shares[wanted].sum()
        shares *= np.where(wanted, specific, (1 - _SPECIFIC_SHARE) / shares[~wanted].sum())
    else:
        shares *= np.where(after | before, _UNCUT_SHARE, 1.0)
    return dict(zip(residues, (shares / shares.sum()).tolist(), strict=True))
