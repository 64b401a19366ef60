"""Writes the accepted PSMs as mzIdentML 1.2. The text is streamed, so no XML tree is held in memory."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from gpusearch.chemistry.masses import PROTON
from gpusearch.results import mzid_protocol, standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.mzid_sequences import SequenceCollection
from gpusearch.results.mzid_terms import cv_param, user_param
from gpusearch.results.standard import xml_rows

_TIMS_IDS = "MS:1002818"  # only these files are known to give 1/K0, and not a drift time


class _Spectrum(NamedTuple):
    """The text of a spectrum's values, which is empty where one is missing."""

    file_number: str
    reference: str
    spectrum_id: str
    native_id: str
    scan_as_read: str
    retention_time: str
    ion_mobility: str
    faims_voltage: str
    id_format: str


class _Psm(NamedTuple):
    charge: str
    precursor_mz: str
    expected_mz: str
    q_value: str
    error_probability: str
    rescore: str
    proforma: str
    score: str
    tier: str
    changes: str
    rank: str
    site_probabilities: str


def write(search: FinishedSearch, path: Path) -> None:
    sequences, has_protein_groups = SequenceCollection(search), len(search.proteins) > 0
    id_formats = standard.id_formats(search.table.first_spectra)
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write(mzid_protocol.HEAD)
        file.writelines(sequences.xml())
        file.write(mzid_protocol.analysis(search, has_protein_groups))
        file.writelines(["<DataCollection>", *mzid_protocol.inputs(search, id_formats)])
        file.write('<AnalysisData><SpectrumIdentificationList id="matches">\n')
        file.writelines(_results(search, id_formats, sequences))
        file.write("</SpectrumIdentificationList>\n")
        if has_protein_groups:
            file.writelines(sequences.protein_groups_xml())
        file.write("</AnalysisData></DataCollection></MzIdentML>\n")


def _results(
    search: FinishedSearch, id_formats: dict[str, standard.Term], sequences: SequenceCollection
) -> Iterator[str]:
    """A spectrum has one result, with an item for each of its peptides."""
    written = 0
    for (number, spectrum), rows in groupby(_rows(search, id_formats), key=lambda row: row[:2]):
        items = [_item(i, psm, sequences) for i, (_, _, psm) in enumerate(rows, written)]
        written += len(items)
        yield (
            f'<SpectrumIdentificationResult id="r{number}" spectrumID="{spectrum.reference}" '
            f'spectraData_ref="f{spectrum.file_number}">{"".join(items)}{"".join(_about(spectrum))}'
            "</SpectrumIdentificationResult>\n"
        )


def _rows(
    search: FinishedSearch, id_formats: dict[str, standard.Term]
) -> Iterator[tuple[int, _Spectrum, _Psm]]:
    for chunk in search.chunks(
        search.accepted, [*search.table.columns, "spectrum", "native_id", "scan_as_read"]
    ):
        chunk = chunk.assign(
            reference=standard.spectrum_references(chunk, id_formats),
            file_number=pd.Index(search.files).get_indexer(chunk["file"]),
            id_format=chunk["file"].map({file: accession for file, (accession, _) in id_formats.items()}),
            scan_as_read=chunk["scan_as_read"].astype(str).where(chunk["scan_as_read"] >= 0, ""),
            expected_mz=(chunk["peptide_mass"] / chunk["charge"] + PROTON).round(6),
            rank=standard.further_ranks(chunk),
        )
        spectra, psms = (map(kind._make, xml_rows(chunk, kind._fields)) for kind in (_Spectrum, _Psm))
        yield from zip(chunk["spectrum"].tolist(), spectra, psms, strict=True)


def _item(i: int, psm: _Psm, sequences: SequenceCollection) -> str:
    """Readers take an item's `rank` above 1 for a runner-up, and drop it, so every peptide has rank 1.

    The vocabulary's term for a search engine's score takes no value, so only its name is used.
    """
    evidence = "".join(
        [f'<PeptideEvidenceRef peptideEvidence_ref="e{j}"/>' for j in sequences.evidence_of[i]]
    )
    return (
        f'<SpectrumIdentificationItem id="m{i}" rank="1" passThreshold="true" chargeState="{psm.charge}" '
        f'experimentalMassToCharge="{psm.precursor_mz}" calculatedMassToCharge="{psm.expected_mz or "NaN"}" '
        f'peptide_ref="p{sequences.peptide_of[i]}">{evidence}'
        f"{cv_param('MS:1002354', 'PSM-level q-value', psm.q_value)}"
        f"{psm.error_probability and cv_param('MS:1002351', 'PSM-level local FDR', psm.error_probability)}"
        f"{user_param('search engine specific score', psm.rescore)}"
        f"{user_param('proforma peptidoform sequence', psm.proforma)}"
        f"{user_param('gpusearch:score', psm.score)}{user_param('gpusearch:tier', psm.tier)}"
        f"{user_param('gpusearch:changes', psm.changes)}{user_param('gpusearch:rank', psm.rank)}"
        f"{user_param('gpusearch:site_probabilities', psm.site_probabilities)}</SpectrumIdentificationItem>"
    )


def _about(spectrum: _Spectrum) -> Iterator[str]:
    if spectrum.spectrum_id not in ("", spectrum.reference):
        yield cv_param("MS:1000796", "spectrum title", spectrum.spectrum_id)
    if spectrum.scan_as_read:
        yield cv_param("MS:1000797", "peak list scans", spectrum.scan_as_read)
    if spectrum.retention_time:
        yield cv_param("MS:1000016", "scan start time", spectrum.retention_time, "s")
    if spectrum.faims_voltage:
        yield cv_param("MS:1001581", "FAIMS compensation voltage", spectrum.faims_voltage, "V")
    if spectrum.ion_mobility and spectrum.id_format == _TIMS_IDS:
        yield cv_param("MS:1002815", "inverse reduced ion mobility", spectrum.ion_mobility, "Vs/cm2")
    else:
        yield user_param("gpusearch:ion_mobility", spectrum.ion_mobility)
    if spectrum.native_id != spectrum.reference:
        yield user_param("gpusearch:native_id", spectrum.native_id)
