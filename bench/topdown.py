"""Does the top-down search find the known answers? `python -m bench.topdown [PART...]`"""

import gzip
import re
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.common import DATA, GPUSEARCH, timed, work_path
from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, PROTON, RESIDUE_MASS, STANDARD_RESIDUES, WATER
from gpusearch.database.fasta import read_fasta
from gpusearch.proteoforms.read import read_mass_spectra

HERE = DATA / "topdown"
ALKYLATED = ["C+57.021464"]
ACETYL, METHYL, PHOSPHO, OXIDATION = 42.010565, 14.01565, 79.966331, 15.994915
MODIFICATIONS = {"Acetyl": ("K", ACETYL), "Methyl": ("KR", METHYL), "Dimethyl": ("KR", 2 * METHYL)}
MODIFICATIONS |= {"Trimethyl": ("K", 3 * METHYL), "Phospho": ("STY", PHOSPHO), "Oxidation": ("M", OXIDATION)}


def histones() -> None:
    for file, target in [
        ("h4_cid.msalign", "+42 within S2-K6, +28 within K21-R40, both as ranges"),
        ("h4_ecd.mgf", "N-terminal acetyl, acetyl within K5-K16, methyl around K79, oxidation around M84"),
    ]:
        row = gs.topdown(HERE / file, (HERE / file).with_suffix(".fasta")).proteoforms.iloc[0]
        print(f"{file}: {row.modifications}, {row.matched_bonds} bonds\n  target: {target}")


def deletions() -> None:
    """Delete the masses of one bond after another, moving away from the methyl and from the acetyl."""
    spectrum = next(read_mass_spectra(HERE / "h4_ecd.mgf"))
    sequence = next(read_fasta(HERE / "h4_ecd.fasta")).sequence.decode()
    masses = spectrum.masses
    ions = {
        acetyl: electron_ions(sequence, {0: ACETYL, acetyl: ACETYL, 78: METHYL, 83: OXIDATION})
        for acetyl in (4, 15)
    }
    for bond in (78, 77, 70, 68, 67, 63, 81, 82, 8, 9, 10, 11, 12, 13, 7, 6, 5):
        wanted = np.add.outer([ladder[:, bond - 1] for ladder in ions.values()], np.arange(-2, 3) * 1.003)
        masses = masses[np.abs(masses[:, None] - wanted.ravel()).min(axis=1) > 2e-5 * masses]
        heights = spectrum.intensity[np.isin(spectrum.masses, masses)]
        batch = gs.SpectrumBatch.from_arrays([masses], [heights], spectrum.precursor_mz, spectrum.charge)
        table = gs.topdown(batch, HERE / "h4_ecd.fasta", deconvolved="neutral").proteoforms
        print(f"also without bond {bond}: {len(table)} answer, {table.modifications[0]}")


def topdownr() -> None:
    answers = pd.read_csv(HERE / "answers.tsv", sep="\t")
    for file, listed in answers[answers.file.str.startswith("topdownr")].groupby("file"):
        fixed = ALKYLATED if "c3a" in file else []
        results = gs.topdown(
            HERE / file, HERE / listed.protein_fasta.iloc[0], deconvolved="mh", fixed_mods=fixed
        )
        table = results.proteoforms.set_index(results.proteoforms.spectrum_id.map(scan_number))
        right = table.modifications.eq("") & table.first_residue.eq(1)
        right &= table.last_residue.eq(listed.last_residue.iloc[0])
        shares = table.matched_bonds[listed.scan].to_numpy() / listed.bonds_matched.to_numpy()
        trusted = right[table.score >= 15]
        print(
            f"{file}: {right[listed.scan].sum()} of {len(listed)} listed scans right, "
            f"with {shares.min():.0%} to {shares.max():.0%} of their bonds (target: all, 90%); "
            f"of all scans scoring 15 or more, {trusted.sum()} of {len(trusted)} right"
        )


def salmonella() -> None:
    toppic = pd.read_csv(HERE / "salmonella_toppic.tsv", sep="\t").set_index("scan").protein
    for options in ({}, {"fragment_tol": "15ppm", "precursor_tol": "15ppm"}):
        table = search_salmonella(HERE / "salmonella.fasta.gz", **options)
        ours = table.set_index(table.spectrum_id.map(scan_number)).protein
        both = ours.index.intersection(toppic.index)
        print(
            f"Salmonella {options or 'by default'}: {len(ours)} matches (target {len(toppic)}); "
            f"the same protein on {(ours[both] == toppic[both]).sum()} of {len(both)} (target 95%)"
        )


def entrapment(seeds: int = 8) -> None:
    """Beside the proteins, a shuffled copy of each as a target: 2E / N estimates the false share."""
    entries = list(read_fasta(HERE / "salmonella.fasta.gz"))
    tables = []
    for seed in range(seeds):
        path = work_path("topdown_entrapment.fasta.gz")
        with gzip.open(path, "wt", compresslevel=1) as file:
            for entry in entries:
                random = np.random.default_rng([seed, 7, zlib.crc32(entry.sequence)])
                sequence = entry.sequence.decode()
                shuffled = sequence[0] + "".join(random.permutation(list(sequence[1:])))
                file.write(f">{entry.name}\n{sequence}\n>trap|{entry.name}\n{shuffled}\n")
        tables.append(search_salmonella(path, fdr=0.1))
        pooled, shares = pd.concat(tables), []
        for fdr in (0.01, 0.05):
            trapped = pooled.protein[pooled.q_value <= fdr].str.startswith("trap|")
            shares.append(f"q <= {fdr}: E = {trapped.sum()}, N = {len(trapped)}, {2 * trapped.mean():.2%}")
        print(f"false share over {seed + 1} shuffles:", "; ".join(shares), flush=True)


