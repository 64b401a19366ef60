"""Smith-Waterman alignment of many profiles to one run of residues."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.kernel import Kernel
from gpusearch.chemistry.masses import CODES
from gpusearch.compiled import Array

HIGHEST_SCORE = 255  # no profile's best columns may add up to more
MOST_COLUMNS = 128
MOST_HITS = 800
APART = 8  # a profile's hits are more than this many residues apart
# A key is score << 40 | (LAST_POSITION - position) << 8 | column: larger is better, and 0 is no hit.
LAST_POSITION = (1 << 32) - 1


class Hits(NamedTuple):
    """The hits of each [profile, rank], by falling score and then rising position.

    Unfilled ranks hold 0, -1 and -1.
    """

    score: Array  # int32
    position: Array  # int64: of the alignment's last residue
    column: Array  # int32: its last column, counted within the profile


@Kernel
def scan(
    scores: Array,
    offsets: Array,
    gaps: Array,
    residues: Array,
    top: int,
    owned: range | None = None,
    floor: Array | None = None,
) -> Hits:
    """Return the `top` best local alignments of each profile to `residues`, at distinct positions.

    Profile p has the rows `offsets[p]:offsets[p + 1]` of the int8 `scores[column, code]`. Skipping a residue
    costs `gaps[p, 0]` (1 to 127), and skipping a column costs `gaps[p, 1]` (0 to 127). Only hits that end
    within `owned` and score above `floor[p]` count. The hits of chunks merge exactly if each chunk holds
    `margin` residues beyond those that it owns.
    """


def margin(offsets: Array, gaps: Array) -> int:
    """Return how far from a hit a residue can still matter: the longest alignment, plus APART."""
    return int((np.diff(offsets) + HIGHEST_SCORE // gaps[:, 0].astype(np.int64)).max(initial=0)) + APART


def best_possible(scores: Array, offsets: Array) -> Array:
    """Return the highest score that each profile can reach: the sum of its columns' best positive scores."""
    running = np.append(0, np.cumsum(scores[:, 1:].max(axis=1, initial=0), dtype=np.int64))
    return np.diff(running[offsets])


def checked(
    scores: Array,
    offsets: Array,
    gaps: Array,
    residues: Array,
    top: int,
    owned: range | None,
    floor: Array | None,
) -> tuple[range, Array]:
    """Refuse what the narrow integers cannot hold, and fill in the defaults."""
    if scores.dtype != np.int8 or scores.shape[1:] != (CODES,) or residues.dtype != np.uint8:
        raise ValueError(f"scan takes int8 scores[column, {CODES}] and uint8 residues")
    if (
        np.diff(offsets).max(initial=0) > MOST_COLUMNS
        or (best_possible(scores, offsets) > HIGHEST_SCORE).any()
    ):
        raise ValueError(f"a profile has over {MOST_COLUMNS} columns, or can score over {HIGHEST_SCORE}")
    if gaps.shape != (len(offsets) - 1, 2) or (gaps < (1, 0)).any() or (gaps > 127).any():
        raise ValueError("each profile needs two gap costs, of 1 to 127 and of 0 to 127")
    if not 1 <= top <= MOST_HITS or len(residues) > 1 << 30:
        raise ValueError(f"scan keeps 1 to {MOST_HITS} hits, from at most 2^30 residues")
    floor = np.zeros(len(gaps)) if floor is None else np.clip(floor, 0, HIGHEST_SCORE)
    whole = range(len(residues))
    return whole if owned is None else whole[owned.start : owned.stop], floor.astype(np.int32)


def hits_of(keys: Array) -> Hits:
    """Unpack the keys of each [profile, rank]."""
    keys = keys.astype(np.int64)
    position, column = (
        np.where(keys, LAST_POSITION - (keys >> 8 & LAST_POSITION), -1),
        np.where(keys, keys & 255, -1),
    )
    return Hits((keys >> 40).astype(np.int32), position, column.astype(np.int32))
