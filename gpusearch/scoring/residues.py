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

_EDGES = 400


class Edges(NamedTuple):
    """Reading r has the edges `offsets[r]:offsets[r + 1]`."""

    offsets: Array
    prefix_mass_da: Array  # of the residues before, with no terminal modification
    codes: Array
    probability: Array
    peptide_mass_da: Array  # for each reading, likewise


def residue_probabilities(
    backend: Backend, scored: ScoredSpectra, hypotheses: PrecursorHypotheses, grid: Grid
) -> Edges:
    """Each residue is weighed by the best sequence through it, against the others that cover its middle."""
    found = backend.run(seeds, scored.ions, scored.shapes, hypotheses, grid, 1, 0, _EDGES)
    hypothesis, column = np.nonzero(found.score != NO_SCORE)
    letter, weight = (
        found.detail[hypothesis, column],
        np.exp(found.score[hypothesis, column] / POINTS_PER_NAT),
    )
    start = found.place[hypothesis, column] - grid.pad - grid.terminal[0, 0]
    # With the readings laid end to end, one running sum gives the weight that covers any point.
    laid = start + (hypothesis.astype(np.int64) << 32)
    bounds = np.concatenate([laid, laid + grid.steps[letter]])
    order = np.argsort(bounds, kind="stable")
    running = np.cumsum(np.rint(np.concatenate([weight, -weight]) * (1 << 30)).astype(np.int64)[order]) / (
        1 << 30
    )
    covering = running[np.searchsorted(bounds[order], laid + grid.steps[letter] // 2, side="right") - 1]
    step_da = grid.step / (UNITS_PER_DA << STEP_SHIFT)
    return Edges(
        np.searchsorted(hypothesis, np.arange(len(hypotheses.query) + 1)),
        start * step_da,
        grid.code[letter],
        weight / np.maximum(covering, np.maximum(weight, 0.5)),
        hypotheses.mass / UNITS_PER_DA - grid.terminal[:, 0].sum() * step_da,
    )
