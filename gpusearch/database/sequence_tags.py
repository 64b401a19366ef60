"""Words of four residues: their numbers, and the index that the `words` kernel makes of them."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODES, SAME_MASS_CODE, STANDARD_RESIDUES, encode
from gpusearch.compiled import Array

TAG_LENGTH = 4
BYTES_PER_RESIDUE = 7

_DISTINCT = np.unique(SAME_MASS_CODE[encode(STANDARD_RESIDUES)])
BASE = len(_DISTINCT) + 1
# A code's digit in a word's number; 0 for separators and rare residues, which no seed holds.
DIGIT = np.zeros(CODES, np.uint8)
DIGIT[_DISTINCT] = np.arange(1, BASE)
DIGIT = DIGIT[SAME_MASS_CODE]


class TagIndex(NamedTuple):
    residues: Array  # the chunk's
    first: Array  # int32 by word number; the last is the count
    start: Array  # int32; this and `flanks` may lie on a device
    flanks: Array  # uint16: the code before the word · CODES + the code after it