def simulated(cases: int = 20) -> None:
    """Proteins of 300 residues with six modifications; half of the c and z ions, as much noise, 2 ppm."""
    seconds, placed, whole = [], 0, 0
    for seed in range(-1, cases):
        random = np.random.default_rng(seed + 1)
        sequence = "".join(random.choice(list(STANDARD_RESIDUES), 300))
        truth = dict(random_sites(sequence, 6, random))
        ions = electron_ions(sequence, {at: MODIFICATIONS[name][1] for at, name in truth.items()})
        mass = ions[:, 0].sum() - HYDROGEN
        masses = ions[random.random(ions.shape) < 0.5]
        masses = np.append(
            masses * random.normal(1, 2e-6, len(masses)), random.uniform(200, mass, len(masses))
        )
        batch = gs.SpectrumBatch.from_arrays(
            [masses], [random.lognormal(size=len(masses))], mass + PROTON, 1, fragmentation="ecd"
        )
        fasta = work_path("topdown_simulated.fasta")
        fasta.write_text(f">simulated\n{sequence}\n")
        started = time.process_time()
        found = gs.topdown(batch, fasta, deconvolved="neutral", backend="cpu", threads=1).proteoforms
        if seed >= 0:  # the first call loads the compiled code
            seconds.append(time.process_time() - started)
            right = sum(holds(found.modifications[0], name, at + 1) for at, name in truth.items())
            placed, whole = placed + right, whole + (right == 6 == len(found.modifications[0].split(";")))
    print(
        f"simulated: {np.median(seconds):.2f} s of CPU a protein, at most {max(seconds):.2f} (target 1); "
        f"{placed} of {6 * cases} modifications in a range that holds them; {whole} of {cases} all right"
    )


def titin() -> None:
    """The command's peak memory against titin: for 40 kDa of it, simulated, and for a spectrum of histone."""
    entries = read_fasta(DATA / "proteomes" / "human.fasta.gz")
    sequence = max((entry.sequence for entry in entries), key=len).decode()
    fasta = work_path("topdown_titin.fasta")
    fasta.write_text(f">titin\n{sequence}\n")
    random, piece = np.random.default_rng(0), sequence[20_000:20_360]
    ions = electron_ions(piece, {at: MODIFICATIONS[name][1] for at, name in random_sites(piece, 3, random)})
    mass, seen = ions[:, 0].sum() - HYDROGEN, random.random(ions.shape) < 0.6
    noise = random.uniform(200, mass, 1500)
    cases = {"h4_ecd.mgf": HERE / "h4_ecd.mgf"}
    for name, precursor, masses in [
        ("40 kDa", mass, ions[seen]),
        ("40 kDa, no precursor", 0, ions[seen]),
        ("40 kDa, no precursor, c ions alone", 0, ions[0]),
        ("noise, with a precursor of 490 kDa", 490_000, []),
    ]:
        cases[name] = work_path(f"topdown_titin_{len(cases)}.msalign")
        peaks = "".join(f"{each}\t100\t1\n" for each in (*masses, *noise))
        cases[name].write_text(
            f"BEGIN IONS\nPRECURSOR_CHARGE=30\nPRECURSOR_MASS={precursor}\n{peaks}END IONS\n"
        )
    folder = work_path("topdown_titin")
    for name, spectra in cases.items():
        flags = ["--db", fasta, "--memory", "100MB", "--threads", 1, "-o", folder, "--overwrite"]
        cost = timed(*GPUSEARCH, "topdown", spectra, *flags)
        row = pd.read_parquet(folder / "spectra.parquet").iloc[0]
        print(
            f"{name}: {cost.peak_mb} MB (target 400), {cost.seconds:.0f} s; "
            f"residues {row.first_residue} to {row.last_residue}, score {row.score:.0f}"
        )


def random_sites(sequence: str, count: int, random: np.random.Generator) -> Iterator[tuple[int, str]]:
    free = set(range(len(sequence)))
    for name in random.choice(list(MODIFICATIONS), count):
        at = int(random.choice([at for at in sorted(free) if sequence[at] in MODIFICATIONS[name][0]]))
        free.remove(at)
        yield at, str(name)


def holds(modifications: str, name: str, residue: int) -> bool:
    ranges = re.findall(rf"\b{name}@\w(\d+)(?:-\w(\d+))?", modifications)
    return any(int(first) <= residue <= int(last or first) for first, last in ranges)


def electron_ions(sequence: str, deltas: dict[int, float]) -> np.ndarray:
    """The c and the z ion of each bond."""
    prefixes = np.cumsum([RESIDUE_MASS[letter] + deltas.get(at, 0) for at, letter in enumerate(sequence)])
    return np.array([prefixes[:-1] + AMMONIA, prefixes[-1] - prefixes[:-1] + WATER - AMMONIA + HYDROGEN])


def search_salmonella(database: Path, **options: object) -> pd.DataFrame:
    return gs.topdown(HERE / "salmonella.msalign.gz", database, fixed_mods=ALKYLATED, **options).proteoforms


def scan_number(spectrum_id: str) -> int:
    return int(spectrum_id.rpartition("scan=")[2])


PARTS = {
    part.__name__: part for part in (titin, histones, deletions, topdownr, salmonella, simulated, entrapment)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
