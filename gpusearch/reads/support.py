"""An assembled chain: the reads' support for each residue, and the differences from its reference."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.reads.draft import INSERTED, Draft
from gpusearch.reads.evidence import PlacedReads, ReadEvidence
from gpusearch.reads.readset import ALPHABET, TO_CODES
from gpusearch.reads.reconstruction import Reconstruction

AGREES, SAME_MASS, DIFFERS, UNALIGNED = "=", "~", "*", "."
_PSEUDOCOUNT = 0.25  # a pseudocount against every residue, so that one read does not give a confidence of 1


class StackedRead(NamedTuple):
    """A read as it is drawn under its chain."""

    start: int  # the chain position of `letters`, from 0; negative where the read overhangs
    letters: str  # one residue for each position of the chain
    marks: str  # AGREES, SAME_MASS, DIFFERS or UNALIGNED for each position
    read: str
    spectra: int
    score: float


class Difference(NamedTuple):
    start: int  # in the chain, from 0
    reference_start: int
    residues: str
    reference_residues: str


class AssembledChain(NamedTuple):
    name: str
    sequence: str  # in lower case where no read supports the residue
    reference: str
    origin: Array  # each residue's position in the reference, or INSERTED
    depth: Array  # the number of spectra whose reads cover each residue
    support: Array  # the number of those that agree with it
    # Before each residue, and after the last: the spectra that agree with the residues on both sides.
    junction_support: Array
    confidence: Array
    reads: list[StackedRead]

    def differences(self) -> Iterator[Difference]:
        """Yield each substitution, and each run of inserted or deleted residues."""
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


def finish_chains(
    evidence: ReadEvidence, drafts: list[Draft], proteins: Sequence[Entry]
) -> list[AssembledChain]:
    """Turn the final drafts into chains in which some read spells each difference from the reference.

    The masses of the reads alone can make an edit. That says that something differs, but not what.
    """
    while True:
        placed = evidence.place([draft.codes for draft in drafts])
        chains = [_chain(evidence, *pair, proteins) for pair in zip(drafts, placed, strict=True)]
        # Each round only takes differences away, so this ends.
        kept = [
            draft.without_unsupported(chain.support, chain.junction_support)
            for draft, chain in zip(drafts, chains, strict=True)
        ]
        if all(new.is_same(old) for new, old in zip(kept, drafts, strict=True)):
            return chains
        drafts = kept


def _chain(
    evidence: ReadEvidence, draft: Draft, placed: PlacedReads, proteins: Sequence[Entry]
) -> AssembledChain:
    """Return a draft as a chain, with the support of the reads that reach the score threshold."""
    placed = placed.take(placed.bits >= evidence.threshold_bits)
    tags, origin = evidence.reconstruct(draft.codes, placed)
    depth, support, covering, agreeing = np.zeros((4, len(draft.codes)))
    junction_support, stacked = np.zeros(len(draft.codes) + 1, int), []
    for tag, read, _, bits, spectra, weight in zip(
        tags, *(column.tolist() for column in placed), strict=True
    ):
        letters, marks = _under_chain(tag, draft.codes, origin)
        columns = slice(tag.start - origin, tag.end - origin)
        agrees = np.frombuffer(marks.encode(), np.uint8) == ord(AGREES)
        depth[columns] += spectra
        support[columns] += spectra * agrees
        covering[columns] += weight
        agreeing[columns] += weight * agrees
        # A block without columns holds residues that the chain lacks.
        gaps = [one.start - origin for one, after in pairwise(tag.blocks) if one.start == after.start]
        junctions = columns.start + 1 + np.flatnonzero(agrees[:-1] & agrees[1:])
        junction_support[np.setdiff1d(junctions, gaps) if gaps else junctions] += spectra
        head, tail = ("".join(residue.letter for residue in end) for end in (tag.head, tag.tail))
        stacked.append(
            StackedRead(
                columns.start - len(head),
                head + letters + tail,
                UNALIGNED * len(head) + marks + UNALIGNED * len(tail),
                "".join(residue.letter for residue in evidence.reads.residues_of(read)),
                spectra,
                bits,
            )
        )
    junction_support[[0, -1]] = support[[0, -1]]  # a chain's end has only one side
    reference = "".join(proteins[source].sequence.decode().replace("*", "X") for source in draft.sources)
    # Reads cannot tell I from L, so the reference decides where it can.
    letters = "".join(
        reference[place] if place != INSERTED and TO_CODES[ord(reference[place])] == code else ALPHABET[code]
        for code, place in zip(draft.codes, draft.origin.tolist(), strict=True)
    )
    return AssembledChain(
        "+".join(proteins[source].name for source in draft.sources),
        "".join(letter if reads else letter.lower() for letter, reads in zip(letters, support, strict=True)),
        reference,
        draft.origin,
        depth.astype(int),
        support.astype(int),
        junction_support,
        agreeing / (covering + _PSEUDOCOUNT),
        sorted(stacked),
    )


def _under_chain(tag: Reconstruction, chain: bytes, origin: int) -> tuple[str, str]:
    """Return the read's residues and their marks, one of each for every position that it covers."""
    letters, marks = "", ""
    ends = [block.start for block in tag.blocks[1:]] + [tag.end]
    for block, end in zip(tag.blocks, ends, strict=True):
        columns = chain[block.start - origin : end - origin]
        written = "".join(residue.letter for residue in block.read)[: len(columns)].ljust(len(columns), "-")
        if bytes([residue.code for residue in block.read]) == columns:
            marks += AGREES * len(columns)
        else:
            marks += (
                SAME_MASS if bytes([residue.code for residue in block.true]) == columns else DIFFERS
            ) * len(columns)
        letters += written
    return letters, marks
