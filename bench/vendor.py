"""Do Thermo's raw files give the scans that are expected, and the PSMs of their conversions to mzML?

python -m bench.vendor      # needs the extra `thermo`
"""

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.common import DATA
from bench.runs import proteome

VENDOR = DATA / "vendor"
# Each raw file's conversion, and the proteome that is searched.
CONVERSIONS = {
    "SmallCalibratible_Yeast.raw": ("../runs/yeast-hcd.mzML.gz", "yeast"),
    "really_small.raw": ("really_small.mzml.gz", "contaminants"),
    "sliced-raw.raw": ("sliced-mzml.mzML.gz", "yeast"),
    "sliced_ethcd.raw": ("sliced_ethcd.mzML.gz", "contaminants"),
    "small.RAW": ("small.mzML.gz", "contaminants"),
}


def agrees_with_expected(name: str, spectra: gs.SpectrumBatch) -> np.ndarray:
    """Tell for each MS2 scan of raw_expected.tsv whether its time, peaks, precursor and method agree."""
    scans = pd.read_csv(VENDOR / "raw_expected.tsv", sep="\t")
    scans = scans[(scans.file == name) & (scans.ms_level == 2)]
    if spectra.scan.tolist() != scans.scan.tolist():
        return np.zeros(len(scans), bool)
    reach_mz = np.where(scans.mono_mz.isna(), 0.01, 1e-4)  # the table's target is moved to an MS1 peak
    return np.asarray(
        np.isclose(spectra.retention_time, 60 * scans.rt_min)
        & (spectra.peak_count == scans.peaks)
        & (np.abs(spectra.precursor_mz - scans.mono_mz.fillna(scans.isolation_mz)) <= reach_mz)
        & ([sum(charges) for charges in spectra.charges] == scans.charge.fillna(0))
        & (spectra.fragmentation == scans.dissociation.str.lower())
    )


def searched(spectra: gs.SpectrumBatch, name: str) -> tuple[set, pd.Series]:
    """Return the accepted PSMs, and the best peptide of every spectrum."""
    found = gs.search(spectra, proteome(name), depth="exact", threads=1)
    accepted = pd.concat([found.psms, found.coisolated_psms])
    return set(zip(accepted.scan, accepted.proforma, strict=True)), found.spectra.proforma


if __name__ == "__main__":
    print("file\tMS2 scans\tas expected\tsame best peptide\tPSMs: raw\tmzML\tboth")
    for name, (conversion, database) in CONVERSIONS.items():
        raw = gs.read_spectra(VENDOR / f"{name}.gz")
        ours, our_best = searched(raw, database)
        theirs, their_best = searched(gs.read_spectra(VENDOR / conversion), database)
        agreeing = agrees_with_expected(name, raw)
        counts = len(agreeing), agreeing.sum(), (our_best == their_best).sum()
        print(name, *counts, len(ours), len(theirs), len(ours & theirs), sep="\t", flush=True)
