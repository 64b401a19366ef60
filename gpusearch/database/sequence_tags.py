"""Sequence tags of four residues: how they are numbered, and their index over a chunk of the database."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODES, SAME_MASS_CODE, STANDARD_RESIDUES, encode
from gpusearch.compiled import Array

TAG_LENGTH = 4
BYTES_PER_RESIDUE = 7

_DISTINCT = np.unique(SAME_MASS_CODE[encode(STANDARD_RESIDUES)])
BASE = len(_DISTINCT) + 1
# Each residue code's digit in a tag's number. It is 0 for separators and rare residues, which no tag has.
DIGIT = np.zeros(CODES, np.uint8)
DIGIT[_DISTINCT] = np.arange(1, BASE)
DIGIT = DIGIT[SAME_MASS_CODE]


def tag_numbers(codes: Array) -> Array:
    """Return the number of each tag, whose residue codes lie along the last axis."""
    return np.asarray(DIGIT[codes] @ BASE ** np.arange(TAG_LENGTH - 1, -1, -1))


class TagIndex(NamedTuple):
    residues: Array  # the chunk's
    first: Array  # int32 by tag number: where its occurrences begin; the last is the count
    start: Array  # int32; this and `flanks` may be in GPU memory
    flanks: Array  # uint16: the code before the tag · CODES + the code after it
