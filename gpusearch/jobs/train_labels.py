"""Reads spectra with their peptides, from labelled MGF files or from the output folder of a search."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusearch.backends.interface.dtseq import LONGEST
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.results.settings_file import read_settings
from gpusearch.results.tables import read_tsv
from gpusearch.scoring.precursors import HEAVIEST_DA, LIGHTEST_DA
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.excerpts import MARGIN_BELOW_MZ
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.stored import StoredSpectra

_MAX_SPECTRA_PER_ION = 3
_MAX_PRECURSOR_ERROR_DA = 4.5  # between label and precursor; allows for isotope errors and ion traps
_CARBAMIDOMETHYL_DA = 57.021464
_MIN_SEQUENCE_CONFIDENCE = 0.9
_PSM_COLUMNS = ("file", "spectrum_index", "precursor_mz", "charge", "proforma")


class RecordedSettings(NamedTuple):
    """What training takes from the settings.toml of a search."""

    fragmentation: str | None = None
    fragment_tol: str | None = None
    enzyme: str = "trypsin"


@dataclass
class LabelReader:
    """Reads labelled spectra, keeps those that are fit for training, and counts the rest."""

    peptides: list[Peptidoform] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # the number of spectra, by reason
    search_settings: RecordedSettings = field(default_factory=RecordedSettings)

    def read(self, sources: Any) -> StoredSpectra:
        """Return the usable spectra. Row i has the peptide `self.peptides[i]` and exactly one charge.

        Which spectra are kept, and their order, depend on their content and not on the order of the input.
        """
        listed = list(sources) if isinstance(sources, list | tuple) else [sources]
        folders = sorted(Path(source) for source in listed if _is_search_folder(source))
        others = [source for source in listed if not _is_search_folder(source)]

        def batches() -> Iterator[SpectrumBatch]:
            for folder in folders:
                yield from self._identified_spectra(folder)
            yield from stream_spectra(others, ms1=False) if others or not folders else ()

        parts: list[StoredSpectra] = []
        for batch in batches():
            parts.append(StoredSpectra.of([self._keep_usable(batch)]))
            # Thinning whenever the number has doubled bounds the memory that repeated ions take.
            if len(self.peptides) > 2 * len(parts[0]):
                parts = [self._thinned(StoredSpectra.concatenate(parts))]
        return self._thinned(StoredSpectra.concatenate(parts))

    def _thinned(self, spectra: StoredSpectra) -> StoredSpectra:
        """Keep a few spectra of each peptide ion, sorted by content, and update `self.peptides` to match."""
        keys = spectra.content_key.tolist()

        def by_content(row: int) -> tuple[int, str, str, str]:
            return keys[row], self.peptides[row].proforma, spectra.fragmentation[row], spectra.file[row]

        order = np.array(sorted(range(len(spectra)), key=by_content), np.int64)
        spectra_of_ion: Counter[tuple[Peptidoform, int]] = Counter()
        is_kept = np.zeros(len(spectra), np.bool_)
        # The key's low half is a hash. Choosing by its high half would favour negative precursor errors.
        for row in order[np.argsort(spectra.content_key[order].astype(np.uint32), kind="stable")].tolist():
            ion = self.peptides[row], spectra.charges[row][0]
            spectra_of_ion[ion] += 1
            is_kept[row] = spectra_of_ion[ion] <= _MAX_SPECTRA_PER_ION
        kept = order[is_kept[order]]
        if surplus := len(spectra) - len(kept):
            self.left_out["enough spectra of that peptide already"] += surplus
        self.peptides = [self.peptides[row] for row in kept]
        return spectra.take(kept)

    def _keep_usable(self, batch: SpectrumBatch) -> SpectrumBatch:
        rows, charges = [], np.empty(len(batch), object)
        for row in range(len(batch)):
            found = self._labelled_ion(batch, row)
            if isinstance(found, str):
                self.left_out[found] += 1
            else:
                rows.append(row)
                self.peptides.append(found[0])
                charges[row] = (found[1],)
        return replace(batch, charges=charges).take(rows)

    def _labelled_ion(self, batch: SpectrumBatch, row: int) -> tuple[Peptidoform, int] | str:
        """Return the spectrum's peptidoform and charge, or the reason why it is left out."""
        if not batch.label[row]:
            return "no label"
        if batch.problem[row]:
            return str(batch.problem[row])
        try:
            peptide = parse_label(batch.label[row])
        except InputError as error:
            raise InputError(f"{batch.file[row]}: spectrum {batch.spectrum_index[row]}: {error}") from None
        if peptide.spans or "X" in peptide.sequence:
            return "the label has an unknown residue or an ambiguous site"
        if not (
            3 <= len(peptide.sequence) <= LONGEST and LIGHTEST_DA + 30 < peptide.mass_da < HEAVIEST_DA - 30
        ):
            return "the peptide is too short or too long"
        ion = _fitting_ion(peptide, batch.precursor_mz[row], batch.charges[row])
        return ion or "the label does not fit the precursor"

    def _identified_spectra(self, folder: Path) -> Iterator[SpectrumBatch]:
        """Yield the spectra that a search identified, labelled with the peptidoforms of their PSMs."""
        path = folder / "psms.tsv"
        try:
            psms = read_tsv(path, ("file", "proforma"))
        except ValueError as error:
            raise InputError(f"{path}: not a table of PSMs: {str(error).splitlines()[0]}") from None
        if missing := [name for name in _PSM_COLUMNS if name not in psms]:
            raise InputError(f"{path}: has no column {missing[0]}")
        if (folder / "settings.toml").exists():
            recorded = read_settings(folder / "settings.toml", "search")
            self.search_settings = self.search_settings._replace(
                **{name: recorded[name] for name in RecordedSettings._fields if name in recorded}
            )
        if {"tier", "sequence_confidence"} <= set(psms):
            is_confident = (psms["tier"] == "exact") | (
                psms["sequence_confidence"] >= _MIN_SEQUENCE_CONFIDENCE
            )
            self.left_out["the PSM's sequence confidence is low"] += int((~is_confident).sum())
            psms = psms[is_confident]
        for file, file_psms in psms.groupby("file", sort=False, dropna=False):
            may_use_ms1 = "rank" in psms and not str(file).lower().endswith((".mgf", ".mgf.gz"))
            file_psms, found = file_psms.drop_duplicates("spectrum_index").set_index("spectrum_index"), 0
            for batch in stream_spectra(_find_spectrum_file(str(file), folder), ms1=False):
                batch = batch.take(np.isin(batch.spectrum_index, file_psms.index))
                batch_psms, charges = file_psms.loc[batch.spectrum_index], np.empty(len(batch), object)
                charges[:] = np.fromiter(
                    ((int(charge),) for charge in batch_psms["charge"]), object, len(batch)
                )
                # In a search that used MS1 scans, a PSM's envelope need only reach into the isolation window.
                reach_mz = np.diff(batch.survey.window_mz)[:, 0] + MARGIN_BELOW_MZ if may_use_ms1 else 0.01
                precursor_mz = batch_psms["precursor_mz"].to_numpy(np.float64)
                found += int(np.sum(np.abs(batch.precursor_mz - precursor_mz) <= reach_mz))
                labels = batch_psms["proforma"].to_numpy(object)
                yield replace(batch, label=labels, charges=charges, precursor_mz=precursor_mz)
            if found < len(file_psms):
                raise InputError(f"{file}: not the spectra that {path} names; the file has changed since")


