"""`profiles`: turn spectra into profiles for `scan`."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.masses import PROTON, WATER
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import DEFAULT_FIXED, parse_modifications, residue_masses
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import read_spectra
from gpusearch.textio import PathLike
from gpusearch.tiers.profiles import Profiles
from gpusearch.tiers.ray.profile import COLUMN_DA, HEAVIEST_DA, RaySettings, ray_of_queries

_LIKELY_CHARGES = (2, 3)
_METHODS = ("ray",)


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumProfiles:
    """The profiles of some spectra. A spectrum can have several: for each charge, or each reading."""

    spectra: SpectrumBatch
    profiles: Profiles
    spectrum: Array  # for each profile: its row in `spectra`,
    charge: Array  # its charge,
    peptide_mass_da: Array  # and the sum of its residues
    masses_da: Array  # by residue code
    termini_da: tuple[float, float]
    tolerance: Tolerance

    def __len__(self) -> int:
        return len(self.profiles)

    def __repr__(self) -> str:
        return f"<{len(self):,} profiles of {len(self.spectra):,} spectra>"


def profiles(
    spectra: Any,
    method: str = "ray",
    *,
    fragment_tol: str = "0.02Da",
    fixed_mods: str | Iterable[str] = DEFAULT_FIXED,
    matrix: PathLike | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    **settings: Any,
) -> SpectrumProfiles:
    """Profiles by RAy's rules (`ray`), or from the intensity model's residue probabilities (`model`).

    `spectra` is whatever `read_spectra` takes. docs/profiles.md has each method's `settings`.
    """
    if method not in _METHODS:
        raise InputError(f"method: {method!r} is not one of {', '.join(_METHODS)}")
    tolerance = Tolerance.parse(fragment_tol, "fragment_tol")
    if not (0 < settings.get("residue_gap", 1) < np.inf and 0 <= (settings.get("column_gap") or 0) < np.inf):
        raise InputError("residue_gap and column_gap are costs: the first above 0, the second 0 or more")
    masses_da, termini_da = _fixed_masses(fixed_mods)
    substitution = None if matrix is None else SubstitutionMatrix.load(str(matrix))
    batch = read_spectra(spectra)
    rows, charge, mass_da = _queries(batch)
    ray = RaySettings.of(settings)
    query, made = ray_of_queries(batch, rows, charge, mass_da, tolerance, masses_da, ray, substitution)
    made.prefix_mass_da[:] -= termini_da[0]
    residues_da = mass_da[query] - sum(termini_da)
    return SpectrumProfiles(
        batch, made, rows[query], charge[query], residues_da, masses_da, termini_da, tolerance
    )


def _fixed_masses(fixed_mods: str | Iterable[str]) -> tuple[Array, tuple[float, float]]:
    fixed = parse_modifications(fixed_mods)
    for mod in fixed:
        if mod.terminus and (mod.residues or mod.terminus.startswith("protein")):
            raise InputError(f"fixed_mods: {mod}: in a profile, a terminal modification is on every peptide")
    first, last = (sum(mod.mass_da for mod in fixed if mod.terminus == end) for end in ("nterm", "cterm"))
    return residue_masses(fixed), (first, last)


def _queries(batch: SpectrumBatch) -> tuple[Array, Array, Array]:
    """The row, the charge and the mass less water of each spectrum, at each charge that it may have."""
    pairs = [(row, z) for row, charges in enumerate(batch.charges) for z in charges or _LIKELY_CHARGES]
    rows, charge = np.array(pairs, np.int64).reshape(-1, 2).T
    mass_da = (batch.precursor_mz[rows] - PROTON) * charge - WATER
    has_peaks = np.diff(batch.offsets)[rows] > 0
    usable = (batch.problem[rows] == "") & has_peaks & (mass_da >= 2 * COLUMN_DA) & (mass_da <= HEAVIEST_DA)
    if len(left := np.setdiff1d(rows, rows[usable])):
        warnings.warn(
            f"{batch.file[left[0]] or 'spectra'}: spectrum {batch.spectrum_index[left[0]]}: no profile for "
            f"it ({len(left)} such): a profile needs peaks, positive ions and a precursor of "
            f"{2 * COLUMN_DA:.0f} to {HEAVIEST_DA:,.0f} Da",
            InputWarning,
            stacklevel=3,
        )
    return rows[usable], charge[usable], mass_da[usable]
