"""Reads the quantities that OpenMS and FlashLFQ gave for the shared runs, and runs FlashLFQ."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
from lxml import etree

from bench.common import DATA, PEER_PYTHON

QUANTITIES = DATA / "quantities"
# OpenMS's default impurities for the TMT 10-plex, in percent at -2, -1, +1 and +2.
OPENMS_TMT10 = {
    "126": (0, 0, 5.09, 0), "127N": (0, 0.25, 5.27, 0), "127C": (0, 0.37, 5.36, 0.15),
    "128N": (0, 0.65, 4.17, 0.1), "128C": (0.08, 0.49, 3.06, 0), "129N": (0.01, 0.71, 3.07, 0),
    "129C": (0, 1.32, 2.62, 0), "130N": (0.02, 1.28, 2.75, 2.53), "130C": (0.03, 2.08, 2.23, 0),
    "131": (0.08, 1.99, 1.65, 0),
}  # fmt: skip


def plain(sequence: str) -> str:
    """Return a peptide as all the tools spell it alike: without modifications, but for oxidation."""
    sequence = re.sub(r"M(\(Oxidation\)|\[\+15\.99\d*\]|\[[^\]]*Oxidation[^\]]*\])", "m", sequence)
    return re.sub(r"\(.*?\)|\[.*?\]|[.-]", "", sequence).replace("I", "L")


def _consensus_elements(name: str) -> list:
    with gzip.open(QUANTITIES / name) as file:
        return etree.parse(file).findall(".//consensusElement")


def _table(rows: list[tuple]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["sequence", "charge", "run", "intensity"])
    return table[table.intensity > 0].groupby(["sequence", "charge", "run"], as_index=False).max()


def openms_qe_slices() -> pd.DataFrame:
    return _table(
        [
            (plain(hit.get("sequence")), int(hit.get("charge")), int(one.get("map")), float(one.get("it")))
            for element in _consensus_elements("qe_slices_openms.consensusXML.gz")
            if (hit := element.find(".//PeptideHit")) is not None
            for one in element.iter("element")
        ]
    )


def openms_bsa() -> pd.DataFrame:
    with gzip.open(QUANTITIES / "bsa_proteomicslfq.mzTab.gz", "rt") as file:
        header, *rows = (line.rstrip("\n").split("\t") for line in file if line.startswith(("PEH", "PEP")))
    peptides = pd.DataFrame(rows, columns=header).replace("null", np.nan)
    names = peptides["opt_global_cv_MS:1000889_peptidoform_sequence"].map(plain)
    return _table(
        [
            (name, int(charge), run, float(intensity))
            for run in range(3)
            for name, charge, intensity in zip(
                names, peptides.charge, peptides[f"peptide_abundance_study_variable[{run + 1}]"], strict=True
            )
        ]
    )


def flashlfq_bsa() -> pd.DataFrame:
    return _flashlfq_peptides(QUANTITIES / "bsa_flashlfq_peptides.tsv.gz")


def flashlfq_output(folder: Path) -> pd.DataFrame:
    return _flashlfq_peptides(folder / "flashlfq/QuantifiedPeptides.tsv")


def _flashlfq_peptides(path: Path) -> pd.DataFrame:
    """FlashLFQ gives one value for all charges of a peptide, so the charge is 0."""
    peptides = pd.read_csv(path, sep="\t")
    return _table(
        [
            (plain(name), 0, run, intensity)
            for run, column in enumerate(sorted(peptides.filter(like="Intensity_")))
            for name, intensity in zip(peptides.Sequence, peptides[column], strict=True)
        ]
    )


def openms_reporters() -> pd.DataFrame:
    """Return the ten corrected reporters, by the id of the MS2 spectrum."""
    rows = {}
    for element in _consensus_elements("tmt10_ms3_mouse_openms.consensusXML.gz"):
        stated = {one.get("name"): one.get("value") for one in element.iter("UserParam")}
        rows[stated["id_scan_id"]] = [float(one.get("it")) for one in element.iter("element")]
    return pd.DataFrame.from_dict(rows, "index", columns=list(OPENMS_TMT10))


def flashlfq_command(psms: pd.DataFrame, runs: list[Path], folder: Path) -> list[str]:
    """Write our PSMs as MSFragger's psm.tsv, and return the command that has FlashLFQ quantify them."""
    names = psms.file.map(lambda file: Path(file).name.split(".")[0])
    calculated_mz = psms.peptide_mass / psms.charge + 1.007276
    table = pd.DataFrame(
        {
            "Spectrum": names + "." + (psms.spectrum_index + 1).astype(str) + ".0." + psms.charge.astype(str),
            "Spectrum File": names,
            "Peptide": psms.peptide,
            "Modified Peptide": psms.proforma,
            "Extended Peptide": psms.peptide,
            **dict.fromkeys(["Prev AA", "Next AA"], "K"),
            "Peptide Length": psms.peptide.str.len(),
            "Charge": psms.charge,
            "Retention": psms.retention_time,
            **dict.fromkeys(["Observed Mass", "Calibrated Observed Mass"], psms.peptide_mass),
            **dict.fromkeys(["Observed M/Z", "Calibrated Observed M/Z", "Calculated M/Z"], calculated_mz),
            "Calculated Peptide Mass": psms.peptide_mass,
            **dict.fromkeys(
                ["Delta Mass", "Expectation", "Nextscore", "Purity", "Number of Missed Cleavages"], 0
            ),
            "Hyperscore": psms.score,
            **dict.fromkeys(["PeptideProphet Probability", "Protein Start", "Protein End", "Intensity"], 1),
            "Number of Enzymatic Termini": 2,
            **dict.fromkeys(["Assigned Modifications", "Observed Modifications"], ""),
            "Is Unique": "true",
            **dict.fromkeys(["Protein", "Protein ID", "Entry Name"], psms.proteins.str.split(";").str[0]),
            **dict.fromkeys(["Gene", "Protein Description", "Mapped Genes", "Mapped Proteins"], ""),
        }
    )
    table.to_csv(folder / "psm.tsv", sep="\t", index=False)
    call = (
        f"quantify({str(folder / 'psm.tsv')!r}, {list(map(str, runs))}, match_between_runs=True, "
        f"max_threads=1, output_directory={str(folder / 'flashlfq')!r})"
    )
    return [PEER_PYTHON, "-c", f"from pymzlib.flashlfq import quantify; {call}"]
