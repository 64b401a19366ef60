"""Edits that reads suggest to a draft, above all where they run on into a stretch that it lacks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.draft import INSERTED, Draft, Edit
from gpusearch.reads.readset import UNKNOWN, Form
from gpusearch.reads.reconstruction import Block, Reconstruction

_ANCHOR = 3  # residues in a row that agree with the draft
_LONGEST_STEP = 8  # residues that a draft grows by at once
_JOIN_WITHIN = 30
_LEAST_SHARE = 0.03
_EDITS_AT_A_PLACE = 12


def suggested_edits(
    draft: bytes,
    origin: int,
    tags: Sequence[Reconstruction],
    weights: Sequence[float],
    are_sure: Sequence[bool],
    depth: Array,
) -> list[Edit]:
    """The best supported at each place, for a draft that starts at `origin` in the text.

    An edit takes one read that is sure of its place, or two others. At the draft's ends only a sure read
    may run on, since nothing there would contradict a stray one that leads into another protein.
    """
    support: defaultdict[Edit, float] = defaultdict(float)
    backers: defaultdict[Edit, int] = defaultdict(int)
    for tag, weight, is_sure in zip(tags, weights, are_sure, strict=True):
        for edit in {edit.trimmed(draft) for edit in _edits_of(tag, draft, origin, is_sure)}:
            support[edit] += weight
            backers[edit] += 1 + is_sure
    taken: defaultdict[tuple[int, int], int] = defaultdict(int)
    edits = []
    for edit in sorted(support, key=lambda edit: (-support[edit], edit)):
        start, end, letters = edit
        is_change = (letters or start < end) and UNKNOWN not in letters
        least = _LEAST_SHARE * depth[max(start - 1, 0) : end + 1].min()
        if is_change and backers[edit] >= 2 and support[edit] >= least:
            kind = start, min(max(edit.growth, -1), 1)
            taken[kind] += 1
            if taken[kind] <= _EDITS_AT_A_PLACE:
                edits.append(edit)
    return edits


def stale_stretches(
    draft: Draft, origin: int, tags: Sequence[Reconstruction], known: Array
) -> Iterator[Edit]:
    """Residues that no read spells, next to an insertion: the reads have probably grown around them.

    The tags must hold all the reads on the residues in `known`.
    """
    is_read = ~known
    for block in (block for tag in tags for block in tag.blocks if len(block.read) == 1):
        place = block.start - origin
        if place < len(is_read) and block.read[0].code == draft.letters[place]:
            is_read[place] = True
    bounds = np.flatnonzero(np.diff(is_read, prepend=True, append=True)).tolist()
    for start, end in zip(bounds[::2], bounds[1::2], strict=True):
        is_inner = start > 0 and end < len(is_read)
        if (
            is_inner
            and end - start <= _JOIN_WITHIN
            and INSERTED in draft.origin[max(start - _ANCHOR, 0) : end + _ANCHOR]
        ):
            yield Edit(start, end, b"")


def _edits_of(tag: Reconstruction, draft: bytes, origin: int, is_sure: bool) -> Iterator[Edit]:
    blocks = tag.blocks
    starts = [block.start - origin for block in blocks] + [tag.end - origin]
    spelled = [_letters(block.read) for block in blocks]
    agrees = [
        letters == draft[start:end] for letters, start, end in zip(spelled, starts, starts[1:], strict=False)
    ]
    differing = [n for n, agree in enumerate(agrees) if not agree]
    for place, n in enumerate(differing):
        yield Edit(starts[n], starts[n + 1], _letters(blocks[n].true))
        yield from _without_modifications(blocks[n], starts[n])
        # Neighbouring differences may be right only together.
        for last in differing[place : place + 4]:
            if last - n <= 6:
                yield Edit(starts[n], starts[last + 1], b"".join(spelled[n : last + 1]))

    anchors = [n for n in range(len(blocks) - _ANCHOR + 1) if all(agrees[n : n + _ANCHOR])]
    is_inner = starts[0] > _LONGEST_STEP and starts[-1] < len(draft) - _LONGEST_STEP
    if anchors and (is_sure or is_inner):
        first, last = anchors[0], anchors[-1] + _ANCHOR
        yield from _run_on(b"".join(spelled[last:]) + _letters(tag.tail), draft, starts[last])
        head = _letters(tag.head) + b"".join(spelled[:first])
        for start, end, letters in (
            _run_on(head[::-1], draft[::-1], len(draft) - starts[first]) if head else ()
        ):
            yield Edit(len(draft) - end, len(draft) - start, letters[::-1])


def _without_modifications(block: Block, start: int) -> Iterator[Edit]:
    """Deamidation turns N into D and Q into E, so a read's D may be an N, and its modified N a D."""
    if len(block.read) == 1 == len(block.columns) and block.columns[0][1] == 0:
        form = block.read[0]
        other = (
            {"D": "N", "E": "Q"}.get(form.letter) if not form.delta else {"N": "D", "Q": "E"}.get(form.letter)
        )
        if other:
            yield Edit(start, start + 1, _letters((Form(other),)))


def _run_on(tail: bytes, draft: bytes, at: int) -> Iterator[Edit]:
    """A read leaves the draft at `at` with `tail`: it may be inserted, replace as much, or rejoin later."""
    for length in range(1, min(len(tail), _LONGEST_STEP) + 1):
        yield Edit(at, at, tail[:length])
        yield Edit(at, min(at + length, len(draft)), tail[:length])
    for length in range(len(tail) - _ANCHOR + 1):
        rejoins = draft.find(tail[length : length + _ANCHOR], at, at + _JOIN_WITHIN)
        if rejoins >= 0:
            yield Edit(at, rejoins, tail[:length])


def _letters(forms: tuple[Form, ...]) -> bytes:
    return bytes([form.code for form in forms])
