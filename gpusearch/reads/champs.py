"""Champs' dynamic programme: the sequence that best fits both the reconstructed reads and the reference."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from gpusearch.reads.draft import INSERTED, Draft, Edit
from gpusearch.reads.reconstruction import Reconstruction

LONGEST_INSERTION = 6
_BLOCK_COLUMNS = 3
_CHOICES = 4
_LEAST_SHARE = 0.15  # of the votes for a column's favourite, for another choice to be tried
ALPHA = 3.0


class TagBlock(NamedTuple):
    """What a reconstructed read puts in the draft's columns from `start`: for each, what it inserts before
    the column, then the column's letter unless that is deleted."""

    start: int
    cells: tuple[bytes, ...]


def tag_blocks(tag: Reconstruction, origin: int) -> Iterator[TagBlock]:
    """The blocks of a read, for a draft that starts at `origin` in the text. An insertion joins the next."""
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
    draft: Draft, blocks: Iterable[tuple[TagBlock, float]], letter_mass: Sequence[float], tolerance_da: float
) -> list[Edit]:
    """The edits that make the draft S maximise  sc(S, reference) + α · Σ weight(B) · f(B)  over blocks B.

    f(B) is the block's number of columns if S spells it, 1 if S only has its mass there, and else 0. As no
    block is wider than three columns, a state is E, the choices for the last two:

        DP(k, E'e') = max over e of  DP(k-1, eE') + sc(e') + α · Σ weight(B) · f(B),  for B that end at k
    """
    votes: list[defaultdict[bytes, float]] = [defaultdict(float) for _ in draft.letters]
    ending: list[defaultdict[tuple[int, bytes], float]] = [defaultdict(float) for _ in draft.letters]
    for (start, cells), weight in blocks:
        ending[start + len(cells) - 1][len(cells), b"".join(cells)] += weight
        for column, cell in enumerate(cells, start):
            votes[column][cell] += weight

    def mass(letters: bytes) -> float:
        return sum(letter_mass[letter] for letter in letters)

    def block_scores(
        last_cells: tuple[bytes, ...], ends_here: list[tuple[int, bytes, float, float]]
    ) -> float:
        spelled = [b"".join(last_cells[-width:]) for width in (1, 2, 3)]
        masses = [mass(letters) for letters in spelled]
        return sum(
            weight * (width if letters == spelled[width - 1] else 1)
            for width, letters, block_mass, weight in ends_here
            if abs(block_mass - masses[width - 1]) <= tolerance_da
        )

    layers: list[dict[tuple[bytes, bytes], tuple[float, bytes]]] = [{(b"", b""): (0.0, b"")}]
    for column, letter in enumerate(draft.letters):
        ends_here = [(width, letters, mass(letters), w) for (width, letters), w in ending[column].items()]
        layer: dict[tuple[bytes, bytes], tuple[float, bytes]] = {}
        for cell in _choices(votes[column], bytes([letter])):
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
    return _as_edits(draft.letters, chosen[::-1])


def _choices(votes: dict[bytes, float], present: bytes) -> list[bytes]:
    favourites = sorted(votes, key=lambda cell: (-votes[cell], cell))[:_CHOICES]
    return [present] + [
        cell for cell in favourites if cell != present and votes[cell] >= _LEAST_SHARE * votes[favourites[0]]
    ]


def _alignment_score(draft: Draft, column: int, cell: bytes) -> float:
    prior, origin = draft.prior, draft.origin[column]
    if not cell:
        return 0.0 if origin == INSERTED else prior.gap_open
    *inserted, letter = cell
    bits = prior.insert[letter] if origin == INSERTED else prior.pair[letter, draft.reference[origin]]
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
