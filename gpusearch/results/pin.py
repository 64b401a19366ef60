"""Every spectrum's best match, target or decoy, as input for Percolator or mokapot."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array
from gpusearch.psms.schema import TIER_NAMES
from gpusearch.results import standard
from gpusearch.results.columns import FEATURE_PREFIX
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.sites import without_ranges
from gpusearch.results.tables import as_text, safe_text, tsv_lines

_NOT_A_FEATURE = re.compile(r"charge\d*|specid|label|scannr|expmass|calcmass|peptide|proteins", re.IGNORECASE)
_FOR_CHOOSING_ROWS = ["spectrum_id", "spectrum_index", "is_decoy", "proteins", "score", "charge", "tier"]


def write(search: FinishedSearch, path: Path) -> None:
    spectra = search.table.frame(_FOR_CHOOSING_ROWS)
    # Percolator assumes one decoy for each target. Those of the first copy are as many as the false targets.
    later_copy = spectra["is_decoy"] & spectra["proteins"].str.match(r"DECOY\d+_")
    positions = np.flatnonzero(spectra["score"].notna() & ~later_copy)
    charges = np.unique(spectra["charge"].to_numpy()[positions]).astype(int).tolist()
    found = spectra["tier"].iloc[positions].unique()
    tiers = [tier for tier in TIER_NAMES[1:] if tier in found]
    scans = _scan_numbers(spectra)
    names = search.table.schema.names
    no_rows = search.table.frame(names, positions[:0])
    with open(path, "wb") as file:
        file.write("\t".join([*_columns(search, no_rows, scans, charges, tiers), "Proteins\n"]).encode())
        for chunk in search.chunks(positions, names):
            columns = _columns(search, chunk, scans, charges, tiers).values()
            file.write(tsv_lines([*(as_text(pd.Series(values)) for values in columns), _proteins(chunk)]))


def _scan_numbers(spectra: pd.DataFrame) -> Array:
    """Percolator takes rows of one ScanNr for one spectrum, so where scans repeat, rows are numbered."""
    scans = np.array(standard.scan_numbers(spectra), np.int64)
    return scans if len(np.unique(scans)) == len(scans) else np.arange(1, len(scans) + 1)


def _columns(
    search: FinishedSearch, chunk: pd.DataFrame, scans: Array, charges: list[int], tiers: list[str]
) -> dict[str, object]:
    columns: dict[str, object] = {
        "SpecId": chunk["file"].map(standard.run_names(search.files)).astype(str)
        + "_"
        + chunk["spectrum_index"].astype(str),
        "Label": np.where(chunk["is_decoy"], -1, 1),
        "ScanNr": scans[chunk.index],
        "ExpMass": (chunk["precursor_mz"] * chunk["charge"] - (chunk["charge"] - 1) * PROTON).round(6),
        "CalcMass": (chunk["peptide_mass"] + PROTON).round(6),
        "score": chunk["score"],
    }
    for name, feature in chunk[search.table.feature_columns].items():
        short = re.sub(r"\W", "_", str(name).removeprefix(FEATURE_PREFIX))
        if not _NOT_A_FEATURE.fullmatch(short):
            columns[short] = np.nan_to_num(feature.to_numpy(np.float32), posinf=0.0, neginf=0.0)
    columns |= {f"tier_{tier}": chunk["tier"].eq(tier).astype(int) for tier in tiers}
    columns |= {f"Charge{charge}": chunk["charge"].eq(charge).astype(int) for charge in charges}
    rows = (chunk[name].tolist() for name in ("previous_residue", "peptide", "proforma", "next_residue"))
    columns["Peptide"] = [
        f"{_flank(before)}.{without_ranges(peptide, proforma)}.{_flank(after)}"
        for before, peptide, proforma, after in zip(*rows, strict=True)
    ]
    return columns


def _flank(residue: str) -> str:
    return residue if residue.isalpha() else "-"


def _proteins(chunk: pd.DataFrame) -> pa.Array:
    """Each protein has a cell of its own, past the last heading."""
    names = pc.split_pattern(as_text(standard.named_proteins(chunk)), ";")
    return pc.binary_join(pa.ListArray.from_arrays(names.offsets, safe_text(names.values)), "\t")
