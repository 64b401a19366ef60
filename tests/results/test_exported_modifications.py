"""A modification has one name in every export, and every mass is one that the reader can look up."""

import pytest
from lxml import etree

from bench.awkward_results import AWKWARD_SEARCHES, arguments_of
from bench.export_readers import pyteomics_mztab, pyteomics_pepxml
from gpusearch.chemistry.masses import HYDROGEN, RESIDUE_MASS, WATER
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv
from tests.results.test_formats import assert_valid, section

every_search = pytest.mark.parametrize("name", AWKWARD_SEARCHES)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    for name, (psms, settings) in AWKWARD_SEARCHES.items():
        SearchResults(**arguments_of(psms, **settings)).write(folder / name, formats="all")
    return folder


def declared(folder):
    tags = ("{*}aminoacid_modification", "{*}terminal_modification")
    return [dict(element.attrib) for element in etree.parse(folder / "psms.pep.xml").iter(*tags)]


def mzid_modifications(folder):
    return [
        " ".join(
            f"{site.get('location')}-{site[0].get('accession')}" for site in peptide.iter("{*}Modification")
        )
        for peptide in etree.parse(folder / "psms.mzid").iter("{*}Peptide")
    ]


@every_search
def test_the_xml_is_valid(folders, name, shared):
    assert_valid(folders / name, shared)


@every_search
def test_pyteomics_reads_every_psm_with_its_mass(folders, name):
    psms = read_tsv(folders / name / "psms.tsv")
    for read, file in ((pyteomics_pepxml, "psms.pep.xml"), (pyteomics_mztab, "psms.mzTab")):
        found = list(read(folders / name / file))
        assert [psm.peptide for psm in found] == list(psms.peptide)
        assert [psm.mass_da for psm in found] == pytest.approx(list(psms.peptide_mass), abs=5e-4)


def test_each_export_has_the_name_that_the_search_gave(folders):
    assert list(section(folders / "names/psms.mzTab", "PSH", "PSM").modifications) == [
        *("3|4|5-UNIMOD:21,3|4|5-UNIMOD:21", "3-UNIMOD:2114", "0-UNIMOD:28", "0-UNIMOD:27", "2-UNIMOD:21"),
        *("0-UNIMOD:1,3-UNIMOD:1870", "3-UNIMOD:2018"),
    ]
    assert mzid_modifications(folders / "names") == [
        *("3-UNIMOD:21 4-UNIMOD:21", "3-UNIMOD:2114", "0-UNIMOD:28", "0-UNIMOD:27", "2-MS:1001460"),
        *("0-UNIMOD:1 3-UNIMOD:1870", "3-MS:1001460"),
    ]
    descriptions = {(one["aminoacid"], one["description"]) for one in declared(folders / "names")}
    assert descriptions >= {("K", "Lactylation"), ("Q", "Gln->pyro-Glu"), ("E", "Glu->pyro-Glu")}
    assert "KRS[+79.9663]S[+79.9663]SEDAESLAPR" in (folders / "names/psms.pin").read_text()
    library = set(read_tsv(folders / "names/library.tsv").ModifiedPeptideSequence)
    assert library >= {"AGK(UniMod:2114)DEFGR", "(UniMod:28)QAGDEFGR", "(UniMod:27)EAGDEFGR"}


def test_a_replaced_fixed_modification_is_gone_and_an_added_one_is_summed(folders):
    assert list(section(folders / "tmt/psms.mzTab", "PSH", "PSM").modifications[1:3]) == [
        "0-UNIMOD:1,7-UNIMOD:737",
        "0-UNIMOD:737,7-UNIMOD:737,7-UNIMOD:259",
    ]
    assert mzid_modifications(folders / "tmt")[1:3] == [
        "0-UNIMOD:1 7-UNIMOD:737",
        "0-UNIMOD:737 7-MS:1001460",
    ]
    note = etree.parse(folders / "tmt/psms.mzid").find(".//{*}userParam[@name='gpusearch:modification at 7']")
    assert note.get("value") == "TMT6plex (UNIMOD:737) and Label:13C(6)15N(2) (UNIMOD:259)"
    assert mzid_modifications(folders / "cysteine")[3] == "0-UNIMOD:26"


