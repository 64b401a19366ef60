"""Spectra with their peptides, from labelled MGF files or from the output folder of a search."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusearch.backends.interface.dtseq import LONGEST
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.results.settings_file import read_settings
from gpusearch.results.tables import read_tsv
from gpusearch.scoring.precursors import HEAVIEST_DA, LIGHTEST_DA
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.stored import StoredSpectra

_MOST_SPECTRA_OF_AN_ION = 3
_FARTHEST_DA = 4.5  # from a label to its precursor: isotope errors, or an ion trap's
_CARBAMIDOMETHYL_DA = 57.021464
_SURE_SEQUENCE = 0.9
_PSM_COLUMNS = ("file", "spectrum_index", "precursor_mz", "charge", "proforma")


@dataclass
class Labels:
    """Reads the sources, and keeps the spectra whose labels can be learned from."""

    peptides: list[Peptidoform] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # by the reason
    searched_with: dict[str, Any] = field(default_factory=dict)  # a search's settings
    _ions: Counter[tuple[Peptidoform, int]] = field(default_factory=Counter)

    def read(self, sources: Any) -> StoredSpectra:
        """Row i has the peptide `peptides[i]`, and one charge."""
        listed = list(sources) if isinstance(sources, list | tuple) else [sources]
        folders = [Path(source) for source in listed if _is_search(source)]
        others = [source for source in listed if not _is_search(source)]

        def batches() -> Iterator[SpectrumBatch]:
            for folder in folders:
                yield from self._searched(folder)
            yield from stream_spectra(others) if others or not folders else ()

        return StoredSpectra.of(map(self._usable, batches()))

    def _usable(self, batch: SpectrumBatch) -> SpectrumBatch:
        rows, charges = [], np.empty(len(batch), object)
        for row in range(len(batch)):
            found = self._check(batch, row)
            if isinstance(found, str):
                self.left_out[found] += 1
            else:
                rows.append(row)
                self.peptides.append(found[0])
                charges[row] = (found[1],)
        return replace(batch, charges=charges).take(rows)

    def _check(self, batch: SpectrumBatch, row: int) -> tuple[Peptidoform, int] | str:
        """The peptide and its charge, or why the spectrum is left out."""
        if not batch.label[row]:
            return "no label"
        if batch.problem[row]:
            return str(batch.problem[row])
        try:
            peptide = parse_label(batch.label[row])
        except InputError as error:
            raise InputError(f"{batch.file[row]}: spectrum {batch.spectrum_index[row]}: {error}") from None
        if peptide.spans or "X" in peptide.sequence:
            return "the label leaves residues or sites open"
        if not (
            3 <= len(peptide.sequence) <= LONGEST and LIGHTEST_DA + 30 < peptide.mass_da < HEAVIEST_DA - 30
        ):
            return "the peptide is too short or too long"
        ion = _fitting_ion(peptide, batch.precursor_mz[row], batch.charges[row])
        if ion is None:
            return "the label does not fit the precursor"
        self._ions[ion] += 1
        return ion if self._ions[ion] <= _MOST_SPECTRA_OF_AN_ION else "enough spectra of that peptide already"

    def _searched(self, folder: Path) -> Iterator[SpectrumBatch]:
        path = folder / "psms.tsv"
        try:
            psms = read_tsv(path, ("file", "proforma"))
        except ValueError as error:
            raise InputError(f"{path}: not a table of matches: {str(error).splitlines()[0]}") from None
        if missing := [name for name in _PSM_COLUMNS if name not in psms]:
            raise InputError(f"{path}: has no column {missing[0]}")
        if (folder / "settings.toml").exists():
            self.searched_with |= read_settings(folder / "settings.toml", "search")
        if {"tier", "sequence_confidence"} <= set(psms):
            is_sure = (psms["tier"] == "exact") | (psms["sequence_confidence"] >= _SURE_SEQUENCE)
            self.left_out["the search was not sure of the sequence"] += int((~is_sure).sum())
            psms = psms[is_sure]
        for file, matches in psms.groupby("file", sort=False, dropna=False):
            matches, found = matches.drop_duplicates("spectrum_index").set_index("spectrum_index"), 0
            for batch in stream_spectra(_locate(str(file), folder)):
                batch = batch.take(np.isin(batch.spectrum_index, matches.index))
                own, charges = matches.loc[batch.spectrum_index], np.empty(len(batch), object)
                charges[:] = np.fromiter(((int(charge),) for charge in own["charge"]), object, len(batch))
                found += int(np.isclose(batch.precursor_mz, own["precursor_mz"], rtol=0, atol=0.01).sum())
                yield replace(batch, label=own["proforma"].to_numpy(object), charges=charges)
            if found < len(matches):
                raise InputError(f"{file}: not the spectra that {path} names; the file has changed since")


def parse_label(text: str) -> Peptidoform:
    """ProForma; or masses bare or in round brackets, as in +42.011PEPM+15.995K; with or without flanks."""
    text = re.sub(r"^[A-Z-]\.(.+)\.[A-Z-]$", r"\1", text.strip())
    if "[" not in text:
        text = re.sub(r"\(([+-]?[\d.]+)\)|([+-][\d.]+)", lambda found: f"[{found[1] or found[2]}]", text)
    return Peptidoform.parse(re.sub(r"^((?:\[[^\]]*\])+)(?=[A-Za-z])", r"\1-", text))


def _fitting_ion(peptide: Peptidoform, mz: float, charges: tuple[int, ...]) -> tuple[Peptidoform, int] | None:
    """Labels often leave out the carbamidomethyl of cysteine; the precursor tells."""
    residues = zip(peptide.sequence, peptide.deltas, strict=True)
    deltas = tuple(delta or _CARBAMIDOMETHYL_DA * (residue == "C") for residue, delta in residues)
    for form in (peptide, replace(peptide, deltas=deltas)):
        for charge in charges or range(1, 9):
            if abs((mz - PROTON) * charge - form.mass_da) <= _FARTHEST_DA:
                return form, charge
    return None


def _is_search(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source, "psms.tsv").is_file()


def _locate(file: str, folder: Path) -> Path:
    """A search names its files as they were given, perhaps from another working directory."""
    for path in (Path(file), *(parent / file for parent in folder.absolute().parents), folder / file):
        if path.is_file():
            return path
    raise InputError(
        f"{folder / 'psms.tsv'}: its spectra, {file}, are not found; run from where the search ran"
    )
