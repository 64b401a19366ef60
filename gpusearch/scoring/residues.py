"""The probability of each residue at each prefix mass, from the spectrum alone."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.interface.lattice import STEP_SHIFT, Grid, PrecursorHypotheses
from gpusearch.backends.interface.seeds import seeds
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT

_MAX_EDGES = 400


class Edges(NamedTuple):
    """Edges of the spectrum graph, one residue each. Precursor hypothesis h has offsets[h]:offsets[h + 1]."""

    offsets: Array
    prefix_mass_da: Array  # of the preceding residues, without terminal modifications
    codes: Array
    probability: Array
    peptide_mass_da: Array  # for each hypothesis, also without terminal modifications


def residue_probabilities(
    backend: Backend, scored: ScoredSpectra, hypotheses: PrecursorHypotheses, grid: Grid
) -> Edges:
    """Weight each edge by the best sequence through it, normalised over the edges that span its midpoint."""
    found = backend.run(seeds, scored.ions, scored.shapes, hypotheses, grid, 1, 0, _MAX_EDGES)
    hypothesis, column = np.nonzero(found.score != NO_SCORE)
    entry, weight = (
        found.detail[hypothesis, column],
        np.exp(found.score[hypothesis, column] / POINTS_PER_NAT),
    )
    start = found.place[hypothesis, column] - grid.pad - grid.terminal[0, 0]
    # With the hypotheses laid end to end, one running sum gives the weight that covers any point.
    laid_out = start + (hypothesis.astype(np.int64) << 32)
    bounds = np.concatenate([laid_out, laid_out + grid.steps[entry]])
    order = np.argsort(bounds, kind="stable")
    running = np.cumsum(np.rint(np.concatenate([weight, -weight]) * (1 << 30)).astype(np.int64)[order]) / (
        1 << 30
    )
    covering = running[np.searchsorted(bounds[order], laid_out + grid.steps[entry] // 2, side="right") - 1]
    step_da = grid.step / (UNITS_PER_DA << STEP_SHIFT)
    return Edges(
        np.searchsorted(hypothesis, np.arange(len(hypotheses.query) + 1)),
        start * step_da,
        grid.code[entry],
        weight / np.maximum(covering, np.maximum(weight, 0.5)),
        hypotheses.mass / UNITS_PER_DA - grid.terminal[:, 0].sum() * step_da,
    )
