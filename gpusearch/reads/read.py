"""Loads reads from files, a DataFrame, the result of `denovo` or a list of peptides."""

import os
import re
from collections.abc import Iterable
from typing import Any

from gpusearch.database.fasta import Entry, read_fasta
from gpusearch.errors import InputError
from gpusearch.reads.pnovo import letters_beside
from gpusearch.reads.table import ReadTable, UserColumns, parse_table
from gpusearch.sniff import SPECTRUM_FORMATS, format_of
from gpusearch.spectra.binary_formats import binary_format
from gpusearch.textio import PathLike, open_binary, read_text

_HEAD_BYTES = 1 << 16


def as_sources(given: Any, what: str = "reads") -> list[Any]:
    """Return the input as a list of paths and in-memory objects. A list of peptides is one such object."""
    if isinstance(given, str | os.PathLike) or any(
        hasattr(given, name) for name in ("to_csv", "peptides", "mz")
    ):
        return [given]
    if not isinstance(given, Iterable):
        raise InputError(
            f"{what}: expected a file, a table or a list of peptides, not {type(given).__name__}"
        )
    sources = list(given)
    if not sources:
        raise InputError(f"{what}: none given")
    return [sources] if all(isinstance(item, str) and not _is_path(item) for item in sources) else sources


def _is_path(text: str) -> bool:
    return os.path.exists(text) or bool(re.search(r"[/\\]\D|\.[a-z][A-Za-z0-9]+$", text))


def holds_spectra(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "mz") and not hasattr(source, "to_csv")
    if not os.path.isfile(source):  # a pipe can be read only once
        return os.path.isdir(source)
    if binary_format(os.fspath(source)):
        return True
    with open_binary(source) as stream:
        return format_of(stream.read(_HEAD_BYTES)) in SPECTRUM_FORMATS


def read_table(source: Any, columns: UserColumns) -> ReadTable:
    if holds_spectra(source):
        name = source if isinstance(source, str | os.PathLike) else "reads"
        kind = "is a folder" if os.path.isdir(name) else "holds spectra"
        raise InputError(f"{name}: {kind}, not reads; `gpusearch denovo` turns spectra into reads")
    if isinstance(source, str | os.PathLike):
        return parse_table(read_text(source), os.fspath(source), columns, letters_beside(source))
    source = getattr(source, "peptides", source)
    if getattr(source, "ndim", 1) == 2:
        return parse_table(source.to_csv(sep="\t", index=False), "reads", columns)
    if not isinstance(source, Iterable):
        raise InputError(
            f"reads: expected a file, a table or a list of peptides, not {type(source).__name__}"
        )
    # With a header and a second column, an empty item keeps its row.
    cells = (" ".join(str(peptide or "").split()) for peptide in source)
    return parse_table("\n".join(["peptide\trow", *(f"{cell}\t1" for cell in cells)]), "reads", UserColumns())


def read_proteins(paths: PathLike | Iterable[PathLike], what: str) -> list[Entry]:
    """Return the targets of FASTA files. Their own decoys are left out, since we generate ours."""
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())
    if not paths:
        raise InputError(f"{what}: give a protein FASTA file")
    entries = (entry for path in paths for entry in read_fasta(path, variants=False))
    targets = [entry for entry in entries if entry.sequence and not entry.is_decoy]
    if not targets:
        raise InputError(f"{paths[0]}: holds only decoys")
    return targets
