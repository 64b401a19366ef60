"""Which proteoforms are allowed, and what each departure from the database's sequence costs, in nats."""

import math
from collections.abc import Sequence

import numpy as np

from gpusearch.chemistry.masses import CODES, RESIDUE_MASS, code_of, encode
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import Backbone
from gpusearch.proteoforms.sums import ModificationSums

DEFAULT_VARIABLE = (
    "KR:Methyl",
    "KR:Dimethyl",
    "K:Trimethyl",
    "K:Acetyl",
    "STY:Phospho",
    "M:Oxidation",
    "protein-nterm:Acetyl",
)
# Residues of unknown mass count as the likeliest residue, or as an average one.
STAND_INS = {"B": RESIDUE_MASS["D"], "Z": RESIDUE_MASS["E"], "X": 111.0543}

MODIFICATION_COST = 2.5  # the log of the number of sites that could hold the modification is added
_TRUNCATED_SHARE = 0.25  # the prior probability that a terminus is truncated
_SHIFTED_SHARE = 0.2  # the prior probability of an unknown mass shift
_TYPICAL_SHIFT_DA = 100.0
_LEAST_MEMORY_BYTES = 64 << 20  # the default modifications need no more on a protein of usual size
_EXPOSED_BY_MET_REMOVAL = b"GASPCTV"  # an initial Met is usually removed before these residues


class ProteoformRules:
    """The fixed and variable modifications, the largest unknown shift, and the memory to place them in."""

    def __init__(
        self,
        fixed: Sequence[Modification],
        variable: Sequence[Modification],
        max_mods: int,
        max_shift: float,
        memory_bytes: int = 1 << 30,
    ) -> None:
        self.memory_bytes = max(memory_bytes, _LEAST_MEMORY_BYTES)
        self.fixed, self.variable, self.max_shift_da = tuple(fixed), tuple(variable), max_shift
        self.sums = ModificationSums(np.array([mod.mass_da for mod in variable]), max_mods)
        self.residue_da = residue_masses(fixed)
        self.residue_da[self.residue_da == 0] = STAND_INS["X"]
        for letter, mass_da in STAND_INS.items():
            self.residue_da[code_of(letter)] = mass_da
        self._fits = np.array(
            [[not mod.terminus and mod.fits(chr(64 + code)) for mod in variable] for code in range(CODES)],
            bool,
        )

    def fixed_at_ends(self, sequence: bytes, first: int, last: int) -> tuple[float, float]:
        """Return the fixed modifications in Da on the N- and C-terminus of the residues `first:last`."""
        masses = [0.0, 0.0]
        for mod in self.fixed:
            if _fits_end(mod, sequence, first, last):
                masses[mod.terminus.endswith("cterm")] += mod.mass_da
        return masses[0], masses[1]

    def backbone(self, sequence: bytes, first: int, last: int) -> Backbone:
        """Return the backbone of residues `first:last`. Options are none, each modification, and a shift."""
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
        return Backbone(prefixes, costs)


def truncation_cost(length: int | Array) -> Array:
    return np.log(length / _TRUNCATED_SHARE)


def ends_cost(sequence: bytes, first: int, last: int) -> float:
    """Return the cost of the proteoform's termini: truncations, and keeping or removing an initial Met."""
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
    """Return the cost of having a shift, of its mass, and of its site, which is seldom one residue."""
    density = 1 / (2 * _TYPICAL_SHIFT_DA * (1 + abs(shift_da) / _TYPICAL_SHIFT_DA) ** 2)
    return -math.log(_SHIFTED_SHARE * min(density * resolution_da, 0.01)) + 0.6 * math.log(length)


def has_met(sequence: bytes) -> int:
    """Return 1 if the protein starts with a Met that can be removed, and otherwise 0."""
    return int(len(sequence) > 1 and sequence.startswith(b"M"))


def _fits_end(mod: Modification, sequence: bytes, first: int, last: int) -> bool:
    if mod.terminus.endswith("nterm"):
        return mod.fits(chr(sequence[first])) and (mod.terminus == "nterm" or first <= has_met(sequence))
    if mod.terminus.endswith("cterm"):
        return mod.fits(chr(sequence[last - 1])) and (mod.terminus == "cterm" or last == len(sequence))
    return False
