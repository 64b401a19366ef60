"""The one rule by which every job estimates its error rates.

Among the matches down to a threshold, let T be the targets and D the decoys, of which K were searched for
each target. Then

    FDR = (D / K + U) / T,    U = min(m / K, B)

U stands for the false targets that no decoy happened to mirror. The decoys put it at one more decoy, which
is seen m times if the doubtful targets are. The scores put it at no more than B, the bound on the matches
that reach the weakest score by chance. Above the best decoy, B is also at most what an exponential fit to
the best decoys predicts. docs/methods/search.md gives the reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.compiled import Array

# Further matches of a peptide in one run are not counted, or they would carry weak ones of other peptides.
MOST_COUNTED_REPEATS = 10
_TAIL_DECOYS = 20
_TAIL_CAUTION = 1.25  # about one standard error of a scale that is fitted to so many decoys
_NO_BOUND = 1e30
_SMALLEST_RATE = 1e-6  # the bound is not trusted beyond this


class Repeats(NamedTuple):
    """Matches to one sequence are right or wrong together."""

    sequence: Array  # a number for each sequence
    run: Array

    @classmethod
    def of(cls, sequences: Sequence[str], files: Sequence[str]) -> "Repeats":
        return cls(*(pd.factorize(np.array(texts, object))[0] for texts in (sequences, files)))


@dataclass(frozen=True, eq=False)
class RankedMatches:
    """The best match of each spectrum or read, or else peptides or proteins, that share one error rate."""

    scores: Array  # by which they are ranked; equal ones are accepted together
    is_decoy: Array
    decoys_per_target: int = 1
    chance: Array | None = None  # from `chance_matches`; NaN or None where the score gives no bound
    repeats: Repeats | None = None

    def take(self, rows: Array, decoys_per_target: int | None = None) -> "RankedMatches":
        return RankedMatches(
            self.scores[rows],
            self.is_decoy[rows],
            self.decoys_per_target if decoys_per_target is None else decoys_per_target,
            None if self.chance is None else self.chance[rows],
            None if self.repeats is None else Repeats(*(values[rows] for values in self.repeats)),
        )

    def q_values(self) -> Array:
        """Return the lowest FDR that accepts each match, or 1 if its score speaks against it."""
        tally = self._tally
        false_targets = tally.decoys / max(self.decoys_per_target, 1) + tally.unmirrored
        rate = np.divide(false_targets, tally.targets, out=np.ones(len(tally.rows)), where=tally.targets > 0)
        lowest = np.minimum.accumulate(rate[tally.last_tied][::-1])[::-1]
        return self._in_given_order(lowest.clip(max=1), otherwise=1.0)

    def false_targets_above(self) -> Array:
        """Return how many false targets are expected to rank as high as each match, be it decoy or target."""
        tally = self._tally
        allowance = np.minimum(tally.doubtful_repeats / self.decoys_per_target, tally.bound)[tally.last_tied]
        return self._in_given_order(tally.decoys_above / self.decoys_per_target + allowance, otherwise=np.inf)

    def error_probabilities(self) -> Array:
        """Return the chance that a target in each match's place is false, or 1 if its score says so.

        It is the local ratio of decoys to K · targets, with m decoys added at the top.
        """
        tally = self._tally
        if not len(tally.rows):
            return np.ones(len(self.scores))
        is_decoy = self.is_decoy[tally.rows]
        level = np.unique(tally.last_tied, return_inverse=True)[1]
        decoys, targets = (np.bincount(level, tally.is_counted & kind) for kind in (is_decoy, ~is_decoy))
        decoys[0] += tally.doubtful_repeats[tally.decoys_above == 0][-1]
        local = self._in_given_order(_rising_ratio(decoys, targets)[level] / self.decoys_per_target, 1.0)
        return np.asarray(np.minimum(local, self.false_targets_above()).clip(_SMALLEST_RATE, 1))

    def _in_given_order(self, values: Array, otherwise: float) -> Array:
        result = np.full(len(self.scores), otherwise)
        result[self._tally.rows] = values
        return result

    @cached_property
    def _tally(self) -> "_Tally":
        return _Tally.of(self)


def q_values(scores: Array, is_decoy: Array, decoys_per_target: int = 1) -> Array:
    """Return the q-values of independent matches by their decoys alone: (D + 1) / (K · T)."""
    return RankedMatches(scores, is_decoy, decoys_per_target).q_values()


class _Tally(NamedTuple):
    """The matches that compete, from the best, each with the terms of the rule at its own threshold."""

    rows: Array
    last_tied: Array  # the place of the last match with the same score
    is_counted: Array
    decoys_above: Array  # those with a higher score
    targets: Array  # T
    decoys: Array  # D
    doubtful_repeats: Array  # m
    bound: Array  # B
    unmirrored: Array  # U

    @classmethod
    def of(cls, matches: RankedMatches) -> "_Tally":
        chance = np.full(len(matches.scores), np.nan) if matches.chance is None else matches.chance
        rows = np.flatnonzero(chance != np.inf)
        rows = rows[np.lexsort((chance[rows], -matches.scores[rows]))]
        chance, is_decoy = np.nan_to_num(chance[rows], nan=_NO_BOUND), matches.is_decoy[rows]
        best_of_sequence, is_counted = _find_repeats(matches.repeats, rows, is_decoy)
        targets, decoys = np.cumsum(is_counted & ~is_decoy), np.cumsum(is_counted & is_decoy)

        # Each target sequence weighs as much as its best match could be due to chance.
        doubt = np.where(is_decoy, 0.0, chance[best_of_sequence])
        summed_doubt = np.cumsum(doubt * (best_of_sequence == np.arange(len(rows))))
        doubtful_repeats = np.divide(
            np.cumsum(doubt * is_counted), summed_doubt, out=np.ones(len(rows)), where=summed_doubt > 0
        ).round(9)  # so that the order in which ties were summed leaves no trace
        by_decoys = doubtful_repeats / matches.decoys_per_target if matches.decoys_per_target else np.inf

        bound = np.maximum.accumulate(chance)
        is_distinct_decoy = is_decoy & (best_of_sequence == np.arange(len(rows)))
        in_tail = by_decoys * _share_beyond(matches.scores[rows], matches.scores[rows[is_distinct_decoy]])
        bound = np.where(chance < _NO_BOUND, np.fmin(bound, in_tail), bound)
        bound_per_target = np.maximum(bound / np.cumsum(~is_decoy).clip(min=1), _SMALLEST_RATE)
        descending = -matches.scores[rows]
        return cls(
            rows=rows,
            last_tied=np.searchsorted(descending, descending, side="right") - 1,
            is_counted=is_counted,
            decoys_above=np.append(0, decoys)[np.searchsorted(descending, descending)],
            targets=targets,
            decoys=decoys,
            doubtful_repeats=doubtful_repeats,
            bound=bound,
            unmirrored=np.minimum(by_decoys, bound_per_target * targets),
        )


def _share_beyond(scores: Array, falling_decoy_scores: Array) -> Array:
    """Return the share of the chance matches above the best decoy that reach each score, or NaN if unknown.

    The best decoys fall off about exponentially. The scale is widened, in case false targets fall slower.
    """
    if len(falling_decoy_scores) <= _TAIL_DECOYS:
        return np.full(len(scores), np.nan)
    best = falling_decoy_scores[: _TAIL_DECOYS + 1]
    scale = _TAIL_CAUTION * np.mean(best[:-1] - best[-1])
    lead = np.maximum(scores - best[0], 0)
    return np.where((lead > 0) & (scale > 0), np.exp(-lead / max(scale, 1e-9)), np.nan)


def _find_repeats(repeats: Repeats | None, rows: Array, is_decoy: Array) -> tuple[Array, Array]:
    """Return for each of `rows` the place of its sequence's first match, and whether it is counted."""
    if repeats is None or not len(rows):
        return np.arange(len(rows)), np.ones(len(rows), np.bool_)
    _, first, sequence = np.unique(
        2 * repeats.sequence[rows].astype(np.int64) + is_decoy, return_index=True, return_inverse=True
    )
    in_run = pd.Series(repeats.run[rows].astype(np.int64) * len(rows) + sequence)
    return first[sequence], in_run.groupby(in_run, sort=False).cumcount().to_numpy() < MOST_COUNTED_REPEATS


def _rising_ratio(decoys: Array, targets: Array) -> Array:
    """Fit the ratio of decoys to targets as a step function that rises (pool adjacent violators)."""
    # Neighbours with the same share of decoys always end in one pool, and most have a share of 0.
    counts = decoys + targets
    filled = np.flatnonzero(counts)
    share = decoys[filled] / counts[filled]
    starts_run = np.zeros(len(counts), np.bool_)
    starts_run[filled[1:]] = share[1:] != share[:-1]
    run_of = np.cumsum(starts_run)
    pools: list[tuple[float, float, int]] = []
    for found, count in zip(*(np.bincount(run_of, one).tolist() for one in (decoys, counts)), strict=True):
        width = 1
        while pools and pools[-1][0] * count >= found * pools[-1][1]:
            above = pools.pop()
            found, count, width = found + above[0], count + above[1], width + above[2]
        pools.append((found, count, width))
    ratios = [found / max(count - found, 1e-9) for found, count, _ in pools]
    return np.asarray(np.repeat(ratios, [width for *_, width in pools])[run_of])
