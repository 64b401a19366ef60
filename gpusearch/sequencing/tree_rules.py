"""Describes the first splits of a model's decision trees, with the training examples on each side."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Forest
from gpusearch.backends.interface.evidence import PEAK_FEATURES, evidence
from gpusearch.backends.interface.score import LEVELS, SITE_FEATURES, site_features
from gpusearch.compiled import Array
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.model import Model

_DEPTH = 3


def main_rules(model: Model, examples: Examples) -> list[str]:
    """Return, as lines of text, the top levels of the first peak tree and of the first site tree."""
    prefix, suffix = (next(ion.name for ion in model.ions if ion.side == side) for side in (0, 1))
    peaks, classes, _ = examples.peak_rows(model.ions)
    shapes = examples.instrument.shapes()
    ions = CpuBackend().run(
        evidence, examples.peaks, examples.queries, model.forests["peaks"], model.ion_types, shapes
    )
    sites, levels = CpuBackend().run(site_features, ions, shapes, examples.queries, examples.pairs)

    def describe_peaks(rows: Array) -> str:
        shares = (
            f"{np.mean(classes[rows] == nth):.0%} {ion.name}" for nth, ion in enumerate(model.ions[:2], 1)
        )
        return f"{len(rows):,} peaks, {', '.join(shares)}"

    def describe_sites(rows: Array) -> str:
        before, after = np.mean(np.divmod(levels[rows], LEVELS), axis=1)
        return f"{len(rows):,} sites, {prefix} {before:.1f}, {suffix} {after:.1f}"

    return [
        "Which peaks are ions (heights are in sixteenths of a natural log):",
        *_branches(model.forests["peaks"], PEAK_FEATURES, peaks, np.arange(len(peaks)), describe_peaks),
        f"Ion intensity at a fragmentation site (0, absent, to {LEVELS - 1}; low helicity marks proline):",
        *_branches(model.forests["breaks"], SITE_FEATURES, sites, np.arange(len(sites)), describe_sites),
    ]


def _branches(
    forest: Forest,
    names: Sequence[str],
    features: Array,
    rows: Array,
    describe: Callable[[Array], str],
    node: int = 0,
) -> Iterator[str]:
    depth = (node + 1).bit_length()
    if depth > _DEPTH:
        return
    feature, threshold = forest.feature[0, node], forest.threshold[0, node]
    is_above = features[rows, feature] > threshold
    if is_above.all() or not is_above.any():
        return
    for child, (sign, some) in enumerate((("<=", rows[~is_above]), (">", rows[is_above])), 1):
        yield f"{'  ' * depth}{names[feature]} {sign} {threshold}: {describe(some)}"
        yield from _branches(forest, names, features, some, describe, 2 * node + child)
