"""The parts of a search's report that need no script: counts, charts and settings."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import NOMINAL_STEP
from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import fdr_group_name, first_peptide_group, tier_of_group
from gpusearch.psms.schema import Tier
from gpusearch.results.charts import Bars, bin_counts, bin_edges, histogram, key
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.summary import (
    accepted_by_tier,
    failures,
    percent,
    right_sequences,
    sequence_lines,
    small_group_advice,
)

_TIER_COLOURS = {"exact": "accent", "shift": "second", "homology": "third"}
_LISTED_SHIFTS = 8
_ROW_WIDTH = 1140
_COISOLATED_HTML = """<details class="charts"><summary>Scores of co-isolated peptides</summary>
<p class="muted">These were scored on the peaks that another peptide left. They have an FDR of their own in
each tier.</p>{charts}</details>"""


class _Chart(NamedTuple):
    title: str
    edges: Array
    series: list[Bars]
    axis: str


def overview_html(search: FinishedSearch) -> str:
    """The headline figures, and what became of every spectrum."""
    rate, total, best = percent(search.fdr), len(search.accepted), len(search.accepted_spectra)
    matches, lines = (
        {f"matches at {rate} FDR": total},
        [*sequence_lines(search), f"Back end: {search.backend}", *search.notes],
    )
    if further := total - best:
        matches = {f"identified at {rate} FDR": best, "co-isolated": further}
        lines.insert(
            0,
            f"There are {total:,} matches: the best of each identified spectrum ({best:,}, in psms.tsv), and "
            f"further peptides in the same spectra ({further:,}, in coisolated_psms.tsv). The peptides and "
            "the protein groups draw on both.",
        )
    figures = {
        "MS2 spectra": search.table.spectrum_count,
        **matches,
        "peptides": search.peptides["accepted"].sum(),
        f"peptides at {rate} sequence error": right_sequences(search)[1],
        "protein groups": search.proteins["accepted"].sum(),
    }
    headline = "".join(
        f'<div class="figure"><b>{n:,}</b><span>{name}</span></div>' for name, n in figures.items()
    )
    notes = "".join(f'<p class="muted">{escape(line)}</p>' for line in lines)
    advice = "".join(f'<p class="warning">{escape(line)}</p>' for line in small_group_advice(search))
    search_card = _card("Search", f'<div class="figures">{headline}</div>{notes}{advice}')
    return _side_by_side([search_card, _card("What became of the spectra", _outcomes(search))])


def charts_html(search: FinishedSearch) -> str:
    groups = np.setdiff1d(search.competition.fdr_group, [-1])
    is_first = groups == first_peptide_group(groups)
    html = _in_rows([*_score_charts(search, groups[is_first]), *_error_charts(search)])
    if not is_first.all():
        html += _COISOLATED_HTML.format(charts=_in_rows(list(_score_charts(search, groups[~is_first]))))
    return html + _shifts(search)


def settings_html(search: FinishedSearch) -> str:
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(', '.join(search.listed(name)))}</td></tr>"
        for name in search.settings
    )
    table = f'<div class="scroll"><table>{rows}</table></div>'
    return f"<section><details><summary>Settings</summary>{table}</details></section>"


def _in_rows(charts: list[_Chart]) -> str:
    html = ""
    while charts:
        count = 2 if len(charts) == 4 else 3  # no chart stands alone in its row
        row, charts = charts[:count], charts[count:]
        width = _ROW_WIDTH // len(row)
        html += _side_by_side(
            [_card(c.title, histogram(c.edges, c.series, c.axis, width=width)) for c in row]
        )
    return html


def _outcomes(search: FinishedSearch) -> str:
    rows = [
        (key(_TIER_COLOURS[name.split()[-1]], f"accepted: {name}"), count)
        for name, count in accepted_by_tier(search).items()
    ]
    rows += [(key("line", status), count) for status, count in failures(search).items()]
    cells = "".join(
        f'<tr><td>{name}</td><td class="number">{count:,}</td>'
        f'<td class="number muted">{count / search.table.spectrum_count:.1%}</td></tr>'
        for name, count in rows
    )
    return f"<table>{cells}</table>"


def _score_charts(search: FinishedSearch, wanted: Array) -> Iterable[_Chart]:
    rescore, is_decoy, groups = search.competition
    for group in wanted:
        decoys_per_target = search.decoys.of_group(group)
        decoy_name = "decoys" if decoys_per_target == 1 else f"decoys ÷ {decoys_per_target}"
        inside = groups == group
        edges = bin_edges(rescore[inside])
        series = [
            Bars("targets", "accent", bin_counts(rescore[inside & ~is_decoy], edges)),
            Bars(decoy_name, "danger", bin_counts(rescore[inside & is_decoy], edges) / decoys_per_target),
        ]
        accepted = rescore[search.accepted][inside[search.accepted]]
        axis = f"rescore; accepted from {accepted.min():.3g}" if len(accepted) else "rescore; none accepted"
        yield _Chart(f"Scores: {fdr_group_name(group)}", edges, series, axis)


def _accepted_in(search: FinishedSearch, tier: Tier) -> Array:
    return search.accepted[tier_of_group(search.competition.fdr_group[search.accepted]) == tier]


def _error_charts(search: FinishedSearch) -> Iterable[_Chart]:
    # In the shift tier the precursor sets the shift, so it has no error of its own.
    exact = _accepted_in(search, Tier.EXACT)
    for title, column, rows in (
        ("Precursor mass error", "precursor_error_ppm", exact if len(exact) else search.accepted),
        ("Mean fragment mass error", "fragment_error_ppm", search.accepted),
    ):
        errors = search.table.frame([column], rows)[column].to_numpy(np.float64)
        errors = errors[np.isfinite(errors)]
        if len(errors):
            edges = bin_edges(errors)
            series = [Bars("matches", "accent", bin_counts(errors, edges))]
            yield _Chart(title, edges, series, f"ppm; median {np.median(errors):+.1f}")


def _shifts(search: FinishedSearch) -> str:
    rows = _accepted_in(search, Tier.SHIFT)
    if not len(rows):
        return ""
    shifted = search.table.frame(["mass_shift", "changes"], rows)
    masses = np.nan_to_num(shifted["mass_shift"].to_numpy(np.float64))
    names = list(map(_shift_name, shifted["changes"].tolist(), masses.tolist()))
    chart = _card("Mass shifts", _shift_chart(masses, names))
    return _side_by_side([chart, _card("The commonest shifts", _shift_table(masses, names))])


def _shift_name(changes: str, mass_da: float) -> str:
    """A substitution loses its position, so that A17V and A40V count together."""
    if not re.search("[A-Za-z]", changes):
        return f"unnamed {mass_da:+.2f}"
    return re.sub(r"^([A-Z])\d+([A-Z])$", r"\1→\2", changes)


def _shift_chart(masses: Array, names: list[str]) -> str:
    nominal = np.rint(masses / NOMINAL_STEP).astype(np.int64)
    edges = (np.arange(min(nominal.min(), 0) - 10, max(nominal.max(), 0) + 12) - 0.5) * NOMINAL_STEP
    counts = bin_counts(masses, edges)
    bins = np.searchsorted(edges, nominal * NOMINAL_STEP) - 1
    labels: dict[int, str] = {}
    for (i, name), count in Counter(zip(bins.tolist(), names, strict=True)).most_common(_LISTED_SHIFTS):
        labels.setdefault(i, name.removeprefix("unnamed ")[:24] + " and others" * int(2 * count <= counts[i]))
    return histogram(
        edges, [Bars("matches", "second", counts)], "Da", list(labels.items()), width=_ROW_WIDTH // 2
    )


def _shift_table(masses: Array, names: list[str]) -> str:
    by_name = defaultdict(list)
    for name, mass_da in zip(names, masses.tolist(), strict=True):
        by_name[name].append(mass_da)
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td class="number">{np.median(found):+.4f}</td>'
        f'<td class="number">{len(found):,}</td></tr>'
        for name, found in sorted(by_name.items(), key=lambda item: -len(item[1]))[:_LISTED_SHIFTS]
    )
    heading = '<tr><th>Name</th><th class="number">Da</th><th class="number">Matches</th></tr>'
    return f"<table>{heading}{rows}</table>"


def _card(title: str, html: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{html}</section>"


def _side_by_side(cards: list[str]) -> str:
    return f'<div class="columns">{"".join(cards)}</div>'
