"""Trains the two networks against the programme's own candidates, right and wrong."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.masses import to_units
from gpusearch.compiled import Array
from gpusearch.scoring.model import Model
from gpusearch.sequencing.accuracy import DenovoAccuracy, correct_residues
from gpusearch.sequencing.candidates import best_first
from gpusearch.sequencing.confidence import CONFIDENCE_FEATURES, confidence_features
from gpusearch.sequencing.features import FEATURES
from gpusearch.sequencing.labelled import LabelledSpectra
from gpusearch.sequencing.network import Minibatch, Network, fit
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.ranking import TREES_SHARE, SequencingBatch

_NATS_PER_RESIDUE = 4.0  # a candidate's worth falls by this much with each residue that is wrong
_CONTESTS_PER_LESSON, _ROWS_PER_LESSON = 16, 256
_FOLDS = 4
_JUDGED_RANKS = 5
_SAME_UNITS = int(to_units(0.01))  # the ranking must learn K from Q, and F from oxidised M


class RankingExample(NamedTuple):
    """The candidates of one spectrum."""

    key: int  # of its peptide
    rows: Array  # as in Described
    row_of: Array  # the row of each residue of each candidate, end to end
    length: Array
    base: Array  # the score without the network
    right: Array  # residues


def train_networks(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, start: Networks | None
) -> Networks:
    """The confidences are learned on a quarter of the peptides, before the ranking has seen those."""
    contests = [contest for labelled in sets for contest in contests_of(backend, labelled, model)]
    ranking = start.ranking if start else None
    early = [contest for contest in contests if contest.key % _FOLDS]
    ranking = fit_ranking(early, ranking, *((4, 0.0015) if ranking else (6, 0.004)))
    unseen = [labelled.take(labelled.keys % _FOLDS == 0) for labelled in sets]
    # Well-picked precursors alone would never teach what a doubtful mass does to the residues.
    unseen += [
        some.with_isotope_errors()
        for some in unseen
        if len(some) and some.instrument.precursor_tol.unit == "ppm"
    ]
    rows, right = confidence_examples(backend, unseen, model, ranking)
    confidence = fit_confidence(rows, right, start.confidence if start else None)
    known = np.unique(np.concatenate([labelled.keys for labelled in sets] + ([start.known] if start else [])))
    return Networks(fit_ranking(contests, ranking, 2, 0.0015), confidence, known)


def accuracy(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, ranking: Network | None
) -> DenovoAccuracy:
    right, lengths = [], []
    for labelled in sets:
        for batch, labels in labelled.batches(backend, model, ranking):
            best = batch.best(batch.sequence(), 1).candidates
            is_right = correct_residues(batch.pairs(best).masses, labels[best.spectrum])
            right.append(np.bincount(best.spectrum, is_right.sum(axis=1), len(batch)))
            lengths.append(np.count_nonzero(labels, axis=1))
    return DenovoAccuracy.of(np.concatenate(right), np.concatenate(lengths))


def contests_of(backend: Backend, labelled: LabelledSpectra, model: Model) -> list[RankingExample]:
    contests: list[RankingExample] = []
    first = 0
    for batch, labels in labelled.batches(backend, model, None):
        contests += _contests(batch, labels, labelled.keys[first : first + len(batch)])
        first += len(batch)
    return contests


def _contests(batch: SequencingBatch, labels: Array, keys: Array) -> Iterator[RankingExample]:
    found = batch.gather()
    # The best candidate is grafted, as it will be when the network has learned to pick it.
    for is_last in (False, True):
        right = correct_residues(batch.pairs(found).masses, labels[found.spectrum], _SAME_UNITS).sum(axis=1)
        order = best_first(found.spectrum, right, len(right))
        found, right = found.take(order), right[order]
        if not is_last:
            found = found.joined(batch.recombine(found))
    pairs, offsets = batch.pairs(found), found.offsets(len(batch))
    base = batch.tree_scores(found, pairs, TREES_SHARE)[0]
    rows, index = batch.residue_features(found, pairs)
    for spectrum, key in enumerate(keys.tolist()):
        some = slice(offsets[spectrum], offsets[spectrum + 1])
        if some.stop > some.start and np.ptp(right[some]) and right[some].max() > 2:
            used = index[some][index[some] >= 0]
            own = rows[used.min() : used.max() + 1]
            yield RankingExample(key, own, used - used.min(), found.length[some], base[some], right[some])


def fit_ranking(
    contests: Sequence[RankingExample], start: Network | None, epochs: int, rate: float
) -> Network:
    """Maximises the log of the candidates' mean worth, weighted by belief; none need be wholly right."""
    groups = _shuffled(len(contests), _CONTESTS_PER_LESSON, epochs)
    lessons = (_ranking_lesson([contests[nth] for nth in group]) for group in groups)
    return fit(start or Network.untrained(FEATURES), lessons, len(groups), rate, decay=0.1)


def _ranking_lesson(contests: Sequence[RankingExample]) -> Minibatch:
    _, rows, indices, lengths, bases, rights = zip(*contests, strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    index = np.concatenate([own + start for own, start in zip(indices, starts, strict=False)])
    length, base, right = map(np.concatenate, (lengths, bases, rights))
    contest = np.repeat(np.arange(len(contests)), list(map(len, lengths)))
    firsts = np.searchsorted(contest, np.arange(len(contests)))

    def softmax(score: Array) -> Array:
        odds = np.exp(score - np.maximum.reduceat(score, firsts)[contest])
        return np.asarray(odds / np.add.reduceat(odds, firsts)[contest])

    def slope_of(output: Array) -> Array:
        score = base + np.add.reduceat(output[index], np.cumsum(length) - length)
        slope = softmax(score) - softmax(score + _NATS_PER_RESIDUE * right)
        return np.bincount(index, np.repeat(slope, length), len(output))

    return np.concatenate(rows), slope_of


def confidence_examples(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, ranking: Network | None
) -> tuple[Array, Array]:
    """The confidence network's rows for the best few candidates, and whether each residue is right."""
    rows, right = [np.zeros((0, CONFIDENCE_FEATURES), np.int8)], [np.zeros(0, bool)]
    for labelled in sets:
        for batch, labels in labelled.batches(backend, model, ranking):
            ranked = batch.sequence()
            reported = batch.best(ranked, _JUDGED_RANKS)
            features = confidence_features(batch, ranked, reported)
            rows.append(features.rows)
            right.append(
                correct_residues(features.masses, labels[reported.candidates.spectrum])[features.masses > 0]
            )
    return np.concatenate(rows), np.concatenate(right)


def fit_confidence(rows: Array, right: Array, start: Network | None) -> Network:
    """Minimises the log loss, which calibrates."""

    def lesson(group: Array) -> Minibatch:
        return rows[group], lambda output: 0.5 + 0.5 * np.tanh(output / 2) - right[group]

    groups = _shuffled(len(rows), _ROWS_PER_LESSON, 1 if start else 4)
    network = start or Network.untrained(CONFIDENCE_FEATURES)
    return fit(network, map(lesson, groups), len(groups), 0.001 if start else 0.004, decay=0.5)


def _shuffled(count: int, size: int, epochs: int) -> list[Array]:
    random = np.random.default_rng(0)
    orders = [random.permutation(count) for _ in range(epochs)]
    return [order[first : first + size] for order in orders for first in range(0, count, size)]