@every_search
def test_pepxml_declares_every_mass_with_its_difference_from_the_bare_site(folders, name):
    bare = RESIDUE_MASS | {"n": HYDROGEN, "c": WATER - HYDROGEN}
    known = set()
    for one in declared(folders / name):
        site = one.get("aminoacid") or one["terminus"]
        assert site != "J" and float(one["mass"]) == pytest.approx(
            bare[site] + float(one["massdiff"]), abs=2e-6
        )
        known.add((site, one["mass"]))
    used = set()
    for info in etree.parse(folders / name / "psms.pep.xml").iter("{*}modification_info"):
        peptide = info.getparent().get("peptide")
        used |= {(attribute[4], mass) for attribute, mass in info.attrib.items()}
        used |= {(peptide[int(site.get("position")) - 1], site.get("mass")) for site in info}
    assert used and used <= known


@pytest.mark.parametrize(
    ("name", "static"), [("names", ["C"]), ("cysteine", []), ("tmt", ["K"]), ("15N", ["C", "I", "L"])]
)
def test_pepxml_calls_static_only_what_no_hit_lacks(folders, name, static):
    found = [one for one in declared(folders / name) if one["variable"] == "N"]
    assert [one.get("aminoacid") or one["terminus"] for one in found] == static


def test_no_export_declares_a_modification_on_j(folders):
    searched = etree.parse(folders / "15N/psms.mzid").iter("{*}SearchModification")
    assert [one.get("residues") for one in searched] == ["C", "C I L", "."]
    assert "-site\tJ" not in (folders / "15N/psms.mzTab").read_text()


def test_pepxml_names_only_enzymes_that_openms_knows(folders):
    enzymes = [
        etree.parse(folders / name / "psms.pep.xml").find(".//{*}sample_enzyme") for name in AWKWARD_SEARCHES
    ]
    assert [enzyme.get("name") for enzyme in enzymes] == ["v8-e", "nonspecific", "nonspecific", "trypsin"]
    assert enzymes[1].get("description") == "(?<=[FW])(?!P)" and enzymes[1][0].get("cut") == "FW"


def test_pepxml_has_a_rule_for_each_of_several_enzymes(tmp_path):
    SearchResults(**arguments_of(["AGDEFGR"], enzyme="trypsin|lys-c/p")).write(tmp_path, formats="pepxml")
    rules = etree.parse(tmp_path / "psms.pep.xml").iter("{*}specificity")
    assert [(rule.get("cut"), rule.get("no_cut")) for rule in rules] == [("K", None), ("R", "P")]


def test_every_export_has_the_most_probable_site(tmp_path, shared):
    arguments, sites = (
        arguments_of(["AG(ST)[+79.9663]DEFGR"], variable_mods=["ST:Phospho"]),
        "T4(Phospho):0.800|S3(Phospho):0.200",
    )
    arguments["spectra"]["site_probabilities"] = sites
    SearchResults(**arguments).write(tmp_path, formats="all")
    assert_valid(tmp_path, shared)
    assert mzid_modifications(tmp_path) == ["4-UNIMOD:21"]
    assert etree.parse(tmp_path / "psms.pep.xml").find(".//{*}mod_aminoacid_mass").get("position") == "4"
    assert "AGST[+79.9663]DEFGR" in (tmp_path / "psms.pin").read_text()
    assert "AGST(UniMod:21)DEFGR" in (tmp_path / "library.tsv").read_text()
    assert list(section(tmp_path / "psms.mzTab", "PSH", "PSM").modifications) == [
        "3[MS,MS:1001876,modification probability,0.2]|"
        "4[MS,MS:1001876,modification probability,0.8]-UNIMOD:21"
    ]
    assert all(sites in (tmp_path / name).read_text() for name in ("psms.mzid", "psms.pep.xml", "psms.mzTab"))
