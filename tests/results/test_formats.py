import re

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from bench.export_rules import broken_mzid_rules, schema_errors
from bench.made_up_results import HOSTILE_PROTEIN, SETTINGS, made_up_arguments, made_up_results
from gpusearch.chemistry.masses import HYDROGEN, RESIDUE_MASS, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.results import result_table
from gpusearch.results.formats import check_formats
from gpusearch.results.mztab import write_mztab
from gpusearch.results.search import SearchResults


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    results, folder = made_up_results(600), tmp_path_factory.mktemp("formats")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(result_table, "SPECTRA_PER_BLOCK", 100)
        results.write(folder, formats="all")
    assert len(results.psms) > 200  # several chunks, and no loop over the PSMs below is empty
    return results, folder


def assert_valid(folder, shared):
    assert schema_errors(folder, shared / "data/formats/schemas") == []
    assert broken_mzid_rules(folder / "psms.mzid") == []


def section(path, header, kind):
    lines = [line.split("\t") for line in path.read_text(encoding="utf-8").split("\n")]
    (names,) = (line for line in lines if line[0] == header)
    assert all(len(line) == len(names) and all(line) for line in lines if line[0] == kind)
    return pd.DataFrame([line for line in lines if line[0] == kind], columns=names)


def test_names_of_formats():
    assert check_formats(["mzIdentML", "pep.xml, Percolator", "MZTAB", "mzid"]) == (
        "mzid",
        "pepxml",
        "pin",
        "mztab",
    )
    with pytest.raises(InputError, match="'xlsx' is not one of mzid"):
        check_formats("xlsx")


def test_the_xml_is_valid(written, shared):
    assert_valid(written[1], shared)


@pytest.mark.parametrize(
    "settings",
    [
        {"enzyme": "none", "fixed_mods": [], "variable_mods": ["none"]},
        {"enzyme": "(?<=[FW])(?!P)", "specificity": "semi", "db": [], "genome": ['<g> & "h".fa']},
        {
            "enzyme": "lys-n",
            "fixed_mods": ["nterm+229.162932", "K+1.2345"],
            "variable_mods": ["nterm-Q-17.0265"],
        },
    ],
)
def test_the_xml_is_valid_for_other_searches(tmp_path, shared, settings):
    arguments = made_up_arguments(400) | {"settings": SETTINGS | settings}
    frame = arguments["spectra"].assign(locus="chr1:4-48:+", novel=False)
    frame.loc[0, ["proteins", "start", "previous_residue", "next_residue", "novel"]] = ["", "", "*", "", True]
    SearchResults(**arguments | {"spectra": frame}).write(tmp_path, formats="all")
    assert_valid(tmp_path, shared)


def test_mzid_holds_the_matches(written):
    results, folder = written
    root = etree.parse(folder / "psms.mzid")
    by_id = {element.get("id"): element for element in root.iter()}
    for item, row in zip(root.iter("{*}SpectrumIdentificationItem"), results.psms.itertuples(), strict=True):
        peptide = by_id[item.get("peptide_ref")]
        deltas = sum(float(site.get("monoisotopicMassDelta")) for site in peptide.iter("{*}Modification"))
        assert Peptidoform.parse(peptide[0].text).mass_da + deltas == pytest.approx(
            row.peptide_mass, abs=1e-3
        )
        evidence = [by_id[ref.get("peptideEvidence_ref")] for ref in item.iter("{*}PeptideEvidenceRef")]
        assert {found.get("peptide_ref") for found in evidence} == {item.get("peptide_ref")}
        assert (
            ";".join(by_id[found.get("dBSequence_ref")].get("accession") for found in evidence)
            == row.proteins
        )
        native_id = row.spectrum_id.translate({9: " ", 1: " "})
        assert item.getparent().get("spectrumID") == (
            f"index={row.spectrum_index}" if row.file.endswith("mgf") else native_id
        )


def test_mzid_holds_the_protein_groups(tmp_path):
    arguments = made_up_arguments(400)
    frame = arguments["spectra"]
    twinned = frame.proteins.str.match(r"P1\d")
    frame.loc[twinned, "proteins"] += ";twin of " + frame.proteins.str[:3]
    frame.loc[twinned, "start"] += ";1"
    results = SearchResults(**arguments)
    results.write(tmp_path, formats="mzid")
    assert broken_mzid_rules(tmp_path / "psms.mzid") == []
    root = etree.parse(tmp_path / "psms.mzid")
    accessions = {protein.get("id"): protein.get("accession") for protein in root.iter("{*}DBSequence")}
    groups = root.findall(".//{*}ProteinAmbiguityGroup")
    assert results.proteins.proteins.str.contains(";").any()
    for group, row in zip(groups, results.proteins.itertuples(), strict=True):
        members = group.findall("{*}ProteinDetectionHypothesis")
        assert ";".join(accessions[member.get("dBSequence_ref")] for member in members) == row.proteins
        assert {member.get("passThreshold") for member in members} == {str(row.accepted).lower()}
        q_value = group.find("{*}cvParam[@accession='MS:1002373']").get("value")
        assert float(q_value) == pytest.approx(row.q_value, abs=1e-7)
        items = [int(ref.values()[0][1:]) for ref in members[0].iter("{*}SpectrumIdentificationItemRef")]
        holds = [row.protein in names.split(";") for names in results.psms.proteins]
        assert sorted(items) == list(np.flatnonzero(holds))


