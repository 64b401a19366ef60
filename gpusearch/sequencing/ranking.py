"""Ranks de novo candidates with the decision trees and the ranking network."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface.dtseq import Steps
from gpusearch.backends.interface.score import TERMS
from gpusearch.compiled import Array
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.precursors import window_points, window_queries
from gpusearch.scoring.scorer import ScoredSpectra, Scorer, raw_nats
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.candidates import DenovoCandidates, best_first, dp_candidates, recombine
from gpusearch.sequencing.features import ResidueFeatures, residue_features
from gpusearch.sequencing.isotopes import DEFAULT_ISOTOPE_RATE, likeliest_rate, with_isotope_rate
from gpusearch.sequencing.matching import ObservedPeaks
from gpusearch.sequencing.network import Network, exactly_summable
from gpusearch.spectra.preprocess import POINTS_PER_NAT, Peaks
from gpusearch.spectra.stored import StoredSpectra, sample_rows

BATCH_SPECTRA = 256
DP_CANDIDATES, RECOMBINED_CANDIDATES, RECOMBINATION_ROUNDS = 64, 16, 2
TREE_SCORE_WEIGHT = 0.5  # the weight of the trees' score where the network's score is added to it
_ISOTOPE_SAMPLE = 1000


class RankedCandidates(NamedTuple):
    """Candidates with their scores; `in_order` sorts them by spectrum, and then from best to worst."""

    candidates: DenovoCandidates
    score: Array  # in nats; the softmax over a spectrum's candidates gives their probabilities
    calibrated: Array  # the score of a search, θ · S(y) - log Z, with the precursor's prior

    def take(self, which: Array) -> "RankedCandidates":
        return RankedCandidates(self.candidates.take(which), self.score[which], self.calibrated[which])

    def merged(self, other: "RankedCandidates") -> "RankedCandidates":
        scores = (np.concatenate(columns) for columns in zip(self[1:], other[1:], strict=True))
        return RankedCandidates(self.candidates.joined(other.candidates), *scores).in_order()

    def in_order(self) -> "RankedCandidates":
        return self.take(best_first(self.candidates.spectrum, self.score, len(self.score)))


@dataclass(frozen=True, eq=False)
class Sequencer:
    """The model and settings for spectra of one kind. Without a network, the trees alone rank."""

    scorer: Scorer
    alphabet: DenovoAlphabet
    network: Network | None
    isotope_rate: float = DEFAULT_ISOTOPE_RATE

    @cached_property
    def steps(self) -> Steps:
        sd_da = float(self.scorer.instrument.fragment_errors.sd_at(np.array(700.0)))
        return self.alphabet.steps(self.scorer.model, sd_da)

    def fitted_to(self, backend: Backend, spectra: StoredSpectra, rows: Array) -> "Sequencer":
        """Return a copy whose isotope rate is fitted to a sample of these spectra."""
        scored = self.scorer.score_spectra(backend, spectra, sample_rows(spectra, rows, _ISOTOPE_SAMPLE))
        return replace(self, isotope_rate=likeliest_rate(scored))

    def open(self, backend: Backend, spectra: StoredSpectra, rows: Array) -> "SequencingBatch":
        """Score the peaks of these spectra, and return them as a batch that is ready for sequencing."""
        scored = with_isotope_rate(self.scorer.score_spectra(backend, spectra, rows), self.isotope_rate)
        peaks = self.scorer.peaks(spectra, rows)
        return SequencingBatch(
            self, backend, scored, peaks, ObservedPeaks.of(peaks, scored, self.scorer.model)
        )


@dataclass(frozen=True, eq=False)
class SequencingBatch:
    """A batch of scored spectra, with the steps that sequence them."""

    sequencer: Sequencer
    backend: Backend
    scored: ScoredSpectra
    peaks: Peaks
    observed: ObservedPeaks

    def __len__(self) -> int:
        return len(self.scored.rows)

    def dp_candidates(self, most: int = DP_CANDIDATES) -> DenovoCandidates:
        """Run the dynamic programme. Call it once, first, since it also recalibrates each spectrum's m/z."""
        found = dp_candidates(self.backend, self.scored, self.sequencer.steps, most)
        self.observed.recalibrate(self.pairs(found.take(np.diff(found.spectrum, prepend=-1) > 0)))
        return found

    def recombine(self, ranked: DenovoCandidates, most: int = RECOMBINED_CANDIDATES) -> DenovoCandidates:
        steps = self.sequencer.steps
        return recombine(ranked, len(self), steps.mass, steps.near, most)

    def pairs(self, found: DenovoCandidates) -> Pairs:
        alphabet = self.sequencer.alphabet
        query = window_queries(self.scored.windows)[found.window]
        return Pairs(query, found.length, found.values(alphabet.code), found.values(alphabet.mass))

    def residue_features(self, found: DenovoCandidates, pairs: Pairs) -> ResidueFeatures:
        return residue_features(self.observed, pairs, found.offsets(len(self)))

    def tree_scores(self, found: DenovoCandidates, pairs: Pairs, share: float) -> tuple[Array, Array]:
        """Return `share` of the trees' score plus the sequence and mass priors, and the calibrated score."""
        terms = self.terms(pairs)[0]
        trees = raw_nats(terms) - terms[:, TERMS.index("reused")] / POINTS_PER_NAT
        precursor = (
            window_points(self.scored.windows, found.window, pairs.masses.sum(axis=1)) / POINTS_PER_NAT
        )
        prior = found.values(exactly_summable(self.sequencer.alphabet.log_prior)).sum(axis=1)
        return share * trees + precursor + prior, trees + precursor - self.scored.log_z[found.spectrum]

    def score(self, found: DenovoCandidates) -> RankedCandidates:
        pairs, network = self.pairs(found), self.sequencer.network
        score, calibrated = self.tree_scores(found, pairs, TREE_SCORE_WEIGHT if network else 1.0)
        if network:
            score += network.sums(*self.residue_features(found, pairs))
        return RankedCandidates(found, score, calibrated)

    def sequence(self, most: int = DP_CANDIDATES) -> RankedCandidates:
        """Find candidates, rank them, and improve the best by recombination."""
        ranked = self.score(self.dp_candidates(most)).in_order()
        for _ in range(RECOMBINATION_ROUNDS):
            ranked = ranked.merged(self.score(self.recombine(ranked.candidates)))
        return ranked

    def best(self, ranked: RankedCandidates, top: int) -> RankedCandidates:
        """Return each spectrum's `top` best candidates among those within the precursor tolerance."""
        found, windows = ranked.candidates, self.scored.windows
        mass = found.values(self.sequencer.alphabet.mass).sum(axis=1)
        fitting = np.flatnonzero((windows.low[found.window] <= mass) & (mass <= windows.high[found.window]))
        return ranked.take(fitting[best_first(found.spectrum[fitting], ranked.score[fitting], top)])

    def terms(self, pairs: Pairs) -> tuple[Array, Array]:
        """Return the score kernel's TERMS, and the evidence at each fragmentation site in points."""
        order = np.argsort(pairs.query, kind="stable")
        terms, support = self.sequencer.scorer.terms_and_support(
            self.backend, self.scored, take_pairs(pairs, order)
        )
        back = np.argsort(order)
        return terms[back], support[back]
