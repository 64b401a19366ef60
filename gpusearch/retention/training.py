"""Fits the retention time predictor to sets of peptides, each measured on its own gradient."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface.retention import DENSE_SHIFT, LARGEST_DENSE_WEIGHT
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.retention.gradients import forward
from gpusearch.retention.model import WEIGHT_SHIFT, RetentionModel, Weights
from gpusearch.retention.tokens import BASIC_TOKENS, Vocabulary
from gpusearch.scoring.pairs import pairs_of

# The learning rate and the weight decay were chosen on the held-out peptides of the shipped model's tables.
EPOCHS = 24
_MINIBATCH = 256
_LEARNING_RATE, _FINE_TUNING_RATE = 1e-2, 5e-4
_WEIGHT_DECAY = 0.05
_HUBER_WIDTH = 0.1  # larger errors, in standard deviations of a set's times, count only linearly
_BENDS = np.linspace(-1.5, 1.5, 7, dtype=np.float32)  # the predictions at which a set's scale may bend
_HELD_OUT_ONE_IN = 10
_WEIGHT_LIMIT = LARGEST_DENSE_WEIGHT / (1 << DENSE_SHIFT)
# The two standards that define 0 and 100 on the iRT scale (Escher et al. 2012).
_IRT_STANDARDS = ("GAGSSEPVTGLDAK", "LFLQFGAQGSPFLK")


@dataclass(frozen=True, eq=False)
class RetentionSet:
    """Distinct peptidoforms with their retention times on one gradient, in any unit."""

    name: str
    peptides: list[Peptidoform]
    times: Array

    def __len__(self) -> int:
        return len(self.peptides)

    def take(self, mask: Sequence[bool] | Array) -> "RetentionSet":
        return RetentionSet(self.name, list(compress(self.peptides, mask)), self.times[np.array(mask, bool)])

    def pairs(self) -> Pairs:
        return pairs_of(np.zeros(len(self), np.int32), self.peptides)

    def is_held_out(self) -> Array:
        """The sequence alone decides, with I as L, so that no model has seen any form of these peptides."""
        hashes = [zlib.crc32(peptide.sequence.replace("I", "L").encode()) for peptide in self.peptides]
        return np.array(hashes, np.int64) % _HELD_OUT_ONE_IN == 0


def fit(
    sets: Sequence[RetentionSet],
    start: RetentionModel | None = None,
    after_epoch: Callable[[int], None] = lambda epochs: None,
) -> RetentionModel:
    """Train on all these peptides, from random weights or else onwards from `start`."""
    random = np.random.default_rng(0)
    known = start.vocabulary if start else Vocabulary(BASIC_TOKENS)
    vocabulary = known.extended_for(chain.from_iterable(one.peptides for one in sets))
    tokens, length, in_set, times = _examples(sets, vocabulary)
    basic = [[one.site for one in BASIC_TOKENS].index(token.site) for token in vocabulary.learned]
    weights = _weights_of(start, vocabulary) if start else _random_weights(basic, random)
    scales = _first_scales(weights, tokens, length, in_set, times) if start else _straight_scales(len(sets))

    # A modified residue is learned as its difference from the plain one, so a rare one stays close to that.
    inherits = np.eye(len(basic), dtype=np.float32)
    inherits[np.arange(len(basic)), basic] = 1
    weights.embedding[len(BASIC_TOKENS) :] -= weights.embedding[basic[len(BASIC_TOKENS) :]]

    minibatches = -(-len(times) // _MINIBATCH)
    optimiser = AdamW([*weights, scales], EPOCHS * minibatches)
    rate = _FINE_TUNING_RATE if start else _LEARNING_RATE
    decays = [0.0 if start else _WEIGHT_DECAY] * len(weights) + [0.0]
    for _ in range(EPOCHS):
        for rows in np.array_split(random.permutation(len(times)), minibatches):
            whole = weights._replace(embedding=inherits @ weights.embedding)
            prediction, backward = forward(whole, tokens[rows], length[rows])
            at_prediction, at_scales = _scale_gradients(prediction, times[rows], in_set[rows], scales)
            gradients = backward(at_prediction)
            gradients = gradients._replace(embedding=inherits.T @ gradients.embedding)
            optimiser.step([*gradients, at_scales], rate, decays)
            # A bend that all sets share is the network's to learn, which keeps its own scale straight.
            scales[:, 2:] -= scales[:, 2:].mean(axis=0)
            for layer in (weights.dense, weights.output, weights.direct):
                np.clip(layer, -_WEIGHT_LIMIT, _WEIGHT_LIMIT, out=layer)
        after_epoch(1)

    weights = weights._replace(embedding=inherits @ weights.embedding)
    stored = (
        np.clip(np.rint(layer * (1 << WEIGHT_SHIFT)), -32767, 32767).astype(np.int16) for layer in weights
    )
    return _on_irt_scale(RetentionModel(vocabulary, Weights(*stored)))


def _examples(sets: Sequence[RetentionSet], vocabulary: Vocabulary) -> tuple[Array, Array, Array, Array]:
    """Each peptide's tokens, its length, its set, and its time in standard deviations of that set."""
    length = np.array([len(peptide.sequence) for one in sets for peptide in one.peptides], np.int32)
    in_set = np.repeat(np.arange(len(sets)), [len(one) for one in sets])
    tokens, times = np.zeros((len(length), length.max() + 1), np.uint8), np.empty(len(length), np.float32)
    for index, one in enumerate(sets):
        found = vocabulary.tokenise(one.pairs()).tokens
        tokens[in_set == index, : found.shape[1]] = found
        low, middle, high = np.percentile(one.times, [16, 50, 84])
        times[in_set == index] = np.clip(
            (one.times - middle) / ((high - low) / 2 or one.times.std()), -10, 10
        )
    return tokens, length, in_set, times


