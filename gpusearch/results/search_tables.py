"""The tables of a search that quantification starts from, and their reading from a folder of results."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from gpusearch.errors import InputError
from gpusearch.quantification.identifications import PSM_COLUMNS, REPORTER_PREFIX
from gpusearch.results.runs import RUN_PSM_COLUMNS, run_table
from gpusearch.results.settings_file import read_settings
from gpusearch.results.site_quantities import SITE_COLUMNS
from gpusearch.results.tables import read_tsv, read_tsv_chunks

_NEEDED_FILES = ("settings.toml", "psms.tsv", "proteins.tsv")
_NOT_IN_EVERY_SEARCH = ("gene", "variants", "site_probabilities")
_TEXT = (
    *("file", "run", "peptide", "proforma", "db_peptide", "protein", "proteins", "start", "tier", "changes"),
    *("description", "outlier", "residue", "modification", "terminus", *_NOT_IN_EVERY_SEARCH),
)
_PROTEIN_COLUMNS = ("protein", "proteins", "description", "peptides", "contaminant", "q_value", "accepted")
_RUN_COLUMNS = (
    "file",
    "run",
    "psms",
    "precursor_error_ppm",
    "precursor_error_sd_ppm",
    "contaminant_share",
    "peak_width",
)


@dataclass(frozen=True, eq=False)
class SearchTables:
    settings: dict[str, Any]
    psm_columns: list[str]
    # Yields these columns of all accepted PSMs, in at least one part. Columns that are absent are skipped.
    psm_chunks: Callable[[Collection[str]], Iterable[pd.DataFrame]]
    proteins: pd.DataFrame
    sites: pd.DataFrame | None
    runs: pd.DataFrame
    folder: Path | None = None

    @property
    def reporter_channels(self) -> list[str]:
        return [
            name.removeprefix(REPORTER_PREFIX)
            for name in self.psm_columns
            if name.startswith(REPORTER_PREFIX)
        ]

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> "SearchTables":
        """Read what a search wrote. Release 881a882 wrote no `rank`, co-isolated PSMs, sites or runs."""
        folder = Path(folder)
        if not folder.is_dir():
            raise InputError(f"{folder}: {'is not a folder' if folder.exists() else 'no such folder'}")
        if missing := [name for name in _NEEDED_FILES if not (folder / name).is_file()]:
            raise InputError(f"{folder}: is not the output of a search: it lacks {', '.join(missing)}")
        settings = read_settings(folder / "settings.toml", "search")
        paths = [path for name in ("psms.tsv", "coisolated_psms.tsv") if (path := folder / name).is_file()]

        def psm_chunks(columns: Collection[str]) -> Iterator[pd.DataFrame]:
            for path in paths:
                for chunk in read_tsv_chunks(path, columns, _TEXT):
                    chunk = chunk if "rank" in chunk else chunk.assign(rank=1)
                    needed = set(columns) & {*PSM_COLUMNS, *RUN_PSM_COLUMNS} - {*_NOT_IN_EVERY_SEARCH}
                    yield _checked(chunk, needed, path)

        proteins = _read(folder / "proteins.tsv", _PROTEIN_COLUMNS)
        sites = _read(folder / "sites.tsv", SITE_COLUMNS) if (folder / "sites.tsv").is_file() else None
        if (folder / "runs.tsv").is_file():
            runs = _read(folder / "runs.tsv", _RUN_COLUMNS)
        else:
            psms = psm_chunks(RUN_PSM_COLUMNS)
            peptides = read_tsv(folder / "peptides.tsv", _TEXT)
            runs = run_table(_spectrum_counts(folder / "spectra.parquet"), psms, peptides, proteins, {})
        header = next(read_tsv_chunks(paths[0], None, _TEXT, rows=1)).columns.tolist()
        return cls(settings, header, psm_chunks, proteins, sites, runs, folder)


def _read(path: Path, needed: Collection[str]) -> pd.DataFrame:
    return _checked(read_tsv(path, _TEXT), needed, path)


def _checked(table: pd.DataFrame, needed: Collection[str], path: Path) -> pd.DataFrame:
    if missing := sorted(set(needed) - set(table)):
        raise InputError(f"{path}: lacks the column {missing[0]}; give the file as the search wrote it")
    for name, column in table.filter(set(needed) - set(_TEXT)).items():
        if len(column) and not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{path}: the column {name} holds text; give the file as the search wrote it")
    return table


def _spectrum_counts(path: Path) -> dict[str, int]:
    import pyarrow.parquet as pq

    try:
        return Counter(pq.read_table(path, columns=["file"])["file"].to_pylist())
    except (OSError, pa.ArrowException):
        raise InputError(
            f"{path}: is missing or damaged, and there is no runs.tsv to list the runs"
        ) from None
