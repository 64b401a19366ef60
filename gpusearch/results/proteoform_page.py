"""report.html of a top-down search: the matches, and the fragment map of the chosen one."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.proteoforms.matching import SpectrumOutcome
from gpusearch.results.page import asset, render_page

_MOST_MAPS = 20_000
_PEAKS_DRAWN = 150  # beside the matched ones
_COLUMNS = (
    *("file", "spectrum_id", "protein", "first_residue", "last_residue", "modifications", "proforma"),
    *("mass", "precursor_mass", "precursor_source", "matched_bonds", "score", "q_value"),
)
_BODY = """<style>
.map {{ display: flex; flex-wrap: wrap; row-gap: 16px; margin: 16px 0; font-size: 16px; }}
.ten {{ display: flex; position: relative; margin: 12px 12px 0 0; }}
.ten small {{ position: absolute; top: -20px; left: 3px; font-size: 10px; color: var(--muted); }}
.residue {{ position: relative; width: 27px; line-height: 30px; text-align: center; }}
.residue.range {{ background: var(--mark); }}
.residue.site {{ background: var(--mark); font-weight: 700; }}
.residue.opens {{ border-radius: 9px 0 0 9px; }}
.residue.closes {{ border-radius: 0 9px 9px 0; }}
.residue.opens.closes {{ border-radius: 9px; }}
.residue.fixed {{ text-decoration: underline; text-underline-offset: 3px; }}
.residue i {{ position: absolute; z-index: 1; width: 8px; height: 15px; border: 0 solid; }}
.residue .b, .residue .c {{ top: 0; right: -1px; border-width: 2px 2px 0 0; }}
.residue .y, .residue .z {{ bottom: 0; right: -7px; border-width: 0 0 2px 2px; }}
.residue .c {{ top: -4px; height: 19px; }}
.residue .z {{ bottom: -4px; height: 19px; }}
.residue .b, .residue .y {{ z-index: 2; }}
.b, .y {{ color: var(--accent); }}
.c, .z {{ color: var(--danger); }}
#proforma {{ overflow-wrap: anywhere; }}
</style>
<section>{notes}</section>
<section id="match" hidden>
<h2 id="title"></h2><div class="figures" id="figures"></div>
<div class="map sequence" id="map"></div>
<p class="muted">A flag above points to a fragment with the N-terminus, one below to a fragment with the
C-terminus: <span class="b">b and y</span>, <span class="c">c and z</span>. Shaded residues are a
modification's site, or the range that the ions leave for it. Underlined residues have a fixed
modification.</p>
<ul id="sites"></ul><p class="sequence" id="proforma"></p>
<svg id="spectrum" viewBox="0 0 1200 250" role="img" aria-label="Masses and their errors"></svg>
</section>
<section><h2>Matches</h2>
<div class="controls"><input id="filter" type="search" placeholder="Protein, spectrum or modification"
aria-label="Search"><button id="previous">Previous</button><span id="count" class="muted"></span>
<button id="next">Next</button></div>
<div class="scroll"><table class="rows"><thead><tr id="head"></tr></thead>
<tbody id="rows"></tbody></table></div>
</section>"""


def proteoform_page(table: pd.DataFrame, outcomes: Sequence[SpectrumOutcome], notes: Sequence[str]) -> str:
    """Return the page's HTML. Row i of the table belongs to `outcomes[i]`."""
    best = np.sort(np.argsort(-table["score"].to_numpy(), kind="stable")[:_MOST_MAPS])
    if len(best) < len(table):
        notes = [*notes, f"This page shows the best {len(best):,} matches; proteoforms.tsv has all."]
    rows = table.iloc[best][list(_COLUMNS)].to_dict("records")
    data = [row | _drawing(outcomes[at]) for row, at in zip(rows, best, strict=True)]
    body = _BODY.format(notes="".join(f"<p>{escape(note)}</p>" for note in notes))
    return render_page("Proteoforms", body, asset("proteoforms.js"), data)


def _drawing(outcome: SpectrumOutcome) -> dict[str, Any]:
    assert outcome.match and outcome.peaks
    proteoform, (masses, intensity) = outcome.match.proteoform, outcome.peaks
    heights = np.rint(100 * np.sqrt(intensity / max(intensity.max(initial=0), 1e-9))).astype(int)
    strongest = np.argsort(-intensity, kind="stable")[:_PEAKS_DRAWN]
    return {
        "sequence": proteoform.sequence,
        "fixed": [at for at, mass in enumerate(proteoform.fixed_da[1:-1], 1) if mass],
        "sites": [
            [*proteoform.residues(site), proteoform.place(site), site.names, site.masses_da]
            for site in proteoform.sites
        ],
        "unplaced": proteoform.shift_da * proteoform.unplaced,
        "fragments": [
            [ion, bond, round(mass, 3), round(error, 1), int(heights[peak])]
            for ion, bond, mass, error, peak in proteoform.fragments
        ],
        "peaks": [np.rint(masses[strongest]).astype(int).tolist(), heights[strongest].tolist()],
    }
