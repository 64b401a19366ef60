"""Simulates a second run from a real one: known ratios, noise, an uneven time axis, and missing peptides."""

from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.scoring.simulated_runs import SimulatedRun
from gpusearch.spectra.mzml import read_mzml
from gpusearch.spectra.record import Record, SurveyScan
from gpusearch.textio import text_chunks

RATIOS = (0.25, 0.5, 1.0, 2.0, 4.0)
REMOVED_SHARE = 0.2
NOISE, MASS_NOISE_PPM, MASS_OFFSET_PPM = 0.15, 1.5, 2.0  # on every MS1 peak
SHIFT_S, STRETCH = 20.0, 0.1  # time is shifted, and stretched or squeezed by up to this share

_ISOTOPES, _SAME_PPM, _REACH_S = 6, 12.0, 90.0


def real_scans(path: Path) -> list[Record | SurveyScan]:
    scans = read_mzml(text_chunks(path), str(path), True)
    return sorted(scans, key=lambda scan: scan.retention_time)


def lay_ratios(random: np.random.Generator, psms: pd.DataFrame) -> pd.DataFrame:
    """Give each precursor the ratio of its peptide, or 0 if it is to be removed."""
    psms = psms.assign(mz=psms.peptide_mass / psms.charge + PROTON)
    precursors = psms.groupby(["proforma", "charge"], as_index=False).agg(
        peptide=("peptide", "first"),
        mz=("mz", "first"),
        first_s=("retention_time", "min"),
        last_s=("retention_time", "max"),
    )
    precursors["mz"] *= 1 + 1e-6 * psms.precursor_error_ppm.median()
    peptide, peptides = pd.factorize(precursors.peptide)
    ratio = random.choice(RATIOS, len(peptides))[peptide]
    return precursors.assign(ratio=ratio * (random.random(len(precursors)) > REMOVED_SHARE))


def write_changed_run(
    random: np.random.Generator, scans: list, psms: pd.DataFrame, precursors: pd.DataFrame, path: Path
) -> Path:
    """Write the run with these ratios, and without half of its MS2 scans or any of a removed precursor."""
    removed = psms.merge(precursors[precursors.ratio == 0], on=["proforma", "charge"]).spectrum_id
    first_s, last_s = scans[0].retention_time, scans[-1].retention_time
    period_s, phase = (last_s - first_s) / random.uniform(1, 2), random.uniform(0, 2 * np.pi)
    changed = []
    for scan in scans:
        if isinstance(scan, SurveyScan):
            scan = _scaled(random, scan, precursors)
        elif random.random() < 0.5 or scan.spectrum_id in set(removed):
            continue
        else:
            scan = copy(scan)
            scan.precursor_mz *= 1 + 1e-6 * MASS_OFFSET_PPM
        wave = np.sin(phase + 2 * np.pi * (scan.retention_time - first_s) / period_s)
        scan.retention_time += SHIFT_S + STRETCH * period_s / (2 * np.pi) * wave
        changed.append(scan)
    return SimulatedRun(changed).write_mzml(path)


def write_halved_run(scans: list, half: int, path: Path) -> Path:
    """Write the run as it is, but with only its even or its odd MS2 scans."""
    kept = {scan.spectrum_id for scan in [scan for scan in scans if isinstance(scan, Record)][half::2]}
    return SimulatedRun(
        [one for one in scans if isinstance(one, SurveyScan) or one.spectrum_id in kept]
    ).write_mzml(path)


def _scaled(random: np.random.Generator, scan: SurveyScan, precursors: pd.DataFrame) -> SurveyScan:
    """A peak that falls below the weakest of the real scan is lost, as it would be in the instrument."""
    time_s = scan.retention_time
    near = precursors[(precursors.first_s - _REACH_S < time_s) & (time_s < precursors.last_s + _REACH_S)]
    factor = np.ones(len(scan.mz))
    for isotope in reversed(range(_ISOTOPES)):  # a shared peak goes to the lower isotope, or is removed
        mz = (near.mz + isotope * ISOTOPE_STEP / near.charge).to_numpy()
        bounds = (np.searchsorted(scan.mz, mz * (1 + side * 1e-6 * _SAME_PPM)) for side in (-1, 1))
        for low, high, ratio in zip(*bounds, near.ratio, strict=True):
            factor[low:high] = ratio * (factor[low:high] > 0)
    intensity = scan.intensity * factor * random.lognormal(0, NOISE, len(factor))
    mz = scan.mz * (1 + 1e-6 * random.normal(MASS_OFFSET_PPM, MASS_NOISE_PPM, len(factor)))
    kept = np.flatnonzero(intensity >= scan.intensity[scan.intensity > 0].min())
    kept = kept[np.argsort(mz[kept])]
    return replace(scan, mz=mz[kept], intensity=intensity[kept])
