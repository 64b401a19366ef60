"""Writes a spectral library for DIA, with the columns of FragPipe's, which DIA-NN and Skyline both import."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.confidence.localisation import LOCALISED_PROBABILITY
from gpusearch.quantification.alignment import fit_time_map
from gpusearch.results import psm_modifications, standard
from gpusearch.results.finished_search import ION_SERIES, FinishedSearch
from gpusearch.results.library_fragments import NO_FRAGMENTS, Fragments, fragment_ions, observed_fragments
from gpusearch.results.one_per_site import one_per_site, without_ranges
from gpusearch.results.placed_modifications import PlacedModification
from gpusearch.results.tables import write_tsv

_LEAST_SEQUENCE_CONFIDENCE = 0.9  # of a peptide that differs from the database
_FEWEST_FRAGMENTS = 4
_FEWEST_SHARED_PRECURSORS = 15
_PRECURSORS_PER_CHUNK = 10_000
_PRECURSOR = ["modified_sequence", "charge"]
_PSM_COLUMNS = [
    *("file", "spectrum", "peptide", "charge", "proteins", "locus", "gene", "tier", "score", "fragmentation"),
    *("sequence_confidence", "is_coisolated", "precursor_mz", "fragment_error_ppm", "retention_time"),
    *("predicted_irt", "fragment_tolerance", "ion_mobility", *psm_modifications.COLUMNS),
]


def write(search: FinishedSearch, path: Path) -> None:
    psms = search.table.frame(_PSM_COLUMNS, search.accepted)
    psms["modifications"] = pd.Series(search.placed_modifications(psms), dtype=object)
    precursors = _best_psms(_with_library_values(psms[_is_fit_for_library(search, psms)]))
    fragments = dict(zip(precursors.index, _fragments(search, precursors, psms), strict=True))
    is_rich = np.array([len(found.mz) >= _FEWEST_FRAGMENTS for found in fragments.values()], np.bool_)
    table = _precursor_table(search, precursors[is_rich].sort_values(_PRECURSOR))
    starts = range(0, len(table) or 1, _PRECURSORS_PER_CHUNK)
    write_tsv((_transitions(table.iloc[i : i + _PRECURSORS_PER_CHUNK], fragments) for i in starts), path)


def _is_fit_for_library(search: FinishedSearch, psms: pd.DataFrame) -> pd.Series:
    """A library needs the b and y ions of a molecule whose sequence, modifications and sites are known."""
    searched = {mod.mass_da for kind in ("fixed_mods", "variable_mods") for mod in search.modifications(kind)}
    is_defined = [
        all(
            one.probability >= LOCALISED_PROBABILITY and (one.entry or one.mass_da in searched)
            for one in modifications
        )
        for modifications in psms["modifications"]
    ]
    return (
        np.array(is_defined, np.bool_)
        & ~psms["proforma"].str.contains("(?", regex=False)
        & ((psms["tier"] == "exact") | (psms["sequence_confidence"] >= _LEAST_SEQUENCE_CONFIDENCE))
        & ~psms["fragmentation"].isin([method for method, series in ION_SERIES.items() if "y" not in series])
    )


def _with_library_values(psms: pd.DataFrame) -> pd.DataFrame:
    """Give each PSM its precursor's name, and the median time and mobility of all PSMs of that precursor."""
    names = list(map(_modified_sequence, psms["peptide"], psms["modifications"]))
    psms = psms.assign(modified_sequence=pd.Series(names, psms.index, dtype=str))
    if psms["retention_time"].notna().any():
        psms["retention_time"] = _aligned_times(psms)
    else:
        psms["retention_time"] = psms.get("predicted_irt", 0.0)
    measured = [name for name in ("retention_time", "ion_mobility") if name in psms]
    psms[measured] = psms.groupby(_PRECURSOR)[measured].transform("median")
    return psms[psms["retention_time"].notna()]


def _modified_sequence(peptide: str, modifications: tuple[PlacedModification, ...]) -> str:
    parts = ["", *peptide, ""]
    for site in one_per_site(peptide, modifications):
        parts[site.position] += f"(UniMod:{site.entry.accession})" if site.entry else f"[{site.mass_da:+.6f}]"
    return "".join(parts)


