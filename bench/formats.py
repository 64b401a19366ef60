"""Do other people's tools read what a search writes, and does its report work in a browser?

    pip install psm-utils mokapot playwright 'pandas<3' 'lxml<6.1'      # and Chromium, on the PATH
    pip install 'pyteomics>=5'      # psm-utils pins 4, which misreads a range at either end of a peptide
    python -m bench.formats [FOLDER...]

With lxml 6.2, pyteomics parses an mzIdentML file anew for each reference, and takes many minutes.

Checks made-up results with hostile names, and each FOLDER that a search wrote with `--format all`.
"""

import re
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from lxml import etree

from bench.common import DATA, work_path
from bench.made_up_results import HOSTILE_PROTEIN, made_up_arguments, made_up_results
from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import HYDROGEN, PROTON, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv

SCHEMAS = {"psms.mzid": "mzIdentML1.2.0.xsd", "psms.pep.xml": "pepXML_v114.xsd"}
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
failures = []


def check(name: str, passed: bool, figure: object = "") -> None:
    print(f"  {'ok  ' if passed else 'FAIL'} {name}{f': {figure}' if figure != '' else ''}", flush=True)
    if not passed:
        failures.append(name)


def stay_offline(event: str, _: object) -> None:
    """The readers look for vocabularies on the network; refused, they take their own copies."""
    if event in ("socket.getaddrinfo", "socket.connect"):
        raise OSError("this check runs offline")


def accepted_psms(folder: Path) -> pd.DataFrame:
    """Return both tables of PSMs as one, in the order of the exports."""
    tables = [read_tsv(folder / f"{name}.tsv") for name in ("psms", "coisolated_psms")]
    psms = pd.concat([table for table in tables if len(table)])
    order = np.lexsort((psms["rank"], psms.spectrum_index, pd.factorize(psms.file)[0]))
    return psms.iloc[order].reset_index(drop=True)


def check_schemas(folder: Path) -> None:
    for name, schema_name in SCHEMAS.items():
        schema = etree.XMLSchema(etree.parse(DATA / "formats" / "schemas" / schema_name))
        valid = schema.validate(etree.parse(folder / name))
        check(f"{name} is valid against {schema_name}", valid, "" if valid else schema.error_log[0])


def check_psm_utils(folder: Path, psms: pd.DataFrame) -> None:
    from psm_utils.io import read_file

    for name in ("psms.mzid", "psms.pep.xml"):
        found = read_file(folder / name)
        same = [psm.peptidoform.sequence for psm in found] == list(psms.peptide)
        same &= [";".join(psm.protein_list) for psm in found] == list(psms.proteins)
        masses = np.array([mass_of(psm.peptidoform, name == "psms.pep.xml") for psm in found])
        worst = np.abs(masses - psms.peptide_mass).max()
        check(
            f"psm-utils reads {name}", same and worst < 1e-3, f"{len(found)} matches, within {worst:.5f} Da"
        )
        same = [psm.get_precursor_charge() for psm in found] == list(psms.charge)
        # From pepXML's neutral mass, psm-utils makes an m/z with hydrogen atoms in place of protons.
        mz = found["precursor_mz"].astype(float) - (HYDROGEN - PROTON) * (name == "psms.pep.xml")
        same &= np.allclose(mz, psms.precursor_mz, rtol=0, atol=1e-4)
        check("each has its own precursor, and none is a runner-up", same and set(found["rank"]) == {1})
    found = read_file(folder / "psms.pin")
    targets = {psm.peptidoform.sequence for psm in found if not psm.is_decoy}
    check("psm-utils reads psms.pin", set(psms.peptide) <= targets, f"{len(found)} matches")


def mass_of(peptidoform: object, from_pepxml: bool) -> float:
    text = re.sub(r"\[([A-Za-z][^\]]*)\]", lambda m: f"[{unimod.by_name(m[1]).mass_da:+f}]", str(peptidoform))
    parsed = Peptidoform.parse(text)
    # pepXML gives the mass of a whole terminal group, which psm-utils takes for the modification's.
    groups = HYDROGEN * bool(parsed.nterm) + (WATER - HYDROGEN) * bool(parsed.cterm)
    return parsed.mass_da - groups * from_pepxml


def check_pyteomics(folder: Path, psms: pd.DataFrame) -> None:
    from pyteomics import mzid, mztab, pepxml, proforma

    with mzid.MzIdentML(str(folder / "psms.mzid"), retrieve_refs=False) as results:
        counts = [len(result["SpectrumIdentificationItem"]) for result in results]
    expected = psms.groupby(["file", "spectrum_index"], sort=False).size().tolist()
    check("pyteomics finds one mzIdentML result for each spectrum", counts == expected, len(counts))
    with pepxml.PepXML(str(folder / "psms.pep.xml")) as queries:
        names = [query["spectrum"] for query in queries]
        by_name = [queries.get_by_id(name)["search_hit"][0]["peptide"] for name in names]
    check("pyteomics finds each pepXML query by its name", by_name == list(psms.peptide), len(by_name))
    with open(folder / "psms.mzTab", encoding="utf-8") as file:  # psm-utils has no reader for mzTab
        found = mztab.MzTab(file).spectrum_match_table.drop_duplicates("PSM_ID")
    check("pyteomics reads psms.mzTab", list(found.sequence) == list(psms.peptide), f"{len(found)} matches")
    matches = pd.read_parquet(folder / "spectra.parquet").query("proforma != ''").drop_duplicates("proforma")
    masses = np.array([proforma.ProForma.parse(text).mass for text in matches.proforma])
    worst = np.abs(masses - matches.peptide_mass).max()
    check("pyteomics parses every ProForma", worst < 1e-3, f"{len(masses)} strings, within {worst:.5f} Da")


