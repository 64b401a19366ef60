"""The retention time predictor, and its file."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface.retention import (
    DENSE_SHIFT,
    END_DISTANCES,
    HIDDEN_UNITS,
    LARGEST_DENSE_WEIGHT,
    LARGEST_TABLE_VALUE,
    LENGTH_CLASSES,
    NEIGHBOURS,
    RetentionNetwork,
    retention,
)
from gpusearch.chemistry.masses import STANDARD_RESIDUES
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.retention.tokens import BASIC_TOKENS, MOST_LEARNED_TOKENS, NTERM, Token, Vocabulary

FORMAT_VERSION = 1
RETENTION_FILE = "retention.npz"  # in the output folder of `train --retention`
EMBEDDING = 24
WEIGHT_SHIFT = 12  # stored weights are integers of 1/4,096
POOLING_SHIFT = 3  # the sum over a peptide's positions is divided by 8
_TABLE_SHIFT = 8  # the kernel's lookup tables hold integers of 1/256
_ACTIVATION_SHIFT = _TABLE_SHIFT + POOLING_SHIFT
_PEPTIDES_AT_ONCE = 1 << 15


class Weights(NamedTuple):
    """The network's parameters: int16 in a model, and float32 while it is trained."""

    embedding: Array  # [learned token, EMBEDDING]
    convolution: Array  # [2 · NEIGHBOURS + 1, EMBEDDING, HIDDEN_UNITS]
    from_start: Array  # from here on, as in RetentionNetwork
    from_end: Array
    by_length: Array
    dense: Array
    bias: Array
    output: Array
    direct: Array

    @staticmethod
    def shapes(tokens: int) -> list[tuple[int, ...]]:
        tables = [
            (rows, HIDDEN_UNITS) for rows in (END_DISTANCES, END_DISTANCES, LENGTH_CLASSES, HIDDEN_UNITS)
        ]
        return [
            (tokens, EMBEDDING),
            (2 * NEIGHBOURS + 1, EMBEDDING, HIDDEN_UNITS),
            *tables,
            *3 * [(HIDDEN_UNITS,)],
        ]


class Predictions(NamedTuple):
    irt: Array  # float32, on the iRT scale: most tryptic peptides lie between -30 and 150
    has_unknown_mass: Array  # bool: the prediction ignores a modification or a gap, so it is less sure


