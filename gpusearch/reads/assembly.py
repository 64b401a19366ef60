"""Iterated Champs: map the reads, edit the drafts to fit them, and map the reads again to the result."""

from collections.abc import Callable, Sequence

import numpy as np

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.execution.progress import stage
from gpusearch.reads.champs import best_edits, tag_blocks
from gpusearch.reads.draft import Draft, Edit
from gpusearch.reads.evidence import PlacedReads, ReadEvidence
from gpusearch.reads.growth import suggested_edits, unsupported_deletions
from gpusearch.reads.joining import join_drafts
from gpusearch.reads.readset import ResidueType
from gpusearch.reads.scoring import ReadScoring

DIVERGENCE = 0.15  # the share of residues that are expected to differ from the reference
MOST_ROUNDS = 60
_CHAMPS_ROUNDS = 3  # rounds of Champs' dynamic programme, before the reads suggest edits
_READS_AT_A_PLACE = 4  # the most reads with the same start and length that are used
_BITS_PER_RESIDUE = 0.9  # Champs' own filter on the reads' scores
_WEAK_SHARE = 0.6  # a read with this share of the score threshold counts for edits that might lift it above
_TRUSTED_DEPTH = 8.0  # read depth beyond this adds no evidence, because errors repeat
_READ_WEIGHT = 1.5  # the weight of the reads' scores against the reference
_CLIP_BITS, _TRIAL_CLIP_BITS = -5.0, -4.0
_TRIAL_DIVERGENCE = 0.02
_TRIAL_UNEXPLAINED = 0.4
_TRIAL_MODIFIED = 0.4
_UNSUPPORTED_BITS = 2.0  # a bonus for deleting each unsupported residue beside an insertion
_CONFIDENT_BITS = 2.0  # a read this far above the score threshold is confidently placed
_EDIT_SPACING = 8  # the fewest residues between two edits of one round
_RECHECK_DISTANCE = 20  # residues this close to an edit are examined again in the next round


def scorings(alphabet: list[ResidueType], matrix: SubstitutionMatrix) -> tuple[ReadScoring, ReadScoring]:
    """Return one scoring to map reads to a draft that may be wrong, and one to compare edited drafts."""
    return (
        ReadScoring(alphabet, matrix, DIVERGENCE, clip_bits=_CLIP_BITS),
        ReadScoring(
            alphabet,
            matrix,
            _TRIAL_DIVERGENCE,
            clip_bits=_TRIAL_CLIP_BITS,
            unexplained=_TRIAL_UNEXPLAINED,
            modified=_TRIAL_MODIFIED,
        ),
    )


def assemble_drafts(evidence: ReadEvidence, drafts: Sequence[Draft]) -> tuple[list[Draft], int]:
    """Return the final drafts and the number of rounds, which is MOST_ROUNDS if they had not converged."""
    drafts = list(drafts)
    rounds = 0
    with stage("Assembling") as advance:
        for step, most in ((_champs_edits, _CHAMPS_ROUNDS), (_extension_edits, MOST_ROUNDS)):
            drafts, rounds = _until_converged(evidence, drafts, step, rounds, most, advance)
        while len(joined := join_drafts(drafts)) < len(drafts):
            drafts, rounds = _until_converged(
                evidence, joined, _extension_edits, rounds, MOST_ROUNDS, advance
            )
    return drafts, rounds


def _until_converged(
    evidence: ReadEvidence,
    drafts: list[Draft],
    step: Callable[[ReadEvidence, Draft, PlacedReads, Array], list[Edit]],
    rounds: int,
    most: int,
    advance: Callable[[int], None],
) -> tuple[list[Draft], int]:
    """Apply the edits of `step` until each draft stops changing or repeats an earlier sequence."""
    earlier = [{draft.codes} for draft in drafts]
    to_recheck = [np.ones(len(draft.codes), bool) for draft in drafts]
    while rounds < most and any(places.any() for places in to_recheck):
        for chain, placed in enumerate(evidence.place([draft.codes for draft in drafts])):
            if not to_recheck[chain].any():
                continue
            edits = step(evidence, drafts[chain], _without_repeats(evidence, placed), to_recheck[chain])
            drafts[chain] = drafts[chain].apply(edits)
            is_new = drafts[chain].codes not in earlier[chain]
            to_recheck[chain] = _near(edits if is_new else [], len(drafts[chain].codes))
            earlier[chain].add(drafts[chain].codes)
        rounds += 1
        advance(1)
    return drafts, rounds


