"""Champs, over and over: map the reads, assemble them, and map them again on the result."""

from collections.abc import Callable, Sequence

import numpy as np

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.execution.progress import stage
from gpusearch.reads.champs import best_edits, tag_blocks
from gpusearch.reads.draft import Draft, Edit
from gpusearch.reads.evidence import Evidence, Placed
from gpusearch.reads.growth import stale_stretches, suggested_edits
from gpusearch.reads.joining import join_drafts
from gpusearch.reads.readset import Form
from gpusearch.reads.scoring import Scoring

DIVERGENCE = 0.15
MOST_ROUNDS = 60
_PROGRAMME_ROUNDS = 3
_READS_AT_A_PLACE = 4
_BITS_PER_RESIDUE = 0.9  # Champs' filter
_WEAK_SHARE = 0.6  # of the threshold, for a read to have a say on an edit that might lift it above
_TRUSTED_DEPTH = 8.0
_READ_WEIGHT = 1.5
_CLIP_BITS, _TRIAL_CLIP_BITS = -5.0, -4.0
_TRIAL_DIVERGENCE = 0.02
_TRIAL_UNEXPLAINED = 0.4
_TRIAL_MODIFIED = 0.4
_STALE_BITS = 2.0  # for each residue of the reference that is dropped, unread, beside an insertion
_SURE_BITS = 2.0  # above the threshold
_APART = 8  # residues between the edits of one round
_NEAR = 20


def scorings(alphabet: list[Form], matrix: SubstitutionMatrix) -> tuple[Scoring, Scoring]:
    """One to map reads on a draft that may be wrong, and one to ask how well a draft explains them."""
    return (
        Scoring(alphabet, matrix, DIVERGENCE, clip_bits=_CLIP_BITS),
        Scoring(
            alphabet,
            matrix,
            _TRIAL_DIVERGENCE,
            clip_bits=_TRIAL_CLIP_BITS,
            unexplained=_TRIAL_UNEXPLAINED,
            modified=_TRIAL_MODIFIED,
        ),
    )


def assemble_drafts(evidence: Evidence, drafts: Sequence[Draft]) -> tuple[list[Draft], int]:
    """The final drafts and the number of rounds; MOST_ROUNDS if they were still changing."""
    drafts = list(drafts)
    rounds = 0
    with stage("Assembling") as advance:
        for step, most in ((_programme, _PROGRAMME_ROUNDS), (_growth, MOST_ROUNDS)):
            drafts, rounds = _until_settled(evidence, drafts, step, rounds, most, advance)
        while len(joined := join_drafts(drafts)) < len(drafts):
            drafts, rounds = _until_settled(evidence, joined, _growth, rounds, MOST_ROUNDS, advance)
    return drafts, rounds


def _until_settled(
    evidence: Evidence,
    drafts: list[Draft],
    step: Callable[[Evidence, Draft, Placed, Array], list[Edit]],
    rounds: int,
    most: int,
    advance: Callable[[int], None],
) -> tuple[list[Draft], int]:
    seen = [{draft.letters} for draft in drafts]
    unsettled = [np.ones(len(draft.letters), bool) for draft in drafts]
    while rounds < most and any(places.any() for places in unsettled):
        for chain, placed in enumerate(evidence.place([draft.letters for draft in drafts])):
            if not unsettled[chain].any():
                continue
            edits = step(evidence, drafts[chain], _without_repeats(evidence, placed), unsettled[chain])
            drafts[chain] = drafts[chain].apply(edits)
            is_new = drafts[chain].letters not in seen[chain]
            unsettled[chain] = _near(edits if is_new else [], len(drafts[chain].letters))
            seen[chain].add(drafts[chain].letters)
        rounds += 1
        advance(1)
    return drafts, rounds


def _near(edits: list[Edit], length: int) -> Array:
    """The residues of the edited draft that lie near an edit."""
    places, shift = np.zeros(length, bool), 0
    for edit in sorted(edits):
        start = edit.start + shift
        places[max(start - _NEAR, 0) : start + len(edit.letters) + _NEAR] = True
        shift += edit.growth
    return places


def _without_repeats(evidence: Evidence, placed: Placed) -> Placed:
    """Of the reads of one peptide, the surest few. To go by their scores would favour the draft."""
    placed = placed.take(placed.bits >= _WEAK_SHARE * evidence.threshold_bits)
    span = placed.diagonal * 1024 + evidence.reads.lengths[placed.read]
    order = np.lexsort((-evidence.weight[placed.read], span))
    rank = np.arange(len(order)) - np.searchsorted(span[order], span[order])
    return placed.take(order[rank < _READS_AT_A_PLACE])


def _programme(evidence: Evidence, draft: Draft, placed: Placed, unsettled: Array) -> list[Edit]:
    least = np.maximum(evidence.threshold_bits, _BITS_PER_RESIDUE * evidence.reads.lengths[placed.read])
    placed = placed.take(placed.bits >= least)
    tags, origin = evidence.reconstruct(draft.letters, placed)
    weights = evidence.weight[placed.read].tolist()
    blocks = ((block, w) for tag, w in zip(tags, weights, strict=True) for block in tag_blocks(tag, origin))
    return best_edits(draft, blocks, evidence.letter_mass, evidence.tolerance_da)


def _growth(evidence: Evidence, draft: Draft, placed: Placed, unsettled: Array) -> list[Edit]:
    """Try what the reads suggest, and take the edits that raise their scores by more than they cost."""
    length = len(draft.letters)
    accepted = placed.take(placed.bits >= evidence.threshold_bits)
    depth = evidence.depth(length, accepted)
    below: Array = np.append(0, np.cumsum(unsettled))
    starts, ends = evidence.spans(length, accepted)
    accepted = accepted.take(np.asarray(below.take(ends) > below.take(starts)))
    tags, origin = evidence.reconstruct(draft.letters, accepted)
    are_sure = (accepted.bits >= evidence.threshold_bits + _SURE_BITS).tolist()
    edits = suggested_edits(
        draft.letters, origin, tags, evidence.weight[accepted.read].tolist(), are_sure, depth
    )
    edits = [edit for edit in edits if unsettled[max(edit.start - 1, 0) : edit.end + 1].any()]

    stale = list(stale_stretches(draft, origin, tags, unsettled))
    edits = list(dict.fromkeys(edits + stale))

    worth = {}
    for edit, gain in zip(edits, evidence.gains(draft.letters, placed, edits).tolist(), strict=True):
        # Errors repeat from read to read, so depth counts only up to a point: beyond it, shares decide.
        here = depth[max(edit.start - 1, 0) : edit.end + 1].max()
        bits = _READ_WEIGHT * gain * _TRUSTED_DEPTH / max(here, _TRUSTED_DEPTH)
        bits += _STALE_BITS * -edit.growth if edit in stale else 0
        if gain > -_TRUSTED_DEPTH and (net := bits - draft.price(edit)) > 0.1:
            worth[edit] = net
    taken: list[Edit] = []
    for edit in sorted(worth, key=lambda edit: (-worth[edit], edit)):
        if all(edit.start - other.end >= _APART or other.start - edit.end >= _APART for other in taken):
            taken.append(edit)
    return taken
