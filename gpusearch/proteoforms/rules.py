"""Which proteoforms are allowed, and what each departure from the database's sequence costs, in nats."""

import math
from collections.abc import Sequence

import numpy as np

from gpusearch.chemistry.masses import CODES, RESIDUE_MASS, code_of, encode
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import Chain
from gpusearch.proteoforms.sums import Sums

DEFAULT_VARIABLE = (
    "KR:Methyl",
    "KR:Dimethyl",
    "K:Trimethyl",
    "K:Acetyl",
    "STY:Phospho",
    "M:Oxidation",
    "protein-nterm:Acetyl",
)
# Residues of unknown mass count as their likeliest reading, or as an average residue.
STAND_INS = {"B": RESIDUE_MASS["D"], "Z": RESIDUE_MASS["E"], "X": 111.0543}

MODIFICATION_COST = 2.5  # and the log of the number of sites that could hold it
_TRUNCATED_SHARE = 0.25
_SHIFTED_SHARE = 0.2
_TYPICAL_SHIFT_DA = 100.0
_EXPOSED_BY_MET_REMOVAL = b"GASPCTV"


class Rules:
    def __init__(
        self, fixed: Sequence[Modification], variable: Sequence[Modification], max_mods: int, max_shift: float
    ) -> None:
        self.fixed, self.variable, self.max_shift_da = tuple(fixed), tuple(variable), max_shift
        self.sums = Sums(np.array([mod.mass_da for mod in variable]), max_mods)
        self.residue_da = residue_masses(fixed)
        self.residue_da[self.residue_da == 0] = STAND_INS["X"]
        for letter, mass_da in STAND_INS.items():
            self.residue_da[code_of(letter)] = mass_da
        self._fits = np.array(
            [[not mod.terminus and mod.fits(chr(64 + code)) for mod in variable] for code in range(CODES)],
            bool,
        )

    def fixed_at_ends(self, sequence: bytes, first: int, last: int) -> tuple[float, float]:
        masses = [0.0, 0.0]
        for mod in self.fixed:
            if _fits_end(mod, sequence, first, last):
                masses[mod.terminus.endswith("cterm")] += mod.mass_da
        return masses[0], masses[1]

    def chain(self, sequence: bytes, first: int, last: int) -> Chain:
        """The residues `first:last`. Its options are none, the variable modifications, and a shift."""
        codes = encode(sequence[first:last])
        nterm, cterm = self.fixed_at_ends(sequence, first, last)
        prefixes = np.cumsum(np.concatenate([[0.0, nterm], self.residue_da[codes], [cterm]]))
        fits = np.zeros((len(codes) + 2, len(self.variable)), bool)
        fits[1:-1] = self._fits[codes]
        for column, mod in enumerate(self.variable):
            if _fits_end(mod, sequence, first, last):
                fits[-1 if mod.terminus.endswith("cterm") else 0, column] = True
        each = np.rint((MODIFICATION_COST + np.log(fits.sum(axis=0).clip(1))) * UNITS_PER_NAT)
        costs = np.zeros((len(fits), len(self.variable) + 2), np.int32)
        costs[:, 1:-1] = np.where(fits, each, FORBIDDEN)
        costs[[0, -1], -1] = FORBIDDEN
        return Chain(prefixes, costs)


def truncation_cost(length: int | Array) -> Array:
    return np.log(length / _TRUNCATED_SHARE)


def ends_cost(sequence: bytes, first: int, last: int) -> float:
    cut = float(truncation_cost(len(sequence)))
    whole = -math.log(1 - _TRUNCATED_SHARE)
    if first > has_met(sequence):
        start = cut
    elif has_met(sequence):
        start = whole - math.log(0.85 if (sequence[1] in _EXPOSED_BY_MET_REMOVAL) == first else 0.15)
    else:
        start = whole
    return start + (whole if last == len(sequence) else cut)


def shift_cost(shift_da: float, resolution_da: float, length: int) -> float:
    """For there being a shift, for its mass, and for its place, which ions seldom fix to one residue."""
    density = 1 / (2 * _TYPICAL_SHIFT_DA * (1 + abs(shift_da) / _TYPICAL_SHIFT_DA) ** 2)
    return -math.log(_SHIFTED_SHARE * min(density * resolution_da, 0.01)) + 0.6 * math.log(length)


def has_met(sequence: bytes) -> int:
    return int(len(sequence) > 1 and sequence.startswith(b"M"))


def _fits_end(mod: Modification, sequence: bytes, first: int, last: int) -> bool:
    if mod.terminus.endswith("nterm"):
        return mod.fits(chr(sequence[first])) and (mod.terminus == "nterm" or first <= has_met(sequence))
    if mod.terminus.endswith("cterm"):
        return mod.fits(chr(sequence[last - 1])) and (mod.terminus == "cterm" or last == len(sequence))
    return False
