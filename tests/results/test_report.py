import base64
import json
import os
import shutil
import subprocess

import lxml.html
import numpy as np
import pytest

from bench.made_up_results import HOSTILE_PROTEIN, made_up_arguments
from gpusearch.results import report, result_table
from gpusearch.results.search import SearchResults


def written(folder, arguments):
    results = SearchResults(**arguments)
    results.write(folder)
    return results, lxml.html.parse(folder / "report.html").getroot()


def rows_of(page):
    fields = json.loads(page.get_element_by_id("data").text)["fields"]
    blocks = page.xpath("//script[starts-with(@id, 'rows-')]")
    lines = [line for block in blocks for line in json.loads(block.text).split("\n")]
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines]


def test_the_page_holds_every_match_and_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(result_table, "SPECTRA_PER_BLOCK", 100)
    results, page = written(tmp_path, made_up_arguments(600))
    assert [row["proteins"] for row in rows_of(page)] == list(results.psms.proteins)
    assert len(page.xpath("//script[not(@type)]")) == 1
    assert not page.xpath("//img | //i | //*[@src]")
    text = page.find(".//main").text_content()
    for expected in ("<i>found</i>", "too few peaks", "Scores: homology", "Precursor mass error", "A→V"):
        assert expected in text
    assert {"Phospho", "A→V", "-12.35"} <= {label.text for label in page.iter("text")}


def test_the_strongest_peaks_are_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_PEAKS", 40)
    mz, intensity = np.linspace(100.1234, 5000, 50), np.arange(1.0, 51)
    peaks = {"peaks": lambda row: (mz, intensity) if row == 1 else (mz[:0], intensity[:0])}
    _, page = written(tmp_path, made_up_arguments(400) | peaks)
    packed = np.sort(
        np.frombuffer(base64.b64decode(json.loads(page.get_element_by_id("peaks-0").text)), "<u4")
    )
    assert [row["peaks"] for row in rows_of(page)[:3]] == ["0", "40", "0"]
    np.testing.assert_allclose((packed >> 8) / 1000, mz[10:], atol=5e-4)
    np.testing.assert_allclose(((packed & 255) / 255) ** 2, intensity[10:] / 50, atol=0.005)


def test_a_page_that_leaves_matches_out_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_MATCHES", 50)
    _, page = written(tmp_path, made_up_arguments(400))
    assert len(rows_of(page)) == 50 and "These are the best 50." in page.text_content()


def test_the_page_counts_and_marks_further_peptides(tmp_path):
    results, page = written(tmp_path, made_up_arguments(900, true_share=0.7, coisolated_share=0.4))
    best, further = len(results.psms), len(results.coisolated_psms)
    figures = {figure[1].text: int(figure[0].text) for figure in page.find_class("figure")}
    assert list(figures.values())[:3] == [len(results.spectra), best, further]
    assert f"There are {best + further} matches" in page.text_content()
    outcomes = page.xpath("//section[h2='What became of the spectra']//td[2]")
    assert sum(int(cell.text) for cell in outcomes) == len(results.spectra)
    marked = [(row["proforma"], int(row["rank"])) for row in rows_of(page) if "co-isolated" in row["flags"]]
    assert marked == list(zip(results.coisolated_psms.proforma, results.coisolated_psms["rank"], strict=True))
    folded = page.xpath("//details[@class='charts']//h2/text()")
    assert folded == [f"Scores: co-isolated {tier}" for tier in ("exact", "shift", "homology")]


def test_a_page_without_further_peptides_does_not_mention_them(tmp_path):
    _, page = written(tmp_path, made_up_arguments(400))
    assert "co-isolated" not in page.find(".//main").text_content()


def in_browser(tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not on the PATH")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = ["chromium", *flags, (tmp_path / "out" / "report.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout
    return lxml.html.fromstring(dom)


def assert_shows_all_ions(page, peptide):
    ions = {peak.text_content().partition(":")[0] for peak in page.find_class("peak")}
    assert ions >= {f"{kind}{i}" for kind in "by" for i in range(1, len(peptide))}


def test_a_browser_draws_the_table_and_the_best_spectrum(tmp_path):
    results, _ = written(tmp_path / "out", made_up_arguments(400))
    page = in_browser(tmp_path)
    best = results.psms.nlargest(12, "score")
    assert [row[0].text for row in page.xpath("//table[@id='matches']/tbody/tr")] == list(best.proforma)
    assert HOSTILE_PROTEIN in page.get_element_by_id("origin").text_content()
    assert_shows_all_ions(page, best.peptide.iloc[0])
    assert "Rank" not in page.xpath("//th/text()") and "hidden" in page.get_element_by_id("rank").attrib


def test_a_browser_draws_a_further_peptide_from_a_late_block(tmp_path, monkeypatch):
    monkeypatch.setattr(result_table, "SPECTRA_PER_BLOCK", 50)
    arguments = made_up_arguments(900, true_share=0.7, coisolated_share=0.4)
    frame = arguments["spectra"]
    row = frame.query("status == 'accepted' and rank == 2 and tier == 'exact'").index[-1]
    frame.loc[row, "score"] = 1000.0  # the page opens on the best score
    written(tmp_path / "out", arguments)
    page = in_browser(tmp_path)
    cells = page.xpath("//table[@id='matches']/tbody/tr")[0]
    assert (cells[0].text, cells[-1].text) == (frame.proforma[row], "2")
    assert (
        f"Also in this spectrum: {frame.proforma[row - 1]}" in page.get_element_by_id("origin").text_content()
    )
    assert_shows_all_ions(page, frame.peptide[row])
