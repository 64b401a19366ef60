"""What the tiers share: the final score of each candidate, each spectrum's winner, and its description."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface.score import TERMS
from gpusearch.chemistry.masses import (
    ISOTOPE_STEP,
    RESIDUE_FREQUENCY,
    SAME_MASS_CODE,
    UNITS_PER_DA,
    WATER,
    by_code,
)
from gpusearch.compiled import Array
from gpusearch.execution.passes import Runner
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.precursors import window_points
from gpusearch.scoring.scorer import ScoredSpectra, Scorer, raw_nats
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.peptidoforms import PeptideSpace

Columns = dict[str, Any]  # one row for each spectrum that has a match

_FREQUENCY = np.bincount(SAME_MASS_CODE, by_code(RESIDUE_FREQUENCY), len(SAME_MASS_CODE))[SAME_MASS_CODE]
_SURPRISE = -np.log(np.maximum(_FREQUENCY, 0.01)) * (np.arange(len(_FREQUENCY)) > 0)
_LONE_LEAD = 12.0


@dataclass(frozen=True, eq=False)
class SearchContext:
    """What a tier works with."""

    runner: Runner
    scorer: Scorer
    space: PeptideSpace
    decoys_per_target: int

    @property
    def backend(self) -> Backend:
        return self.runner.backend


@dataclass(frozen=True, eq=False)
class Ranking:
    """Of all candidates, then of the winners alone, in the order of their groups."""

    group: Array
    score: Array
    winners: Array
    columns: Columns
    support: Array  # the evidence at the winners' breaks, in points


@dataclass(frozen=True, eq=False)
class ScoredCandidates:
    """Candidates, each with its score: θ · S(y) + log P(y | z) - log Z, with the precursor's error."""

    instrument: Instrument
    scored: ScoredSpectra
    pairs: Pairs
    window: Array
    whole: Array
    terms: Array
    support: Array
    prior_nats: Array
    precursor_nats: Array
    score: Array

    @classmethod
    def of(
        cls, backend: Backend, scorer: Scorer, scored: ScoredSpectra, pairs: Pairs, window: Array, prior_nats: Array,
        whole: Array | None = None,
    ) -> "ScoredCandidates":  # fmt: skip
        """`prior_nats` is log P(y | z). `whole` is the mass, where fragments do not show it all."""
        terms, support = scorer.terms_and_support(backend, scored, pairs)
        whole = pairs.masses.sum(axis=1, dtype=np.int64) if whole is None else whole
        precursor = window_points(scored.windows, window, whole) / POINTS_PER_NAT
        score = raw_nats(terms) + prior_nats + precursor - scored.log_z[scored.queries.spectrum[pairs.query]]
        return cls(
            scorer.instrument, scored, pairs, window, whole, terms, support, prior_nats, precursor, score
        )

    def ranked(self, group: Array, favour_nats: Array | float = 0.0) -> Ranking:
        """Each group's winner; the first of equal scores wins. Favour picks it, but is not in its score."""
        score = self.score + favour_nats
        winners = best_of_each(group, score)
        winners = winners[np.argsort(group[winners])]
        winner_of = np.searchsorted(group[winners], group)
        alike = SAME_MASS_CODE[self.pairs.codes]
        is_rival = (alike != alike[winners[winner_of]]).any(axis=1)
        odds = np.bincount(winner_of, np.exp(score - score[winners[winner_of]]) * is_rival, len(winners))
        columns = self.columns(winners) | {
            "feature_lead": -np.log(odds + np.exp(-_LONE_LEAD)),
        }
        return Ranking(group, score, winners, columns, self.support[winners])

    def columns(self, rows: Array) -> Columns:
        scored, query, window, length = (
            self.scored,
            self.pairs.query[rows],
            self.window[rows],
            self.pairs.length[rows],
        )
        term = dict(zip(TERMS, self.terms[rows].T.astype(np.float64), strict=True))
        breaks, matched = np.maximum(length - 1, 1), term["prefix_ions"] + term["suffix_ions"]
        mass_da, measured_da = (
            mass / UNITS_PER_DA + WATER for mass in (self.whole[rows], scored.queries.mass[query])
        )
        middle_da = (
            scored.windows.low[window].astype(np.int64) + scored.windows.high[window]
        ) / 2 / UNITS_PER_DA + WATER
        isotope = np.rint((measured_da - middle_da) / ISOTOPE_STEP).astype(int) * ~self.instrument.is_wide_at(
            measured_da
        )
        # -log P(y | spectrum) with no database: how far short of the best sequences the match falls
        shortfall = _SURPRISE[self.pairs.codes[rows]].sum(axis=1) + self.prior_nats[rows] - self.score[rows]
        return {
            "row": scored.rows[scored.queries.spectrum[query]],
            "charge": scored.queries.charge[query],
            "score": self.score[rows],
            "shortfall": shortfall,
            "peptide_mass": mass_da,
            "isotope_error": isotope,
            "precursor_error_ppm": (measured_da - mass_da - isotope * ISOTOPE_STEP) / mass_da * 1e6,
            "fragment_error_ppm": np.where(matched > 0, term["ppm"] / 10 / np.maximum(matched, 1), np.nan),
            "matched_ions": matched.astype(np.int64),
            "feature_shortfall": np.minimum(shortfall, 40),
            "feature_unseen": breaks - np.sum(self.support[rows] >= POINTS_PER_NAT, axis=1, dtype=np.float64),
            "feature_prior": self.prior_nats[rows],
            "feature_precursor": self.precursor_nats[rows],
            "feature_residues": term["residues"] / POINTS_PER_NAT,
            "feature_evidence": np.arcsinh(term["evidence"] / POINTS_PER_NAT / 10),
            "feature_log_length": np.log(length),
            "feature_charge": np.minimum(scored.queries.charge[query], 4).astype(np.float64),
            "feature_prefix_share": term["prefix_ions"] / breaks,
            "feature_suffix_share": term["suffix_ions"] / breaks,
            "feature_ladder_share": term["ladder"] / breaks,
            "feature_strong_peaks": term["strong_peaks"],
            "feature_reused": term["reused"] / POINTS_PER_NAT,
            "feature_error_steps": (term["steps"] + 12) / (matched + 1),
        }


def rank(
    search: SearchContext,
    scored: ScoredSpectra,
    pairs: Pairs,
    window: Array,
    prior_nats: Array,
    whole: Array | None = None,
) -> Ranking:
    """Each spectrum's best candidate."""
    candidate_scores = ScoredCandidates.of(
        search.backend, search.scorer, scored, pairs, window, prior_nats, whole
    )
    return candidate_scores.ranked(scored.queries.spectrum[pairs.query])


def best_of_each(group: Array, score: Array, count: int = 1) -> Array:
    """The rows of each group's best scores, in the order of the rows. The first of equal scores wins."""
    order = np.lexsort((-score, group))
    place = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.sort(order[place < count])