def test_pepxml_holds_the_matches(written):
    results, folder = written
    root = etree.parse(folder / "psms.pep.xml")
    assert dict(root.find(".//{*}specificity").attrib) == {"sense": "C", "cut": "KR", "no_cut": "P"}
    for hit, row in zip(root.iter("{*}search_hit"), results.psms.itertuples(), strict=True):
        masses = [HYDROGEN, *(RESIDUE_MASS[residue] for residue in hit.get("peptide")), WATER - HYDROGEN]
        for info in hit.iter("{*}modification_info"):
            masses[0], masses[-1] = (
                info.get("mod_nterm_mass", masses[0]),
                info.get("mod_cterm_mass", masses[-1]),
            )
            for site in info:
                masses[int(site.get("position"))] = site.get("mass")
        assert sum(map(float, masses)) == pytest.approx(row.peptide_mass, abs=1e-3)
        assert ";".join(found.get("protein") for found in hit.iter() if found.get("protein")) == row.proteins
    assert root.find(".//{*}search_hit").get("protein") == HOSTILE_PROTEIN
    assert root.find(".//{*}spectrum_query").get("start_scan") == "5"
    expect = [float(score.get("value")) for score in root.iterfind(".//{*}search_score[@name='expect']")]
    assert min(expect) > 0 and pd.Series(expect).corr(results.psms.score, method="spearman") < -0.999


def test_mztab_has_a_row_for_each_protein_of_each_match(written):
    results, folder = written
    rows = section(folder / "psms.mzTab", "PSH", "PSM")
    assert list(rows.groupby("PSM_ID", sort=False).accession.agg(";".join)) == list(results.psms.proteins)
    phospho = set(rows.modifications[rows.opt_global_changes == "Phospho"])
    assert phospho == {"3|4-UNIMOD:21", "3|4-UNIMOD:21,15-UNIMOD:2"}
    assert set(rows.pre) == {"-", "K", "null"}
    assert rows.opt_global_spectrum_id[rows.PSM_ID == "2"].iloc[0].startswith("'=HYPERLINK")
    assert list(section(folder / "psms.mzTab", "PRH", "PRT").accession) == list(results.proteins.protein)


def test_mztab_takes_peptides_with_no_proteins(tmp_path):
    spectrum = {"file": "a.mgf", "spectrum_index": 3, "spectrum_id": "x", "charge": 2, "precursor_mz": 500.0}
    frame = pd.DataFrame(spectrum | {"retention_time": np.nan, "rank": [1, 2], "score": [-1.5, np.nan]})
    frame = frame.assign(peptide=["GMK", ""], proforma=["GM[+15.9949]K", ""])
    write_mztab(frame, tmp_path / "a.mzTab", SETTINGS)
    (row,) = section(tmp_path / "a.mzTab", "PSH", "PSM").itertuples()
    assert (row.accession, row.modifications, row.spectra_ref) == ("null", "2-UNIMOD:35", "ms_run[1]:index=3")
    assert float(row.calc_mass_to_charge) == pytest.approx(176.0885, abs=1e-3)


def test_the_pin_has_targets_and_one_copy_of_the_decoys(tmp_path):
    arguments = made_up_arguments(400)
    frame = arguments["spectra"]
    frame.loc[::2, "proteins"] = frame.proteins[::2].str.replace("DECOY_", "DECOY2_")
    frame.loc[0, "feature_3"] = np.nan
    SearchResults(**arguments).write(tmp_path, formats="pin")
    names, *rows = (line.split("\t") for line in (tmp_path / "psms.pin").read_text("utf-8").splitlines())
    kept = frame[(frame.peptide != "") & ~frame.proteins.str.startswith("DECOY2")]
    assert names[:3] + names[-2:] == ["SpecId", "Label", "ScanNr", "Peptide", "Proteins"]
    assert [row[1] == "-1" for row in rows] == list(kept.is_decoy)
    assert [";".join(row[len(names) - 1 :]) for row in rows] == list(kept.proteins)
    assert len({row[0] for row in rows}) == len({row[2] for row in rows}) == len(rows)
    assert np.isfinite(np.array([row[1 : len(names) - 2] for row in rows], float)).all()
    peptides = [re.fullmatch(r"[A-Z-]\.([^()]+)\.[A-Z-]", row[len(names) - 2])[1] for row in rows]
    np.testing.assert_allclose([Peptidoform.parse(p).mass_da for p in peptides], kept.peptide_mass, atol=1e-3)
