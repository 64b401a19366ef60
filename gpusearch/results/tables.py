"""Tables as TSV, which is safe to open in a spreadsheet, and as Parquet, which keeps every value."""

import os
from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch import __version__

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


def read_tsv(path: str | os.PathLike[str], text: Iterable[str] = ("spectrum_id", "file")) -> pd.DataFrame:
    """Read what `write_tsv` wrote. The columns in `text` stay text even where they look like numbers."""
    frame = pd.read_csv(
        path,
        sep="\t",
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
        low_memory=False,
    )
    marked = f"^'({_FORMULA})"
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.fillna("").str.replace(marked, r"\1", regex=True)
    frame.columns = frame.columns.str.replace(marked, r"\1", regex=True)
    return frame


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
    if not pc.any(pc.match_substring_regex(text, _SUSPECT)).as_py():
        return text
    text = pc.replace_substring_regex(one_line(text), f"^({_FORMULA})", r"'\1")
    # Readers take a leading double quote for the start of a quoted cell, so such a cell is quoted.
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.starts_with(text, '"'), quoted, text)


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
