"""Inputs of the lattice kernels: the mass grid, the precursor hypotheses and the costs of sequence
changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.lattice import STEP_SHIFT, Changes, Grid, PrecursorHypotheses
from gpusearch.backends.interface.seeds import LETTER_BITS
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODES, RESIDUE_FREQUENCY, SAME_MASS_CODE, UNITS_PER_DA, by_code
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import Modification
from gpusearch.compiled import Array
from gpusearch.database.digestion import MODIFICATION_COST, NONENZYMATIC_END_COST
from gpusearch.errors import InputError
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import STEPS_PER_SD, Instrument, to_points
from gpusearch.scoring.precursors import window_queries
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT

GAP_SHARE = 0.02  # the share of changes that are insertions; the same share are deletions
_GAP_EXTENSION = 0.4
_MAX_SLACK = 32
_STEPS_PER_SD = 0.45
_FINEST_STEPS_PER_DA, _COARSEST_STEPS_PER_DA = 200.0, 8.0
_MAX_HYPOTHESES, _MAX_HYPOTHESIS_DELTA_NATS = 3, 4.0


class Terminal(NamedTuple):
    """One option for a peptide's terminus: its added mass, its score, and the modification, if any."""

    mass_da: float
    points: int
    mod: Modification | None


def terminals(
    alphabet: Alphabet, fixed: Sequence[Modification], variable: Sequence[Modification]
) -> list[list[Terminal]]:
    """Return the options for the N and the C terminus, padded to the same length.

    A fixed modification that applies only to some peptides is listed as an option with no cost.
    """
    sides = []
    for end, always_da in (("nterm", alphabet.nterm_da), ("cterm", alphabet.cterm_da)):
        partial = [
            (mod, 0) for mod in fixed if mod.terminus.endswith(end) and (mod.residues or mod.terminus != end)
        ]
        optional = [(mod, -MODIFICATION_COST) for mod in variable if mod.terminus.endswith(end)]
        sides.append(
            [Terminal(always_da, 0, None)]
            + [Terminal(always_da + m.mass_da, p, m) for m, p in partial + optional]
        )
    return [side + side[:1] * (max(map(len, sides)) - len(side)) for side in sides]


def check_alphabet(alphabet: Alphabet) -> None:
    if len(alphabet.code) > 1 << LETTER_BITS:
        raise InputError(
            "modifications: too many modified residues for homology or splicing; name fewer, or use "
            "--depth shift without --splicing"
        )


def make_grid(alphabet: Alphabet, instrument: Instrument, ends: list[list[Terminal]]) -> Grid:
    """Build a grid whose step is about the fragment error, and on which the residue masses round well."""
    check_alphabet(alphabet)
    sd_da = float(instrument.fragment_errors.sd_at(np.array(700.0)))
    scales = np.clip(_STEPS_PER_SD / sd_da, _COARSEST_STEPS_PER_DA, _FINEST_STEPS_PER_DA) * np.linspace(
        0.75, 1.25, 20_000
    )
    steps = np.rint((UNITS_PER_DA << STEP_SHIFT) / scales)
    exact = np.outer((UNITS_PER_DA << STEP_SHIFT) / steps, alphabet.mass_da)
    step = int(steps[np.argmin((exact - np.rint(exact)) ** 2 @ alphabet.frequency * steps**2)])
    scale = (UNITS_PER_DA << STEP_SHIFT) / step
    terminal = np.rint([[end.mass_da * scale for end in side] for side in ends]).astype(np.int32)
    return Grid(
        step,
        _MAX_SLACK - min(int(terminal.min()), 0),
        alphabet.code,
        np.rint(alphabet.mass_da * scale).astype(np.int32),
        to_points(np.log(alphabet.frequency)),
        terminal,
        np.array([[end.points for end in side] for side in ends], np.int32),
    )


def likely_hypotheses(
    scored: ScoredSpectra, instrument: Instrument, grid: Grid, most: int = _MAX_HYPOTHESES
) -> tuple[PrecursorHypotheses, Array]:
    """Return each spectrum's likeliest charges and peptide masses, and the index of each one's window."""
    query = window_queries(scored.windows)
    spectrum = scored.queries.spectrum[query]
    order = np.lexsort((-scored.window_log_z, spectrum))
    first = np.searchsorted(spectrum[order], spectrum[order])
    delta_score = scored.window_log_z[order][first] - scored.window_log_z[order]
    window = np.sort(
        order[(np.arange(len(order)) - first < most) & (delta_score <= _MAX_HYPOTHESIS_DELTA_NATS)]
    )
    # A path may miss the peptide's mass by as much as that mass is uncertain.
    fragment_sd = float(instrument.fragment_errors.sd_at(np.array(700.0)))
    unknown_da = np.clip(
        STEPS_PER_SD / scored.windows.sharpness[window] * 1.5, 2 * fragment_sd, max(2 * fragment_sd, 0.02)
    )
    slack = np.clip(
        np.ceil(np.minimum(unknown_da, 0.25) * (UNITS_PER_DA << STEP_SHIFT) / grid.step), 1, _MAX_SLACK
    )
    return PrecursorHypotheses(query[window], scored.mass[window], slack.astype(np.int32)), window


def change_chances(alphabet: Alphabet, matrix: SubstitutionMatrix, divergence: float) -> Array:
    """Return P(alphabet entry | database residue), relative to the probability of no change.

    An unchanged residue thus costs nothing, as in every tier. An unknown database residue matches any.
    """
    frequency = by_code(RESIDUE_FREQUENCY)
    chance = np.eye(CODES) + divergence / (1 - divergence) * (1 - 2 * GAP_SHARE) * matrix.replacements()
    pool = np.eye(CODES)[SAME_MASS_CODE]  # I, J and L are one residue, in the database too
    weighted = pool.T @ (frequency[:, None] * chance) @ pool
    pooled_frequency = frequency @ pool
    known = pooled_frequency > 0
    pooled = np.where(
        known[:, None], weighted / np.maximum(pooled_frequency, 1e-9)[:, None], pooled_frequency
    )
    return np.ascontiguousarray(
        pooled[SAME_MASS_CODE][:, alphabet.code] * alphabet.frequency / pooled_frequency[alphabet.code]
    )


def make_changes(
    alphabet: Alphabet, matrix: SubstitutionMatrix, divergence: float, enzyme: Enzyme, is_specific: bool
) -> Changes:
    kept = np.full(CODES, -1, np.int32)
    plain = np.flatnonzero(alphabet.variable_da == 0)
    kept[alphabet.code[plain]] = plain
    gap = divergence * GAP_SHARE
    return Changes(
        replace=to_points(np.log(np.clip(change_chances(alphabet, matrix, divergence), 1e-9, 1))),
        kept=kept[SAME_MASS_CODE],
        insert=round(np.log(gap) * POINTS_PER_NAT),
        delete=to_points(np.log([1.0, gap, gap * _GAP_EXTENSION])),
        bonds=enzyme.bonds,
        nonenzymatic_end=-NONENZYMATIC_END_COST * is_specific,
    )
