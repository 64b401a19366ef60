"""The further peptides of a spectrum, in the tables and in each export."""

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from bench.made_up_results import made_up_arguments
from gpusearch.chemistry.masses import PROTON
from gpusearch.results import result_table
from gpusearch.results.genome_tracks import track_writers
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv
from tests.results.test_formats import assert_valid, section


@pytest.fixture(scope="module")
def arguments():
    return made_up_arguments(900, true_share=0.7, coisolated_share=0.4)


@pytest.fixture(scope="module")
def accepted(arguments):
    accepted = arguments["spectra"].query("status == 'accepted'")
    assert accepted["rank"].max() > 3 and accepted.duplicated(["spectrum", "charge"]).any()
    return accepted


@pytest.fixture(scope="module")
def folder(arguments, accepted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("coisolated")
    assert (accepted["rank"][accepted.index % 50 == 0] > 1).any()  # a spectrum lies in two blocks
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(result_table, "SPECTRA_PER_BLOCK", 50)
        SearchResults(**arguments).write(folder, formats="all")
    return folder


def pin_of(arguments, frame, folder):
    SearchResults(**arguments | {"spectra": frame}).write(folder, formats="pin")
    names, *rows = (line.split("\t") for line in (folder / "psms.pin").read_text("utf-8").splitlines())
    return pd.DataFrame([row[: len(names)] for row in rows], columns=names)


def scan_numbers(psms):
    return [2 if "HYPERLINK" in name else int(name.rpartition("=")[2]) for name in psms.spectrum_id]


def values(elements, name):
    return [float(element.get(name)) for element in elements]


def test_the_two_tables_share_the_accepted_psms(folder, accepted):
    best, further = (read_tsv(folder / f"{name}.tsv") for name in ("psms", "coisolated_psms"))
    assert list(best) == list(further)
    assert list(best.proforma) == list(accepted.proforma[accepted["rank"] == 1])
    assert list(further.proforma) == list(accepted.proforma[accepted["rank"] > 1])
    assert best.reporter_126.notna().all() and further.reporter_126.isna().all()
    for name in ("peptides", "proteins"):
        assert read_tsv(folder / f"{name}.tsv").spectra.sum() == len(accepted)


def test_the_xml_is_valid(folder, shared):
    assert_valid(folder, shared)


def test_mzid_has_a_result_for_each_spectrum_and_an_item_for_each_peptide(folder, accepted):
    root = etree.parse(folder / "psms.mzid")
    results = root.findall(".//{*}SpectrumIdentificationResult")
    counts = [len(result.findall("{*}SpectrumIdentificationItem")) for result in results]
    assert counts == list(accepted.groupby("spectrum").size())
    assert len({(r.get("spectraData_ref"), r.get("spectrumID")) for r in results}) == len(results)
    items = root.findall(".//{*}SpectrumIdentificationItem")
    sequences = {peptide.get("id"): peptide[0].text for peptide in root.iter("{*}Peptide")}
    assert [sequences[item.get("peptide_ref")] for item in items] == list(accepted.peptide)
    assert values(items, "chargeState") == list(accepted.charge)
    assert values(items, "experimentalMassToCharge") == pytest.approx(list(accepted.precursor_mz), abs=1e-6)
    assert set(values(items, "rank")) == {1}
    ranks = values(root.findall(".//{*}userParam[@name='gpusearch:rank']"), "value")
    assert ranks == [rank for rank in accepted["rank"] if rank > 1]


def test_pepxml_has_a_query_for_each_peptide(folder, accepted):
    root = etree.parse(folder / "psms.pep.xml")
    queries, hits = root.findall(".//{*}spectrum_query"), root.findall(".//{*}search_hit")
    assert [hit.get("peptide") for hit in hits] == list(accepted.peptide)
    assert set(values(hits, "hit_rank")) == {1}
    assert values(queries, "index") == list(range(1, len(accepted) + 1))
    assert values(queries, "precursor_neutral_mass") == pytest.approx(list(accepted.peptide_mass), abs=1e-5)
    names = [query.get("spectrum") for query in queries]
    assert names[0] == f"run_é_1.00005.00005.{accepted.charge[0]}" and len(set(names)) == len(names)
    expected = [[scan, scan, z] for scan, z in zip(scan_numbers(accepted), accepted.charge, strict=True)]
    assert [[int(part) for part in name.split(".")[1:]] for name in names] == expected


def test_mztab_has_a_psm_for_each_peptide(folder, accepted):
    rows = section(folder / "psms.mzTab", "PSH", "PSM").drop_duplicates("PSM_ID")
    assert list(rows.sequence) == list(accepted.peptide)
    assert list(rows.opt_global_rank.astype(int)) == list(accepted["rank"])
    assert list(rows.spectra_ref.duplicated()) == list(accepted["rank"] > 1)
    assert list(rows.opt_global_reporter_126 == "null") == list(accepted["rank"] > 1)
    np.testing.assert_allclose(rows.exp_mass_to_charge.astype(float), accepted.precursor_mz, atol=1e-6)


def test_the_pin_keeps_the_scans_and_marks_the_fdr_group(arguments, tmp_path):
    frame = arguments["spectra"]
    pin, psms = pin_of(arguments, frame, tmp_path), frame[frame.peptide != ""]
    assert pin.SpecId.is_unique and not pin.duplicated(["ScanNr", "ExpMass"]).any()
    assert list(pin.ScanNr.astype(int)) == scan_numbers(psms)
    assert list(pin.coisolated == "1") == list(psms.is_coisolated) != list(psms["rank"] > 1)
    assert np.isfinite(pin.iloc[:, 1:-2].astype(float)).all(axis=None)
    alone = pin_of(arguments, frame[frame["rank"] == 1].assign(is_coisolated=False), tmp_path / "alone")
    pd.testing.assert_frame_equal(
        alone, pin[psms["rank"].to_numpy() == 1].drop(columns="coisolated").reset_index(drop=True)
    )


def test_isomers_do_not_compete_where_scans_repeat(arguments, tmp_path):
    frame = arguments["spectra"].assign(spectrum_id="scan=7", precursor_mz=500.0, charge=2)
    pin, psms = pin_of(arguments, frame, tmp_path), frame[frame.peptide != ""]
    assert list(pin.ScanNr.astype(int)) == list(psms.spectrum + 1)
    expected = 1000 - PROTON + 0.001 * (psms["rank"] - 1)
    np.testing.assert_allclose(pin.ExpMass.astype(float), expected, rtol=0, atol=1e-6)


def test_further_peptides_reach_the_genome_tracks(arguments, accepted, tmp_path):
    frame = arguments["spectra"].assign(locus_count=1, novel=False, peptide_class="known")
    frame["blocks"] = [f"chr1:{i + 1}-{i + 45}:+" for i in frame.index]
    track_writers(result_table.ResultTable.of_frame(frame))["peptides.bed"](tmp_path / "peptides.bed")
    names = [line.split("\t")[3] for line in (tmp_path / "peptides.bed").read_text().splitlines()]
    assert names == list(accepted.db_peptide)