def check_mokapot(folder: Path, psms: pd.DataFrame) -> None:
    import mokapot

    np.float_ = np.float64  # mokapot 0.10 predates NumPy 2
    pin = mokapot.read_pin(str(folder / "psms.pin"))
    confidence, _ = mokapot.brew(pin, rng=0)
    kept, targets = len(confidence.psms), int(pin.targets.sum())
    check("no PSM loses a competition in mokapot", kept == targets, f"{kept} of {targets} targets")
    accepted = int((confidence.psms["mokapot q-value"] <= 0.01).sum())
    check("mokapot rescores psms.pin", accepted > 0.8 * len(psms), f"{accepted} at 1%; we accept {len(psms)}")


def check_report(folder: Path, psms: pd.DataFrame) -> None:
    from playwright.sync_api import sync_playwright

    address, problems = (folder / "report.html").absolute().as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append("a script ran"), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        started = time.perf_counter()
        page.goto(address, timeout=120_000)
        page.wait_for_selector("#spectrum .peak", state="attached")
        check("the report opens", True, f"{len(psms):,} matches in {time.perf_counter() - started:.1f} s")
        page.screenshot(path=work_path(f"{folder.name}.png"), full_page=True)
        use_report(page, psms)
        browser.close()
    check("no console error and no request", not problems, problems[:3] or "")


def use_report(page: object, psms: pd.DataFrame) -> None:
    def column(number: int) -> list[str]:
        return page.locator(f"#matches tbody td:nth-child({number})").all_text_contents()

    for expected in (psms.precursor_mz.nsmallest(12), psms.precursor_mz.nlargest(12)):
        page.click("#matches th:text-is('m/z')")
        check("sort", np.allclose([float(text) for text in column(6)], expected, rtol=0, atol=1e-4))
    page.click("#next")
    check("paging", page.inner_text("#count") == f"13–24 of {len(psms):,}")
    wanted = psms[psms.score >= psms.score.median()].iloc[-1]
    page.fill("#search", wanted.proforma.lower())
    check("search", wanted.proforma in column(1) and all(wanted.proforma in text for text in column(1)))
    page.locator("#matches tbody tr").last.click()
    ions = page.locator("#spectrum .ion").count()
    check("the spectrum view", page.inner_text("#peptide") == column(1)[-1] and ions >= 5, f"{ions} ions")
    peaks, box = page.locator("#spectrum .peak"), page.locator("#spectrum svg").bounding_box()
    before = peaks.count()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.5 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 0.5 * box["height"])
    page.mouse.up()
    zoomed = peaks.count()
    page.dblclick("#spectrum svg")
    check("zoom", 0 < zoomed < before == peaks.count())
    page.fill("#search", "")
    if further := int((psms["rank"] > 1).sum()):
        page.select_option("#rank", "further")
        shown = page.inner_text("#count").endswith(f" of {further:,}") and "1" not in column(11)
        check("co-isolated rows", shown and "Also in this spectrum" in page.inner_text("#origin"), further)
        page.select_option("#rank", "")
    if psms.proteins.str.contains(HOSTILE_PROTEIN, regex=False).any():
        page.fill("#search", "<script> =HYPERLINK")
        shown = HOSTILE_PROTEIN in page.inner_text("#origin") and "<img src=x" in page.inner_text("#facts")
        check("hostile names stay text", shown and not page.locator("main img, main script").count())


def print_costs() -> None:
    for count, target in ((1_500, 0.2), (50_000, 2.0)):
        arguments = made_up_arguments(count)
        for formats in ("", "all"):
            started = time.process_time()
            results = SearchResults(**arguments)
            results.summary()
            results.write(work_path("made-up-cost"), overwrite=True, formats=formats)
            note = "with the four formats" if formats else f"(target {target} s)"
            print(f"{count:,} made-up spectra: {time.process_time() - started:.2f} s of CPU {note}")


def main() -> None:
    sys.addaudithook(stay_offline)
    print_costs()
    made_up_results(6_000, coisolated_share=0.3).write(work_path("made-up"), overwrite=True, formats="all")
    for folder in [work_path("made-up"), *map(Path, sys.argv[1:])]:
        print(folder)
        psms = accepted_psms(folder)
        check_schemas(folder)
        for run_check in (check_psm_utils, check_pyteomics, check_mokapot, check_report):
            run_check(folder, psms)
    large = made_up_results(120_000, true_share=0.9, coisolated_share=0.3)
    large.write(work_path("made-up-large"), overwrite=True)
    print(work_path("made-up-large"))
    check_report(work_path("made-up-large"), accepted_psms(work_path("made-up-large")))
    sys.exit(f"{len(failures)} checks failed" if failures else 0)


if __name__ == "__main__":
    main()
