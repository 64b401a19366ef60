"""Trains the ranking and confidence networks on the dynamic programme's own candidates."""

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
from gpusearch.sequencing.ranking import TREE_SCORE_WEIGHT, SequencingBatch

_NATS_PER_RESIDUE = 4.0  # the log of a candidate's reward falls by this much for each wrong residue
_SPECTRA_PER_MINIBATCH, _ROWS_PER_MINIBATCH = 16, 256
_FOLDS = 4
_CONFIDENCE_RANKS = 5
# Narrow, so that the ranking learns to tell K from Q, and F from oxidised M.
_SAME_UNITS = int(to_units(0.01))


class RankingExample(NamedTuple):
    """The candidates of one spectrum, as a training example for the ranking network."""

    key: int  # the `peptide_keys` value of the label
    rows: Array  # as in ResidueFeatures
    row_of: Array  # the row of each residue of each candidate, end to end
    length: Array
    base: Array  # the score without the network
    correct: Array  # the number of correct residues in each candidate


def train_networks(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, start: Networks | None
) -> Networks:
    """Train both networks, from `start` or from random weights.

    The confidence network trains on a quarter of the peptides, before the ranking network has seen those.
    """
    examples = [example for labelled in sets for example in ranking_examples(backend, labelled, model)]
    ranking = start.ranking if start else None
    training_folds = [example for example in examples if example.key % _FOLDS]
    ranking = fit_ranking(training_folds, ranking, *((4, 0.0015) if ranking else (6, 0.004)))
    held_out = [labelled.take(labelled.keys % _FOLDS == 0) for labelled in sets]
    # Labelled precursors seldom have isotope errors, so some are simulated for the network to learn from.
    held_out += [
        some.with_isotope_errors()
        for some in held_out
        if len(some) and some.instrument.precursor_tol.unit == "ppm"
    ]
    rows, correct = confidence_examples(backend, held_out, model, ranking)
    confidence = fit_confidence(rows, correct, start.confidence if start else None)
    known = np.unique(np.concatenate([labelled.keys for labelled in sets] + ([start.known] if start else [])))
    return Networks(fit_ranking(examples, ranking, 2, 0.0015), confidence, known)


def accuracy(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, ranking: Network | None
) -> DenovoAccuracy:
    """Sequence the labelled spectra, and compare each one's best peptide with its label."""
    correct, lengths = [], []
    for labelled in sets:
        for batch, labels in labelled.batches(backend, model, ranking):
            best = batch.best(batch.sequence(), 1).candidates
            is_correct = correct_residues(batch.pairs(best).masses, labels[best.spectrum])
            correct.append(np.bincount(best.spectrum, is_correct.sum(axis=1), len(batch)))
            lengths.append(np.count_nonzero(labels, axis=1))
    return DenovoAccuracy.of(np.concatenate(correct), np.concatenate(lengths))


def ranking_examples(backend: Backend, labelled: LabelledSpectra, model: Model) -> list[RankingExample]:
    examples: list[RankingExample] = []
    first = 0
    for batch, labels in labelled.batches(backend, model, None):
        examples += _examples_of_batch(batch, labels, labelled.keys[first : first + len(batch)])
        first += len(batch)
    return examples


def _examples_of_batch(batch: SequencingBatch, labels: Array, keys: Array) -> Iterator[RankingExample]:
    found = batch.dp_candidates()
    # Recombine the most correct candidate, which a trained network would rank first.
    for is_last in (False, True):
        correct = correct_residues(batch.pairs(found).masses, labels[found.spectrum], _SAME_UNITS).sum(axis=1)
        order = best_first(found.spectrum, correct, len(correct))
        found, correct = found.take(order), correct[order]
        if not is_last:
            found = found.joined(batch.recombine(found))
    pairs, offsets = batch.pairs(found), found.offsets(len(batch))
    base = batch.tree_scores(found, pairs, TREE_SCORE_WEIGHT)[0]
    rows, index = batch.residue_features(found, pairs)
    for spectrum, key in enumerate(keys.tolist()):
        some = slice(offsets[spectrum], offsets[spectrum + 1])
        if some.stop > some.start and np.ptp(correct[some]) and correct[some].max() > 2:
            used = index[some][index[some] >= 0]
            own = rows[used.min() : used.max() + 1]
            yield RankingExample(key, own, used - used.min(), found.length[some], base[some], correct[some])


def fit_ranking(
    examples: Sequence[RankingExample], start: Network | None, epochs: int, learning_rate: float
) -> Network:
    """Maximise the log of the expected reward under the softmax of the candidates' scores.

    The reward grows with the number of correct residues, so no candidate needs to be wholly correct.
    """
    selections = _minibatch_indices(len(examples), _SPECTRA_PER_MINIBATCH, epochs)
    minibatches = (_ranking_minibatch([examples[nth] for nth in selection]) for selection in selections)
    return fit(
        start or Network.untrained(FEATURES), minibatches, len(selections), learning_rate, weight_decay=0.1
    )


def _ranking_minibatch(examples: Sequence[RankingExample]) -> Minibatch:
    _, rows, indices, lengths, bases, corrects = zip(*examples, strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    index = np.concatenate([own + start for own, start in zip(indices, starts, strict=False)])
    length, base, correct = map(np.concatenate, (lengths, bases, corrects))
    example = np.repeat(np.arange(len(examples)), list(map(len, lengths)))
    firsts = np.searchsorted(example, np.arange(len(examples)))

    def softmax(score: Array) -> Array:
        odds = np.exp(score - np.maximum.reduceat(score, firsts)[example])
        return np.asarray(odds / np.add.reduceat(odds, firsts)[example])

    def gradient_of(output: Array) -> Array:
        score = base + np.add.reduceat(output[index], np.cumsum(length) - length)
        gradient = softmax(score) - softmax(score + _NATS_PER_RESIDUE * correct)
        return np.bincount(index, np.repeat(gradient, length), len(output))

    return np.concatenate(rows), gradient_of


def confidence_examples(
    backend: Backend, sets: Sequence[LabelledSpectra], model: Model, ranking: Network | None
) -> tuple[Array, Array]:
    """Return the confidence features of the best few candidates, and whether each residue is correct."""
    rows, correct = [np.zeros((0, CONFIDENCE_FEATURES), np.int8)], [np.zeros(0, bool)]
    for labelled in sets:
        for batch, labels in labelled.batches(backend, model, ranking):
            ranked = batch.sequence()
            reported = batch.best(ranked, _CONFIDENCE_RANKS)
            features = confidence_features(batch, ranked, reported)
            rows.append(features.rows)
            correct.append(
                correct_residues(features.masses, labels[reported.candidates.spectrum])[features.masses > 0]
            )
    return np.concatenate(rows), np.concatenate(correct)


def fit_confidence(rows: Array, correct: Array, start: Network | None) -> Network:
    """Minimise the log loss, so that the outputs are calibrated probabilities."""

    def minibatch(selection: Array) -> Minibatch:
        return rows[selection], lambda output: 0.5 + 0.5 * np.tanh(output / 2) - correct[selection]

    selections = _minibatch_indices(len(rows), _ROWS_PER_MINIBATCH, 1 if start else 4)
    network = start or Network.untrained(CONFIDENCE_FEATURES)
    return fit(
        network, map(minibatch, selections), len(selections), 0.001 if start else 0.004, weight_decay=0.5
    )


def _minibatch_indices(count: int, size: int, epochs: int) -> list[Array]:
    random = np.random.default_rng(0)
    orders = [random.permutation(count) for _ in range(epochs)]
    return [order[first : first + size] for order in orders for first in range(0, count, size)]
