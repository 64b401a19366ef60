"""The best PSM of each precursor, target or decoy, as input for Percolator or mokapot."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array
from gpusearch.psms.schema import TIER_NAMES
from gpusearch.results import standard
from gpusearch.results.columns import FEATURE_PREFIX, rounded
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.one_per_site import without_ranges
from gpusearch.results.tables import as_text, safe_text, tsv_lines

_NOT_A_FEATURE = re.compile(
    r"charge\d*|specid|label|scannr|expmass|calcmass|coisolated|peptide|proteins", re.IGNORECASE
)
_FOR_CHOOSING_ROWS = [
    *("spectrum", "scan", "is_decoy", "is_coisolated", "proteins", "score"),
    *("precursor_mz", "charge", "tier"),
]
_TIE_BREAK_DA = 0.001


class _PinLayout(NamedTuple):
    """What depends on all rows of the results."""

    scans: Array  # for each row
    masses: Array  # for each row: the precursor's MH+, in Da
    charges: list[int]
    tiers: list[str]
    has_coisolated: bool


def write(search: FinishedSearch, path: Path) -> None:
    rows = search.table.frame(_FOR_CHOOSING_ROWS)
    # Percolator assumes one decoy for each target. Those of the first copy are as many as the false targets.
    later_copy = rows["is_decoy"] & rows["proteins"].str.match(r"DECOY\d+_")
    positions = np.flatnonzero(rows["score"].notna() & ~later_copy)
    found = rows["tier"].iloc[positions].unique()
    layout = _PinLayout(
        scans=_scan_numbers(rows[search.table.is_first])[rows["spectrum"].to_numpy()],
        masses=_distinct_masses(rows),
        charges=np.unique(rows["charge"].to_numpy()[positions]).astype(int).tolist(),
        tiers=[tier for tier in TIER_NAMES[1:] if tier in found],
        has_coisolated=bool(rows["is_coisolated"].iloc[positions].any()),
    )
    names = search.table.schema.names
    no_rows = search.table.frame(names, positions[:0])
    with open(path, "wb") as file:
        file.write("\t".join([*_columns(search, no_rows, layout), "Proteins\n"]).encode())
        for chunk in search.chunks(positions, names):
            columns = _columns(search, chunk, layout).values()
            file.write(tsv_lines([*(as_text(pd.Series(values)) for values in columns), _proteins(chunk)]))


def _scan_numbers(spectra: pd.DataFrame) -> Array:
    """Percolator takes rows of one ScanNr for one spectrum, so where scans repeat, spectra are numbered."""
    scans = spectra["scan"].to_numpy(np.int64)
    return scans if len(np.unique(scans)) == len(scans) else np.arange(1, len(scans) + 1)


def _distinct_masses(rows: pd.DataFrame) -> Array:
    """Only one PSM of the same ScanNr and ExpMass survives, so a spectrum's isomers are moved apart."""
    charge = rows["charge"]
    masses = (rounded(rows[["precursor_mz"]])["precursor_mz"] * charge - (charge - 1) * PROTON).round(6)
    while (is_tied := rows[["spectrum"]].assign(mass=masses).duplicated() & masses.notna()).any():
        masses = (masses + _TIE_BREAK_DA * is_tied).round(6)
    return np.asarray(masses)


def _columns(search: FinishedSearch, chunk: pd.DataFrame, layout: _PinLayout) -> dict[str, object]:
    run = chunk["file"].map(standard.run_names(search.files)).astype(str)
    rank = ("_rank" + chunk["rank"].astype(str)).where(chunk["rank"] > 1, "")
    columns: dict[str, object] = {
        "SpecId": run + "_" + chunk["spectrum_index"].astype(str) + rank,
        "Label": np.where(chunk["is_decoy"], -1, 1),
        "ScanNr": layout.scans[chunk.index],
        "ExpMass": layout.masses[chunk.index],
        "CalcMass": (chunk["peptide_mass"] + PROTON).round(6),
        "score": chunk["score"],
    }
    for name, feature in chunk[search.table.feature_columns].items():
        short = re.sub(r"\W", "_", str(name).removeprefix(FEATURE_PREFIX))
        if not _NOT_A_FEATURE.fullmatch(short):
            columns[short] = np.nan_to_num(feature.to_numpy(np.float32), posinf=0.0, neginf=0.0)
    if layout.has_coisolated:  # unlike `rank`, this does not depend on which PSMs were accepted
        columns["coisolated"] = chunk["is_coisolated"].astype(int)
    columns |= {f"tier_{tier}": chunk["tier"].eq(tier).astype(int) for tier in layout.tiers}
    columns |= {f"Charge{charge}": chunk["charge"].eq(charge).astype(int) for charge in layout.charges}
    rows = (chunk["previous_residue"].tolist(), _peptidoforms(search, chunk), chunk["next_residue"].tolist())
    columns["Peptide"] = [
        f"{_flank(before)}.{peptidoform}.{_flank(after)}"
        for before, peptidoform, after in zip(*rows, strict=True)
    ]
    return columns


def _peptidoforms(search: FinishedSearch, chunk: pd.DataFrame) -> list[str]:
    has_range = chunk["proforma"].str.contains("(", regex=False)
    ranged = chunk[has_range]
    texts = chunk["proforma"].to_numpy(object, copy=True)
    texts[has_range.to_numpy(np.bool_)] = [
        without_ranges(peptide, modifications).proforma
        for peptide, modifications in zip(ranged["peptide"], search.placed_modifications(ranged), strict=True)
    ]
    return list(texts)


def _flank(residue: str) -> str:
    return residue if residue.isalpha() else "-"


def _proteins(chunk: pd.DataFrame) -> pa.Array:
    """Each protein has a cell of its own, past the last heading."""
    names = pc.split_pattern(as_text(standard.named_proteins(chunk)), ";")
    return pc.binary_join(pa.ListArray.from_arrays(names.offsets, safe_text(names.values)), "\t")
