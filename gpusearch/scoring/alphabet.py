"""The residues that a peptide may contain where it differs from the database."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import RESIDUE_FREQUENCY, code_of
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array
from gpusearch.database.digestion import MODIFICATION_COST
from gpusearch.spectra.preprocess import POINTS_PER_NAT


class Alphabet(NamedTuple):
    """Each entry is a residue with its fixed modifications and at most one variable one. L stands for I."""

    code: Array  # uint8
    mass_da: Array
    variable_da: Array  # the part of the mass that is a variable modification
    frequency: Array  # P(entry); those of the unmodified entries sum to 1
    nterm_da: float  # the fixed terminal modifications that every peptide has
    cterm_da: float

    @classmethod
    def of(cls, fixed: Sequence[Modification], variable: Sequence[Modification]) -> "Alphabet":
        frequency = {residue: share for residue, share in RESIDUE_FREQUENCY.items() if residue != "I"}
        frequency["L"] += RESIDUE_FREQUENCY["I"]
        rarity = np.exp(-MODIFICATION_COST / POINTS_PER_NAT)
        entries = [(residue, 0.0, share) for residue, share in frequency.items()] + [
            (residue, mod.mass_da, share * rarity)
            for mod in variable
            for residue, share in frequency.items()
            if not mod.terminus and mod.fits(residue)
        ]
        code = np.array([code_of(entry[0]) for entry in entries], np.uint8)
        variable_da, shares = (np.array([entry[column] for entry in entries]) for column in (1, 2))
        nterm_da, cterm_da = (
            float(sum(mod.mass_da for mod in fixed if mod.terminus == terminus and not mod.residues))
            for terminus in ("nterm", "cterm")
        )
        return cls(code, residue_masses(fixed)[code] + variable_da, variable_da, shares, nterm_da, cterm_da)
