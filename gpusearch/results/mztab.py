"""Writes PSMs as mzTab 1.0, in mode Summary and of type Identification."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path, PurePath
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch import __version__
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.modifications import Modification, parse_modifications
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results import standard
from gpusearch.results.columns import rounded
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.placed_modifications import PlacedModification
from gpusearch.results.psm_modifications import ModificationsOfPsms
from gpusearch.results.tables import as_text, safe_text, tsv_lines

_ENGINE = f"[, , gpusearch, {__version__}]"
_SCORES = {
    "rescore": "[MS, MS:1001153, search engine specific score, ]",
    "score": "[, , gpusearch:score, ]",
    "q_value": "[MS, MS:1002354, PSM-level q-value, ]",
    "error_probability": "[MS, MS:1002351, PSM-level local FDR, ]",
}
_OPTIONAL = re.compile(
    "spectrum_id|rank|proforma|db_peptide|tier|mass_shift|changes|sequence_confidence|residue_confidence"
    r"|locus|novel|peptide_class|blocks|variants|contaminant|reporter_\w+"
    "|scan|site_probabilities|native_id|ion_mobility|faims_voltage"
)
_NONE_SEARCHED = {
    "fixed": "[MS, MS:1002453, No fixed modifications searched, ]",
    "variable": "[MS, MS:1002454, No variable modifications searched, ]",
}
_POSITIONS = {
    "": "Anywhere",
    "nterm": "Any N-term",
    "cterm": "Any C-term",
    "protein-nterm": "Protein N-term",
    "protein-cterm": "Protein C-term",
}


def write(search: FinishedSearch, path: Path) -> None:
    database = ";".join(PurePath(name).name for name in search.databases)
    id_formats = standard.id_formats(search.table.first_spectra)
    _write(
        search.chunks(search.accepted, [*search.table.columns, "native_id"]),
        search.table.columns,
        id_formats,
        path,
        search.settings,
        search.placed_modifications,
        search.proteins,
        database,
    )


def write_mztab(peptides: pd.DataFrame, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
    """Write the rows that have a peptide, without proteins, as de novo sequencing gives them.

    The table needs file, spectrum_index, spectrum_id, charge, precursor_mz, retention_time, peptide, proforma
    and score. `settings` gives the modifications.
    """
    id_formats = standard.id_formats(peptides.drop_duplicates("file"))
    sequenced = rounded(peptides[peptides["peptide"].fillna("") != ""])
    searched = (parse_modifications(settings.get(name)) for name in ("fixed_mods", "variable_mods"))
    chunks = [sequenced] if len(sequenced) else []
    _write(chunks, list(peptides), id_formats, path, settings, ModificationsOfPsms(*searched))


def _write(
    chunks: Iterable[pd.DataFrame],
    columns: list[str],
    id_formats: dict[str, standard.Term],
    path: str | os.PathLike[str],
    settings: dict[str, Any],
    modifications: ModificationsOfPsms,
    proteins: pd.DataFrame | None = None,
    database: str = "",
) -> None:
    has_proteins = proteins is not None and len(proteins) > 0
    metadata = _metadata(id_formats, settings, [name for name in _SCORES if name in columns], has_proteins)
    with open(path, "wb") as file:
        file.writelines(f"MTD\t{name}\t{value}\n".encode() for name, value in metadata)
        if proteins is not None and has_proteins:
            _write_section(file, "PRT", _protein_section(proteins, database), with_header=True)
        written = 0
        for chunk in chunks:
            section = _psm_section(chunk, modifications(chunk), written + 1, id_formats, database)
            _write_section(file, "PSM", section, with_header=not written)
            written += len(chunk)


def _metadata(
    id_formats: dict[str, standard.Term], settings: dict[str, Any], scores: list[str], has_proteins: bool
) -> Iterator[tuple[str, str]]:
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary", "mzTab-type": "Identification"}.items()
    yield "description", "Peptides identified by gpusearch"
    yield "software[1]", _ENGINE
    if has_proteins:
        yield "protein_search_engine_score[1]", "[MS, MS:1002373, protein group-level q-value, ]"
    for i, name in enumerate(scores, 1):
        yield f"psm_search_engine_score[{i}]", _SCORES[name]
    if "fdr" in settings:
        yield "false_discovery_rate", f"[MS, MS:1002350, PSM-level global FDR, {settings['fdr']}]"
    for kind in ("fixed", "variable"):
        yield from _searched(kind, parse_modifications(settings.get(f"{kind}_mods")))
    for i, (file, id_format) in enumerate(id_formats.items(), 1):
        yield f"ms_run[{i}]-format", "[MS, {}, {}, ]".format(*standard.file_format(file))
        yield f"ms_run[{i}]-location", standard.file_uri(file)
        yield f"ms_run[{i}]-id_format", "[MS, {}, {}, ]".format(*id_format)


def _searched(kind: str, modifications: tuple[Modification, ...]) -> Iterator[tuple[str, str]]:
    if not modifications:
        yield f"{kind}_mod[1]", _NONE_SEARCHED[kind]
    occurrences = [
        (mod, site)
        for mod in modifications
        for site in standard.declared_residues(mod) or [_POSITIONS[mod.terminus][-6:]]
    ]
    for i, (modification, site) in enumerate(occurrences, 1):
        if entry := modification.unimod_entry:
            name = f'"{entry.name}"' if "," in entry.name else entry.name
            yield f"{kind}_mod[{i}]", f"[UNIMOD, UNIMOD:{entry.accession}, {name}, ]"
        else:
            yield f"{kind}_mod[{i}]", f"[CHEMMOD, CHEMMOD:{modification.mass_da:+}, unknown modification, ]"
        if modification.residues or modification.terminus:
            yield f"{kind}_mod[{i}]-site", site
        yield f"{kind}_mod[{i}]-position", _POSITIONS[modification.terminus]


def _protein_section(proteins: pd.DataFrame, database: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "accession": proteins["protein"],
            "description": proteins["description"],
            **{"taxid": "", "species": "", "database": database, "database_version": ""},
            "search_engine": _ENGINE,
            "best_search_engine_score[1]": proteins["q_value"].round(8),
            "ambiguity_members": [",".join(names.split(";")[1:]) for names in proteins["proteins"].tolist()],
            "modifications": "",
            "protein_coverage": proteins["coverage"].round(4),
        }
    )


def _psm_section(
    chunk: pd.DataFrame,
    placed: list[tuple[PlacedModification, ...]],
    first_id: int,
    id_formats: dict[str, standard.Term],
    database: str,
) -> pd.DataFrame:
    """Return the PSM section, which has one row for each protein of each PSM."""
    mass = (
        chunk["peptide_mass"]
        if "peptide_mass" in chunk
        else [Peptidoform.parse(p).mass_da for p in chunk["proforma"]]
    )
    runs = {file: f"ms_run[{i}]:" for i, file in enumerate(id_formats, 1)}
    scores = [name for name in _SCORES if name in chunk]
    section = pd.DataFrame(
        {
            "sequence": chunk["peptide"],
            "PSM_ID": np.arange(len(chunk)) + first_id,
            **{"accession": "", "unique": "", "database": database, "database_version": ""},
            "search_engine": _ENGINE,
            **{f"search_engine_score[{i}]": chunk[name] for i, name in enumerate(scores, 1)},
            "modifications": [",".join(map(_modification, modifications)) for modifications in placed],
            "retention_time": chunk["retention_time"],
            "charge": chunk["charge"],
            "exp_mass_to_charge": chunk["precursor_mz"],
            "calc_mass_to_charge": (mass / chunk["charge"] + PROTON).round(6),
            "spectra_ref": chunk["file"].map(runs).astype(str)
            + standard.spectrum_references(chunk, id_formats),
            "pre": chunk.get("previous_residue", ""),
            "post": chunk.get("next_residue", ""),
            **{"start": "", "end": ""},
            **{f"opt_global_{name}": chunk[name] for name in chunk if _OPTIONAL.fullmatch(name)},
        }
    )
    return _by_protein(section, chunk) if "proteins" in chunk else section


def _by_protein(section: pd.DataFrame, chunk: pd.DataFrame) -> pd.DataFrame:
    occurrences = [
        (row, name, int(start) if start else np.nan)
        for row, (names, starts) in enumerate(
            zip(chunk["proteins"].tolist(), chunk["start"].tolist(), strict=True)
        )
        for name, start in zip_longest(names.split(";"), starts.split(";"))
        if name is not None
    ]
    row_of, accessions, starts = (list(values) for values in zip(*occurrences, strict=True))
    is_first = np.diff(row_of, prepend=-1) > 0  # the flanks are known for the first protein only
    section = section.iloc[row_of].reset_index(drop=True)
    return section.assign(
        accession=accessions,
        unique=(np.bincount(row_of)[row_of] == 1).astype(int),
        pre=section["pre"].where(is_first, ""),
        post=section["post"].where(is_first, ""),
        start=starts,
        end=starts + chunk["db_peptide"].str.len().to_numpy()[row_of] - 1,
    )


def _modification(placed: PlacedModification) -> str:
    name = f"UNIMOD:{placed.entry.accession}" if placed.entry else f"CHEMMOD:{placed.mass_da:+}"
    sites = [str(position) for position in placed.candidates or [placed.position]]
    for i, probability in enumerate(placed.probabilities):
        sites[i] += f"[MS,MS:1001876,modification probability,{probability}]"
    return f"{'|'.join(sites)}-{name}"


def _write_section(file: BinaryIO, kind: str, section: pd.DataFrame, with_header: bool) -> None:
    if with_header:
        file.write("\t".join([f"\n{kind[:2]}H", *section.columns]).encode() + b"\n")
    columns = [pa.repeat(kind, len(section))]
    for name, column in section.items():
        text = as_text(column.astype(int) if column.dtype == bool else column)
        if name not in ("pre", "post") and not pd.api.types.is_numeric_dtype(column):
            text = safe_text(text)
        columns.append(pc.if_else(pc.equal(text, ""), "null", text))
    file.write(tsv_lines(columns, missing="null"))