@dataclass(frozen=True, eq=False)
class RetentionModel:
    vocabulary: Vocabulary
    weights: Weights
    # iRT = (the kernel's result - origin) · irt_per_step
    origin: float = 0.0
    irt_per_step: float = 2.0 ** -(_ACTIVATION_SHIFT + DENSE_SHIFT)
    notes: str = ""  # what it was trained on

    def predict(self, backend: Backend, peptides: Pairs) -> Predictions:
        """A peptide's prediction depends neither on its batch nor on the back end. `query` is not read."""
        count = len(peptides.length)
        found = Predictions(np.empty(count, np.float32), np.empty(count, bool))
        for first in range(0, count, _PEPTIDES_AT_ONCE):
            rows = slice(first, first + _PEPTIDES_AT_ONCE)
            length = np.ascontiguousarray(peptides.length[rows], np.int32)
            filled = rows, slice(length.max())
            batch = Pairs(peptides.query[rows], length, peptides.codes[filled], peptides.masses[filled])
            tokens, found.has_unknown_mass[rows] = self.vocabulary.tokenise(batch)
            steps = backend.run(retention, tokens, length, self.network)
            found.irt[rows] = (steps - self.origin) * self.irt_per_step
        return found

    @cached_property
    def embedding(self) -> Array:
        """The embedding of every token of the vocabulary, the stand-ins included."""
        learned, index_of = self.weights.embedding.astype(np.int64), self.vocabulary.index_of
        hydrophobic = learned[index_of(Token("L"))] - learned[index_of(Token("G"))]
        borrowed = [
            learned[index_of(one.like)] + np.rint(one.hydrophobicity * hydrophobic).astype(np.int64)
            for one in self.vocabulary.stand_ins
        ]
        return np.vstack([learned, *borrowed])

    @cached_property
    def network(self) -> RetentionNetwork:
        """The kernel's tables. They are worked out in integers, so every machine gets the same ones."""
        weights = self.weights
        window = self.embedding @ weights.convolution.astype(np.int64)
        to_table, to_weight = WEIGHT_SHIFT - _TABLE_SHIFT, WEIGHT_SHIFT - DENSE_SHIFT
        return RetentionNetwork(
            _rescaled(window, WEIGHT_SHIFT + to_table, LARGEST_TABLE_VALUE),
            _rescaled(weights.from_start, to_table, LARGEST_TABLE_VALUE),
            _rescaled(weights.from_end, to_table, LARGEST_TABLE_VALUE),
            _rescaled(weights.by_length, to_table, LARGEST_TABLE_VALUE),
            _rescaled(weights.dense, to_weight, LARGEST_DENSE_WEIGHT),
            _rescaled(weights.bias, WEIGHT_SHIFT - _ACTIVATION_SHIFT, np.iinfo(np.int16).max),
            _rescaled(weights.output, to_weight, LARGEST_DENSE_WEIGHT),
            _rescaled(weights.direct, to_weight, LARGEST_DENSE_WEIGHT),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """A NumPy archive of plain arrays, with a JSON header."""
        header = {
            "format_version": FORMAT_VERSION,
            "tokens": self.vocabulary.learned,
            "origin": self.origin,
            "irt_per_step": self.irt_per_step,
            "notes": self.notes,
        }
        arrays = self.weights._asdict() | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        with open(path, "wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, source: "str | os.PathLike[str] | RetentionModel | None" = None) -> "RetentionModel":
        """Read a model's file, or the folder that `train --retention` wrote. None gives the shipped model."""
        if source is None or isinstance(source, RetentionModel):
            return source or _shipped()
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                "retention_model: expected the path of a file from `train --retention`, "
                f"not {type(source).__name__}"
            )
        path = Path(source, RETENTION_FILE) if os.path.isdir(source) else Path(source)
        try:
            return _parse(path.read_bytes(), str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot read the retention model: {error.strerror}") from None


def _rescaled(values: Array, shift: int, largest: int) -> Array:
    rounded = (values.astype(np.int64) + (1 << shift - 1)) >> shift
    return np.ascontiguousarray(np.clip(rounded, -largest, largest), np.int16)


@cache
def _shipped() -> RetentionModel:
    return _parse(files(__package__).joinpath(RETENTION_FILE).read_bytes(), RETENTION_FILE)


def _parse(content: bytes, source: str) -> RetentionModel:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(f"{source}: this model is from a newer gpusearch; upgrade to read it")
            weights = Weights(*(archive[name] for name in Weights._fields))
        tokens = [Token(site, float(mass_da)) for site, mass_da in header["tokens"]]
        origin, irt_per_step = float(header["origin"]), float(header["irt_per_step"])
        if _is_sound(tokens, weights) and abs(origin) < 1 << 31 and 0 < abs(irt_per_step) < 1:
            return RetentionModel(Vocabulary(tokens), weights, origin, irt_per_step, str(header["notes"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        pass
    raise InputError(f"{source}: not a model from `gpusearch train --retention`, or a damaged one")


def _is_sound(tokens: list[Token], weights: Weights) -> bool:
    """The kernel indexes by these arrays unchecked."""
    return (
        tuple(tokens[: len(BASIC_TOKENS)]) == BASIC_TOKENS
        and len(tokens) <= MOST_LEARNED_TOKENS
        and all(site in (NTERM, *STANDARD_RESIDUES) and abs(mass) < 1e4 for site, mass in tokens[1:])
        and [array.shape for array in weights] == Weights.shapes(len(tokens))
        and all(array.dtype == np.int16 for array in weights)
    )