def _near(edits: list[Edit], length: int) -> Array:
    """Flag the residues of the edited draft that lie near an edit."""
    places, shift = np.zeros(length, bool), 0
    for edit in sorted(edits):
        start = edit.start + shift
        places[max(start - _RECHECK_DISTANCE, 0) : start + len(edit.codes) + _RECHECK_DISTANCE] = True
        shift += edit.growth
    return places


def _without_repeats(evidence: ReadEvidence, placed: PlacedReads) -> PlacedReads:
    """Keep the few most confident reads of each peptide. Choosing by score would favour the draft."""
    placed = placed.take(placed.bits >= _WEAK_SHARE * evidence.threshold_bits)
    span = placed.diagonal * 1024 + evidence.reads.lengths[placed.read]
    order = np.lexsort((-placed.weight, span))
    rank = np.arange(len(order)) - np.searchsorted(span[order], span[order])
    return placed.take(order[rank < _READS_AT_A_PLACE])


def _champs_edits(evidence: ReadEvidence, draft: Draft, placed: PlacedReads, to_recheck: Array) -> list[Edit]:
    """Return the edits that Champs' dynamic programme makes."""
    least = np.maximum(evidence.threshold_bits, _BITS_PER_RESIDUE * evidence.reads.lengths[placed.read])
    placed = placed.take(placed.bits >= least)
    tags, origin = evidence.reconstruct(draft.codes, placed)
    weights = placed.weight.tolist()
    blocks = ((block, w) for tag, w in zip(tags, weights, strict=True) for block in tag_blocks(tag, origin))
    return best_edits(draft, blocks, evidence.residue_masses_da, evidence.tolerance_da)


def _extension_edits(
    evidence: ReadEvidence, draft: Draft, placed: PlacedReads, to_recheck: Array
) -> list[Edit]:
    """Return those of the reads' suggested edits that raise their scores by more than the edits cost."""
    length = len(draft.codes)
    accepted = placed.take(placed.bits >= evidence.threshold_bits)
    depth = evidence.depth(length, accepted)
    below: Array = np.append(0, np.cumsum(to_recheck))
    starts, ends = evidence.spans(length, accepted)
    accepted = accepted.take(np.asarray(below.take(ends) > below.take(starts)))
    tags, origin = evidence.reconstruct(draft.codes, accepted)
    are_confident = (accepted.bits >= evidence.threshold_bits + _CONFIDENT_BITS).tolist()
    edits = suggested_edits(draft.codes, origin, tags, accepted.weight.tolist(), are_confident, depth)
    edits = [edit for edit in edits if to_recheck[max(edit.start - 1, 0) : edit.end + 1].any()]

    deletions = list(unsupported_deletions(draft, origin, tags, to_recheck))
    edits = list(dict.fromkeys(edits + deletions))

    worth = {}
    for edit, gain in zip(edits, evidence.gains(draft.codes, placed, edits).tolist(), strict=True):
        # Errors repeat from read to read, so the gain is scaled down where the depth is high.
        here = depth[max(edit.start - 1, 0) : edit.end + 1].max()
        bits = _READ_WEIGHT * gain * _TRUSTED_DEPTH / max(here, _TRUSTED_DEPTH)
        bits += _UNSUPPORTED_BITS * -edit.growth if edit in deletions else 0
        if gain > -_TRUSTED_DEPTH and (net := bits - draft.cost_bits(edit)) > 0.1:
            worth[edit] = net
    taken: list[Edit] = []
    for edit in sorted(worth, key=lambda edit: (-worth[edit], edit)):
        if all(
            edit.start - other.end >= _EDIT_SPACING or other.start - edit.end >= _EDIT_SPACING
            for other in taken
        ):
            taken.append(edit)
    return taken
