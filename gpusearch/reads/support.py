"""A finished chain: what the reads say of each residue, and where it differs from its reference."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.reads.draft import INSERTED, Draft
from gpusearch.reads.evidence import Evidence, Placed
from gpusearch.reads.readset import ALPHABET, TO_CODES
from gpusearch.reads.reconstruction import Reconstruction

AGREES, SAME_MASS, DIFFERS, UNALIGNED = "=", "~", "*", "."
_DOUBT = 0.25  # the weight against a residue before any read is heard


class StackedRead(NamedTuple):
    start: int  # of `letters` under the chain, from 0; below 0 where the read overhangs
    letters: str  # one for each column
    marks: str  # AGREES and so on
    read: str
    copies: int
    score: float


class Difference(NamedTuple):
    start: int  # in the chain, from 0
    reference_start: int
    residues: str
    reference_residues: str


class Chain(NamedTuple):
    name: str
    sequence: str  # in lower case where no read spells the residue
    reference: str
    origin: Array  # each residue's place in the reference, or INSERTED
    depth: Array  # reads that cover each residue
    support: Array  # those of them that spell it
    confidence: Array
    reads: list[StackedRead]

    def differences(self) -> Iterator[Difference]:
        """One for each substitution, and one for each run of inserted or deleted residues."""
        expected = 0
        for is_inserted, run in groupby(enumerate(self.origin.tolist()), lambda pair: pair[1] == INSERTED):
            pairs = list(run)
            if is_inserted:
                yield Difference(pairs[0][0], expected, self.sequence[pairs[0][0] : pairs[-1][0] + 1], "")
                continue
            for place, origin in pairs:
                if origin > expected:
                    yield Difference(place, expected, "", self.reference[expected:origin])
                if self.sequence[place].upper() != self.reference[origin]:
                    yield Difference(place, origin, self.sequence[place], self.reference[origin])
                expected = origin + 1
        if expected < len(self.reference):
            yield Difference(len(self.sequence), expected, "", self.reference[expected:])


def finish(evidence: Evidence, draft: Draft, placed: Placed, proteins: Sequence[Entry]) -> Chain:
    placed = placed.take(placed.bits >= evidence.threshold_bits)
    tags, origin = evidence.reconstruct(draft.letters, placed)
    depth, support, covering, agreeing = np.zeros((4, len(draft.letters)))
    stacked = []
    for tag, read, bits in zip(tags, placed.read.tolist(), placed.bits.tolist(), strict=True):
        letters, marks = _under_chain(tag, draft.letters, origin)
        columns = slice(tag.start - origin, tag.end - origin)
        agrees = np.frombuffer(marks.encode(), np.uint8) == ord(AGREES)
        depth[columns] += evidence.copies[read]
        support[columns] += evidence.copies[read] * agrees
        covering[columns] += evidence.weight[read]
        agreeing[columns] += evidence.weight[read] * agrees
        head, tail = ("".join(form.letter for form in end) for end in (tag.head, tag.tail))
        stacked.append(
            StackedRead(
                columns.start - len(head),
                head + letters + tail,
                UNALIGNED * len(head) + marks + UNALIGNED * len(tail),
                "".join(form.letter for form in evidence.reads.forms_of(read)),
                int(evidence.copies[read]),
                bits,
            )
        )
    reference = "".join(proteins[source].sequence.decode().replace("*", "X") for source in draft.sources)
    # Reads cannot tell I from L, so the reference decides where it can.
    letters = "".join(
        reference[place] if place != INSERTED and TO_CODES[ord(reference[place])] == code else ALPHABET[code]
        for code, place in zip(draft.letters, draft.origin.tolist(), strict=True)
    )
    return Chain(
        "+".join(proteins[source].name for source in draft.sources),
        "".join(letter if reads else letter.lower() for letter, reads in zip(letters, support, strict=True)),
        reference,
        draft.origin,
        depth.astype(int),
        support.astype(int),
        agreeing / (covering + _DOUBT),
        sorted(stacked),
    )


def _under_chain(tag: Reconstruction, chain: bytes, origin: int) -> tuple[str, str]:
    """The read's letters and their marks, one of each for every column of the chain that it covers."""
    letters, marks = "", ""
    ends = [block.start for block in tag.blocks[1:]] + [tag.end]
    for block, end in zip(tag.blocks, ends, strict=True):
        columns = chain[block.start - origin : end - origin]
        written = "".join(form.letter for form in block.read)[: len(columns)].ljust(len(columns), "-")
        if bytes([form.code for form in block.read]) == columns:
            marks += AGREES * len(columns)
        else:
            marks += (SAME_MASS if bytes([form.code for form in block.true]) == columns else DIFFERS) * len(
                columns
            )
        letters += written
    return letters, marks
