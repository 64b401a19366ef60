"""What all tiers share: the full score of each candidate peptide, and the best few for each spectrum."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import (
    ISOTOPE_STEP,
    RESIDUE_FREQUENCY,
    SAME_MASS_CODE,
    UNITS_PER_DA,
    WATER,
    by_code,
)
from gpusearch.compiled import Array
from gpusearch.psms.columns import ArrowArray
from gpusearch.psms.schema import LARGEST_DELTA_SCORE, Scores
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.precursors import window_points
from gpusearch.scoring.scorer import ScoredSpectra, Scorer, raw_nats
from gpusearch.spectra.excerpts import offsets_of
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.spectra.stored import PrecursorKind

KEPT_CANDIDATES = 3
RUNNER_UP_MARGIN_NATS = 8.0  # a candidate further behind the best is one that no later evidence can promote

_FREQUENCY = np.bincount(SAME_MASS_CODE, by_code(RESIDUE_FREQUENCY), len(SAME_MASS_CODE))[SAME_MASS_CODE]
_SURPRISAL = -np.log(np.maximum(_FREQUENCY, 0.01)) * (np.arange(len(_FREQUENCY)) > 0)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The best few different sequences of each group of candidates, sorted by group and then by rank."""

    kept: Array  # their indices among the candidates
    row: Array  # the row of each one's spectrum
    scores: Scores
    residue_masses: ArrowArray
    site_support: Array  # [kept, fragmentation site]: the evidence, in points
    group: Array  # for all candidates
    selection_score: Array  # for all candidates: the score by which they were ranked


@dataclass(frozen=True, eq=False)
class ScoredCandidates:
    """Candidates, each with its score: θ · S(y) + log P(y | z) − log Z, with the precursor's mass error."""

    backend: Backend
    scorer: Scorer
    scored: ScoredSpectra
    pairs: Pairs
    window: Array
    mass: Array
    terms: Array
    site_support: Array
    prior_nats: Array
    precursor_nats: Array
    score: Array

    @classmethod
    def of(
        cls,
        backend: Backend,
        scorer: Scorer,
        scored: ScoredSpectra,
        pairs: Pairs,
        window: Array,
        prior_nats: Array,
        mass: Array | None = None,
    ) -> "ScoredCandidates":
        """`prior_nats` is log P(y | z). Give `mass` where a peptide weighs more than its fragments show."""
        terms, support = scorer.terms_and_support(backend, scored, pairs)
        mass = pairs.masses.sum(axis=1, dtype=np.int64) if mass is None else mass
        precursor = window_points(scored.windows, window, mass) / POINTS_PER_NAT
        score = raw_nats(terms) + prior_nats + precursor - scored.log_z[scored.queries.spectrum[pairs.query]]
        return cls(backend, scorer, scored, pairs, window, mass, terms, support, prior_nats, precursor, score)

    def ranked(self, most: int, group: Array | None = None, selection_prior: Array | float = 0.0) -> Ranking:
        """Keep the `most` best sequences of each group, which is by default a spectrum.

        Of equal scores the first wins. `selection_prior` counts in the ranking, but not in the score.
        """
        spectrum = self.scored.queries.spectrum[self.pairs.query]
        group = spectrum if group is None else group
        selection = self.score + selection_prior
        order = np.lexsort((-selection, group))
        top = np.empty_like(order)
        top[order] = order[np.searchsorted(group[order], group[order])]
        # Positional isomers, and sequences that differ only in I and L, are one sequence.
        identity = row_hashes(SAME_MASS_CODE[self.pairs.codes], group)[order]
        _, first, sequence = np.unique(identity, return_index=True, return_inverse=True)
        odds = np.exp(selection - selection[top])[order]
        rival_odds = np.bincount(group[order], odds)[group[order]] - np.bincount(sequence, odds)[sequence]

        places = np.sort(first)
        is_kept = rank_within(group[order[places]]) < most
        places = places[is_kept & (odds[places] >= np.exp(-RUNNER_UP_MARGIN_NATS))]
        kept = order[places]
        delta_score = -np.log(np.maximum(rival_odds[places], 0) / odds[places] + np.exp(-LARGEST_DELTA_SCORE))
        # The best candidate meets those of other tiers with its plain score.
        prior = np.broadcast_to(selection_prior, group.shape)
        scores = self._scores(kept, delta_score, prior[kept] - prior[top[kept]])
        return Ranking(
            kept,
            self.scored.rows[spectrum[kept]],
            scores,
            _as_lists(self.pairs, kept),
            self.site_support[kept],
            group,
            selection,
        )

    def _scores(self, kept: Array, delta_score: Array, selection_prior: Array) -> Scores:
        queries, windows = self.scored.queries, self.scored.windows
        query, window, length = self.pairs.query[kept], self.window[kept], self.pairs.length[kept]
        fragments, intensities, prefix_ions, suffix_ions, ladder, strong, reused, error_steps, error_dppm = (
            self.terms[kept].T
        )
        matched = prefix_ions + suffix_ions
        mass_da, measured_da = (
            mass / UNITS_PER_DA + WATER for mass in (self.mass[kept], queries.mass[query])
        )
        middle_da = (windows.low[window].astype(np.int64) + windows.high[window]) / 2 / UNITS_PER_DA + WATER
        isotope = np.rint((measured_da - middle_da) / ISOTOPE_STEP).astype(np.int64)
        kind = self.scored.spectra.precursor_kind[self.scored.source_rows[queries.spectrum[query]]]
        measured_da[kind == PrecursorKind.WHOLE_WINDOW] = np.nan
        isotope[self.scorer.instrument.is_wide_at(measured_da) | np.isnan(measured_da)] = 0
        surprisal = _SURPRISAL[self.pairs.codes[kept]].cumsum(axis=1)[:, -1]  # summed alike at any padding
        by_query = np.argsort(query, kind="stable")
        angle = self.scorer.spectral_angles(self.backend, self.scored, take_pairs(self.pairs, kept[by_query]))
        return Scores(
            score=self.score[kept],
            selection_prior=selection_prior,
            delta_score=delta_score,
            denovo_deficit=surprisal + self.prior_nats[kept] - self.score[kept],
            fragment_score=fragments / POINTS_PER_NAT,
            intensity_score=intensities / POINTS_PER_NAT,
            spectral_angle=angle[np.argsort(by_query)],
            peptide_prior=self.prior_nats[kept],
            precursor_prior=self.precursor_nats[kept],
            charge=queries.charge[query],
            length=length,
            peptide_mass=mass_da,
            isotope_error=isotope,
            precursor_error_ppm=(measured_da - mass_da - isotope * ISOTOPE_STEP) / mass_da * 1e6,
            fragment_error_ppm=np.where(matched > 0, error_dppm / 10 / np.maximum(matched, 1), np.nan),
            summed_fragment_error=error_steps,
            prefix_ions=prefix_ions,
            suffix_ions=suffix_ions,
            longest_ladder=ladder,
            unsupported_sites=np.maximum(length - 1, 1)
            - np.sum(self.site_support[kept] >= POINTS_PER_NAT, axis=1),
            strong_peak_score=strong,
            reused_peak_score=reused / POINTS_PER_NAT,
        )


