"""A small neural network that maps a row of int8 features to one number, and its training."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array, in_threads, inline, jit

WIDTH = 64  # of both hidden layers; a constant, so that their loops unroll
UNIT = 32  # a feature of this size is 1 to the network
_SMALL_GRADIENT = 0.01

# Feature rows, and a function from the network's outputs to the gradient of the loss at each output.
Minibatch = tuple[Array, Callable[[Array], Array]]


class Network(NamedTuple):
    """The float32 weights of three layers. The last row of each layer is its bias."""

    first: Array  # [features + 1, WIDTH]
    second: Array  # [WIDTH + 1, WIDTH]
    last: Array  # [WIDTH + 1, 1]

    @classmethod
    def untrained(cls, features: int, seed: int = 0) -> "Network":
        random = np.random.default_rng(seed)
        shapes = (features + 1, WIDTH), (WIDTH + 1, WIDTH), (WIDTH + 1, 1)
        spreads = 0.08, 0.12, 0.02
        return cls(
            *(random.normal(0, sd, s).astype(np.float32) for s, sd in zip(shapes, spreads, strict=True))
        )

    def fits(self, features: int) -> bool:
        shapes = [layer.shape for layer in self.untrained(features)]
        return [layer.shape for layer in self] == shapes and all(np.isfinite(layer).all() for layer in self)

    def predict(self, rows: Array) -> Array:
        """Return each row's output. Sums run in a fixed order, so batches and threads do not change it."""
        out = np.empty(len(rows), np.float32)
        in_threads(_predict, len(rows), rows, self, out, grain=256)
        return out

    def sums(self, rows: Array, row_of: Array) -> Array:
        """Add up the outputs of the rows that each line of `row_of` lists. It is padded with -1."""
        return np.asarray(np.append(exactly_summable(self.predict(rows)), 0)[row_of].sum(axis=1))


def exactly_summable(nats: Array) -> Array:
    """Round to multiples of 1/1,024, whose sums are exact and so do not depend on the batch's width."""
    return np.asarray(np.rint(nats.astype(np.float64) * 1024) / 1024)


def fit(
    start: Network, minibatches: Iterable[Minibatch], steps: int, learning_rate: float, weight_decay: float
) -> Network:
    """Train with AdamW (Loshchilov and Hutter 2019) on `steps` minibatches, as the learning rate falls to
    zero.

    This is written by hand because the ranking loss spans many rows, which scikit-learn cannot express.
    """
    network = Network(*(layer.copy() for layer in start))
    means, squares = ([np.zeros_like(layer) for layer in network] for _ in range(2))
    random = np.random.default_rng(0)
    for step, (rows, gradient_of) in enumerate(minibatches, 1):
        step_size = learning_rate * min(step / 20, 1.0) * (1 - (step - 1) / steps)
        for layer, gradient, mean, square in zip(
            network, _gradients(network, rows, gradient_of, random), means, squares, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            layer *= 1 - step_size * weight_decay
            layer -= step_size / (1 - 0.9**step) * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-6)
    # Round to float16, as the model file does, so that a saved model gives the same results.
    return Network(*(layer.astype(np.float16).astype(np.float32) for layer in network))


def _gradients(
    network: Network, rows: Array, gradient_of: Callable[[Array], Array], random: np.random.Generator
) -> list[Array]:
    inputs = [np.multiply(rows, np.float32(1 / UNIT), dtype=np.float32)]
    for layer in network[:-1]:
        hidden = inputs[-1] @ layer[:-1]
        hidden += layer[-1]
        inputs.append(np.maximum(hidden, 0, out=hidden))
    gradient = gradient_of(inputs[-1] @ network.last[:-1, 0] + network.last[-1]).astype(np.float32)
    # Most rows soon have tiny gradients, so only an unbiased sample of those is backpropagated.
    sampled = np.flatnonzero(np.abs(gradient) > _SMALL_GRADIENT * random.random(len(gradient)))
    gradient, gradients = (
        np.copysign(np.maximum(np.abs(gradient), _SMALL_GRADIENT), gradient)[sampled, None],
        [],
    )
    for depth in (2, 1, 0):
        activations = inputs[depth][sampled]
        gradients.append(np.vstack([activations.T @ gradient, gradient.sum(axis=0)]))
        if depth:
            gradient = (gradient @ network[depth][:-1].T) * (activations > 0)
    return gradients[::-1]


@inline
def _layer(weights: Array, values: Array, sources: Array, count: int, out: Array) -> None:
    """Apply a layer to `count` nonzero inputs, four at a time. Three zeros must follow them in `values`."""
    for unit in range(WIDTH):
        out[unit] = weights[len(weights) - 1, unit]
    for at in range(0, count, 4):
        a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
        i, j, k, m = sources[at], sources[at + 1], sources[at + 2], sources[at + 3]
        for unit in range(WIDTH):
            out[unit] += (a * weights[i, unit] + b * weights[j, unit]) + (
                c * weights[k, unit] + d * weights[m, unit]
            )


@jit
def _predict(first: int, last: int, rows: Array, network: Network, out: Array) -> None:
    size = max(rows.shape[1], WIDTH) + 4
    values, sources, hidden = (
        np.zeros(size, np.float32),
        np.zeros(size, np.uint32),
        np.empty(WIDTH, np.float32),
    )
    for row in range(first, last):
        count = 0
        for feature in range(rows.shape[1]):
            at = np.uint64(count)
            values[at], sources[at] = np.float32(rows[row, feature]) * np.float32(1 / UNIT), feature
            count += rows[row, feature] != 0
        for spare in range(count, count + 3):
            values[spare], sources[spare] = 0, 0
        _layer(network.first, values, sources, count, hidden)
        count = 0
        for unit in range(WIDTH):
            at = np.uint64(count)
            values[at], sources[at] = hidden[unit], unit
            count += hidden[unit] > 0
        for spare in range(count, count + 3):
            values[spare], sources[spare] = 0, 0
        _layer(network.second, values, sources, count, hidden)
        total = network.last[WIDTH, 0]
        for unit in range(WIDTH):
            total += max(hidden[unit], np.float32(0)) * network.last[unit, 0]
        out[row] = total
