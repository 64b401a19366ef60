"""Trains the network that predicts fragment intensities, on spectral libraries and labelled spectra."""

import gzip
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from bench.common import DATA
from bench.models import ION_TRAP, ORBITRAP, TOF, examples_of
from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface import intensity as kernel
from gpusearch.backends.interface.evidence import evidence
from gpusearch.chemistry.masses import PROTON, RESIDUE_MASS, UNITS_PER_DA, WATER, encode, to_units
from gpusearch.retention.training import AdamW
from gpusearch.scoring.intensities import FORMAT_VERSION, KINDS, amplitudes_by_rank
from gpusearch.scoring.model import Model

# Each source has a bias of its own, so the libraries' cut-offs and collision energies stay out of the KINDS.
SOURCES = (*KINDS, "tof", "dda library", "dia library")
LABELLED = {
    "hcd": dict.fromkeys(ORBITRAP, "0.02Da"),
    "ion trap": dict.fromkeys(ION_TRAP, "0.5Da"),
    "tof": TOF,
}
LIBRARIES = ("rpe1_dda_test", "rpe1_dda_holdout", "u2os_dia", "rpe1_dia", "dilution_dia")
EPOCHS, MINIBATCH, LEARNING_RATE, WEIGHT_DECAY = 14, 128, 6e-3, 0.05
LABELLED_REPEATS = 4  # in an epoch, since the libraries are twenty times as large
FEWEST_IONS = 4

_PLAIN = str.maketrans("1234", "MSTY")
_LIBRARY_MASS = RESIDUE_MASS | {
    mark: RESIDUE_MASS[mark.translate(_PLAIN)] + added
    for mark, added in {"1": 15.9949, "C": 57.0215, **dict.fromkeys("234", 79.9663)}.items()
}
_LIBRARY_ION = re.compile(r"([by])(\d+)\+\d-(?:Noloss|1,H3PO4)")


class Sites(NamedTuple):
    """The fragmentation sites of some peptides, end to end."""

    count: np.ndarray  # for each peptide
    source: np.ndarray  # for each peptide
    inputs: np.ndarray  # [site, input]
    amplitude: np.ndarray  # [site, side]
    is_measured: np.ndarray  # [site, side]


def labelled_sites(without: Collection[str]) -> Iterator[Sites]:
    cpu = CpuBackend()
    for source, sets in LABELLED.items():
        model = Model.shipped("low-cid" if source == "ion trap" else "high")
        for found in filter(None, (examples_of(*one, without) for one in sets.items())):
            shapes, queries, pairs = found.instrument.shapes(), found.queries, found.pairs
            ions = cpu.run(evidence, found.peaks, queries, model.forests["peaks"], model.ion_types, shapes)
            seen = cpu.run(
                kernel.observed_amplitudes, ions, shapes, queries, amplitudes_by_rank(found.peaks), pairs
            )
            inputs = cpu.run(kernel.intensity_inputs, pairs, queries.charge)
            sources = np.full(len(pairs.length), SOURCES.index(source))
            yield Sites(pairs.length - 1, sources, inputs, seen.astype(np.float32), np.ones(seen.shape, bool))


def library_sites(name: str, without: Collection[str]) -> Sites:
    """An ion's intensity is the highest over its charges, with and without its phosphoric acid."""
    with gzip.open(DATA / f"intensities/ms2_{name}.json.gz") as file:
        entries = [(key[0], *key[1:].split("."), ions) for key, ions in json.load(file).items()]
    entries = [entry for entry in entries if entry[1].translate(_PLAIN).replace("I", "L") not in without]
    length = np.array([len(entry[1]) for entry in entries], np.int32)
    shape = len(length), length.max()
    codes, masses, intensity = np.zeros(shape, np.uint8), np.zeros(shape), np.zeros((*shape, 2), np.float32)
    for row, (terminus, marks, _, ions) in enumerate(entries):
        codes[row, : len(marks)] = encode(marks.translate(_PLAIN))
        masses[row, : len(marks)] = [_LIBRARY_MASS[mark] for mark in marks]
        masses[row, 0] += 42.0106 * (terminus == "*")
        for ion, value in ions.items():
            if match := _LIBRARY_ION.fullmatch(ion):
                side, number = int(match[1] == "y"), int(match[2])
                at = row, (len(marks) - number if side else number) - 1, side
                intensity[at] = max(intensity[at], value)
    pairs = Pairs(length, length, codes, to_units(masses))
    inputs = CpuBackend().run(kernel.intensity_inputs, pairs, np.array([int(entry[2]) for entry in entries]))
    # The libraries list no ion of under three residues, and none below 300 m/z (DDA) or 200 m/z (DIA).
    before, prefix = np.arange(1, shape[1] + 1), pairs.masses.cumsum(axis=1) / UNITS_PER_DA
    residues = np.stack(np.broadcast_arrays(before, length[:, None] - before), axis=2)
    mz = np.stack([prefix, prefix[:, -1:] - prefix + WATER], axis=2) + PROTON
    is_measured = (residues >= 3) & (mz >= (300 if "dda" in name else 200))
    sources = np.full(len(length), SOURCES.index("dda library" if "dda" in name else "dia library"))
    is_site = before < length[:, None]
    return Sites(length - 1, sources, inputs, np.sqrt(intensity[is_site]), is_measured[is_site])