def _as_lists(pairs: Pairs, rows: Array) -> ArrowArray:
    length = pairs.length[rows]
    masses = pairs.masses[rows][np.arange(pairs.masses.shape[1]) < length[:, None]]
    return pa.ListArray.from_arrays(offsets_of(length).astype(np.int32), masses.astype(np.int32))


def row_hashes(matrix: Array, *columns: Array) -> Array:
    """Return a 64-bit hash of each row of integers, since sorting whole rows is slow."""
    factors = np.random.default_rng(0).integers(1 << 63, size=len(columns) + matrix.shape[1]) | 1
    hashes = np.einsum("ij,j->i", matrix, factors[len(columns) :])
    return np.asarray(hashes + sum(column * factor for column, factor in zip(columns, factors, strict=False)))


def rank_within(sorted_groups: Array) -> Array:
    """Number the members of each group from 0."""
    return np.asarray(np.arange(len(sorted_groups)) - np.searchsorted(sorted_groups, sorted_groups))


def equal_pairs(wanted: Array, sorted_values: Array) -> tuple[Array, Array]:
    """Return the index into each array of every pair of equal values, in the order of `wanted`."""
    first, last = np.searchsorted(sorted_values, wanted), np.searchsorted(sorted_values, wanted, "right")
    row = np.repeat(np.arange(len(wanted)), last - first)
    return row, first[row] + rank_within(row)


def best_of_each(group: Array, score: Array, count: int = 1) -> Array:
    """Return the ascending indices of each group's `count` best scores. The first of equal scores wins."""
    order = np.lexsort((-score, group))
    return np.sort(order[rank_within(group[order]) < count])
