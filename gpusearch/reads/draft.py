"""A protein chain during assembly, kept aligned with its reference."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array, jit
from gpusearch.reads.scoring import FREQUENCY, gap_bits, mutation_odds

INSERTED = -1  # in `Draft.origin`, a residue that the reference lacks
_FLANK = 10  # residues on either side of an edit that are aligned anew
_END_GAP_BITS = -3.0


class Edit(NamedTuple):
    """The replacement of the draft's residues start:end by the residue codes `codes`."""

    start: int
    end: int
    codes: bytes

    def trimmed(self, old: bytes) -> "Edit":
        """Return the same edit without the residues at its ends that `old` already has."""
        start, end, codes = self
        while codes and start < end and codes[0] == old[start]:
            start, codes = start + 1, codes[1:]
        while codes and start < end and codes[-1] == old[end - 1]:
            end, codes = end - 1, codes[:-1]
        return Edit(start, end, codes)

    @property
    def growth(self) -> int:
        """The number of residues by which the edit lengthens the draft."""
        return len(self.codes) - (self.end - self.start)


class ReferencePrior(NamedTuple):
    """The terms of log2 P(chain | reference), one for each column of their alignment."""

    pair: Array  # [the chain's residue code, the reference's]
    insert: Array
    gap_open: float
    gap_extend: float

    @classmethod
    def build(cls, matrix: SubstitutionMatrix, divergence: float) -> "ReferencePrior":
        frequency = np.maximum(FREQUENCY, FREQUENCY[FREQUENCY > 0].min() / 4)
        pair = np.log2(mutation_odds(matrix, divergence) * frequency[:, None])
        return cls(pair, np.log2(frequency), *gap_bits(divergence))


@dataclass(frozen=True, eq=False)
class Draft:
    reference: bytes
    codes: bytes
    origin: Array  # for each residue: its position in the reference, or INSERTED
    prior: ReferencePrior
    sources: tuple[int, ...]  # the indices of the FASTA entries that the reference is made of

    @classmethod
    def start(cls, reference: bytes, prior: ReferencePrior, source: int) -> "Draft":
        return cls(reference, reference, np.arange(len(reference)), prior, (source,))

    def cost_bits(self, edit: Edit) -> float:
        """Return by how many bits the edit makes the draft less likely, given the reference."""
        first, last = self._window(edit)
        old = self._align(self.codes[first:last], first, last)[0]
        return old - self._align(self._edited(edit, first, last), first, last)[0]

    def apply(self, edits: Iterable[Edit]) -> "Draft":
        """Return the draft with the edits made. They must not overlap."""
        draft = self
        for edit in sorted(edits, reverse=True):
            first, last = draft._window(edit)
            codes = draft._edited(edit, first, last)
            origin = np.concatenate(
                [draft.origin[:first], draft._align(codes, first, last)[1], draft.origin[last:]]
            )
            draft = replace(draft, codes=draft.codes[:first] + codes + draft.codes[last:], origin=origin)
        return draft

    def without_unsupported(self, support: Array, junction_support: Array) -> "Draft":
        """Return the draft with the reference's residues wherever a difference from them has no support.

        `junction_support` is that of a deletion before each residue, and after the last.
        """
        columns: list[tuple[int, int]] = []  # each residue's code and origin
        expected = 0
        for place, (code, origin) in enumerate(zip(self.codes, self.origin.tolist(), strict=True)):
            if origin == INSERTED:
                columns += [(code, origin)] * bool(support[place])
                continue
            if not junction_support[place]:
                columns += [(self.reference[at], at) for at in range(expected, origin)]
            columns.append((code if support[place] else self.reference[origin], origin))
            expected = origin + 1
        if not junction_support[-1]:
            columns += [(self.reference[at], at) for at in range(expected, len(self.reference))]
        codes, origins = zip(*columns, strict=True)
        return replace(self, codes=bytes(codes), origin=np.array(origins))

    def is_same(self, other: "Draft") -> bool:
        return self.codes == other.codes and np.array_equal(self.origin, other.origin)

    def _edited(self, edit: Edit, first: int, last: int) -> bytes:
        return self.codes[first : edit.start] + edit.codes + self.codes[edit.end : last]

    def _window(self, edit: Edit) -> tuple[int, int]:
        """Return the region to realign. It ends beside aligned residues, or at the chain's termini."""
        first, last = max(edit.start - _FLANK, 0), min(edit.end + _FLANK, len(self.codes))
        while first > 0 and INSERTED in self.origin[first - 1 : first + 3]:
            first -= 1
        while last < len(self.codes) and INSERTED in self.origin[max(last - 3, 0) : last + 1]:
            last += 1
        return first, last

    def _align(self, codes: bytes, first: int, last: int) -> tuple[float, Array]:
        low = self.origin[first - 1] + 1 if first else 0
        high = self.origin[last] if last < len(self.codes) else len(self.reference)
        origin = np.full(len(codes), INSERTED)
        new, old = np.frombuffer(codes, np.uint8), np.frombuffer(self.reference[low:high], np.uint8)
        bits = _align_globally(new, old, *self.prior, first == 0, last == len(self.codes), origin)
        return bits, np.where(origin == INSERTED, INSERTED, origin + low)


@jit
def _align_globally(
    new: Array, old: Array, pair: Array, insert: Array, gap_open: float, gap_extend: float,
    at_start: bool, at_end: bool, origin: Array,
) -> float:  # fmt: skip
    """Return the score in bits of Gotoh's global alignment of `new` to `old`, and fill in `origin`.

    The states are 0 for a pair of residues, 1 for an insertion and 2 for a deletion.
    """
    rows, columns = len(new), len(old)
    bits = np.empty((rows + 1, columns + 1, 3))
    came_from = np.zeros((rows + 1, columns + 1, 3), np.uint8)
    for i in range(rows + 1):
        for j in range(columns + 1):
            for state in range(3):
                bits[i, j, state] = 0.0 if i == j == state == 0 else -1e9
                from_i, from_j = i - (state != 2), j - (state != 1)
                if from_i < 0 or from_j < 0:
                    continue
                # A reference often lacks a chain's ends, so a gap is cheaper there.
                is_end = state == 1 and ((at_start and j == 0) or (at_end and j == columns))
                for before in range(3):
                    value = bits[from_i, from_j, before]
                    if state == 0:
                        value += pair[new[i - 1], old[j - 1]]
                    elif is_end:
                        value += 0.0 if before == state else _END_GAP_BITS
                    else:
                        value += gap_extend if before == state else gap_open
                    if state == 1:
                        value += insert[new[i - 1]]
                    if value > bits[i, j, state]:
                        bits[i, j, state], came_from[i, j, state] = value, before
    i, j, state = rows, columns, 0
    for other in range(3):
        if bits[i, j, other] > bits[i, j, state]:
            state = other
    total = bits[i, j, state]
    while i > 0 or j > 0:
        if state == 0:
            origin[i - 1] = j - 1
        i, j, state = i - (state != 2), j - (state != 1), came_from[i, j, state]
    return total
