"""Does the report work in a browser?

    pip install playwright      # and Chromium, on the PATH
    python -m bench.report [FOLDER...]

Checks made-up results with hostile names, and each FOLDER that a search wrote.
"""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bench.common import work_path
from bench.formats import accepted_psms, check, failures
from bench.made_up_results import HOSTILE_PROTEIN, made_up_results

QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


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


def main() -> None:
    made_up_results(6_000, coisolated_share=0.3).write(work_path("made-up-small"), overwrite=True)
    large = made_up_results(120_000, true_share=0.9, coisolated_share=0.3)
    large.write(work_path("made-up-large"), overwrite=True)
    for folder in [work_path("made-up-small"), *map(Path, sys.argv[1:]), work_path("made-up-large")]:
        print(folder)
        check_report(folder, accepted_psms(folder))
    sys.exit(f"{len(failures)} checks failed" if failures else 0)


if __name__ == "__main__":
    main()
