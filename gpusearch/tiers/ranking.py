"""What the tiers share: the final score of each candidate, each spectrum's winner, and its description."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.cpu.score import TERMS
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
from gpusearch.scoring.precursors import window_points
from gpusearch.scoring.scorer import Evidence, Scorer, raw_nats
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.forms import PeptideSpace

Columns = dict[str, Any]  # one row for each spectrum that has a match

_FREQUENCY = np.bincount(SAME_MASS_CODE, by_code(RESIDUE_FREQUENCY), len(SAME_MASS_CODE))[SAME_MASS_CODE]
_SURPRISE = -np.log(np.maximum(_FREQUENCY, 0.01)) * (np.arange(len(_FREQUENCY)) > 0)
_LONE_LEAD = 12.0


@dataclass(frozen=True, eq=False)
class Search:
    """What a tier works with."""

    runner: Runner
    scorer: Scorer
    space: PeptideSpace
    decoys: int

    @property
    def backend(self) -> Backend:
        return self.runner.backend


@dataclass(frozen=True, eq=False)
class Ranking:
    """Of all candidates, then of the winners alone."""

    spectrum: Array
    score: Array
    winners: Array
    columns: Columns
    support: Array  # the evidence at the winners' breaks, in points


def rank(
    search: Search, seen: Evidence, pairs: Pairs, window: Array, prior_nats: Array, whole: Array | None = None
) -> Ranking:
    """score = θ · S(y) + log P(y | z) - log Z, with the precursor's error; the first of equal scores wins.

    `prior_nats` is log P(y | z). `whole` is the peptide's mass, where its fragments do not show all of it.
    """
    terms, support = search.scorer.terms_and_support(search.backend, seen, pairs)
    whole = pairs.masses.sum(axis=1, dtype=np.int64) if whole is None else whole
    precursor = window_points(seen.windows, window, whole) / POINTS_PER_NAT
    spectrum = seen.queries.spectrum[pairs.query]
    score = raw_nats(terms) + prior_nats + precursor - seen.log_z[spectrum]
    winners = best_of_each(spectrum, score)

    winner_of = winners[np.searchsorted(spectrum[winners], spectrum)]
    alike = SAME_MASS_CODE.take(pairs.codes)
    is_rival = (alike != alike[winner_of]).any(axis=1)
    rival = np.full(len(seen.rows), -np.inf)
    np.logaddexp.at(rival, spectrum[is_rival], score[is_rival])

    query, window, length = pairs.query[winners], window[winners], pairs.length[winners]
    term = dict(zip(TERMS, terms[winners].T.astype(np.float64), strict=True))
    breaks, matched = np.maximum(length - 1, 1), term["prefix_ions"] + term["suffix_ions"]
    mass_da = whole[winners] / UNITS_PER_DA + WATER
    error_da = seen.queries.mass[query] / UNITS_PER_DA + WATER - mass_da
    middle = (seen.windows.low[window].astype(np.int64) + seen.windows.high[window]) / 2
    is_wide = search.scorer.instrument.is_wide_at(seen.queries.mass[query] / UNITS_PER_DA + WATER)
    isotope = (
        np.rint((seen.queries.mass[query] - middle) / UNITS_PER_DA / ISOTOPE_STEP).astype(int) * ~is_wide
    )
    lead = np.minimum(score[winners] - rival[spectrum[winners]], _LONE_LEAD)
    columns = {
        "row": seen.rows[spectrum[winners]],
        "charge": seen.queries.charge[query],
        "score": score[winners],
        # -log P(y | spectrum) with no database: how far short of the best sequences the match falls
        "shortfall": _SURPRISE[pairs.codes[winners]].sum(axis=1) + prior_nats[winners] - score[winners],
        "sequence_confidence": 1 / (1 + np.exp(-lead)),
        "peptide_mass": mass_da,
        "isotope_error": isotope,
        "precursor_error_ppm": (error_da - isotope * ISOTOPE_STEP) / mass_da * 1e6,
        "fragment_error_ppm": np.where(matched > 0, term["ppm"] / 10 / np.maximum(matched, 1), np.nan),
        "matched_ions": matched.astype(np.int64),
        "feature_lead": lead,
        "feature_prior": prior_nats[winners],
        "feature_precursor": precursor[winners],
        "feature_residues": term["residues"] / POINTS_PER_NAT,
        "feature_evidence": np.arcsinh(term["evidence"] / POINTS_PER_NAT / 10),
        "feature_log_length": np.log(length),
        "feature_charge": np.minimum(seen.queries.charge[query], 4).astype(np.float64),
        "feature_prefix_share": term["prefix_ions"] / breaks,
        "feature_suffix_share": term["suffix_ions"] / breaks,
        "feature_ladder_share": term["ladder"] / breaks,
        "feature_strong_peaks": term["strong_peaks"],
        "feature_reused": term["reused"] / POINTS_PER_NAT,
        "feature_error_steps": (term["steps"] + 12) / (matched + 1),
    }
    return Ranking(spectrum, score, winners, columns, support[winners])


def best_of_each(group: Array, score: Array, count: int = 1) -> Array:
    """The rows of each group's best scores, in the order of the rows. The first of equal scores wins."""
    order = np.lexsort((-score, group))
    place = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.sort(order[place < count])
