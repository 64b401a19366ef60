"""Writes the accepted PSMs as mzIdentML 1.2. The text is streamed, so no XML tree is held in memory."""

from collections.abc import Iterator
from itertools import chain, groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch import __version__
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.unimod import UnimodEntry
from gpusearch.compiled import Array
from gpusearch.results import standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.sites import entry_of, modified_sites
from gpusearch.results.standard import xml_rows, xml_text, xml_texts

_ENZYMES = {
    "trypsin": ("MS:1001251", "Trypsin"),
    "trypsin/p": ("MS:1001313", "Trypsin/P"),
    "lys-c": ("MS:1001309", "Lys-C"),
    "none": ("MS:1001956", "unspecific cleavage"),
}
_TERMINI = {
    "nterm": ("MS:1001189", "modification specificity peptide N-term"),
    "cterm": ("MS:1001190", "modification specificity peptide C-term"),
    "protein-nterm": ("MS:1002057", "modification specificity protein N-term"),
    "protein-cterm": ("MS:1002058", "modification specificity protein C-term"),
}
_UNITS = {
    "ppm": ' unitCvRef="UO" unitAccession="UO:0000169" unitName="parts per million"',
    "Da": ' unitCvRef="UO" unitAccession="UO:0000221" unitName="dalton"',
    "s": ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"',
}
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.2" id="gpusearch" version="1.2.0">
<cvList>
<cv id="PSI-MS" fullName="PSI-MS" uri="http://purl.obolibrary.org/obo/ms/psi-ms.obo"/>
<cv id="UNIMOD" fullName="Unimod" uri="http://www.unimod.org/obo/unimod.obo"/>
<cv id="UO" fullName="Unit Ontology" uri="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<AnalysisSoftwareList><AnalysisSoftware id="software" name="gpusearch" version="{__version__}"><SoftwareName>
<cvParam cvRef="PSI-MS" accession="MS:1000799" name="custom unreleased software tool" value="gpusearch"/>
</SoftwareName></AnalysisSoftware></AnalysisSoftwareList>
"""


class _Item(NamedTuple):
    """The XML of a PSM, and that of the spectrum whose result holds it."""

    spectrum: int
    result_head: str
    xml: str
    result_tail: str


def write(search: FinishedSearch, path: Path) -> None:
    names = ["peptide", "proforma", "proteins", "start", "db_peptide", "previous_residue", "next_residue"]
    psms = search.table.frame([*names, "locus"], search.accepted)
    psms = psms.assign(proteins=standard.named_proteins(psms))
    peptide_of = pd.factorize(psms["proforma"])[0]
    # A placement is a peptidoform with its proteins and starts; each protein gets one PeptideEvidence.
    placement_of = psms.groupby(["proforma", "proteins", "start"], sort=False).ngroup().to_numpy()
    id_formats = standard.id_formats(search.table.first_spectra, search.files)
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write(_HEAD)
        if len(psms):
            file.writelines(_sequences(search, psms, peptide_of, placement_of))
        file.writelines([_analysis(search), "<DataCollection>", *_inputs(search, id_formats)])
        file.write('<AnalysisData><SpectrumIdentificationList id="matches">\n')
        file.writelines(_results(_items(search, id_formats, peptide_of, placement_of)))
        file.write("</SpectrumIdentificationList></AnalysisData></DataCollection></MzIdentML>\n")


def _cv(accession: str, name: str, value: object = "", unit: str = "") -> str:
    valued = "" if value == "" else f' value="{value}"'
    return f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}"{valued}{_UNITS.get(unit, "")}/>'


def _user(name: str, value: str) -> str:
    return value and f'<userParam name="{name}" value="{value}"/>'


def _modification_term(entry: UnimodEntry | None) -> str:
    if not entry:
        return _cv("MS:1001460", "unknown modification")
    name = entry.name.replace("&", "&amp;").replace("<", "&lt;")
    return f'<cvParam cvRef="UNIMOD" accession="UNIMOD:{entry.accession}" name="{name}"/>'


def _sequences(
    search: FinishedSearch, psms: pd.DataFrame, peptide_of: Array, placement_of: Array
) -> Iterator[str]:
    firsts = np.unique(placement_of, return_index=True)[1]
    placements = psms.iloc[firsts]
    accessions = [names.split(";") for names in placements["proteins"].tolist()]
    numbers = {name: i for i, name in enumerate(dict.fromkeys(chain.from_iterable(accessions)))}
    yield "<SequenceCollection>\n"
    yield from _proteins(search, list(numbers))
    yield from _peptides(psms.iloc[np.unique(peptide_of, return_index=True)[1]])
    rows = xml_rows(placements, ["start", "db_peptide", "previous_residue", "next_residue"])
    for i, (names, peptide, row) in enumerate(
        zip(accessions, peptide_of[firsts].tolist(), rows, strict=True)
    ):
        starts, db_peptide, before, after = row
        flanks = f' pre="{_flank(before)}" post="{_flank(after)}"'  # known for the first protein only
        for j, (name, start) in enumerate(zip_longest(names, starts.split(";")[: len(names)])):
            place = f' start="{start}" end="{int(start) + len(db_peptide) - 1}"' if start else ""
            yield (
                f'<PeptideEvidence id="e{i}_{j}" peptide_ref="p{peptide}" dBSequence_ref="d{numbers[name]}"'
                f'{place}{"" if j else flanks} isDecoy="false"/>\n'
            )
    yield "</SequenceCollection>\n"


def _flank(residue: str) -> str:
    return residue if residue.isalpha() or residue == "-" else "?"


def _proteins(search: FinishedSearch, names: list[str]) -> Iterator[str]:
    info = [search.protein_info.get(name, ("", 0)) for name in names]
    descriptions = xml_texts([description for description, _ in info])
    for i, name in enumerate(xml_texts(names)):
        length = f' length="{info[i][1]}"' if info[i][1] else ""
        about = descriptions[i] and _cv("MS:1001088", "protein description", descriptions[i])
        yield f'<DBSequence id="d{i}" accession="{name}" searchDatabase_ref="db"{length}>'
        yield f"{about}</DBSequence>\n"


def _peptides(peptides: pd.DataFrame) -> Iterator[str]:
    for i, (peptide, proforma) in enumerate(xml_rows(peptides, ["peptide", "proforma"])):
        sites = "".join(
            f'<Modification location="{site.positions[0]}" monoisotopicMassDelta="{site.mass_da}">'
            f"{_modification_term(site.entry)}</Modification>"
            for site in modified_sites(proforma)
        )
        yield (
            f'<Peptide id="p{i}"><PeptideSequence>{peptide}</PeptideSequence>{sites}'
            f"{_cv('MS:1003169', 'proforma peptidoform sequence', proforma)}</Peptide>\n"
        )


def _analysis(search: FinishedSearch) -> str:
    spectra = "".join(f'<InputSpectra spectraData_ref="f{i}"/>' for i in range(len(search.files)))
    modifications = "".join(
        _searched_modification(modification, setting == "fixed_mods")
        for setting in ("fixed_mods", "variable_mods")
        for modification in search.modifications(setting)
    )
    settings = "\n".join(
        _user(xml_text(name), xml_text(", ".join(search.listed(name)))) for name in search.settings
    )
    return f"""<AnalysisCollection><SpectrumIdentification id="search"
