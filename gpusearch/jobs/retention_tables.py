"""Reads tables of peptides with their retention times."""

import csv
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.reads.notation import parse_read
from gpusearch.retention.tokens import CARBAMIDOMETHYL_DA
from gpusearch.retention.training import RetentionSet
from gpusearch.textio import excerpt, read_text

# Column names in lower case, letters and digits only. Of several that a table has, the first listed is taken.
_MODIFIED_PEPTIDE = (
    *("proforma", "peptidoform", "intpep", "modifiedsequence", "modifiedpeptidesequence", "modifiedpeptide"),
)
_PLAIN_PEPTIDE = ("seq", "sequence", "peptide", "peptidesequence", "strippedsequence", "strippedpeptide")
_TIME = (
    *("tr", "retentiontime", "rt", "irt", "normalizedretentiontime", "retention", "rtinseconds"),
    *(name + unit for name in ("retentiontime", "rt") for unit in ("s", "sec", "seconds", "min", "minutes")),
)
_RUN = ("file", "rawfile", "run", "filename", "spectrumfile")
_HEADER_WITHIN_LINES = 100
_MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "none", "-")
_SHORTEST, _LONGEST = 4, 100
_DEEPPHOSPHO = str.maketrans(
    {"@": "", "*": "[Acetyl]-", "1": "M[Oxidation]", "2": "S[Phospho]", "3": "T[Phospho]", "4": "Y[Phospho]"}
)
_STANDARD_SEQUENCE = re.compile(f"[{''.join(RESIDUE_MASS)}]+")


class _Header(NamedTuple):
    line: int  # from 1
    separator: str
    names: list[str]

    def column(self, *wanted: str) -> int | None:
        return next((self.names.index(name) for name in wanted if name in self.names), None)


class _Row(NamedTuple):
    line: int
    run: str
    peptide: Peptidoform
    time: str


class RetentionTables:
    """Reads tables, and keeps an account of what it left out or assumed."""

    def __init__(self) -> None:
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        self.notes: list[str] = []

    def read(self, source: str | os.PathLike[str]) -> list[RetentionSet]:
        """Return a set for each run of a table, or of a search's output folder. Repeats get their median."""
        path = os.fspath(Path(source, "psms.tsv") if Path(source, "psms.tsv").is_file() else source)
        lines = read_text(path).split("\n")
        header = _find_header(lines, path)
        rows = list(self._rows(lines, header, path))
        if not rows:
            reasons = "".join(f"; {count:,} left out: {why}" for why, count in self.left_out.items())
            raise InputError(f"{path}: no row has a peptide and a retention time{reasons}")
        # ProForma writes fixed modifications out. Most other tables leave them unsaid.
        if header.column("proforma", "peptidoform") is None and _has_only_free_cysteine(rows):
            self.notes.append(f"{path}: no Cys is modified, so each is taken to be carbamidomethylated")
            rows = [row._replace(peptide=_alkylated(row.peptide)) for row in rows]
        runs: dict[str, dict[Peptidoform, list[float]]] = defaultdict(lambda: defaultdict(list))
        for row, time in zip(rows, _times(rows, path), strict=True):
            runs[row.run][row.peptide].append(time)
        return [_as_set(f"{path}, {run}" if len(runs) > 1 else path, runs[run]) for run in sorted(runs)]

    def _rows(self, lines: list[str], header: _Header, path: str) -> Iterator[_Row]:
        peptide_at, time_at = header.column(*_MODIFIED_PEPTIDE, *_PLAIN_PEPTIDE), header.column(*_TIME)
        assert peptide_at is not None and time_at is not None
        layout = header.names[peptide_at]
        plain_at, run_at, tier_at = (
            header.column(*_PLAIN_PEPTIDE),
            header.column(*_RUN),
            header.column("tier"),
        )
        modifications_at = header.column("modifications") if layout in _PLAIN_PEPTIDE else None
        reader = csv.reader(lines[header.line :], delimiter=header.separator, skipinitialspace=True)
        line = header.line + 1
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                if any(cells[len(header.names) :]):
                    raise ValueError(
                        f"the row has {len(cells)} cells, but the header has {len(header.names)}"
                    )
                cells += [""] * (len(header.names) - len(cells))
                # FragPipe leaves the modified peptide empty where it has no modification.
                text = cells[peptide_at] or (cells[plain_at] if plain_at is not None else "")
                if not any(cells) or cells[0].startswith("#") or _plain(text) == layout:
                    pass  # an empty row, a comment, or the header again
                elif not text or cells[time_at].lower() in _MISSING:
                    self.left_out["the peptide or its retention time is missing"] += 1
                elif tier_at is not None and cells[tier_at] in ("shift", "homology"):
                    self.left_out["the PSM is not from the exact tier, so its sequence is less sure"] += 1
                else:
                    peptide = _peptide(text.translate(_DEEPPHOSPHO) if layout == "intpep" else text)
                    if modifications_at is not None and cells[modifications_at].lower() not in _MISSING:
                        peptide = _modified(peptide, cells[modifications_at])
                    if "X" in peptide.sequence or not _SHORTEST <= len(peptide.sequence) <= _LONGEST:
                        self.left_out["the peptide has an unknown residue, or is too short or too long"] += 1
                    else:
                        yield _Row(line, "" if run_at is None else cells[run_at], peptide, cells[time_at])
                line = header.line + reader.line_num + 1
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}: line {line}: {error}") from None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _find_header(lines: list[str], path: str) -> _Header:
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], 1):
        for separator in "\t,;| ":
            names = [_plain(name) for name in line.strip(" ").split(separator) if name or separator != " "]
            header = _Header(number, separator, names)
            if None not in (header.column(*_MODIFIED_PEPTIDE, *_PLAIN_PEPTIDE), header.column(*_TIME)):
                return header
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"{path}: no header names a peptide column (such as proforma, sequence or seq) and a retention time "
        f"column (such as retention_time, rt, tr or irt); the first line is {excerpt(first, 80)}"
    )


