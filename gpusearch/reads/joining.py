"""Drafts that have grown into each other, such as an antibody's V, J and C segments, become one chain."""

from difflib import SequenceMatcher
from itertools import permutations

import numpy as np

from gpusearch.reads.draft import INSERTED, Draft

_LEAST_OVERLAP = 8
_LEAST_FLUSH_OVERLAP = 4  # where it reaches the very end of both drafts
_LOOSE_END = 8  # residues beyond the overlap that may be given up


def join_drafts(drafts: list[Draft]) -> list[Draft]:
    for (i, left), (j, right) in permutations(enumerate(drafts), 2):
        if joined := _joined(left, right):
            rest = [joined if n == min(i, j) else draft for n, draft in enumerate(drafts) if n != max(i, j)]
            return join_drafts(rest)
    return drafts


def _joined(left: Draft, right: Draft) -> Draft | None:
    left_end = int(np.flatnonzero(left.origin != INSERTED).max(initial=-1)) + 1
    right_start = int(np.flatnonzero(right.origin != INSERTED).min(initial=len(right.letters)))
    a, b, size = SequenceMatcher(None, left.letters, right.letters, autojunk=False).find_longest_match(
        max(left_end - 5 * _LEAST_OVERLAP, 0),
        None,
        0,
        min(right_start + 5 * _LEAST_OVERLAP, len(right.letters)),
    )
    # References that are alike from the start are relatives, not neighbours.
    has_grown = a + size > left_end or b < right_start
    is_at_ends = a + size >= left_end - _LOOSE_END and b <= right_start + _LOOSE_END
    is_flush = a + size == len(left.letters) and b == 0
    if size < (_LEAST_FLUSH_OVERLAP if is_flush else _LEAST_OVERLAP) or not has_grown or not is_at_ends:
        return None
    within = min(max(left_end - a, 0), size)
    origin = right.origin[b + within :]
    return Draft(
        left.reference + right.reference,
        left.letters[: a + within] + right.letters[b + within :],
        np.concatenate(
            [left.origin[: a + within], np.where(origin == INSERTED, INSERTED, origin + len(left.reference))]
        ),
        left.prior,
        left.sources + right.sources,
    )
