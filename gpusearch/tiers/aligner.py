"""Aligns a batch of spectra to database segments, and scores the reconstructions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE, Ions, Pairs, Shapes
from gpusearch.backends.interface.align import Anchors, Beam, Halves, align
from gpusearch.backends.interface.lattice import Changes, Grid, PrecursorHypotheses, to_steps
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK, code_of, to_units
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.database.digestion import MISSED_CLEAVAGE_COST
from gpusearch.scoring.grid import Terminal, likely_hypotheses, make_changes, make_grid, terminals
from gpusearch.scoring.precursors import nearest_window, window_points
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.ranking import best_of_each, row_hashes
from gpusearch.tiers.reconstruction import Reconstructions

_NARROW = Beam(width=8, drop=112, keep=1, max_length=0)
_WIDE = Beam(width=48, drop=176, keep=12, max_length=0)
_SEGMENTS_RANKED = 12
_VARIANTS_OF_AN_ANCHOR = 32
_SCORE_WORTH_A_WIDE_BEAM = 4.0


class AlignedPeptides(NamedTuple):
    """The different peptides that the alignments gave and that have the precursor's mass, by query."""

    found: Reconstructions
    pairs: Pairs
    window: Array
    prior_nats: Array
    missed_cleavages: Array
    anchor_score: Array  # for every anchor, and not each peptide: the score of its alignment on the grid


