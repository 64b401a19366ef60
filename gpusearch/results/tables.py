"""Tables as TSV, which is safe to open in a spreadsheet, and as Parquet, which keeps every value."""

import os
import sys
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch import __version__
from gpusearch.errors import InputError

FORMAT_VERSION = 1
_CHUNK_ROWS = 20_000
# Text that already starts with quotes is marked too, so that reading can take one quote off again.
_FORMULA = r"'*\s*[=+\-@]"
_BREAKS = r"[\x00-\x1f\x{85}\x{2028}\x{2029}]"
_SUSPECT = rf"""^[\s'"=+\-@]|{_BREAKS}"""


def write_tsv(table: pd.DataFrame | Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write a table, or its parts in turn, as UTF-8 with one line for each row.

    A missing value is an empty cell, and a control character becomes a space.
    """
    with open(path, "wb") as file:
        for frame in [table] if isinstance(table, pd.DataFrame) else table:
            if not file.tell():
                file.write(tsv_lines([safe_text(pa.array([str(name)])) for name in frame.columns]))
            for first in range(0, len(frame), _CHUNK_ROWS):
                chunk = frame.iloc[first : first + _CHUNK_ROWS]
                file.write(tsv_lines([_cells(column) for _, column in chunk.items()]))


def write_csv(parts: Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write the parts of a table in turn, with commas between the cells and quotes around all text."""
    from pyarrow import csv

    with open(path, "wb") as file:
        for part in parts:
            table = pa.Table.from_pandas(part, preserve_index=False, nthreads=1)
            for at, (name, column) in enumerate(part.items()):
                if not pd.api.types.is_numeric_dtype(column):
                    table = table.set_column(at, name, _without_formulas(as_text(column)))
            if not file.tell():
                file.write(",".join(part.columns).encode() + b"\n")
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def read_tsv(path: str | os.PathLike[str], text: Iterable[str] = ("spectrum_id", "file")) -> pd.DataFrame:
    """Read what `write_tsv` wrote. The columns in `text` stay text even where they look like numbers."""
    return next(read_tsv_chunks(path, None, text, rows=sys.maxsize))


def read_tsv_chunks(
    path: str | os.PathLike[str],
    columns: Collection[str] | None,
    text: Iterable[str],
    rows: int = 10 * _CHUNK_ROWS,
) -> Iterator[pd.DataFrame]:
    """Yield those of the `columns` that the file has, or all of its columns, in at least one part."""
    types = dict.fromkeys(text, str)
    try:
        with pd.read_csv(
            path,
            sep="\t",
            usecols=None if columns is None else lambda name: name in columns,
            dtype=types,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            low_memory=False,
            chunksize=rows,
        ) as frames:
            for frame in frames:
                for name, column in frame.items():
                    if name in types or pd.api.types.infer_dtype(column) == "string":
                        frame[name] = _unmarked(column.fillna(""))
                frame.columns = pd.Index(_unmarked(frame.columns.to_series()))
                yield frame
    except ValueError as error:
        raise InputError(f"{path}: is not a table as gpusearch writes it ({str(error).strip()})") from None


def _unmarked(text: pd.Series) -> pd.Series:
    """Take off the quote that keeps a spreadsheet from running a cell. The test spares a slow replacement."""
    return text.str.replace(f"^'({_FORMULA})", r"\1", regex=True) if text.str.startswith("'").any() else text


def write_parquet(table: pd.DataFrame | Iterable[pa.Table], path: str | os.PathLike[str]) -> None:
    """Write a table, or its blocks in turn, with `gpusearch_format` and `gpusearch_version` as metadata."""
    import pyarrow.parquet as pq

    is_frame = isinstance(table, pd.DataFrame)
    blocks = iter([pa.Table.from_pandas(table, preserve_index=False, nthreads=1)] if is_frame else table)
    first = next(blocks)
    versions = {"gpusearch_format": str(FORMAT_VERSION), "gpusearch_version": __version__}
    schema = first.schema.with_metadata((first.schema.metadata or {}) | versions)
    with open(path, "wb") as file, pq.ParquetWriter(file, schema) as writer:
        for block in chain([first], blocks):
            writer.write_table(block, row_group_size=5 * _CHUNK_ROWS)


def as_text(column: pd.Series) -> pa.Array:
    """Return a column's values as strings, with null where one is missing."""
    try:
        values = pa.array(column, from_pandas=True)
        if isinstance(values, pa.ChunkedArray):
            values = values.combine_chunks()
        if pa.types.is_boolean(values.type):
            return pc.if_else(values, "True", "False")
        return values.cast(pa.string())
    except (pa.ArrowException, UnicodeError):  # mixed types, or a file name that is not UTF-8
        return pa.array([str(value).encode(errors="replace") for value in column.fillna("")], pa.string())


def one_line(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, _BREAKS, " ")


def safe_text(text: pa.Array) -> pa.Array:
    """Return cells that neither split their row nor run as a formula in a spreadsheet."""
    if not _is_suspect(text):
        return text
    text = _without_formulas(text)
    # Readers take a leading double quote for the start of a quoted cell, so such a cell is quoted.
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.starts_with(text, '"'), quoted, text)


def _is_suspect(text: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, _SUSPECT)).as_py())


def _without_formulas(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(one_line(text), f"^({_FORMULA})", r"'\1") if _is_suspect(text) else text


def tsv_lines(columns: list[pa.Array], missing: str = "") -> memoryview:
    """The bytes of string columns, joined by tabs, with a newline after each row."""
    rows = pc.binary_join_element_wise(*columns, "\t", null_handling="replace", null_replacement=missing)
    lines = pc.binary_join_element_wise(rows, "", "\n")
    _, offsets, data = lines.buffers()
    return memoryview(data)[: np.frombuffer(offsets, np.int32)[len(lines)]]


def _cells(column: pd.Series) -> pa.Array:
    text = as_text(column)
    if pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float", "boolean"):
        return text
    return safe_text(text)
