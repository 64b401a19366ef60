"""report.html for a search.

Matches go into the page in blocks, as tab-separated text and packed peaks. Writing never holds more than a
block, and the browser draws one page of rows and unpacks peaks only for the match that is chosen.
"""

import base64
from collections.abc import Iterator
from itertools import product
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, PHOSPHORIC_ACID, PROTON, RESIDUE_MASS, WATER
from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import peptide_classes
from gpusearch.psms.schema import CLASS_NAMES
from gpusearch.results.finished_search import ION_SERIES, FinishedSearch
from gpusearch.results.overview import charts_html, overview_html, settings_html
from gpusearch.results.page import asset, data_element, render_page
from gpusearch.results.summary import counted
from gpusearch.results.tables import as_text, one_line, tsv_lines

MOST_MATCHES = 200_000
_PEAK_BUDGET = 4_000_000
_FEWEST_PEAKS, _MOST_PEAKS = 40, 300
_MZ_STEP = 0.001
_FLAGS = (("", "co-isolated"), ("", *CLASS_NAMES[1:]), ("", "contaminant"))
_NOT_IN_EVERY_SEARCH = ("locus", "blocks", "variants")
_SEARCHED = (
    "peptide",
    "proforma",
    "db_peptide",
    "proteins",
    "changes",
    "tier",
    "spectrum_id",
    "gene",
    *_NOT_IN_EVERY_SEARCH,
    "flags",
)
_DISPLAYED = (
    *("file", "spectrum_index", "charge", "precursor_mz", "retention_time", "mass_shift", "score", "q_value"),
    *("sequence_confidence", "precursor_error_ppm", "start", "alternatives", "residue_confidence"),
    *("previous_residue", "next_residue", "aligned_peptide", "aligned_db", "fragmentation", "peak_count"),
    "rank",
)
_MATCHES_HTML = """<section>
<h2>Accepted matches</h2>{note}
<div class="controls">
<input id="search" type="search" aria-label="Search" placeholder="Peptide, protein, change or spectrum">
<select id="tier" aria-label="Tier"><option value="">All tiers</option></select>
<select id="rank" aria-label="Rank" hidden><option value="">All ranks</option>
<option value="best">Best of each spectrum</option><option value="further">Co-isolated</option></select>
<span id="count" class="muted" role="status"></span>
<button id="previous">Previous</button><button id="next">Next</button>
</div>
<div class="scroll"><table id="matches" class="rows"><thead></thead><tbody></tbody></table></div>
<noscript><p class="warning">This table needs JavaScript. The TSV files hold the same matches.</p></noscript>
</section>
<section id="match" hidden>
<h2 id="peptide" class="sequence"></h2><p id="facts" class="muted"></p>
<div id="spectrum"></div><p id="hint" class="muted"></p>
<h3>Alignment to the database</h3><pre id="alignment"></pre><div id="origin"></div>
</section>"""


