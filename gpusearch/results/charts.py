"""Histograms as inline SVG, which needs no script and follows the page's colours."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array

_HEIGHT = 210
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 14, 16, 36
_CHARACTER_WIDTH = 6.2


class Bars(NamedTuple):
    name: str
    colour: str  # a colour of the stylesheet: accent, second, third, danger
    counts: Array


def histogram(
    edges: Array,
    series: Sequence[Bars],
    axis_label: str,
    labels: Sequence[tuple[int, str]] = (),
    width: int = 380,
) -> str:
    """Draw overlaid histograms. `labels` names bins by priority; a label with no room is left out."""
    tallest = max(1.0, *(float(bars.counts.max()) for bars in series)) * (1.1 if labels else 1.0)
    base = _HEIGHT - _BOTTOM

    def x_of(value: float) -> float:
        return round(_LEFT + float((value - edges[0]) / (edges[-1] - edges[0])) * (width - _LEFT - _RIGHT), 1)

    def y_of(count: float) -> float:
        return round(base - float(count) / tallest * (base - _TOP), 1)

    parts = [
        f'<svg viewBox="0 0 {width} {_HEIGHT}" role="img" aria-label="Histogram of {escape(axis_label)}">'
    ]
    for tick in _ticks(0, tallest, 5, smallest_step=1):
        parts.append(f'<path d="M{_LEFT} {y_of(tick)}H{width - _RIGHT}" stroke="var(--line)"/>')
        parts.append(_text(_LEFT - 6, y_of(tick) + 4, f"{tick:,.0f}", "end"))
    for tick in _ticks(edges[0], edges[-1], width // 60):
        parts.append(f'<path d="M{x_of(tick)} {base}v4" stroke="var(--muted)"/>')
        parts.append(_text(x_of(tick), base + 16, f"{tick:g}"))
    for bars in series:
        outline = "".join(
            f"M{x_of(edges[i])} {base}V{y_of(bars.counts[i])}H{x_of(edges[i + 1])}V{base}"
            for i in np.flatnonzero(bars.counts)
        )
        colour = f"var(--{bars.colour})"
        parts.append(
            f'<path d="{outline}" fill="{colour}" fill-opacity=".6" stroke="{colour}" stroke-width=".6"/>'
        )
    tops = np.column_stack([[x_of(x) for x in (edges[1:] + edges[:-1]) / 2], [*map(y_of, series[0].counts)]])
    parts += _labels(labels, tops, width)
    parts.append(_text((width + _LEFT) / 2, _HEIGHT - 3, axis_label) + "</svg>")
    if len(series) > 1:
        parts.append(
            f'<p class="muted">{" &nbsp; ".join(key(bars.colour, bars.name) for bars in series)}</p>'
        )
    return "".join(parts)


def key(colour: str, name: str) -> str:
    return f'<span class="key" style="background:var(--{colour})"></span>{escape(name)}'


def bin_edges(values: Array, bins: int = 40) -> Array:
    """Return bins that span all but the farthest outliers, which `bin_counts` puts in the end bins."""
    values = np.sort(values[np.isfinite(values)])
    outliers = len(values) // 500
    low, high = (values[outliers], values[-1 - outliers]) if len(values) else (0.0, 0.0)
    return np.linspace(low, high, bins + 1) if high - low > 1e-6 else np.linspace(low - 1, low + 1, bins + 1)


def bin_counts(values: Array, edges: Array) -> Array:
    return np.histogram(np.clip(values[np.isfinite(values)], edges[0], edges[-1]), edges)[0]


def _labels(labels: Sequence[tuple[int, str]], tops: Array, width: int) -> list[str]:
    """Centre each label over its bar, or shift it sideways so that it covers no other bar or label."""
    taken: list[tuple[float, float, float]] = []
    texts = []
    for i, label in labels:
        half, y = len(label) * _CHARACTER_WIDTH / 2, tops[i, 1] - 5
        for x in (tops[i, 0], tops[i, 0] + half - 3, tops[i, 0] - half + 3):
            on_a_bar = np.any((np.abs(tops[:, 0] - x) < half) & (tops[:, 1] < y))
            on_a_label = any(abs(x - at) < half + reach and abs(y - level) < 12 for at, level, reach in taken)
            if x - half >= _LEFT and x + half <= width and not on_a_bar and not on_a_label:
                taken.append((x, y, half))
                texts.append(_text(round(x, 1), round(y, 1), label))
                break
    return texts


def _ticks(low: float, high: float, most: int, smallest_step: float = 0.0) -> list[float]:
    rough = max((high - low) / most, smallest_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'
