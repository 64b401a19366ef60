"""Gathers candidates fast, then ranks them with the whole model."""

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
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.scorer import ScoredSpectra, Scorer, raw_nats
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.candidates import DenovoCandidates, best_first, gather, recombine
from gpusearch.sequencing.features import ResidueFeatures, residue_features
from gpusearch.sequencing.isotopes import USUAL_RATE, likeliest_rate, with_isotope_rate
from gpusearch.sequencing.matching import ObservedPeaks
from gpusearch.sequencing.network import Network
from gpusearch.spectra.preprocess import POINTS_PER_NAT, Peaks
from gpusearch.spectra.stored import StoredSpectra

BATCH_SPECTRA = 256
GATHERED, RECOMBINED, ROUNDS = 64, 16, 2
TREES_SHARE = 0.5  # of the trees' score, where the network adds its own
_ISOTOPE_SAMPLE = 1000


class RankedCandidates(NamedTuple):
    """Candidates by spectrum, the best first."""

    candidates: DenovoCandidates
    score: Array  # in nats: their softmax is the model's belief
    calibrated: Array  # the search's formula: θ · S(y) - log Z, with the precursor's prior

    def take(self, which: Array) -> "RankedCandidates":
        return RankedCandidates(self.candidates.take(which), self.score[which], self.calibrated[which])

    def merged(self, other: "RankedCandidates") -> "RankedCandidates":
        scores = (np.concatenate(columns) for columns in zip(self[1:], other[1:], strict=True))
        return RankedCandidates(self.candidates.joined(other.candidates), *scores).in_order()

    def in_order(self) -> "RankedCandidates":
        return self.take(best_first(self.candidates.spectrum, self.score, len(self.score)))


@dataclass(frozen=True, eq=False)
class Sequencer:
    """All that stays the same for a group of spectra. With no network, the trees alone rank."""

    scorer: Scorer
    letters: DenovoAlphabet
    network: Network | None
    isotope_rate: float = USUAL_RATE

    @cached_property
    def steps(self) -> Steps:
        sd_da = float(self.scorer.instrument.fragment_errors.sd_at(np.array(700.0)))
        return self.letters.steps(self.scorer.model, sd_da)

    def fitted_to(self, backend: Backend, spectra: StoredSpectra, rows: Array) -> "Sequencer":
        """With the isotope rate of these spectra."""
        seen = self.scorer.score_spectra(backend, spectra, evenly(rows, _ISOTOPE_SAMPLE))
        return replace(self, isotope_rate=likeliest_rate(seen))

    def open(self, backend: Backend, spectra: StoredSpectra, rows: Array) -> "SequencingBatch":
        seen = with_isotope_rate(self.scorer.score_spectra(backend, spectra, rows), self.isotope_rate)
        peaks = self.scorer.peaks(spectra, rows)
        return SequencingBatch(self, backend, seen, peaks, ObservedPeaks.of(peaks, seen, self.scorer.model))


@dataclass(frozen=True, eq=False)
class SequencingBatch:
    """Some spectra, with their evidence."""

    sequencer: Sequencer
    backend: Backend
    seen: ScoredSpectra
    peaks: Peaks
    observed: ObservedPeaks

    def __len__(self) -> int:
        return len(self.seen.rows)

    def gather(self, most: int = GATHERED) -> DenovoCandidates:
        """Call once, first: it also corrects each spectrum's masses by its best candidate."""
        found = gather(self.backend, self.seen, self.sequencer.steps, most)
        self.observed.recalibrate(self.pairs(found.take(np.diff(found.spectrum, prepend=-1) > 0)))
        return found

    def recombine(self, ranked: DenovoCandidates, most: int = RECOMBINED) -> DenovoCandidates:
        steps = self.sequencer.steps
        return recombine(ranked, len(self), steps.mass, steps.near, most)

    def pairs(self, found: DenovoCandidates) -> Pairs:
        letters = self.sequencer.letters
        query = window_queries(self.seen.windows)[found.window]
        return Pairs(query, found.length, found.values(letters.code), found.values(letters.mass))

    def residue_features(self, found: DenovoCandidates, pairs: Pairs) -> ResidueFeatures:
        return residue_features(self.observed, pairs, found.offsets(len(self)))

    def tree_scores(self, found: DenovoCandidates, pairs: Pairs, share: float) -> tuple[Array, Array]:
        """`share` of the trees' score with the priors of sequence and mass; and the calibrated score."""
        terms = self.terms(pairs)[0]
        trees = raw_nats(terms) - terms[:, TERMS.index("reused")] / POINTS_PER_NAT
        precursor = window_points(self.seen.windows, found.window, pairs.masses.sum(axis=1)) / POINTS_PER_NAT
        prior = found.values(_rounded(self.sequencer.letters.log_prior)).sum(axis=1)
        return share * trees + precursor + prior, trees + precursor - self.seen.log_z[found.spectrum]

    def score(self, found: DenovoCandidates) -> RankedCandidates:
        pairs, network = self.pairs(found), self.sequencer.network
        score, calibrated = self.tree_scores(found, pairs, TREES_SHARE if network else 1.0)
        if network:
            rows, index = self.residue_features(found, pairs)
            score += np.append(_rounded(network.predict(rows)), 0)[index].sum(axis=1)
        return RankedCandidates(found, score, calibrated)

    def sequence(self, most: int = GATHERED) -> RankedCandidates:
        ranked = self.score(self.gather(most)).in_order()
        for _ in range(ROUNDS):
            ranked = ranked.merged(self.score(self.recombine(ranked.candidates)))
        return ranked

    def best(self, ranked: RankedCandidates, top: int) -> RankedCandidates:
        """The first of each spectrum among those within the precursor's tolerance."""
        found, windows = ranked.candidates, self.seen.windows
        mass = found.values(self.sequencer.letters.mass).sum(axis=1)
        fitting = np.flatnonzero((windows.low[found.window] <= mass) & (mass <= windows.high[found.window]))
        return ranked.take(fitting[best_first(found.spectrum[fitting], ranked.score[fitting], top)])

    def terms(self, pairs: Pairs) -> tuple[Array, Array]:
        """The score kernel's TERMS, and the evidence at each break in points."""
        order = np.argsort(pairs.query, kind="stable")
        terms, support = self.sequencer.scorer.terms_and_support(
            self.backend, self.seen, take_pairs(pairs, order)
        )
        back = np.argsort(order)
        return terms[back], support[back]


def _rounded(nats: Array) -> Array:
    """To 1,024ths, whose sums are exact: others would round by the batch's width."""
    return np.asarray(np.rint(nats.astype(np.float64) * 1024) / 1024)
