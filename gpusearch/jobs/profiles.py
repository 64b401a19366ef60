"""`profiles`: turn spectra into profiles for `scan`."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.masses import PROTON, UNITS_PER_DA, WATER
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import (
    DEFAULT_FIXED,
    DEFAULT_VARIABLE,
    Modification,
    parse_modifications,
    residue_masses,
)
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError, InputWarning
from gpusearch.jobs.pairwise import plain_scorer
from gpusearch.jobs.search_settings import check_number
from gpusearch.scoring.grid import likely_hypotheses, make_grid, terminals
from gpusearch.scoring.precursors import LIGHTEST_DA
from gpusearch.scoring.residues import residue_probabilities
from gpusearch.scoring.resolution import is_high_resolution
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import read_spectra
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.textio import PathLike
from gpusearch.tiers.profiles import GAP_NATS, Profiles, profiles_from_probabilities
from gpusearch.tiers.ray.profile import HEAVIEST_DA, RaySettings, ray_of_queries

_LIKELY_CHARGES = (2, 3)
_SPECTRA_AT_ONCE = 2000
_RANGES = {
    "residue_gap": (0.01, 1000.0),
    "column_gap": (0.0, 1000.0),
    "divergence": (0.0001, 0.7),
    "max_isotope": (0, 5),
    "deconvolution_deviations": (0.0, 100.0),
    "window_da": (1.0, 10_000.0),
    "window_peaks": (1, 1000),
    "tag_precision_da": (0.0, 2.0),
    "match": (0.01, 1000.0),
    "mismatch": (-1000.0, 0.0),
}


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumProfiles:
    """The profiles of some spectra, for `scan`. A spectrum may have several, such as one for each charge.

    Attributes:
        spectra: The spectra that were read.
        profiles: The profiles' scores.
        spectrum: For each profile, its row in `spectra`.
        charge: For each profile, the precursor charge.
        peptide_mass_da: For each profile, the sum of the peptide's residue masses.
        masses_da: The residue masses with their fixed modifications, by residue code.
        termini_da: The masses of the fixed N-terminal and C-terminal modifications.
        tolerance: The fragment tolerance.
    """

    spectra: SpectrumBatch
    profiles: Profiles
    spectrum: Array
    charge: Array
    peptide_mass_da: Array
    masses_da: Array
    termini_da: tuple[float, float]
    tolerance: Tolerance

    def __len__(self) -> int:
        return len(self.profiles)

    def __repr__(self) -> str:
        return f"<{len(self):,} profiles of {len(self.spectra):,} spectra>"


@dataclass(frozen=True)
class _ModelSettings:
    precursor_tol: str = "20ppm"
    fragmentation: str | None = None
    variable_mods: str | Iterable[str] = DEFAULT_VARIABLE
    max_isotope: int = 2
    model: PathLike | None = None
    divergence: float = 0.2
    residue_gap: float = GAP_NATS
    column_gap: float = GAP_NATS


_SETTINGS = {"model": _ModelSettings, "ray": RaySettings}


class _ProfileBatch(NamedTuple):
    """Profiles, with each one's spectrum and precursor hypothesis."""

    rows: Array
    charge: Array
    mass_da: Array  # the precursor mass minus water
    profiles: Profiles


def profiles(
    spectra: Any,
    method: str = "model",
    *,
    fragment_tol: str | None = None,
    fixed_mods: str | Iterable[str] = DEFAULT_FIXED,
    matrix: PathLike | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    **settings: Any,
) -> SpectrumProfiles:
    """Turn each spectrum into a profile: a score for every residue at every position of its peptide.

    Args:
        spectra: Spectrum files or folders, or anything else that `read_spectra` takes or returns.
        method: "model" uses the intensity model's residue probabilities. "ray" uses RAy's rules, which
            need no model.
        fragment_tol: The fragment tolerance with its unit. None chooses "0.02Da" or "0.5Da" from the
            peaks.
        fixed_mods: Fixed modifications, such as "C+57.021464", or "none". A terminal one must apply to
            every peptide.
        matrix: A substitution matrix's name or file. None means BLOSUM62 for "model", and the settings
            `match` and `mismatch` for "ray".
        backend: "auto", "cpu" or "cuda". Only "model" uses it.
        threads: The number of CPU threads for "model". None uses all cores.
        **settings: The method's own settings, which docs/profiles.md describes. Both methods take
            `residue_gap` and `column_gap`. "model" also takes `precursor_tol`, `fragmentation`,
            `variable_mods`, `max_isotope`, `model` and `divergence`. "ray" also takes `collapse_isotopes`,
            `deconvolution_deviations`, `window_da`, `window_peaks`, `tag_precision_da`, `orientation`,
            `match`, `mismatch` and `sharpen`.

    Returns:
        The profiles, to pass to `scan`. A warning counts the spectra that got none.
    """
    _check(method, settings)
    fixed = parse_modifications(fixed_mods)
    masses_da, termini_da = _fixed_masses(fixed)
    substitution = None if matrix is None else SubstitutionMatrix.load(matrix)
    batch = read_spectra(spectra, ms1=False)
    stored = StoredSpectra.of([batch])
    if fragment_tol is None:
        fragment_tol = "0.02Da" if is_high_resolution(stored, np.arange(len(stored))) else "0.5Da"
    tolerance = Tolerance.parse(fragment_tol, "fragment_tol")
    rows, charge, mass_da = _precursor_hypotheses(batch)
    if method == "ray":
        ray = RaySettings(**settings)
        query, built = ray_of_queries(batch, rows, charge, mass_da, tolerance, masses_da, ray, substitution)
        built.prefix_mass_da[:] -= termini_da[0]
        rows, charge, mass_da = rows[query], charge[query], mass_da[query]
    else:
        runner, chosen = open_backend(backend, threads), _ModelSettings(**settings)
        parts = list(_from_model(runner, stored, np.unique(rows), tolerance, fixed, substitution, chosen))
        rows = np.concatenate([part.rows for part in parts])
        charge = np.concatenate([part.charge for part in parts])
        mass_da = np.concatenate([part.mass_da for part in parts])
        built = Profiles.concatenate([part.profiles for part in parts])
    _warn_of_missing_profiles(batch, np.setdiff1d(np.arange(len(batch)), rows))
    residues_da = mass_da - sum(termini_da)
    return SpectrumProfiles(batch, built, rows, charge, residues_da, masses_da, termini_da, tolerance)


