"""The parts of mzIdentML that describe the search: its software, its settings and its inputs."""

from collections.abc import Iterator

from gpusearch import __version__
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.modifications import Modification
from gpusearch.results import standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.mzid_terms import cv_param, modification_term, user_param
from gpusearch.results.standard import xml_text

_TERMINI = {
    "nterm": ("MS:1001189", "modification specificity peptide N-term"),
    "cterm": ("MS:1001190", "modification specificity peptide C-term"),
    "protein-nterm": ("MS:1002057", "modification specificity protein N-term"),
    "protein-cterm": ("MS:1002058", "modification specificity protein C-term"),
}
# The vocabulary has no term for gpusearch, so it goes by the parent term of all search engines.
HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.2" id="gpusearch" version="1.2.0">
<cvList>
<cv id="PSI-MS" fullName="PSI-MS" uri="http://purl.obolibrary.org/obo/ms/psi-ms.obo"/>
<cv id="UNIMOD" fullName="Unimod" uri="http://www.unimod.org/obo/unimod.obo"/>
<cv id="UO" fullName="Unit Ontology" uri="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<AnalysisSoftwareList><AnalysisSoftware id="software" name="gpusearch" version="{__version__}">
<SoftwareName>{cv_param("MS:1001456", "analysis software")}</SoftwareName>
</AnalysisSoftware></AnalysisSoftwareList>
"""
_PROTEIN_DETECTION = """<ProteinDetection id="inference" proteinDetectionProtocol_ref="parsimony"
proteinDetectionList_ref="groups"><InputSpectrumIdentifications spectrumIdentificationList_ref="matches"/>
</ProteinDetection>"""


def analysis(search: FinishedSearch, has_protein_groups: bool) -> str:
    spectra = "".join(f'<InputSpectra spectraData_ref="f{i}"/>' for i in range(len(search.files)))
    modifications = "".join(
        _searched_modification(modification, setting == "fixed_mods")
        for setting in ("fixed_mods", "variable_mods")
        for modification in search.modifications(setting)
    )
    settings = "\n".join(
        user_param(xml_text(name), xml_text(", ".join(search.listed(name)))) for name in search.settings
    )
    protein_protocol = f"""<ProteinDetectionProtocol id="parsimony" analysisSoftware_ref="software">
<Threshold>{cv_param("MS:1001447", "prot:FDR threshold", search.fdr)}</Threshold>
</ProteinDetectionProtocol>"""
    return f"""<AnalysisCollection><SpectrumIdentification id="search"
spectrumIdentificationProtocol_ref="protocol" spectrumIdentificationList_ref="matches">
{spectra}<SearchDatabaseRef searchDatabase_ref="db"/></SpectrumIdentification>
{_PROTEIN_DETECTION * has_protein_groups}</AnalysisCollection>
<AnalysisProtocolCollection><SpectrumIdentificationProtocol id="protocol" analysisSoftware_ref="software">
<SearchType>{cv_param("MS:1001083", "ms-ms search")}</SearchType>
<AdditionalSearchParams>
{cv_param("MS:1002495", "no special processing")}
{cv_param("MS:1001211", "parent mass type mono")}
{cv_param("MS:1001256", "fragment mass type mono")}
{settings}
</AdditionalSearchParams>
{modifications and f"<ModificationParams>{modifications}</ModificationParams>"}
<Enzymes>{_enzyme(search)}</Enzymes>
<FragmentTolerance>{_tolerance(search, "fragment_tol")}</FragmentTolerance>
<ParentTolerance>{_tolerance(search, "precursor_tol")}</ParentTolerance>
<Threshold>{cv_param("MS:1001448", "pep:FDR threshold", search.fdr)}</Threshold>
</SpectrumIdentificationProtocol>{protein_protocol * has_protein_groups}</AnalysisProtocolCollection>
"""


def inputs(search: FinishedSearch, id_formats: dict[str, standard.Term]) -> Iterator[str]:
    # The files were searched as one database, and a protein does not record which it came from.
    databases = search.databases or ["unknown"]
    yield (
        f'<Inputs>\n<SearchDatabase id="db" location="{standard.file_uri(databases[0])}">'
        f"<FileFormat>{cv_param('MS:1001348', 'FASTA format')}</FileFormat>"
        f'<DatabaseName><userParam name="{xml_text(", ".join(databases))}"/></DatabaseName>'
        "</SearchDatabase>\n"
    )
    for i, file in enumerate(search.files):
        yield (
            f'<SpectraData id="f{i}" location="{standard.file_uri(file)}">'
            f"<FileFormat>{cv_param(*standard.file_format(file))}</FileFormat>"
            f"<SpectrumIDFormat>{cv_param(*id_formats[file])}</SpectrumIDFormat></SpectraData>\n"
        )
    yield "</Inputs>\n"


def _searched_modification(modification: Modification, is_fixed: bool) -> str:
    terminus = modification.terminus
    rule = terminus and f"<SpecificityRules>{cv_param(*_TERMINI[terminus])}</SpecificityRules>"
    return (
        f'<SearchModification fixedMod="{str(is_fixed).lower()}" massDelta="{modification.mass_da}" '
        f'residues="{" ".join(standard.declared_residues(modification)) or "."}">'
        f"{rule}{modification_term(modification.unimod_entry)}</SearchModification>\n"
    )


def _enzyme(search: FinishedSearch) -> str:
    specificity = search.settings.get("specificity", "full")
    enzyme = Enzyme.parse("none" if specificity == "none" else search.settings.get("enzyme", "trypsin"))
    term = standard.ENZYMES.get(enzyme.name)
    name = cv_param(*term) if term else user_param("enzyme", xml_text(enzyme.name))
    rule = enzyme.rule and f"<SiteRegexp>{xml_text(enzyme.rule)}</SiteRegexp>"
    return (
        f'<Enzyme id="enzyme" missedCleavages="{search.settings.get("missed_cleavages", 2)}" '
        f'semiSpecific="{str(specificity == "semi").lower()}">{rule}<EnzymeName>{name}</EnzymeName></Enzyme>'
    )


def _tolerance(search: FinishedSearch, setting: str) -> str:
    tolerance = search.tolerance(setting)
    sides = (("MS:1001412", "search tolerance plus value"), ("MS:1001413", "search tolerance minus value"))
    return "".join(cv_param(*side, tolerance.value, tolerance.unit) for side in sides)
