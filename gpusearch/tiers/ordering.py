"""Evidence beyond the score, which orders the reconstructions of one spectrum.

They mostly share their b and y ions, and differ where those are weak or missing. The network of de novo
sequencing reads the other ions there, and the predicted intensities tell one order of residues from another.
"""

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.compiled import Array, thread_count
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.sequencing.features import residue_features
from gpusearch.sequencing.matching import ObservedPeaks
from gpusearch.sequencing.network import Network
from gpusearch.tiers.ranking import ScoredCandidates, best_of_each

# Rescoring adds 20 more. Fits on bcereus_hcd and on human_qeplus_hcd each gave about 55 for the sum.
_NATS_PER_SPECTRAL_ANGLE = 35.0
_FURTHEST_BEHIND_NATS = 14.0  # this evidence seldom promotes a candidate from further behind


def ordering_evidence(candidates: ScoredCandidates, prior_nats: Array, network: Network | None) -> Array:
    """Return log odds to add to each candidate's score. Only their differences within a spectrum count."""
    backend, scorer, scored = candidates.backend, candidates.scorer, candidates.scored
    spectrum, score = scored.queries.spectrum[candidates.pairs.query], candidates.score + prior_nats
    best = best_of_each(spectrum, score)
    best_of = best[np.searchsorted(spectrum[best], spectrum)]
    is_close = score > score[best_of] - _FURTHEST_BEHIND_NATS
    pairs, evidence = take_pairs(candidates.pairs, is_close), np.zeros(len(score))
    if not is_close.any():
        return evidence
    evidence[is_close] = _NATS_PER_SPECTRAL_ANGLE * np.nan_to_num(
        scorer.spectral_angles(backend, scored, pairs)
    )
    if network:
        with thread_count(backend.threads):
            evidence[is_close] += _network_nats(
                network, scorer, scored, pairs, take_pairs(candidates.pairs, best)
            )
    return np.where(is_close, evidence - evidence[best_of], 0.0)


def _network_nats(
    network: Network, scorer: Scorer, scored: ScoredSpectra, pairs: Pairs, best: Pairs
) -> Array:
    """Sum the network's output over each peptide. `best` has the peptides that recalibrate the spectra."""
    observed = ObservedPeaks.of(scorer.peaks(scored.spectra, scored.source_rows), scored, scorer.model)
    observed.recalibrate(best)
    offsets = np.searchsorted(scored.queries.spectrum[pairs.query], np.arange(len(scored.rows) + 1))
    return network.sums(*residue_features(observed, pairs, offsets))