def _check(method: str, settings: dict[str, Any]) -> None:
    if method not in _SETTINGS:
        raise InputError(f"method: {method!r} is not one of {', '.join(_SETTINGS)}")
    known = [field.name for field in fields(_SETTINGS[method])]
    if unknown := sorted(settings.keys() - known):
        raise InputError(f"{unknown[0]}: not a setting of the method {method}, which has {', '.join(known)}")
    for name, limits in _RANGES.items():
        check_number(name, settings.get(name), *limits)


def _from_model(
    backend: Backend,
    spectra: StoredSpectra,
    rows: Array,
    tolerance: Tolerance,
    fixed: Sequence[Modification],
    matrix: SubstitutionMatrix | None,
    settings: _ModelSettings,
) -> Iterator[_ProfileBatch]:
    variable = net_of_fixed(parse_modifications(settings.variable_mods), fixed)
    scorer = plain_scorer(
        spectra,
        fixed,
        variable,
        precursor_tol=settings.precursor_tol,
        fragment_tol=str(tolerance),
        fragmentation=settings.fragmentation,
        max_isotope=settings.max_isotope,
        model=settings.model,
    )
    grid = make_grid(scorer.alphabet, scorer.instrument, terminals(scorer.alphabet, fixed, variable))
    for some in np.array_split(rows, 1 + len(rows) // _SPECTRA_AT_ONCE):
        scored = scorer.score_spectra(backend, spectra, some)
        hypotheses, _ = likely_hypotheses(scored, scorer.instrument, grid)
        built = profiles_from_probabilities(
            *residue_probabilities(backend, scored, hypotheses, grid),
            masses_da=residue_masses(fixed),
            matrix=matrix or "BLOSUM62",
            divergence=settings.divergence,
            residue_gap=settings.residue_gap,
            column_gap=settings.column_gap,
        )
        spectrum, charge = scored.queries.spectrum[hypotheses.query], scored.queries.charge[hypotheses.query]
        yield _ProfileBatch(some[spectrum], charge.astype(np.int64), hypotheses.mass / UNITS_PER_DA, built)


def _fixed_masses(fixed: Sequence[Modification]) -> tuple[Array, tuple[float, float]]:
    for mod in fixed:
        if mod.terminus and (mod.residues or mod.terminus.startswith("protein")):
            raise InputError(f"fixed_mods: {mod}: in a profile, a terminal modification is on every peptide")
    first, last = (sum(mod.mass_da for mod in fixed if mod.terminus == end) for end in ("nterm", "cterm"))
    return residue_masses(fixed), (first, last)


def _precursor_hypotheses(batch: SpectrumBatch) -> tuple[Array, Array, Array]:
    """Return the row, the charge and the mass minus water for each usable spectrum and possible charge."""
    pairs = [(row, z) for row, charges in enumerate(batch.charges) for z in charges or _LIKELY_CHARGES]
    rows, charge = np.array(pairs, np.int64).reshape(-1, 2).T
    mass_da = (batch.precursor_mz[rows] - PROTON) * charge - WATER
    has_peaks = np.diff(batch.offsets)[rows] > 0
    usable = (batch.problem[rows] == "") & has_peaks & (mass_da > LIGHTEST_DA) & (mass_da <= HEAVIEST_DA)
    return rows[usable], charge[usable], mass_da[usable]


def _warn_of_missing_profiles(batch: SpectrumBatch, left_out: Array) -> None:
    if len(left_out):
        first = left_out[0]
        message = (
            f"{batch.file[first] or 'spectra'}: spectrum {batch.spectrum_index[first]}: no profile for it "
            f"({len(left_out)} such): a profile needs peaks, positive ions and a precursor of "
            f"{LIGHTEST_DA + WATER:.0f} to {HEAVIEST_DA + WATER:,.0f} Da"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
