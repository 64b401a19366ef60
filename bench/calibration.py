"""Does a search that is told nothing accept as many PSMs as one that is told what the spectra are?

python -m bench.calibration [kinds|offsets|labels]

Both use the shipped models, so only their ratio counts.
"""

import sys
from dataclasses import replace

import numpy as np

import gpusearch as gs
from bench.common import DATA
from bench.models import labelled_path
from bench.runs import proteome, runs
from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.proforma import Peptidoform

_CARBAMIDOMETHYL_DA = 57.021464


def count_psms(spectra, *species: str, **options) -> int:
    return len(gs.search(spectra, list(map(proteome, species)), depth="exact", **options).psms)


def report(title: str, found: int, told: int) -> None:
    print(f"{title:52} {found:5} of {told:5}   {found / told:.0%}", flush=True)


def read(name: str) -> gs.SpectrumBatch:
    return gs.read_spectra(runs()[name]["spectra"], ms1=False)


def kinds() -> None:
    """Pool two runs into one file that states nothing, and compare that with the two files."""
    for names, species in (
        (("human-hela", "mouse-fusion"), ["human"]),
        (("yeast-hcd", "yeast-etd"), ["yeast"]),
        (("ecoli-orbitrap", "yeast-etd"), ["ecoli", "yeast"]),
    ):
        apart = gs.SpectrumBatch.concatenate(map(read, names))
        nothing = np.full(len(apart), "", object)
        pooled = replace(apart, file=nothing, fragmentation=nothing, is_ion_trap=np.zeros(len(apart), bool))
        report(" with ".join(names), count_psms(pooled, *species), count_psms(apart, *species))


def offsets() -> None:
    spectra = read("yeast-hcd")
    as_measured = count_psms(spectra, "yeast")
    for precursor_ppm, fragment_ppm in ((40, 40), (-40, -40), (-80, 0), (0, 60), (150, 150)):
        moved = replace(
            spectra,
            precursor_mz=spectra.precursor_mz * (1 + precursor_ppm / 1e6),
            mz=spectra.mz * (1 + fragment_ppm / 1e6),
        )
        title = f"yeast-hcd, precursors {precursor_ppm:+} ppm, fragments {fragment_ppm:+} ppm"
        report(title, count_psms(moved, "yeast"), as_measured)


def relabelled(spectra: gs.SpectrumBatch, fixed: list[str]) -> gs.SpectrumBatch:
    """Simulate other fixed modifications, by moving the b and y ions of each label. No reporter is added."""
    mods, mz_lists, precursors = parse_modifications(fixed), [], []
    for row, label in enumerate(spectra.label):
        peptide, mz = Peptidoform.parse(label), spectra.peaks(row)[0]
        added = [
            sum(mod.mass_da for mod in mods if mod.fits(residue) and not (mod.terminus and at))
            - _CARBAMIDOMETHYL_DA * (residue == "C")
            for at, residue in enumerate(peptide.sequence)
        ]
        prefixes, gains = np.array(peptide.prefix_masses), np.cumsum(added)
        masses = np.concatenate([prefixes[:-1], prefixes[-1] - prefixes[:-1] + WATER])
        moves, moved = np.concatenate([gains[:-1], gains[-1] - gains[:-1]]), mz.copy()
        for charge, isotope in ((2, 1), (2, 0), (1, 1), (1, 0)):
            peak, ion = np.nonzero(
                np.abs(mz[:, None] - (masses + isotope * ISOTOPE_STEP) / charge - PROTON) < 0.01
            )
            moved[peak] = mz[peak] + moves[ion] / charge
        mz_lists.append(moved)
        precursors.append(spectra.precursor_mz[row] + gains[-1] / spectra.charges[row][0])
    intensities = [spectra.peaks(row)[1] for row in range(len(spectra))]
    return gs.SpectrumBatch.from_arrays(mz_lists, intensities, precursors, spectra.charges)


def labels() -> None:
    def tagged(name: str, cysteine: str = "C:Carbamidomethyl") -> list[str]:
        return [cysteine, f"K:{name}", f"nterm:{name}"]

    real = DATA / "quantities/tmt10_ms3_mouse.mzML.gz"
    report(
        "tmt10_ms3_mouse", count_psms(real, "human"), count_psms(real, "human", fixed_mods=tagged("TMT6plex"))
    )
    spectra = gs.read_spectra(labelled_path("human_qeplus_hcd"))[::3]
    for fixed in (tagged("TMTpro"), tagged("iTRAQ4plex", "C:Methylthio"), ["none"], ["C:Carboxymethyl"]):
        moved = relabelled(spectra, fixed)
        title = f"simulated {' '.join(fixed[:2])}"
        report(title, count_psms(moved, "human"), count_psms(moved, "human", fixed_mods=fixed))


if __name__ == "__main__":
    parts = {"kinds": kinds, "offsets": offsets, "labels": labels}
    for part in sys.argv[1:] or parts:
        parts[part]()
