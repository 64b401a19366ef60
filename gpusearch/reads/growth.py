"""Edits that reads suggest for a draft, above all where they extend into a region that it lacks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.draft import INSERTED, Draft, Edit
from gpusearch.reads.readset import UNKNOWN, ResidueType
from gpusearch.reads.reconstruction import Block, Reconstruction

_ANCHOR = 3  # this many consecutive residues that agree with the draft anchor a read
_LONGEST_STEP = 8  # the most residues by which one edit extends a draft
_JOIN_WITHIN = 30  # a read that leaves the draft may rejoin it within this many residues
_LEAST_SHARE = 0.03  # an edit needs the support of this share of the read depth
_EDITS_AT_A_PLACE = 12


def suggested_edits(
    draft: bytes,
    origin: int,
    tags: Sequence[Reconstruction],
    weights: Sequence[float],
    are_confident: Sequence[bool],
    depth: Array,
) -> list[Edit]:
    """Return the best supported edits at each position of a draft that starts at `origin`.

    An edit needs one confidently placed read (`are_confident`), or two others. Only a confidently placed
    read may extend the termini, since nothing there would contradict a read from another protein.
    """
    support: defaultdict[Edit, float] = defaultdict(float)
    votes_for: defaultdict[Edit, int] = defaultdict(int)
    for tag, weight, is_confident in zip(tags, weights, are_confident, strict=True):
        for edit in {edit.trimmed(draft) for edit in _edits_of(tag, draft, origin, is_confident)}:
            support[edit] += weight
            votes_for[edit] += 1 + is_confident
    taken: defaultdict[tuple[int, int], int] = defaultdict(int)
    edits = []
    for edit in sorted(support, key=lambda edit: (-support[edit], edit)):
        start, end, codes = edit
        is_change = (codes or start < end) and UNKNOWN not in codes
        least = _LEAST_SHARE * depth[max(start - 1, 0) : end + 1].min()
        if is_change and votes_for[edit] >= 2 and support[edit] >= least:
            kind = start, min(max(edit.growth, -1), 1)
            taken[kind] += 1
            if taken[kind] <= _EDITS_AT_A_PLACE:
                edits.append(edit)
    return edits


def unsupported_deletions(
    draft: Draft, origin: int, tags: Sequence[Reconstruction], known: Array
) -> Iterator[Edit]:
    """Yield deletions of unsupported residues beside an insertion, which has probably replaced them.

    The reconstructions must include every read that covers a position flagged in `known`.
    """
    is_read = ~known
    for block in (block for tag in tags for block in tag.blocks if len(block.read) == 1):
        place = block.start - origin
        if place < len(is_read) and block.read[0].code == draft.codes[place]:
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


def _edits_of(tag: Reconstruction, draft: bytes, origin: int, is_confident: bool) -> Iterator[Edit]:
    """Yield the edits that one read suggests: its differing blocks, and its overhanging ends."""
    blocks = tag.blocks
    starts = [block.start - origin for block in blocks] + [tag.end - origin]
    spelled = [_codes_of(block.read) for block in blocks]
    agrees = [
        codes == draft[start:end] for codes, start, end in zip(spelled, starts, starts[1:], strict=False)
    ]
    differing = [n for n, agree in enumerate(agrees) if not agree]
    for place, n in enumerate(differing):
        yield Edit(starts[n], starts[n + 1], _codes_of(blocks[n].true))
        yield from _without_modifications(blocks[n], starts[n])
        # Neighbouring differences may be right only together.
        for last in differing[place : place + 4]:
            if last - n <= 6:
                yield Edit(starts[n], starts[last + 1], b"".join(spelled[n : last + 1]))

    anchors = [n for n in range(len(blocks) - _ANCHOR + 1) if all(agrees[n : n + _ANCHOR])]
    is_inner = starts[0] > _LONGEST_STEP and starts[-1] < len(draft) - _LONGEST_STEP
    if anchors and (is_confident or is_inner):
        first, last = anchors[0], anchors[-1] + _ANCHOR
        yield from _extensions(b"".join(spelled[last:]) + _codes_of(tag.tail), draft, starts[last])
        head = _codes_of(tag.head) + b"".join(spelled[:first])
        for start, end, codes in (
            _extensions(head[::-1], draft[::-1], len(draft) - starts[first]) if head else ()
        ):
            yield Edit(len(draft) - end, len(draft) - start, codes[::-1])


def _without_modifications(block: Block, start: int) -> Iterator[Edit]:
    """Deamidation turns N into D and Q into E, so a read's D may be an N, and its modified N a D."""
    if len(block.read) == 1 == len(block.columns) and block.columns[0][1] == 0:
        residue = block.read[0]
        other = (
            {"D": "N", "E": "Q"}.get(residue.letter)
            if not residue.delta
            else {"N": "D", "Q": "E"}.get(residue.letter)
        )
        if other:
            yield Edit(start, start + 1, _codes_of((ResidueType(other),)))


def _extensions(tail: bytes, draft: bytes, at: int) -> Iterator[Edit]:
    """Yield edits for a read that diverges from the draft at `at` and continues with `tail`.

    The tail may be an insertion, replace as many residues, or rejoin the draft further on.
    """
    for length in range(1, min(len(tail), _LONGEST_STEP) + 1):
        yield Edit(at, at, tail[:length])
        yield Edit(at, min(at + length, len(draft)), tail[:length])
    for length in range(len(tail) - _ANCHOR + 1):
        rejoins = draft.find(tail[length : length + _ANCHOR], at, at + _JOIN_WITHIN)
        if rejoins >= 0:
            yield Edit(at, rejoins, tail[:length])


def _codes_of(residues: tuple[ResidueType, ...]) -> bytes:
    return bytes([residue.code for residue in residues])
