"""The fragment evidence for every placement of some modifications on a peptide.

The ions of a fragmentation site depend only on how many of each modification lie before it. So the score
kernel is run once for each such count, or *state*, and dynamic programming sums over all placements.

A position counts residues from 1; 0 is the N terminus, and the peptide's length + 1 its C terminus.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Forest, Pairs
from gpusearch.backends.interface.score import score
from gpusearch.chemistry.masses import decode, to_units
from gpusearch.chemistry.neutral_losses import neutral_loss_da
from gpusearch.compiled import Array
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.spectra.preprocess import POINTS_PER_NAT

_WITHOUT_LOSSES = ("etd", "ecd")


class ShiftEvidence(NamedTuple):
    """The fragment evidence for one mass on one peptide, in nats."""

    by_position: Array
    unshifted: float  # if no fragment holds the mass

    def likelihoods(self) -> tuple[Array, float]:
        """Return the likelihood of each position, and that of no fragment holding the mass; the best is 1."""
        best = max(float(self.by_position.max()), self.unshifted)
        return np.exp(self.by_position - best), math.exp(self.unshifted - best)


def shift_evidence(
    backend: Backend, scorer: Scorer, scored: ScoredSpectra, bare: Pairs, mass_da: Array
) -> list[ShiftEvidence]:
    """Return the evidence for each position of one mass on each of the `bare` peptides, which lack it."""
    if not len(mass_da):
        return []
    behind, ahead = np.moveaxis(_state_evidence(backend, scorer, scored, bare, mass_da[:, None], [1]), 1, 0)
    gain = np.cumsum(np.pad(behind - ahead, [(0, 0), (1, 0)]), axis=1)
    by_residue = ahead.sum(axis=1, keepdims=True) + gain
    unshifted = _support(backend, scorer, scored, bare).sum(axis=1)
    return [
        ShiftEvidence(np.concatenate([nats[:1], nats[:length], nats[length - 1 : length]]), float(plain))
        for nats, plain, length in zip(by_residue, unshifted, bare.length.tolist(), strict=True)
    ]


def position_probabilities(
    backend: Backend, scorer: Scorer, scored: ScoredSpectra, bare: Pairs, mass_da: Array,
    counts: Sequence[int], log_prior: Array,
) -> Array:  # fmt: skip
    """Return the probability of each modification at each position, as [peptide, modification, position].

    Each of the `bare` peptides lacks `counts[m]` copies of the modification of mass `mass_da[m]`. `log_prior`
    has the shape of the result, with -inf where a modification does not fit. A position takes one at most.
    """
    masses = np.broadcast_to(mass_da, (len(bare.length), len(mass_da)))
    evidence = _state_evidence(backend, scorer, scored, bare, masses, counts)
    return sum_over_placements(np.pad(evidence, [(0, 0), (0, 0), (1, 1)]), counts, log_prior)


def sum_over_placements(evidence: Array, counts: Sequence[int], log_prior: Array) -> Array:
    """Return the marginal probabilities of the placements, by the forward-backward algorithm.

    `evidence[peptide, state, position]` counts where the modifications up to that position make that state.
    """
    states = _states(counts)
    strides = np.cumprod([1, *(count + 1 for count in counts[:0:-1])])[::-1]
    before = {m: np.flatnonzero(states[:, m] < count) for m, count in enumerate(counts) if count}
    peptides, _, positions = evidence.shape

    forward = np.full((positions + 1, peptides, len(states)), -np.inf)
    forward[0, :, 0] = 0.0
    for at in range(positions):
        reached = forward[at].copy()
        for m, old in before.items():
            new = old + strides[m]
            reached[:, new] = np.logaddexp(reached[:, new], forward[at][:, old] + log_prior[:, m, at, None])
        forward[at + 1] = reached + evidence[:, :, at]

    probability, backward = np.zeros(log_prior.shape), np.full((peptides, len(states)), -np.inf)
    backward[:, -1] = -forward[-1, :, -1]
    for at in reversed(range(positions)):
        later = backward + evidence[:, :, at]
        backward = later.copy()
        for m, old in before.items():
            placed = later[:, old + strides[m]] + log_prior[:, m, at, None]
            probability[:, m, at] = np.exp(forward[at][:, old] + placed).sum(axis=1)
            backward[:, old] = np.logaddexp(backward[:, old], placed)
    return probability


def _states(counts: Sequence[int]) -> Array:
    """Return how many of each modification lie before a site, as [state, modification], from none to all."""
    return np.array(list(product(*(range(count + 1) for count in counts))))


def _state_evidence(
    backend: Backend, scorer: Scorer, scored: ScoredSpectra, bare: Pairs, mass_da: Array,
    counts: Sequence[int],
) -> Array:  # fmt: skip
    """Return the nats of the site after each residue, as [peptide, state, residue].

    `mass_da` is [peptide, modification]. A modified fragment counts as itself or its neutral loss, if better.
    """
    states = _states(counts)
    held = np.stack([states, np.array(counts) - states], axis=1)  # [state, side, modification]
    added = np.einsum("pm,sem->pse", to_units(mass_da), held)  # [peptide, state, side]

    def nats(peptide: Array, at_ends: Array) -> Array:
        trials = take_pairs(bare, peptide)
        trials.masses[:, 0] += at_ends[:, 0]
        trials.masses[np.arange(len(peptide)), trials.length - 1] += at_ends[:, 1]
        return _support(backend, scorer, scored, trials)

    every = np.repeat(np.arange(len(added)), len(states))
    intact = nats(every, added.reshape(-1, 2)).reshape(len(added), len(states), -1)
    loss = to_units(_losses_da(scorer, bare, mass_da * (np.array(counts) > 0)))
    peptide, state, side, m = np.nonzero((loss > 0)[:, None, None, :] & (held > 0))
    if not len(peptide):
        return intact
    after_loss = nats(peptide, added[peptide, state] - loss[peptide, m, None] * (side[:, None] == [0, 1]))
    gain = np.zeros((2, *intact.shape))
    np.maximum.at(gain, (side, peptide, state), after_loss - intact[peptide, state])
    return np.asarray(intact + gain.sum(axis=0))


def _losses_da(scorer: Scorer, peptides: Pairs, mass_da: Array) -> Array:
    if scorer.model.fragmentation in _WITHOUT_LOSSES:
        return np.zeros(mass_da.shape)
    rows = zip(map(decode, peptides.codes), mass_da.tolist(), strict=True)
    return np.array([[neutral_loss_da(mass, sequence) for mass in masses] for sequence, masses in rows])


def _support(backend: Backend, scorer: Scorer, scored: ScoredSpectra, pairs: Pairs) -> Array:
    """Return the evidence of the site after each residue. Sixteenths of a nat add up exactly in any order."""
    no_trees = Forest(*(array[:0] for array in scorer.model.forests["breaks"]))
    _, points = backend.run(score, scored.ions, scored.shapes, scored.queries, pairs, no_trees)
    return np.asarray(points / POINTS_PER_NAT)
