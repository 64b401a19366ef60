"""Champs' dynamic programme: the sequence that best fits both the reconstructed reads and the reference."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from gpusearch.reads.draft import INSERTED, Draft, Edit
from gpusearch.reads.reconstruction import Reconstruction

LONGEST_INSERTION = 6  # residues
_BLOCK_COLUMNS = 3  # the widest block, in positions of the draft
_CHOICES = 4  # the most alternatives that are tried at one position
_LEAST_SHARE = 0.15  # an alternative needs this share of the votes of the position's best one
ALPHA = 3.0  # the weight of the reads against the reference: α in `best_edits`


class TagBlock(NamedTuple):
    """The residues that one block of a reconstructed read puts at the draft's positions from `start`.

    There is a cell for each position. It holds any residues inserted before the position, and then the
    position's own residue unless that is deleted.
    """

    start: int
    cells: tuple[bytes, ...]


def tag_blocks(tag: Reconstruction, origin: int) -> Iterator[TagBlock]:
    """Yield a read's blocks on a draft that starts at `origin`. An insertion joins the block after it."""
    pending = b""
    for block in tag.blocks:
        cells = []
        for true, place in block.columns:
            pending += bytes([block.true[true].code]) if true >= 0 else b""
            if place >= 0:
                cells.append(pending)
                pending = b""
        if 0 < len(cells) <= _BLOCK_COLUMNS and max(map(len, cells)) <= LONGEST_INSERTION + 1:
            yield TagBlock(block.start - origin, tuple(cells))


def best_edits(
    draft: Draft,
    blocks: Iterable[tuple[TagBlock, float]],
    residue_masses_da: Sequence[float],
    tolerance_da: float,
) -> list[Edit]:
    """Return the edits that make the draft S maximise  sc(S, reference) + α · Σ weight(B) · f(B).

    The sum is over the reads' blocks B. f(B) is the block's number of columns if S has its residues there,
    1 if S only has its mass, and otherwise 0. As no block is wider than three columns, a state is E, the
    choices for the last two columns:

        DP(k, E'e') = max over e of  DP(k-1, eE') + sc(e') + α · Σ weight(B) · f(B),  for B that end at k
    """
    votes: list[defaultdict[bytes, float]] = [defaultdict(float) for _ in draft.codes]
    ending: list[defaultdict[tuple[int, bytes], float]] = [defaultdict(float) for _ in draft.codes]
    for (start, cells), weight in blocks:
        ending[start + len(cells) - 1][len(cells), b"".join(cells)] += weight
        for column, cell in enumerate(cells, start):
            votes[column][cell] += weight

    def mass(codes: bytes) -> float:
        return sum(residue_masses_da[residue] for residue in codes)

    def block_scores(
        last_cells: tuple[bytes, ...], ends_here: list[tuple[int, bytes, float, float]]
    ) -> float:
        spelled = [b"".join(last_cells[-width:]) for width in (1, 2, 3)]
        masses = [mass(codes) for codes in spelled]
        return sum(
            weight * (width if codes == spelled[width - 1] else 1)
            for width, codes, block_mass, weight in ends_here
            if abs(block_mass - masses[width - 1]) <= tolerance_da
        )

    layers: list[dict[tuple[bytes, bytes], tuple[float, bytes]]] = [{(b"", b""): (0.0, b"")}]
    for column, residue in enumerate(draft.codes):
        ends_here = [(width, codes, mass(codes), w) for (width, codes), w in ending[column].items()]
        layer: dict[tuple[bytes, bytes], tuple[float, bytes]] = {}
        for cell in _choices(votes[column], bytes([residue])):
            alignment = _alignment_score(draft, column, cell)
            for (first, second), (score, _) in layers[-1].items():
                score += alignment + ALPHA * block_scores((first, second, cell), ends_here)
                if (second, cell) not in layer or score > layer[second, cell][0]:
                    layer[second, cell] = score, first
        layers.append(layer)

    state = max(layers[-1], key=lambda state: layers[-1][state][0])
    chosen = []
    for layer in reversed(layers[1:]):
        chosen.append(state[1])
        state = layer[state][1], state[0]
    return _as_edits(draft.codes, chosen[::-1])


def _choices(votes: dict[bytes, float], present: bytes) -> list[bytes]:
    """Return the cells to try at one position: the draft's own, and those with the most votes."""
    most_voted = sorted(votes, key=lambda cell: (-votes[cell], cell))[:_CHOICES]
    return [present] + [
        cell for cell in most_voted if cell != present and votes[cell] >= _LEAST_SHARE * votes[most_voted[0]]
    ]


def _alignment_score(draft: Draft, column: int, cell: bytes) -> float:
    prior, origin = draft.prior, draft.origin[column]
    if not cell:
        return 0.0 if origin == INSERTED else prior.gap_open
    *inserted, residue = cell
    bits = prior.insert[residue] if origin == INSERTED else prior.pair[residue, draft.reference[origin]]
    if inserted:
        bits += prior.gap_open + prior.gap_extend * (len(inserted) - 1) + prior.insert[inserted].sum()
    return float(bits)


def _as_edits(old: bytes, cells: list[bytes]) -> list[Edit]:
    edits = []
    for is_changed, run in groupby(range(len(old)), lambda column: cells[column] != old[column : column + 1]):
        columns = list(run)
        if is_changed:
            edits.append(Edit(columns[0], columns[-1] + 1, b"".join(cells[column] for column in columns)))
    return edits