def train(without: Collection[str], libraries: Collection[str] = LIBRARIES) -> list[np.ndarray]:
    """Return an IntensityNetwork's layers as floats. The sources' biases are the last rows of the first."""
    parts = [*labelled_sites(without), *(library_sites(name, without) for name in libraries)]
    sites = Sites(*map(np.concatenate, zip(*parts, strict=True)))
    start, random = np.cumsum(sites.count) - sites.count, np.random.default_rng(0)
    target = sites.amplitude * sites.is_measured
    is_usable = np.add.reduceat(target > 0, start).sum(axis=1) >= FEWEST_IONS
    repeats = is_usable * np.where(sites.source < len(LABELLED), LABELLED_REPEATS, 1)
    print("Spectra:", dict(zip(SOURCES, np.bincount(sites.source[is_usable]).tolist(), strict=False)))
    pool = np.repeat(np.arange(len(start)), repeats)

    (table_rows, units), _, *shapes = kernel.NETWORK_SHAPES
    spreads = zip((0.1, 0.125, 0.01, 0.05), [(table_rows + len(SOURCES), units), *shapes], strict=True)
    layers = [random.normal(0, spread, shape).astype(np.float32) for spread, shape in spreads]
    minibatches = len(pool) // MINIBATCH
    optimiser = AdamW(layers, EPOCHS * minibatches)
    for _ in range(EPOCHS):
        for chosen in np.array_split(random.permutation(pool), minibatches):
            count = sites.count[chosen]
            first, owner = np.cumsum(count) - count, np.repeat(np.arange(len(chosen)), count)
            rows = (start[chosen] - first)[owner] + np.arange(len(owner))
            inputs = np.column_stack([sites.inputs[rows], table_rows + sites.source[chosen][owner]])
            gradients = _gradients(layers, inputs, target[rows], sites.is_measured[rows], first, owner)
            optimiser.step(gradients, LEARNING_RATE, [WEIGHT_DECAY, WEIGHT_DECAY, 0, WEIGHT_DECAY])
    return layers


def _gradients(layers, inputs, target, is_measured, first, owner) -> list[np.ndarray]:
    """Of the mean angle between predicted and observed amplitudes. `first` is each peptide's first site."""

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.add.reduceat(one * other, first).sum(axis=1)[owner, None]

    table, second, second_bias, output = layers
    ones, offsets = np.ones(inputs.size, np.float32), np.arange(0, inputs.size + 1, inputs.shape[1])
    selected = csr_matrix((ones, inputs.ravel(), offsets), (len(inputs), len(table)))
    lower = np.maximum(selected @ table, 0)
    upper = np.maximum(lower @ second.T + second_bias, 0)
    level = upper @ output.T
    predicted = np.exp(np.clip(level, -12, 8)) * is_measured
    predicted, target = (values / np.sqrt(dot(values, values)) for values in (predicted, target))
    cosine = dot(predicted, target)
    # The angle leaves the scale open, so a weak pull keeps the levels within the kernel's range.
    at_level = (cosine * predicted - target) * predicted / (
        np.sqrt(1.02 - cosine**2) * len(first)
    ) + 1e-6 * level
    at_upper = at_level @ output * (upper > 0)
    at_lower = at_upper @ second * (lower > 0)
    return [selected.T @ at_lower, at_upper.T @ lower, at_upper.sum(axis=0), at_level.T @ upper]


def save(layers: list[np.ndarray], path: Path) -> None:
    limits = kernel.LARGEST_ROW_VALUE, kernel.LARGEST_WEIGHT, kernel.LARGEST_SECOND, kernel.LARGEST_WEIGHT
    table, *others = (
        np.clip(np.rint(layer * (1 << kernel.WEIGHT_BITS)), -limit, limit).astype(np.int16)
        for layer, limit in zip(layers, limits, strict=True)
    )
    rows, biases = np.split(table, [-len(SOURCES)])
    network = kernel.IntensityNetwork(rows, biases[: len(KINDS)], *others)
    np.savez_compressed(path, format_version=FORMAT_VERSION, **network._asdict())