def _random_weights(basic: list[int], random: np.random.Generator) -> Weights:
    """Each token starts as the basic token that `basic` gives for it."""
    spreads = 0.5, 0.08, 0.01, 0.01, 0.01, 0.08, 0.01, 0.05, 0.02
    layers = zip(spreads, Weights.shapes(len(basic)), strict=True)
    weights = Weights(*(random.normal(0, spread, shape).astype(np.float32) for spread, shape in layers))
    return weights._replace(embedding=weights.embedding[basic])


def _weights_of(model: RetentionModel, vocabulary: Vocabulary) -> Weights:
    """A token that is new in `vocabulary` starts as its stand-in, or else as the unmodified residue."""
    known = model.vocabulary.tokens
    rows = [
        next(
            (row for row, other in enumerate(known) if token.is_near(other)), model.vocabulary.index_of(token)
        )
        for token in vocabulary.learned
    ]
    weights = model.weights._replace(embedding=model.embedding[rows])
    return Weights(*((layer / (1 << WEIGHT_SHIFT)).astype(np.float32) for layer in weights))


def _straight_scales(sets: int) -> Array:
    scales = np.zeros((sets, 2 + len(_BENDS)), np.float32)
    scales[:, 1] = 1
    return scales


def _first_scales(weights: Weights, tokens: Array, length: Array, in_set: Array, times: Array) -> Array:
    """For each set, the straight line from a trained network's predictions to the times."""
    scales = _straight_scales(in_set.max() + 1)
    for index, scale in enumerate(scales):
        rows = np.flatnonzero(in_set == index)
        rows = rows[:: 1 + len(rows) // 2000]
        scale[1], scale[0] = np.polyfit(forward(weights, tokens[rows], length[rows])[0], times[rows], 1)
    return scales


def _scale_gradients(prediction: Array, times: Array, in_set: Array, scales: Array) -> tuple[Array, Array]:
    """The gradients of the Huber loss at the predictions and at `scales`.

    A set's row of `scales` holds a, b and each c of: time = a + b · (p + Σ c · |p - bend|).
    """
    own, beyond = scales[in_set], prediction[:, None] - _BENDS
    bent = prediction + (own[:, 2:] * np.abs(beyond)).sum(axis=1)
    error = np.clip((own[:, 0] + own[:, 1] * bent - times) / _HUBER_WIDTH, -1, 1) / len(times)
    at_bent = error * own[:, 1]
    at_scales = np.zeros_like(scales)
    np.add.at(at_scales, in_set, np.column_stack([error, error * bent, at_bent[:, None] * np.abs(beyond)]))
    return at_bent * (1 + (own[:, 2:] * np.sign(beyond)).sum(axis=1)), at_scales


class AdamW:
    """AdamW (Loshchilov and Hutter 2019), in place. The learning rate warms up, then falls to zero."""

    def __init__(self, parameters: list[Array], steps: int) -> None:
        self._parameters, self._steps, self._step = parameters, steps, 0
        self._means, self._squares = ([np.zeros_like(array) for array in parameters] for _ in range(2))

    def step(self, gradients: list[Array], rate: float, decays: list[float]) -> None:
        self._step += 1
        rate *= min(self._step / 20, 1.0) * (1 - (self._step - 1) / self._steps)
        for array, gradient, mean, square, decay in zip(
            self._parameters, gradients, self._means, self._squares, decays, strict=True
        ):
            # The small terms keep unused rows out of the subnormal numbers, which are slow.
            mean += 0.1 * (gradient - mean) + 1e-20
            square += 0.01 * (gradient * gradient - square) + 1e-20
            array *= 1 - rate * decay
            array -= rate / (1 - 0.9**self._step) * mean / (np.sqrt(square / (1 - 0.99**self._step)) + 1e-6)


def _on_irt_scale(model: RetentionModel) -> RetentionModel:
    standards = pairs_of(np.zeros(2), [Peptidoform.parse(peptide) for peptide in _IRT_STANDARDS])
    zero, hundred = model.predict(CpuBackend(), standards).irt.tolist()
    # The network's own unit is about one standard deviation of the times, and the standards lie 2 to 3 apart.
    # Where they do not, as on a column that is not reversed-phase, the usual spread of iRT values is kept.
    if hundred - zero < 1:
        zero, hundred = -1.25, 1.25
    step = model.irt_per_step
    return replace(model, origin=zero / step, irt_per_step=100 * step / (hundred - zero))