def parse_label(text: str) -> Peptidoform:
    """Parse ProForma, or a label with bare or round-bracketed masses, such as +42.011PEPM+15.995K.

    Flanking residues, as in R.PEPTIDE.A, are dropped.
    """
    text = re.sub(r"^[A-Z-]\.(.+)\.[A-Z-]$", r"\1", text.strip())
    if "[" not in text:
        text = re.sub(r"\(([+-]?[\d.]+)\)|([+-][\d.]+)", lambda found: f"[{found[1] or found[2]}]", text)
    return Peptidoform.parse(re.sub(r"^((?:\[[^\]]*\])+)(?=[A-Za-z])", r"\1-", text))


def _fitting_ion(peptide: Peptidoform, mz: float, charges: tuple[int, ...]) -> tuple[Peptidoform, int] | None:
    """Return the peptidoform and charge that fit the precursor m/z, or None.

    Labels often omit the carbamidomethyl of cysteine, so the peptide is also tried with it.
    """
    residues = zip(peptide.sequence, peptide.deltas, strict=True)
    deltas = tuple(delta or _CARBAMIDOMETHYL_DA * (residue == "C") for residue, delta in residues)
    for peptidoform in (peptide, replace(peptide, deltas=deltas)):
        for charge in charges or range(1, 9):
            if abs((mz - PROTON) * charge - peptidoform.mass_da) <= _MAX_PRECURSOR_ERROR_DA:
                return peptidoform, charge
    return None


def _is_search_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source, "psms.tsv").is_file()


def _find_spectrum_file(file: str, folder: Path) -> Path:
    """Find a file that psms.tsv names by a path that may be relative to another working directory."""
    for path in (Path(file), *(parent / file for parent in folder.absolute().parents), folder / file):
        if path.exists():
            return path
    raise InputError(
        f"{folder / 'psms.tsv'}: its spectra, {file}, are not found; run from where the search ran"
    )