@dataclass(frozen=True, eq=False)
class Aligner:
    backend: Backend
    scorer: Scorer
    space: PeptideSpace
    scored: ScoredSpectra
    ends: list[list[Terminal]]
    shapes: Shapes  # on the grid; the reconstructions are then scored with the instrument's own
    grid: Grid
    changes: Changes
    hypotheses: PrecursorHypotheses
    hypothesis_window: Array

    @classmethod
    def of(
        cls, backend: Backend, scorer: Scorer, space: PeptideSpace, scored: ScoredSpectra, enzyme: Enzyme,
        matrix: SubstitutionMatrix, divergence: float, blurred: bool = True,
    ) -> "Aligner":  # fmt: skip
        instrument = scorer.instrument.blurred() if blurred else scorer.instrument
        ends = terminals(scorer.alphabet, space.fixed, space.variable)
        grid = make_grid(scorer.alphabet, instrument, ends)
        changes = make_changes(
            scorer.alphabet, matrix, divergence, enzyme, space.rules.nonenzymatic_end_cost > 0
        )
        hypotheses = likely_hypotheses(scored, instrument, grid)
        return cls(backend, scorer, space, scored, ends, instrument.shapes(), grid, changes, *hypotheses)

    @property
    def lattice(self) -> tuple[Ions, Shapes, PrecursorHypotheses, Grid]:
        """The first arguments of every kernel that walks on the grid."""
        return self.scored.ions, self.shapes, self.hypotheses, self.grid

    def spectrum_of(self, anchors: Anchors) -> Array:
        return np.asarray(self.scored.queries.spectrum[self.hypotheses.query[anchors.hypothesis]])

    def on_own_grid(self, anchors: Anchors, grid: Grid) -> Anchors:
        """Convert anchors whose points lie on another grid."""
        point = np.rint((anchors.point - grid.pad) * (grid.step / self.grid.step)) + self.grid.pad
        return anchors._replace(point=point.astype(np.int32))

    def end_points(self, hypothesis: Array) -> tuple[Array, Array]:
        """Return the grid points of the N and the C terminus, for anchors that lie there."""
        start, end = self.grid.pad + self.grid.terminal[:, 0] * [1, -1]
        return np.full(len(hypothesis), start, np.int32), (
            to_steps(self.hypotheses.mass[hypothesis], self.grid) + end
        ).astype(np.int32)

    def candidates(
        self, anchors: Anchors, group: Array, selection_prior: Array | float = 0.0
    ) -> AlignedPeptides:
        """Return the best few alignments of each group of anchors, and close variants of the very best.

        An anchor's `selection_prior`, in nats, counts wherever one anchor is chosen over another.
        """
        prior_points = np.broadcast_to(selection_prior * POINTS_PER_NAT, group.shape)
        halves = self._align(anchors, _NARROW)
        window = self.hypothesis_window[anchors.hypothesis]
        points = halves.score[:, :, 0].sum(axis=1) + window_points(
            self.scored.windows, window, self.scored.mass[window]
        )
        best = best_of_each(group, points + prior_points, _SEGMENTS_RANKED)
        found = Reconstructions.of(
            anchors, halves, self.grid, self.changes, best[points[best] > NO_SCORE // 2]
        )
        nats = points / POINTS_PER_NAT - self.scored.log_z[self.spectrum_of(anchors)]
        top = best_of_each(group[found.anchor], (points + prior_points)[found.anchor], 2)
        variants = self._variants(
            anchors, found.take(top[nats[found.anchor[top]] > _SCORE_WORTH_A_WIDE_BEAM])
        )
        return AlignedPeptides(*self._usable(anchors, found.joined(variants), group, prior_points), nats)

    def _align(self, anchors: Anchors, beam: Beam) -> Halves:
        beam = beam._replace(max_length=self.space.rules.max_length)
        return self.backend.run(align, *self.lattice, self.changes, anchors, beam)

    def _variants(self, anchors: Anchors, best: Reconstructions) -> Reconstructions:
        """Align again with a wide beam: from the anchor, and from either end, which lets its site move."""
        hypothesis = anchors.hypothesis[best.anchor]
        start, end = self.end_points(hypothesis)
        point = np.column_stack([anchors.point[best.anchor], start, end]).ravel()
        residue = np.column_stack([anchors.residue[best.anchor], best.span]).astype(np.int32).ravel()
        parent = np.repeat(best.anchor, 3)
        again = Anchors(anchors.hypothesis[parent], point, residue, anchors.segments[parent])
        halves = self._align(again, _WIDE)
        found = Reconstructions.of(
            again, halves, self.grid, self.changes, np.arange(len(parent)), _VARIANTS_OF_AN_ANCHOR
        )
        found.anchor[:] = parent[found.anchor]
        return found

    def _usable(
        self, anchors: Anchors, found: Reconstructions, group: Array, prior_points: Array
    ) -> tuple[Reconstructions, Pairs, Array, Array, Array]:
        """Keep the peptides that fit the tolerance and the digestion rules, each once in its group."""
        alphabet, rules, windows = self.scorer.alphabet, self.space.rules, self.scored.windows
        filled, each = np.arange(found.letters.shape[1]) < found.length[:, None], np.arange(len(found.length))
        codes, masses = (
            alphabet.code[found.letters] * filled,
            to_units(alphabet.mass_da)[found.letters] * filled,
        )
        mods = np.sum((alphabet.variable_da != 0)[found.letters] & filled, axis=1)
        is_usable = found.length >= rules.min_length
        for side, outermost in enumerate((np.zeros_like(each), found.length - 1)):
            number, fits = self._fitting_ends(anchors, found, side, codes[each, outermost])
            found.terminals[:, side] = number
            is_usable &= fits
            masses[each, outermost] += to_units(np.array([end.mass_da for end in self.ends[side]]))[
                found.terminals[:, side]
            ]
            mods += self.grid.terminal_points[side, found.terminals[:, side]] < 0
        query, mass = self.hypotheses.query[anchors.hypothesis[found.anchor]], masses.sum(axis=1)
        window = nearest_window(windows, query, mass)
        is_usable &= (windows.low[window] <= mass) & (mass <= windows.high[window]) & (mods <= rules.max_mods)
        missed = self.changes.bonds[codes[:, :-1], codes[:, 1:]].sum(axis=1)
        prior = found.prior - missed * MISSED_CLEAVAGE_COST * (rules.nonenzymatic_end_cost > 0)

        order = np.lexsort((-prior - prior_points[found.anchor], group[found.anchor], query))
        order = order[is_usable[order]]
        order = order[~pd.Index(row_hashes(masses, query, group[found.anchor])[order]).duplicated()]
        pairs = Pairs(query[order], found.length[order], codes[order], masses[order])
        return found.take(order), pairs, window[order], prior[order] / POINTS_PER_NAT, missed[order]

    def _fitting_ends(
        self, anchors: Anchors, found: Reconstructions, side: int, outermost: Array
    ) -> tuple[Array, Array]:
        """Return for each peptide a terminal option of the mass found, and whether one fits its end.

        The kernel knows a terminal modification's mass, but not which residue or end it needs.
        """
        beyond = found.span[:, 1] if side else found.span[:, 0] - 1
        outside, further = (anchors.segments[found.anchor, beyond - back] & CODE_MASK for back in (0, 1))
        ends_protein = (outside == 0) | ((outside == code_of("M")) & (further == 0) & (side == 0))
        steps = self.grid.terminal[side]
        fits = steps == steps[found.terminals[:, side], None]  # [peptide, option]
        for number, end in enumerate(self.ends[side]):
            if end.mod:
                on_residue = np.isin(outermost, [code_of(r) for r in end.mod.residues]) | (
                    not end.mod.residues
                )
                fits[:, number] &= on_residue & (ends_protein | ("protein" not in end.mod.terminus))
        is_found = np.arange(len(steps)) == found.terminals[:, side, None]
        return (fits * (1 + is_found)).argmax(axis=1), fits.any(axis=1)