def _peptide(text: str) -> Peptidoform:
    if _STANDARD_SEQUENCE.fullmatch(text):
        return Peptidoform(text, (0.0,) * len(text))
    return Peptidoform(*parse_read(text))


def _modified(peptide: Peptidoform, modifications: str) -> Peptidoform:
    """Apply DeepLC's `position|name|position|name`, where 0 is the N terminus and -1 the C terminus."""
    parts = [part.strip() for part in modifications.split("|")]
    if len(parts) % 2 or not all(re.fullmatch(r"-1|\d+", position) for position in parts[::2]):
        raise ValueError(
            f"the modifications {excerpt(modifications)} are not written as in 0|Acetyl|3|Oxidation"
        )
    masses = [peptide.nterm, *peptide.deltas, peptide.cterm]
    for position, name in zip(map(int, parts[::2]), parts[1::2], strict=True):
        if position >= len(masses):
            raise ValueError(f"{peptide.sequence} has no position {position} for {excerpt(name)}")
        residue = peptide.sequence[-1 if position < 0 else min(max(position, 1), len(peptide.sequence)) - 1]
        masses[position] += parse_read(f"{residue}[{name}]")[1][0]
    return Peptidoform(peptide.sequence, tuple(masses[1:-1]), masses[0], masses[-1])


def _has_only_free_cysteine(rows: list[_Row]) -> bool:
    deltas = {
        delta
        for row in rows
        if "C" in row.peptide.sequence
        for residue, delta in zip(row.peptide.sequence, row.peptide.deltas, strict=True)
        if residue == "C"
    }
    return deltas == {0.0}


def _alkylated(peptide: Peptidoform) -> Peptidoform:
    if "C" not in peptide.sequence:
        return peptide
    residues = zip(peptide.sequence, peptide.deltas, strict=True)
    deltas = tuple(CARBAMIDOMETHYL_DA if residue == "C" else delta for residue, delta in residues)
    return Peptidoform(peptide.sequence, deltas, peptide.nterm, peptide.cterm)


def _times(rows: list[_Row], path: str) -> Iterator[float]:
    """The whole column decides whether its commas are decimal marks or group thousands."""
    has_decimal_comma = any(
        re.search(r",(\d{1,2}|\d{4,})(?!\d)|\..*,|^-?(0|\d{4,}),", row.time) for row in rows
    )
    has_point = any("." in row.time for row in rows)
    for row in rows:
        text = re.sub(r"[\s'’]", "", row.time).replace("−", "-")
        if "," in text and not has_decimal_comma and not has_point:
            raise InputError(
                f"{path}: line {row.line}: the comma in {excerpt(text)} may be a decimal mark or group "
                "thousands; save the retention times with a decimal point"
            )
        if has_decimal_comma and ("," in text or re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", text)):
            text = text.replace(".", "").replace(",", ".")
        try:
            time = float(text.replace(",", ""))
        except ValueError:
            time = math.nan
        if not math.isfinite(time):
            raise InputError(
                f"{path}: line {row.line}: the retention time {excerpt(row.time)} is not a number"
            )
        yield time


def _as_set(name: str, times: dict[Peptidoform, list[float]]) -> RetentionSet:
    """The peptides are sorted, so that the order of a table's rows does not change the model."""
    peptides = sorted(times, key=lambda one: (one.sequence, one.deltas, one.nterm, one.cterm))
    return RetentionSet(name, peptides, np.array([median(times[peptide]) for peptide in peptides]))