def write_report(search: FinishedSearch, path: Path) -> None:
    positions, note = search.accepted, ""
    if len(positions) > MOST_MATCHES:
        best = np.argsort(search.table.frame(["q_value"], positions)["q_value"].to_numpy(), kind="stable")[
            :MOST_MATCHES
        ]
        positions = np.sort(positions[best])
        note = f'<p class="warning">These are the best {MOST_MATCHES:,}. The TSV files hold all.</p>'
    body = (
        overview_html(search) + charts_html(search) + _MATCHES_HTML.format(note=note) + settings_html(search)
    )
    script = asset("spectrum.js") + asset("report.js")
    head, end, tail = render_page(_title(search), body, script, _page_data(search, positions)).rpartition(
        "</main>"
    )
    with open(path, "w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write(head + end)
        file.writelines(_blocks(search, positions))
        file.write(tail)


def _title(search: FinishedSearch) -> str:
    names = [PurePath(file).name for file in search.files]
    if len(names) > 2:
        return f"Search of {names[0]} and {counted(len(names) - 1, 'other file')}"
    return f"Search of {' and '.join(names) or 'no spectra'}"


def _page_data(search: FinishedSearch, positions: Array) -> dict[str, Any]:
    tolerance = search.tolerance("fragment_tol")
    holders = {
        names for chunk in search.chunks(positions, ["proteins"]) for names in chunk["proteins"].unique()
    }
    leaders = sorted({names.partition(";")[0] for names in holders})
    return {
        "fields": [*_SEARCHED, *_DISPLAYED, "peaks"],
        "searchedFields": len(_SEARCHED),
        "files": search.files,
        "hasCoisolated": not search.table.is_first[positions].all(),
        "descriptions": [(name, search.protein_info.get(name, ("", 0))[0]) for name in leaders],
        "tolerance": {"da": tolerance.da + _MZ_STEP / 2, "ppm": tolerance.ppm},
        "mzStep": _MZ_STEP,
        "ionSeries": ION_SERIES,
        "residues": RESIDUE_MASS,
        "proton": PROTON,
        "phosphoricAcid": PHOSPHORIC_ACID,
        "ionOffsets": {"b": 0.0, "c": AMMONIA, "y": WATER, "z": WATER - AMMONIA + HYDROGEN},
    }


def _blocks(search: FinishedSearch, positions: Array) -> Iterator[str]:
    kept = int(np.clip(_PEAK_BUDGET // max(len(positions), 1), _FEWEST_PEAKS, _MOST_PEAKS))
    for number, chunk in enumerate(
        search.chunks(
            positions, [*_SEARCHED, *_DISPLAYED, "novel", "peptide_class", "contaminant", "spectrum"]
        )
    ):
        counts, packed = _packed_peaks(search, chunk["spectrum"].tolist(), kept)
        yield data_element(f"rows-{number}", _rows_text(chunk.assign(peaks=counts), search.files))
        yield data_element(f"peaks-{number}", base64.b64encode(packed.tobytes()).decode())


def _rows_text(chunk: pd.DataFrame, files: list[str]) -> str:
    flags = np.array([", ".join(filter(None, marks)) for marks in product(*_FLAGS)]).reshape(
        [len(some) for some in _FLAGS]
    )
    chunk = chunk.assign(
        file=pd.Index(files).get_indexer(chunk["file"]),
        flags=flags[
            1 * (chunk["rank"].to_numpy() > 1), peptide_classes(chunk), 1 * chunk["contaminant"].to_numpy()
        ],
        **{name: chunk.get(name, "") for name in _NOT_IN_EVERY_SEARCH},
        # Most matches equal the database, and need not say so three times.
        **{
            name: chunk[name].where(chunk[name] != chunk["peptide"], "")
            for name in ("db_peptide", "aligned_peptide", "aligned_db")
        },
    )
    columns = [one_line(as_text(chunk[name])) for name in (*_SEARCHED, *_DISPLAYED, "peaks")]
    return str(tsv_lines(columns)[:-1], "utf-8")


def _packed_peaks(search: FinishedSearch, spectra: list[int], kept: int) -> tuple[Array, Array]:
    """Each spectrum's strongest peaks, in 32 bits each: 24 for m/z, and 8 for the root of the intensity."""
    mzs, intensities = [], []
    for spectrum in spectra:
        mz, intensity = search.peaks(spectrum)
        if len(mz) > kept:
            strongest = intensity.argpartition(-kept)[-kept:]
            mz, intensity = mz[strongest], intensity[strongest]
        mzs.append(mz)
        intensities.append(intensity)
    counts = np.array([len(mz) for mz in mzs])
    root = np.sqrt(np.maximum(np.concatenate(intensities), 0))
    filled = counts[counts > 0]
    tallest = np.repeat(np.maximum.reduceat(root, np.cumsum(filled) - filled), filled)
    levels = np.rint(255 * root / np.maximum(tallest, 1e-30)).astype(np.uint32)
    steps = np.rint(np.concatenate(mzs) / _MZ_STEP).clip(0, (1 << 24) - 1).astype(np.uint32)
    return counts, (steps << 8 | levels).astype("<u4")
