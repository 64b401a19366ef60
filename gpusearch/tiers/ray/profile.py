"""RAy's profile: the frequency of each residue in columns that are one glycine mass wide."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpusearch.backends.interface.scan import MOST_COLUMNS
from gpusearch.chemistry.masses import (
    CODES,
    PROTON,
    RESIDUE_FREQUENCY,
    RESIDUE_MASS,
    SAME_MASS_CODE,
    WATER,
    by_code,
    code_of,
)
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.tiers.profiles import Profiles
from gpusearch.tiers.ray import peaks
from gpusearch.tiers.ray.tags import find_fits, find_tags, orient_tags

COLUMN_DA = RESIDUE_MASS["G"]
HEAVIEST_DA = MOST_COLUMNS * COLUMN_DA
_WEAK_MATCH = 0.15  # subtracted from every score, as a share of a match at the highest frequency


@dataclass(frozen=True)
class RaySettings:
    collapse_isotopes: bool = True
    deconvolution_deviations: float | None = 1.0  # None turns the step off
    window_da: float = 50.0
    window_peaks: int | None = 7  # None keeps every peak
    tag_precision_da: float = 0.1
    orientation: Literal["both", "tags", "fits", "none"] = "tags"
    match: float = 1.0
    mismatch: float = 0.0
    # As published, a residue fills about three columns, and a wrong sequence can collect all three.
    # Sharpened, it fills only its middle column, weak columns stay weak, and a weak match is penalised.
    sharpen: bool = True
    residue_gap: float = 5.0
    column_gap: float | None = None  # 1 as published, 0.02 sharpened

    def __post_init__(self) -> None:
        if self.orientation not in ("both", "tags", "fits", "none"):
            raise InputError(f"orientation: {self.orientation!r} is not one of both, tags, fits, none")


def ray_of_queries(
    spectra: SpectrumBatch,
    rows: Array,
    charges: Array,
    mass_da: Array,
    tolerance: Tolerance,
    masses_da: Array,
    settings: RaySettings,
    matrix: SubstitutionMatrix | None,
) -> tuple[Array, Profiles]:
    """Build two profiles for each query, and return each profile's query with the profiles.

    A query is a row of `spectra`, a charge, and the precursor mass minus water.
    """
    substitution = simple_matrix(settings.match, settings.mismatch) if matrix is None else matrix.scores
    tables = (
        table
        for row, charge, mass in zip(rows, charges, mass_da, strict=True)
        for table in frequencies(*spectra.peaks(row), mass, charge, tolerance, masses_da, settings)
    )
    return np.repeat(np.arange(len(rows)), 2), ray_profiles(tables, substitution, settings)


def frequencies(
    mz: Array,
    intensity: Array,
    peptide_mass_da: float,
    charge: int,
    tolerance: Tolerance,
    masses_da: Array,
    settings: RaySettings,
) -> Array:
    """Return [direction, column, residue code]: the longest tag taken as b ions, and then as y ions.

    `peptide_mass_da` is the sum of the residue masses.
    """
    mz, levels = _preprocess(mz, intensity.astype(np.float64), peptide_mass_da, charge, tolerance, settings)
    fits = find_fits(mz, masses_da, tolerance)
    tag = find_tags(fits, levels, settings.tag_precision_da)
    tag_length = np.append(np.bincount(tag[tag >= 0]), 0)[tag]
    score = (levels[fits.start] + levels[fits.end]) / 2 + 2 * tag_length

    # A b ion and the y ion of the same site lie in mirror symmetry about this m/z.
    middle = (peptide_mass_da + WATER) / 2 + PROTON
    spans = mz[np.stack([fits.start, fits.end])] - middle
    if settings.orientation in ("both", "tags"):
        spans = np.where(orient_tags(tag, fits.code, spans.mean(axis=0)), -spans[::-1], spans)
    if settings.sharpen:
        spans = np.stack([spans.mean(axis=0)] * 2)
    columns = min(max(int(np.ceil(peptide_mass_da / COLUMN_DA)), 1), MOST_COLUMNS)
    forward, backward = (_covered(side + middle - PROTON, columns) for side in (spans, -spans[::-1]))
    tables = np.zeros((2, columns, CODES))
    for table, own, mirrored in zip(tables, (forward, backward), (backward, forward), strict=True):
        np.add.at(table.T, fits.code, own * score[:, None])
        if settings.orientation in ("both", "fits"):
            # A fit's mirror image counts only where its residue already has a score.
            supports = (mirrored & (table.T[fits.code] > 0)).any(axis=1)
            np.add.at(table.T, fits.code, mirrored * (score * supports)[:, None])
    whole = tables.max(axis=(1, 2), keepdims=True) if settings.sharpen else tables.sum(axis=2, keepdims=True)
    return np.asarray(tables / np.maximum(whole, 1))


def _preprocess(
    mz: Array, intensity: Array, mass_da: float, charge: int, tolerance: Tolerance, settings: RaySettings
) -> tuple[Array, Array]:
    if settings.collapse_isotopes:
        mz, intensity = peaks.collapse_isotopes(mz, intensity, charge, tolerance)
    if charge > 1 and settings.deconvolution_deviations is not None:
        deviations = settings.deconvolution_deviations
        mz, intensity = peaks.deconvolve(mz, intensity, mass_da + WATER, tolerance, deviations)
    if settings.window_peaks is not None:
        mz, intensity = peaks.strongest_in_windows(mz, intensity, settings.window_da, settings.window_peaks)
    return mz, peaks.intensity_levels(intensity)


def _covered(spans_da: Array, columns: int) -> Array:
    """[fit, column]: whether the fit reaches into the column."""
    first, last = spans_da[:, :, None] // COLUMN_DA
    return np.asarray((first <= np.arange(columns)) & (np.arange(columns) <= last))


def simple_matrix(match: float, mismatch: float) -> Array:
    return np.where(SAME_MASS_CODE[:, None] == SAME_MASS_CODE, match, mismatch)


def ray_profiles(tables: Iterable[Array], substitution: Array, settings: RaySettings) -> Profiles:
    """The score of the database's residue z is the largest frequency(a) · substitution[a, z] of a column."""
    substitution = substitution.copy()
    same = [code_of(residue) for residue in "IJL"]
    substitution[:, same] = substitution[:, same].max(axis=1, keepdims=True)
    substitution[same] = substitution[same].max(axis=0)
    parts = [np.zeros((0, CODES)), *tables]
    frequency = np.concatenate(parts)
    scores = np.full(frequency.shape, -np.inf)
    for a in range(CODES):
        scored = np.flatnonzero(frequency[:, a])
        scores[scored] = np.maximum(scores[scored], frequency[scored, a, None] * substitution[a])
    scores[np.isinf(scores)] = 0
    if settings.sharpen:
        scores -= _WEAK_MATCH * (substitution.diagonal() @ by_code(RESIDUE_FREQUENCY))
    column_gap = settings.column_gap
    if column_gap is None:
        column_gap = 0.02 if settings.sharpen else 1.0
    offsets = np.cumsum([len(part) for part in parts])
    prefix_mass_da = np.concatenate([np.arange(len(part)) * COLUMN_DA for part in parts])
    return Profiles.from_scores(
        scores, offsets, prefix_mass_da, frequency.argmax(axis=1), settings.residue_gap, column_gap
    )
