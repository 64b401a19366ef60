"""Simulated LC-MS runs of peptides of known abundance. They show that things work, not how well.

As a script, this writes the files of docs/tutorial-quantification.md into the current folder.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results.search import SearchResults
from gpusearch.scoring import simulation
from gpusearch.scoring.simulated_runs import SimulatedRun
from gpusearch.spectra.record import Record, SurveyScan

CYCLE_S, PEAK_SD_S = 2.0, 4.0
NOISE_LEVEL = 1000.0  # weaker peaks are not recorded

_ISOTOPES, _DA_PER_HEAVY_ATOM = 5, 1800


class Analyte(NamedTuple):
    """A precursor in a run."""

    proforma: str
    protein: str
    time_s: float
    area: float
    charge: int = 2
    is_identified: bool = True  # whether it has an MS2 spectrum


def simulate_lcms(
    random: np.random.Generator,
    analytes: Sequence[Analyte],
    noise_peaks: int = 40,
    with_fragments: bool = False,
) -> SimulatedRun:
    """Give each analyte a Gaussian peak in MS1 and, if it is identified, an MS2 spectrum near its apex."""
    times_s = np.array([one.time_s for one in analytes])
    cycles_s = np.arange(times_s.min() - 8 * PEAK_SD_S, times_s.max() + 8 * PEAK_SD_S, CYCLE_S)
    mass_da = np.array([Peptidoform.parse(one.proforma).mass_da for one in analytes])
    charge, area = np.array([(one.charge, one.area) for one in analytes]).T
    isotope, mean = np.arange(_ISOTOPES), mass_da[:, None] / _DA_PER_HEAVY_ATOM
    shares = np.exp(-mean) * mean**isotope / np.cumprod(isotope.clip(min=1))
    isotopes_mz = (mass_da[:, None] + isotope * ISOTOPE_STEP) / charge[:, None] + PROTON

    scans: list[Record | SurveyScan] = []
    for time_s in cycles_s:
        near = np.flatnonzero(np.abs(times_s - time_s) < 5 * PEAK_SD_S)
        profile = np.exp(-0.5 * ((times_s[near] - time_s) / PEAK_SD_S) ** 2) / (
            PEAK_SD_S * np.sqrt(2 * np.pi)
        )
        mz = np.append(isotopes_mz[near], random.uniform(350, 1500, noise_peaks))
        intensity = np.append(
            (area[near] * profile)[:, None] * shares[near], np.full(noise_peaks, NOISE_LEVEL)
        )
        mz, intensity = mz * random.normal(1, 1.5e-6, len(mz)), intensity * random.lognormal(0, 0.08, len(mz))
        kept = np.flatnonzero(intensity > 0.8 * NOISE_LEVEL)
        kept = kept[np.argsort(mz[kept])]
        scans.append(SurveyScan(time_s, is_profile=False, mz=mz[kept], intensity=intensity[kept]))
    if with_fragments:
        identified = [row for row, one in enumerate(analytes) if one.is_identified]
        fragments = simulation.simulate_spectra(random, [analytes[row].proforma for row in identified])
        for number, row in enumerate(identified):
            mz = isotopes_mz[row, 0]
            spectrum = Record("", mz, (analytes[row].charge,), times_s[row] - 1.1, "hcd", is_profile=False)
            spectrum.isolation_target_mz, spectrum.window_mz = mz, (mz - 0.8, mz + 0.8)
            spectrum.set_peaks(*fragments.peaks(number))
            scans.append(spectrum)
    return SimulatedRun(sorted(scans, key=lambda scan: scan.retention_time))


def accepted_psms(file: object, analytes: Sequence[Analyte]) -> pd.DataFrame:
    """Return the PSMs that a faultless search would accept in such a run."""
    identified = pd.DataFrame(analytes, columns=Analyte._fields).query("is_identified").sort_values("time_s")
    forms = {text: Peptidoform.parse(text) for text in set(identified.proforma)}
    peptides = identified.proforma.map(lambda text: forms[text].sequence)
    return pd.DataFrame(
        {
            "file": str(file),
            "spectrum_index": np.arange(len(identified)),
            "charge": identified.charge,
            "retention_time": identified.time_s - 1.1,
            **dict.fromkeys(["peptide", "db_peptide"], peptides),
            "proforma": identified.proforma,
            "proteins": identified.protein,
            "start": "1",
            "peptide_mass": identified.proforma.map(lambda text: forms[text].mass_da),
            **{"tier": "exact", "status": "accepted", "score": 30.0, "rescore": 30.0, "mass_shift": 0.0},
            **{"q_value": 0.0, "error_probability": 1e-4, "precursor_error_ppm": 0.0},
        }
    )


def finished_search(tables: Sequence[pd.DataFrame], **settings: object) -> SearchResults:
    return SearchResults(pd.concat(filter(len, tables), ignore_index=True), {"decoys": 50, **settings})


def digest(
    random: np.random.Generator, protein_count: int, gradient_s: float, length: int = 300
) -> tuple[dict[str, str], list[Analyte]]:
    """Return random proteins, and three peptides of each that elute at random times."""
    proteins = simulation.random_proteins(random, protein_count, length)
    analytes = []
    for name, sequence in proteins.items():
        level = random.lognormal(15, 0.8)
        for peptide in simulation.tryptic_peptides(random, {name: sequence}, 3):
            time_s, area = 60 + random.uniform(0, gradient_s), level * random.lognormal(0, 0.5)
            analytes.append(Analyte(peptide.replace("C", "C[+57.0215]"), name, time_s, area))
    return proteins, analytes


def injected(
    random: np.random.Generator,
    analytes: Sequence[Analyte],
    factor: Callable[[Analyte], float],
    identified: float = 0.7,
) -> list[Analyte]:
    """Return the analytes of one run: scaled, on a time axis of its own, and identified only in part."""
    shift_s, phase = random.uniform(-15, 15), random.uniform(0, 2 * np.pi)
    return [
        one._replace(
            time_s=one.time_s + shift_s + 6 * np.sin(phase + one.time_s / 80) + random.normal(0, 0.5),
            area=one.area * factor(one),
            is_identified=random.random() < identified,
        )
        for one in analytes
    ]


def write_two_conditions(folder: Path, protein_count: int, gradient_s: float) -> dict[str, str]:
    """Write the tutorial's six runs into `runs`, and their design. Return the proteins.

    Of every ten proteins, the treatment raises the first fourfold and lowers the second to a third.
    """
    random = np.random.default_rng(0)
    proteins, analytes = digest(random, protein_count, gradient_s)
    change = {name: (4, 1 / 3, *[1] * 8)[number % 10] for number, name in enumerate(proteins)}
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    rows = ["file,sample,condition,replicate"]
    for condition in ("control", "treated"):
        for replicate in (1, 2, 3):
            loading = random.lognormal(0, 0.3)
            level = {
                name: loading * random.lognormal(0, 0.15) * (change[name] if condition == "treated" else 1)
                for name in proteins
            }
            own = injected(random, analytes, lambda one, level=level: level[one.protein])
            simulate_lcms(random, own, with_fragments=True).write_mzml(
                folder / f"runs/{condition}{replicate}.mzML"
            )
            rows.append(f"{condition}{replicate}.raw,{condition}_{replicate},{condition},{replicate}")
    (folder / "design.csv").write_text("\n".join([*rows, ""]))
    return proteins


if __name__ == "__main__":
    simulation.write_fasta(Path("species.fasta"), write_two_conditions(Path(), 300, 900))
