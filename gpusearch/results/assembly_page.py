"""The page of an assembly: each chain over its reference, with the reads stacked under it."""

from collections.abc import Sequence
from html import escape
from itertools import groupby

import numpy as np
import pandas as pd

from gpusearch.reads.draft import INSERTED
from gpusearch.reads.support import AGREES, DIFFERS, SAME_MASS, UNALIGNED, AssembledChain, StackedRead
from gpusearch.results.page import render_page

_COLUMNS = 120
_OPEN_ROWS = 14
_MOST_ROWS = 100
_LABEL = 11
_LEAST_CONFIDENCE = 0.5
_BARS = " ▁▂▃▄▅▆▇█"
_CLASSES = {AGREES: "", SAME_MASS: "error", DIFFERS: "other", UNALIGNED: "loose"}
_STYLE = """<style>
.stack { margin: 16px 0; overflow-x: auto; }
.stack pre { margin: 0; overflow: visible; line-height: 1.3; }
.stack summary { color: var(--muted); font-weight: 400; }
.bars { color: var(--accent); }
.error { color: var(--accent); text-decoration: underline; }
.other { color: var(--danger); font-weight: 700; }
.loose { color: var(--muted); opacity: 0.6; }
</style>"""
_LEGEND = """<p>In a chain: <span class="sequence changed">A</span> differs from the reference;
<span class="sequence doubtful">A</span> has a confidence below 0.5;
<span class="sequence doubtful">a</span> is in no read.
In a read: <span class="sequence error">AB</span> is a sequencing error of the right mass;
<span class="sequence other">A</span> disagrees; <span class="sequence loose">A</span> is not aligned.
Identical reads are shown once, the best supported first. Reads cannot tell I from L.</p>"""


def assembly_page(chains: Sequence[AssembledChain], differences: pd.DataFrame, notes: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    sections = (_section(chain, differences[differences.chain == chain.name]) for chain in chains)
    return render_page("Assembly", f"{_STYLE}<section><ul>{items}</ul>{_LEGEND}</section>{''.join(sections)}")


def _section(chain: AssembledChain, differences: pd.DataFrame) -> str:
    figures = {
        "residues": f"{len(chain.sequence):,}",
        "sequenced": f"{np.mean(chain.support > 0):.1%}",
        "reads": f"{sum(read.spectra for read in chain.reads):,}",
        "median depth": f"{np.median(chain.depth):.0f}",
        "differences from the reference": f"{len(differences):,}",
    }
    cards = "".join(
        f'<div class="figure"><b>{value}</b><span>{name}</span></div>' for name, value in figures.items()
    )
    table = differences.drop(columns="chain").rename(columns=lambda name: name.replace("_", " "))
    rows = _stacked(chain)
    stacks = (_stack(chain, rows, first) for first in range(0, len(chain.sequence), _COLUMNS))
    return (
        f'<section><h2>{escape(chain.name)}</h2><div class="figures">{cards}</div>{"".join(stacks)}'
        f'<details><summary>Differences</summary><div class="scroll">'
        f"{table.to_html(index=False, border=0, justify='left')}</div></details></section>"
    )


def _stacked(chain: AssembledChain) -> list[list[StackedRead]]:
    """Pack the reads into rows without overlaps. A row's occupied columns are the bits of an integer."""
    rows: list[list[StackedRead]] = [[] for _ in range(_MOST_ROWS)]
    taken = [0] * _MOST_ROWS
    for read in sorted(chain.reads, key=lambda read: -read.score * (1 + np.log(read.spectra))):
        first = max(read.start, 0)
        columns = (1 << read.start + len(read.letters) + 1) - (1 << first)
        row = next((row for row, used in enumerate(taken) if not used & columns), None)
        if row is not None:
            taken[row] |= columns
            rows[row].append(read)
    return [sorted(row) for row in rows]


def _stack(chain: AssembledChain, rows: list[list[StackedRead]], first: int) -> str:
    last = min(first + _COLUMNS, len(chain.sequence))
    places = range(first, last)
    reference = "".join(
        "-" if chain.origin[at] == INSERTED else chain.reference[chain.origin[at]] for at in places
    )
    classes = [
        " ".join(
            ["changed"] * (chain.sequence[at].upper() != old)
            + ["doubtful"] * int(chain.confidence[at] < _LEAST_CONFIDENCE)
        )
        for at, old in zip(places, reference, strict=True)
    ]
    heights = np.ceil(np.log1p(chain.depth[first:last]) / np.log1p(chain.depth.max()) * 8).astype(int)
    head = {
        "": f'<span class="muted">{"".join(f"{at + 1:<10}" for at in places[::10])}</span>',
        "log depth": f'<span class="bars">{"".join(_BARS[height] for height in heights)}</span>',
        "reference": f'<span class="muted">{escape(reference)}</span>',
        "chain": f"<b>{_marked(chain.sequence[first:last], classes)}</b>",
    }
    lines = [f'<span class="muted">{label:<{_LABEL}}</span>{html}' for label, html in head.items()]
    stacked = [" " * _LABEL + line for row in rows if (line := _row(row, first, last))]
    shown, more = "\n".join(lines + stacked[:_OPEN_ROWS]), "\n".join(stacked[_OPEN_ROWS:])
    folded = f"<details><summary>{len(stacked) - _OPEN_ROWS} more rows</summary><pre>{more}</pre></details>"
    return f'<div class="stack"><pre>{shown}</pre>{folded if more else ""}</div>'


def _row(reads: list[StackedRead], first: int, last: int) -> str:
    html, reached = "", first
    for read in reads:
        start, end = max(read.start, first), min(read.start + len(read.letters), last)
        if start < end:
            part = slice(start - read.start, end - read.start)
            title = escape(f"{read.read} ×{read.spectra}, {read.score:.0f} bits")
            letters = _marked(read.letters[part], [_CLASSES[mark] for mark in read.marks[part]])
            html += f'{" " * (start - reached)}<span title="{title}">{letters}</span>'
            reached = end
    return html


def _marked(letters: str, classes: Sequence[str]) -> str:
    html = ""
    for name, run in groupby(zip(classes, letters, strict=True), lambda pair: pair[0]):
        text = escape("".join(letter for _, letter in run))
        html += f'<span class="{name}">{text}</span>' if name else text
    return html
