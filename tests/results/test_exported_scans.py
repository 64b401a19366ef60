"""Each export leads back to the spectrum in its file."""

import pandas as pd
import pytest
from lxml import etree
from pyteomics import pepxml

from bench.awkward_results import arguments_of
from gpusearch.results.search import SearchResults
from gpusearch.scoring import simulation
from tests.results.test_formats import section

WATERS = [f"function={function} process=0 scan={scan}" for function, scan in ((2, 7), (3, 7), (2, 8))]


def queries(folder):
    with pepxml.PepXML(str(folder / "psms.pep.xml")) as file:
        return list(file)


def mzid_results(folder):
    return [
        dict(result.attrib) | {one.get("name"): one.get("value") for one in result if one.get("name")}
        for result in etree.parse(folder / "psms.mzid").iter("{*}SpectrumIdentificationResult")
    ]


def written(folder, **columns):
    arguments = arguments_of(["AGDEFGR", "GADEFGR", "DAGEFGR"])
    SearchResults(**arguments | {"spectra": arguments["spectra"].assign(**columns)}).write(
        folder, formats="all"
    )
    return folder


def searched(sample, folder, header):
    """Search a peak list whose n-th spectrum has the lines `header(n)` in place of its title."""
    path = simulation.write_mgf(folder / "run.mgf", sample.spectra(sample.peptides(20)))
    numbers, lines = iter(range(20)), path.read_text().splitlines()
    path.write_text("".join(f"{header(next(numbers)) if line[:6] == 'TITLE=' else line}\n" for line in lines))
    results = sample.search(path, refit=False)
    results.write(folder / "out", formats="all")
    assert len(results.psms) == 20
    return folder / "out"


def test_the_scans_line_of_mgf_reaches_every_export(sample, tmp_path):
    folder = searched(sample, tmp_path, lambda n: f"TITLE={n + 1}\nSCANS={15601 + 7 * n}")
    scans = list(range(15601, 15601 + 7 * 20, 7))
    assert [query["start_scan"] for query in queries(folder)] == scans
    assert [int(result["peak list scans"]) for result in mzid_results(folder)] == scans
    assert list(pd.read_csv(folder / "psms.pin", sep="\t", usecols=["ScanNr"]).ScanNr) == scans
    assert list(section(folder / "psms.mzTab", "PSH", "PSM").opt_global_scan.astype(int)) == scans


def test_sciex_titles_give_distinct_queries_and_native_ids(sample, tmp_path):
    title, native_id = 'Locus:1.1.1.{}.2 File:"a.wiff"', "sample=1 period=1 cycle={} experiment=2"
    folder = searched(sample, tmp_path, lambda n: "TITLE=" + title.format(942 + n))
    titles, native_ids = ([text.format(942 + n) for n in range(20)] for text in (title, native_id))
    assert [query["start_scan"] for query in queries(folder)] == list(range(1, 21))
    assert [query["spectrumNativeID"] for query in queries(folder)] == titles
    assert [result["gpusearch:native_id"] for result in mzid_results(folder)] == native_ids
    assert [result["spectrumID"] for result in mzid_results(folder)] == [f"index={n}" for n in range(20)]
    assert list(section(folder / "psms.mzTab", "PSH", "PSM").opt_global_native_id) == native_ids


@pytest.mark.parametrize(
    ("columns", "scans"),
    [
        ({"file": "run.mzML", "spectrum_id": WATERS}, [1, 2, 3]),
        ({"scan": [7, 7, 8], "retention_time": [5.0, 5.0, 6.0]}, [7, 7, 8]),
        ({"scan": [7, 7, 7], "retention_time": float("nan")}, [1, 2, 3]),
    ],
)
def test_only_queries_of_one_scan_share_its_number(tmp_path, columns, scans):
    assert [query["start_scan"] for query in queries(written(tmp_path, **columns))] == scans


@pytest.mark.parametrize(
    ("file", "ids", "file_format", "id_format"),
    [
        ("run.mzML.gz", WATERS, "MS:1000584", "MS:1000769"),
        ("run.mzML", [f"scanId={n}" for n in (5, 6, 7)], "MS:1000584", "MS:1001508"),
        ("run.d", [f"frame={n} scan=300" for n in (5, 6, 7)], "MS:1002817", "MS:1002818"),
        (
            "run.RAW",
            [f"controllerType=0 controllerNumber=1 scan={n}" for n in (5, 6, 7)],
            "MS:1000563",
            "MS:1000768",
        ),
    ],
)
def test_a_vendors_ids_are_written_with_their_format(tmp_path, file, ids, file_format, id_format):
    written(tmp_path, file=file, spectrum_id=ids, ion_mobility=0.9, faims_voltage=-45.0)
    terms = etree.parse(tmp_path / "psms.mzid").find(".//{*}SpectraData").iter("{*}cvParam")
    assert [term.get("accession") for term in terms] == [file_format, id_format]
    assert [result["spectrumID"] for result in mzid_results(tmp_path)] == ids
    assert [query["spectrumNativeID"] for query in queries(tmp_path)] == ids
    rows = section(tmp_path / "psms.mzTab", "PSH", "PSM")
    assert list(rows.spectra_ref) == [f"ms_run[1]:{one}" for one in ids]
    first = mzid_results(tmp_path)[0]
    mobility = "inverse reduced ion mobility" if file == "run.d" else "gpusearch:ion_mobility"
    assert (first[mobility], first["FAIMS compensation voltage"]) == ("0.9", "-45")
