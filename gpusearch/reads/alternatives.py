"""Other peptides that a read may stand for, beside the best path of its alignment.

The alignment allows a mutation only inside a short block, and keeps no runner-up. Here each stretch in which
the read and the database differ is tried as it was read, as the database has it, and with one substitution
or modification, wherever that gives the mass of the read.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from gpusearch.reads.readset import UNKNOWN, ResidueType
from gpusearch.reads.reconstruction import Block, Reconstruction, ungapped

_LONGEST_STRETCH = 14  # residues of the read
_REACH = 2  # residues beside a stretch that may be part of its error, and by which a peptide's end may move
_MOVES = (-2, -1, 1, 2)


class Alternatives:
    """Lists the reconstructions that differ from a given one in a single stretch."""

    def __init__(self, alphabet: list[ResidueType], text: bytearray, tolerance_da: float) -> None:
        self._alphabet, self._text, self._tolerance_da = alphabet, text, tolerance_da
        self._mass = lru_cache(None)(lambda residue: residue.mass_da)
        masses_da = np.array([residue.mass_da for residue in alphabet])
        self._gains_da = masses_da - masses_da[:UNKNOWN, None]  # [the database's code, alphabet entry]
        self._replacements = lru_cache(1 << 16)(self._find_replacements)

    def of(self, found: Reconstruction) -> list[Reconstruction]:
        """Return a reconstruction, and after it its alternatives."""
        distinct: dict[tuple[object, ...], Reconstruction] = {}
        for one in (found, *self._alternatives(found)):
            distinct.setdefault((one.start, one.end, *one.residues), one)
        return list(distinct.values())

    def _alternatives(self, found: Reconstruction) -> Iterator[Reconstruction]:
        blocks = found.blocks
        starts = [block.start for block in blocks] + [found.end]
        differing = []
        for n, block in enumerate(blocks):
            db_codes = self._text[starts[n] : starts[n + 1]]
            if len(block.read) != 1 or len(db_codes) != 1 or block.read[0].code != db_codes[0]:
                differing.append(n)
                if block.is_error and _is_spelled(block) and len(block.read) == len(db_codes):
                    as_read = [_block([one], [one], block.start + at) for at, one in enumerate(block.read)]
                    yield found._replace(blocks=[*blocks[:n], *as_read, *blocks[n + 1 :]])
        bounds = [-1, *differing, len(blocks)]
        for one, other in combinations_with_replacement(range(1, len(bounds) - 1), 2):
            first = max(bounds[one] - _REACH, bounds[one - 1] + 1)
            last = min(bounds[other] + 1 + _REACH, bounds[other + 1])
            read = [residue for block in blocks[first:last] for residue in block.read]
            if not 0 < len(read) <= _LONGEST_STRETCH:
                continue
            spans = [(starts[first], starts[last])]
            if first == 0 and not found.head:
                spans += [(starts[first] + move, starts[last]) for move in _MOVES]
            if last == len(blocks) and not found.tail:
                spans += [(starts[first], starts[last] + move) for move in _MOVES]
            mass_da = sum(map(self._mass, read))
            for start, end in spans:
                for true in self._fitting(mass_da, self._text[start:end]):
                    changed = [*blocks[:first], *self._blocks(read, true, start), *blocks[last:]]
                    new_end = end if last == len(blocks) else found.end
                    yield Reconstruction(found.head, changed, found.tail, changed[0].start, new_end)

    def _fitting(self, mass_da: float, db_codes: bytearray) -> Iterator[list[ResidueType]]:
        """Yield the database's residues, with at most one of them replaced, where they have this mass."""
        if not db_codes or max(db_codes) >= UNKNOWN:  # that includes the ends of proteins
            return
        plain = [self._alphabet[code] for code in db_codes]
        excess_da = mass_da - sum(map(self._mass, plain))
        if abs(excess_da) <= self._tolerance_da:
            yield plain
        if replacements := self._replacements(round(excess_da, 4)):
            for at, code in enumerate(db_codes):
                for residue in replacements.get(code, ()):
                    yield [*plain[:at], residue, *plain[at + 1 :]]

    def _find_replacements(self, gain_da: float) -> dict[int, list[ResidueType]]:
        """Return, by residue code, the other entries of the alphabet that are heavier by this much."""
        found: dict[int, list[ResidueType]] = {}
        for code, entry in np.argwhere(abs(self._gains_da - gain_da) <= self._tolerance_da).tolist():
            if entry != code:
                found.setdefault(code, []).append(self._alphabet[entry])
        return found

    def _blocks(self, read: list[ResidueType], true: list[ResidueType], start: int) -> Iterator[Block]:
        """Cut a stretch of a read and its true residues into blocks, wherever both reach the same mass."""
        from_i = from_j = i = j = 0
        excess_da = 0.0  # of read[:i] over true[:j]
        while i < len(read) and j < len(true):
            if excess_da <= 0:
                excess_da, i = excess_da + self._mass(read[i]), i + 1
            else:
                excess_da, j = excess_da - self._mass(true[j]), j + 1
            if abs(excess_da) <= self._tolerance_da and from_i < i < len(read) and from_j < j < len(true):
                yield _block(read[from_i:i], true[from_j:j], start + from_j)
                from_i, from_j = i, j
        yield _block(read[from_i:], true[from_j:], start + from_j)


def _is_spelled(block: Block) -> bool:
    return all(residue.code != UNKNOWN for residue in block.read)


def _block(read: Sequence[ResidueType], true: Sequence[ResidueType], start: int) -> Block:
    return Block(tuple(read), tuple(true), start, ungapped(len(true)))
