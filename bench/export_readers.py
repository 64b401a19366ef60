"""What other people's readers make of our exports. A mass is always worked out from what the reader gives."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import HYDROGEN, RESIDUE_MASS, WATER
from gpusearch.chemistry.proforma import Peptidoform


class ReadPsm(NamedTuple):
    peptide: str
    charge: int
    mass_da: float


def bare_mass(peptide: str) -> float:
    return Peptidoform.parse(peptide).mass_da


def pyteomics_pepxml(path: Path) -> Iterator[ReadPsm]:
    from pyteomics import pepxml

    with pepxml.PepXML(str(path)) as queries:
        for name in [query["spectrum"] for query in queries]:
            query = queries.get_by_id(name)
            (hit,) = query["search_hit"]
            masses = [HYDROGEN, *map(RESIDUE_MASS.get, hit["peptide"]), WATER - HYDROGEN]
            for modification in hit["modifications"]:
                masses[modification["position"]] = modification["mass"]
            yield ReadPsm(hit["peptide"], query["assumed_charge"], sum(masses))


def pyteomics_mzid(path: Path) -> Iterator[ReadPsm]:
    from pyteomics import mzid

    with mzid.MzIdentML(str(path), retrieve_refs=False) as file:
        peptides = {peptide["id"]: peptide for peptide in file.iterfind("Peptide")}
    with mzid.MzIdentML(str(path), retrieve_refs=False) as results:
        for item in (item for result in results for item in result["SpectrumIdentificationItem"]):
            peptide = peptides[item["peptide_ref"]]
            deltas = sum(
                unimod.by_name(site["name"]).mass_da
                if site.get("name", "unknown modification") != "unknown modification"
                else site["monoisotopicMassDelta"]
                for site in peptide.get("Modification", [])
            )
            sequence = peptide["PeptideSequence"]
            yield ReadPsm(sequence, item["chargeState"], bare_mass(sequence) + deltas)


def pyteomics_mztab(path: Path) -> Iterator[ReadPsm]:
    from pyteomics import mztab

    with open(path, encoding="utf-8") as file:
        rows = mztab.MzTab(file).spectrum_match_table.drop_duplicates("PSM_ID")
    for row in rows.itertuples():
        names = re.findall(r"(UNIMOD:\d+)|CHEMMOD:([+-][\d.]+)", str(row.modifications))
        deltas = sum(unimod.by_name(name).mass_da if name else float(mass) for name, mass in names)
        yield ReadPsm(row.sequence, row.charge, bare_mass(row.sequence) + deltas)


def psm_utils_mzid(path: Path) -> Iterator[ReadPsm]:
    return (psm for psm, _ in _psm_utils(path))


psm_utils_pin = psm_utils_mzid


def psm_utils_pepxml(path: Path) -> Iterator[ReadPsm]:
    """pepXML gives the mass of a whole terminal group, which psm-utils takes for the modification's."""
    for psm, parsed in _psm_utils(path):
        groups = HYDROGEN * bool(parsed.nterm) + (WATER - HYDROGEN) * bool(parsed.cterm)
        yield psm._replace(mass_da=psm.mass_da - groups)


def _psm_utils(path: Path) -> Iterator[tuple[ReadPsm, Peptidoform]]:
    from psm_utils.io import read_file

    for psm in read_file(path):
        parsed = Peptidoform.parse(_without_names(str(psm.peptidoform)))
        yield ReadPsm(parsed.sequence, psm.get_precursor_charge(), parsed.mass_da), parsed


def _without_names(proforma: str) -> str:
    """A name may hold brackets of its own, as Cation:Fe[III] does."""
    named = r"\[([A-Za-z](?:[^\[\]]|\[[^\]]*\])*)\]"
    return re.sub(named, lambda found: f"[{unimod.by_name(found[1]).mass_da:+f}]", proforma)


def openms_pepxml(path: Path) -> Iterator[ReadPsm]:
    import pyopenms

    return _openms(pyopenms.PepXMLFile(), path)


def openms_mzid(path: Path) -> Iterator[ReadPsm]:
    import pyopenms

    return _openms(pyopenms.MzIdentMLFile(), path)


def _openms(reader: Any, path: Path) -> Iterator[ReadPsm]:
    import pyopenms

    spectra = pyopenms.PeptideIdentificationList()
    reader.load(str(path), [], spectra)
    for hit in (hit for spectrum in spectra for hit in spectrum.getHits()):
        sequence = hit.getSequence()
        yield ReadPsm(sequence.toUnmodifiedString(), hit.getCharge(), sequence.getMonoWeight())


def openms_library(path: Path) -> tuple[int, list[float]]:
    """Return the number of precursors, and how far each transition's two m/z lie from OpenMS's own."""
    import pyopenms

    library = pyopenms.TargetedExperiment()
    pyopenms.TransitionTSVFile().convertTSVToTargetedExperiment(str(path), library)
    pyopenms.TransitionTSVFile().validateTargetedExperiment(library)
    peptides, errors = {peptide.id: peptide for peptide in library.getPeptides()}, []
    for transition in library.getTransitions():
        peptide, product = peptides[transition.getPeptideRef()], transition.getProduct()
        sequence = pyopenms.AASequence.fromString(peptide.getMetaValue("full_peptide_name"))
        (ion,) = product.getInterpretationList()
        is_y = ion.iontype == pyopenms.Residue.ResidueType.YIon
        fragment = (sequence.getSuffix if is_y else sequence.getPrefix)(ion.ordinal)
        errors.append(
            max(
                abs(sequence.getMZ(peptide.getChargeState()) - transition.getPrecursorMZ()),
                abs(fragment.getMZ(product.getChargeState(), ion.iontype) - transition.getProductMZ()),
            )
        )
    return len(peptides), errors
