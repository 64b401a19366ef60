"""Joins drafts whose ends overlap, such as an antibody's V, J and C segments, into one chain."""

from difflib import SequenceMatcher
from itertools import permutations

import numpy as np

from gpusearch.reads.draft import INSERTED, Draft

_LEAST_OVERLAP = 8  # identical residues
_LEAST_FLUSH_OVERLAP = 4  # enough where the overlap reaches the very end of both drafts
_DROPPED_END_RESIDUES = 8  # reference residues beyond the overlap that may be dropped


def join_drafts(drafts: list[Draft]) -> list[Draft]:
    for (i, left), (j, right) in permutations(enumerate(drafts), 2):
        if joined := _joined(left, right):
            rest = [joined if n == min(i, j) else draft for n, draft in enumerate(drafts) if n != max(i, j)]
            return join_drafts(rest)
    return drafts


def _joined(left: Draft, right: Draft) -> Draft | None:
    """Return the two drafts as one if the end of `left` overlaps the start of `right`, or else None."""
    left_end = int(np.flatnonzero(left.origin != INSERTED).max(initial=-1)) + 1
    right_start = int(np.flatnonzero(right.origin != INSERTED).min(initial=len(right.codes)))
    a, b, size = SequenceMatcher(None, left.codes, right.codes, autojunk=False).find_longest_match(
        max(left_end - 5 * _LEAST_OVERLAP, 0),
        None,
        0,
        min(right_start + 5 * _LEAST_OVERLAP, len(right.codes)),
    )
    # An overlap that the references already had marks homologues, and not adjacent segments.
    has_grown = a + size > left_end or b < right_start
    is_at_ends = a + size >= left_end - _DROPPED_END_RESIDUES and b <= right_start + _DROPPED_END_RESIDUES
    is_flush = a + size == len(left.codes) and b == 0
    if size < (_LEAST_FLUSH_OVERLAP if is_flush else _LEAST_OVERLAP) or not has_grown or not is_at_ends:
        return None
    within = min(max(left_end - a, 0), size)
    origin = right.origin[b + within :]
    return Draft(
        left.reference + right.reference,
        left.codes[: a + within] + right.codes[b + within :],
        np.concatenate(
            [left.origin[: a + within], np.where(origin == INSERTED, INSERTED, origin + len(left.reference))]
        ),
        left.prior,
        left.sources + right.sources,
    )