def _aligned_times(psms: pd.DataFrame) -> pd.Series:
    """Move all runs onto the run with the most precursors. One that shares too few with it stays as it is."""
    timed = psms[psms["retention_time"].notna()]
    runs = {file: run.groupby(_PRECURSOR)["retention_time"].median() for file, run in timed.groupby("file")}
    reference = runs.pop(max(runs, key=lambda file: len(runs[file])))
    times = psms["retention_time"].copy()
    for file, run in runs.items():
        there, here = (side.to_numpy() for side in reference.align(run, join="inner"))
        if len(here) >= _FEWEST_SHARED_PRECURSORS:
            rows = psms["file"] == file
            times[rows] = fit_time_map(here, there)(times[rows].to_numpy())
    return times


def _best_psms(psms: pd.DataFrame) -> pd.DataFrame:
    """Choose for each precursor a spectrum in which it is the first peptide, and then the highest score."""
    ranked = psms.sort_values(["is_coisolated", "score", "precursor_mz"], ascending=[True, False, True])
    return ranked.drop_duplicates(_PRECURSOR).sort_index()


def _fragments(search: FinishedSearch, precursors: pd.DataFrame, psms: pd.DataFrame) -> Iterator[Fragments]:
    rows_of_spectrum, usual_tolerance = psms.groupby("spectrum").indices, search.tolerance("fragment_tol")
    ions_of = psms[["peptide", "modifications", "charge"]].to_numpy()
    for psm in precursors.fillna({"fragment_error_ppm": 0.0}).itertuples():
        rows = rows_of_spectrum[psm.spectrum]
        ions = {
            row: fragment_ions(without_ranges(peptide, modifications), charge)
            for row, (peptide, modifications, charge) in zip(rows, ions_of[rows], strict=True)
        }
        mz, intensity = search.peaks(psm.spectrum)
        tolerance = Tolerance.parse(getattr(psm, "fragment_tolerance", usual_tolerance))
        recalibrated = mz / (1 + psm.fragment_error_ppm / 1e6)
        yield observed_fragments(ions.pop(psm.Index), ions.values(), recalibrated, intensity, tolerance)


def _precursor_table(search: FinishedSearch, precursors: pd.DataFrame) -> pd.DataFrame:
    peptidoforms = map(without_ranges, precursors["peptide"], precursors["modifications"])
    mass_da = np.array([peptidoform.mass_da for peptidoform in peptidoforms])
    proteins = standard.named_proteins(precursors)
    q_values = search.peptides["q_value"].groupby(search.peptides["peptide"].str.replace("I", "L")).min()
    table = pd.DataFrame(
        {
            "ModifiedPeptideSequence": precursors["modified_sequence"],
            "PeptideSequence": precursors["peptide"],
            "PrecursorCharge": precursors["charge"],
            "PrecursorMz": (mass_da / precursors["charge"] + PROTON).round(6),
            "NormalizedRetentionTime": precursors["retention_time"].astype(float).round(3),
            "ProteinId": proteins,
            "GeneName": precursors["gene"],
            "Proteotypic": (~proteins.str.contains(";")).astype(int),
            "QValue": precursors["peptide"].str.replace("I", "L").map(q_values).astype(float).round(8),
            "Decoy": 0,
        }
    )
    if "ion_mobility" in precursors:
        table["PrecursorIonMobility"] = precursors["ion_mobility"].fillna(0.0).round(6)
    return table


def _transitions(precursors: pd.DataFrame, fragments: dict[int, Fragments]) -> pd.DataFrame:
    """Return a row for each fragment of each precursor."""
    found = [fragments[row] for row in precursors.index]
    joined = Fragments(*map(np.concatenate, zip(*found or [NO_FRAGMENTS], strict=True)))
    return precursors.iloc[np.repeat(np.arange(len(found)), [len(some.mz) for some in found])].assign(
        ProductMz=joined.mz.round(6),
        LibraryIntensity=joined.intensity.round(1),
        FragmentType=np.where(joined.is_y, "y", "b"),
        FragmentSeriesNumber=joined.number,
        FragmentCharge=joined.charge,
        FragmentLossType="noloss",
    )