spectrumIdentificationProtocol_ref="protocol" spectrumIdentificationList_ref="matches">
{spectra}<SearchDatabaseRef searchDatabase_ref="db"/></SpectrumIdentification></AnalysisCollection>
<AnalysisProtocolCollection><SpectrumIdentificationProtocol id="protocol" analysisSoftware_ref="software">
<SearchType>{_cv("MS:1001083", "ms-ms search")}</SearchType>
<AdditionalSearchParams>
{_cv("MS:1001211", "parent mass type mono")}
{_cv("MS:1001256", "fragment mass type mono")}
{settings}
</AdditionalSearchParams>
{modifications and f"<ModificationParams>{modifications}</ModificationParams>"}
<Enzymes>{_enzyme(search)}</Enzymes>
<FragmentTolerance>{_tolerance(search, "fragment_tol")}</FragmentTolerance>
<ParentTolerance>{_tolerance(search, "precursor_tol")}</ParentTolerance>
<Threshold>{_cv("MS:1002350", "PSM-level global FDR", search.fdr)}</Threshold>
</SpectrumIdentificationProtocol></AnalysisProtocolCollection>
"""


def _searched_modification(modification: Modification, is_fixed: bool) -> str:
    terminus = modification.terminus
    rule = terminus and f"<SpecificityRules>{_cv(*_TERMINI[terminus])}</SpecificityRules>"
    return (
        f'<SearchModification fixedMod="{str(is_fixed).lower()}" massDelta="{modification.mass_da}" '
        f'residues="{" ".join(modification.residues) or "."}">'
        f"{rule}{_modification_term(entry_of(modification))}</SearchModification>\n"
    )


def _enzyme(search: FinishedSearch) -> str:
    specificity = search.settings.get("specificity", "full")
    enzyme = Enzyme.parse("none" if specificity == "none" else search.settings.get("enzyme", "trypsin"))
    name = _cv(*_ENZYMES[enzyme.name]) if enzyme.name in _ENZYMES else _user("enzyme", xml_text(enzyme.name))
    rule = enzyme.rule and f"<SiteRegexp>{xml_text(enzyme.rule)}</SiteRegexp>"
    return (
        f'<Enzyme id="enzyme" missedCleavages="{search.settings.get("missed_cleavages", 2)}" '
        f'semiSpecific="{str(specificity == "semi").lower()}">{rule}<EnzymeName>{name}</EnzymeName></Enzyme>'
    )


def _tolerance(search: FinishedSearch, setting: str) -> str:
    tolerance = search.tolerance(setting)
    sides = (("MS:1001412", "search tolerance plus value"), ("MS:1001413", "search tolerance minus value"))
    return "".join(_cv(*side, tolerance.value, tolerance.unit) for side in sides)


def _inputs(search: FinishedSearch, id_formats: dict[str, standard.Term]) -> Iterator[str]:
    # The files were searched as one database, and a protein does not record which it came from.
    databases = search.databases or ["unknown"]
    yield (
        f'<Inputs>\n<SearchDatabase id="db" location="{standard.file_uri(databases[0])}">'
        f"<FileFormat>{_cv('MS:1001348', 'FASTA format')}</FileFormat>"
        f'<DatabaseName><userParam name="{xml_text(", ".join(databases))}"/></DatabaseName>'
        "</SearchDatabase>\n"
    )
    for i, file in enumerate(search.files):
        yield (
            f'<SpectraData id="f{i}" location="{standard.file_uri(file)}">'
            f"<FileFormat>{_cv(*standard.file_format(file))}</FileFormat>"
            f"<SpectrumIDFormat>{_cv(*id_formats[file])}</SpectrumIDFormat></SpectraData>\n"
        )
    yield "</Inputs>\n"


def _results(items: Iterator[_Item]) -> Iterator[str]:
    """A spectrum has one result, with an item for each of its peptides."""
    for _, group in groupby(items, key=lambda item: item.spectrum):
        first, *further = group
        yield "".join([first.result_head, first.xml, *(item.xml for item in further), first.result_tail])


def _items(
    search: FinishedSearch, id_formats: dict[str, standard.Term], peptide_of: Array, placement_of: Array
) -> Iterator[_Item]:
    numbers = enumerate(zip(peptide_of.tolist(), placement_of.tolist(), strict=True))
    names = ["native_id", "spectrum_id", "file", "charge", "precursor_mz", "expected_mz", "retention_time"]
    names += ["rescore", "q_value", "error_probability", "score", "tier", "changes", "rank", "protein_count"]
    for chunk in search.chunks(search.accepted, [*search.table.columns, "spectrum"]):
        chunk = chunk.assign(
            native_id=standard.native_ids(chunk, id_formats),
            file=pd.Index(search.files).get_indexer(chunk["file"]),
            expected_mz=(chunk["peptide_mass"] / chunk["charge"] + PROTON).round(6),
            rank=standard.further_ranks(chunk),
            protein_count=standard.named_proteins(chunk).str.count(";") + 1,
        )
        rows = zip(chunk["spectrum"].tolist(), xml_rows(chunk, names), numbers, strict=False)
        for spectrum, row, (i, (peptide, placement)) in rows:
            yield _item(spectrum, i, peptide, placement, row)


def _item(spectrum: int, i: int, peptide: int, placement: int, row: tuple[str, ...]) -> _Item:
    """Readers take an item's `rank` above 1 for a runner-up, and drop it, so every peptide has rank 1."""
    native_id, title, file, charge, mz, expected_mz, seconds = row[:7]
    rescore, q_value, error_probability, score, tier, changes, rank, protein_count = row[7:]
    evidence = [
        f'<PeptideEvidenceRef peptideEvidence_ref="e{placement}_{j}"/>' for j in range(int(protein_count))
    ]
    return _Item(
        spectrum,
        f'<SpectrumIdentificationResult id="r{i}" spectrumID="{native_id}" spectraData_ref="f{file}">',
        f'<SpectrumIdentificationItem id="m{i}" rank="1" passThreshold="true" chargeState="{charge}" '
        f'experimentalMassToCharge="{mz}" calculatedMassToCharge="{expected_mz or "NaN"}" '
        f'peptide_ref="p{peptide}">{"".join(evidence)}'
        f"{_cv('MS:1001153', 'search engine specific score', rescore)}"
        f"{_cv('MS:1002354', 'PSM-level q-value', q_value)}"
        f"{error_probability and _cv('MS:1002351', 'PSM-level local FDR', error_probability)}"
        f"{_user('gpusearch:score', score)}{_user('gpusearch:tier', tier)}"
        f"{_user('gpusearch:changes', changes)}{_user('gpusearch:rank', rank)}</SpectrumIdentificationItem>",
        f"{_cv('MS:1000796', 'spectrum title', title) if title and title != native_id else ''}"
        f"{seconds and _cv('MS:1000016', 'scan start time', seconds, 's')}</SpectrumIdentificationResult>\n",
    )
