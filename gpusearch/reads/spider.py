"""SPIDER: each read's best match in a database of related proteins, and the peptide that it stands for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import ReadPlacements
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry
from gpusearch.execution.progress import stage
from gpusearch.reads import ordering
from gpusearch.reads.alignment_table import AlignmentTable
from gpusearch.reads.alternatives import Alternatives
from gpusearch.reads.cleavage import Flanks
from gpusearch.reads.consensus import ResidueVotes
from gpusearch.reads.description import MatchDescription, describe
from gpusearch.reads.elution import Elution
from gpusearch.reads.features import RunEvidence
from gpusearch.reads.placement import BAND, Homologues, find_homologues
from gpusearch.reads.readset import FROM_CODES, ReadSet, best_of_each_spectrum
from gpusearch.reads.reconstruction import Reconstruction
from gpusearch.reads.scoring import MODES, ReadScoring
from gpusearch.reads.text import ProteinText

_BATCH_MATCHES = 1024
_HOPELESS_BITS = -5.0  # a match this far below the score of chance is not worth its alternatives
# Bits for each nat of a retention time's log odds. It is low, since a chance match of a right read fits too.
_RETENTION_WEIGHT = 0.5


class ReadMatch(NamedTuple):
    """A read's best match."""

    read: int  # the read's index, over all input tables
    score: float  # in bits
    is_decoy: bool
    confidence: float = 0.0  # the chance that the reconstruction is right, unless the match is by chance
    proteins: tuple[int, ...] = ()  # the indices of those that contain `db_peptide`; none for a decoy
    start: int = 0  # the position in the first of them, from 0
    db_peptide: str = ""
    description: MatchDescription = MatchDescription(Peptidoform("", ()), "", "", ("", "", "", ""))


class ReadMatches(NamedTuple):
    matches: list[ReadMatch]  # of each read that has an alignment with a positive score
    tolerance_da: float  # for blocks of the same mass, given or inferred
    timed_runs: int = 0  # the runs whose retention times were used


def best_matches(
    backend: Backend,
    reads: ReadSet,
    proteins: Sequence[Entry],
    text: ProteinText,
    scoring: ReadScoring,
    tolerance_da: float | None,
) -> ReadMatches:
    order = np.argsort(reads.content_hashes(), kind="stable")
    reads, flanks = reads.take(order), Flanks.of(reads)
    found = find_homologues(backend, reads, text, scoring, flanks, tolerance_da)
    if not len(found.read):
        return ReadMatches([], found.tolerance_da)
    evidence, voter = _gather_evidence(backend, reads, text, scoring, flanks, found)
    matches = []
    for n, (best, bits, confidence) in enumerate(_reconstruct(evidence, voter, text, found, order)):
        read = int(found.read[n])
        places = _target_places(text, found.nearby, read, best.start, best.end)
        if not len(places):
            decoy_peptide = text.content[best.start : best.end].translate(FROM_CODES).decode()
            matches.append(ReadMatch(int(order[read]), bits, True, db_peptide=decoy_peptide))
            continue
        holders = tuple(dict.fromkeys(text.sequence_at(places).tolist()))
        start = int(places[0] - text.starts[holders[0]])
        sequence = proteins[holders[0]].sequence.decode()
        db_peptide = sequence[start : start + best.end - best.start]
        description = describe(best, sequence, best.start - start, reads.nterm[read], reads.cterm[read])
        matches.append(
            ReadMatch(int(order[read]), bits, False, confidence, holders, start, db_peptide, description)
        )
    matches.sort(key=lambda match: match.read)
    return ReadMatches(matches, found.tolerance_da, len(evidence.elution.calibrations))


def _gather_evidence(
    backend: Backend,
    reads: ReadSet,
    text: ProteinText,
    scoring: ReadScoring,
    flanks: Flanks,
    found: Homologues,
) -> tuple[RunEvidence, Array]:
    """Learn from the clear matches, targets and decoys alike, and return each match's voter too.

    Only a spectrum's best candidate votes, and it is the voter of all that spectrum's candidates.
    """
    best = best_of_each_spectrum(reads.spectrum[found.read], found.bits)
    voter = reads.sequence_numbers()[found.read[best]]
    is_clear = (best == np.arange(len(best))) & (found.bits > text.chance_bits)
    table = AlignmentTable.of(reads, found.read, [[one] for one in found.reconstructions])
    consensus = ResidueVotes.count(
        reads, table, np.where(is_clear, voter, -1), text.codes, scoring.divergence
    )
    elution = Elution.fit(backend, reads, found.read, found.reconstructions, is_clear)
    return RunEvidence(reads, text.codes, scoring, found.tolerance_da, flanks, consensus, elution), voter


def _reconstruct(
    evidence: RunEvidence, voter: Array, text: ProteinText, found: Homologues, order: Array
) -> Iterator[tuple[Reconstruction, float, float]]:
    """Yield each match's likeliest reconstruction, its final score in bits, and its confidence."""
    alternatives = Alternatives(evidence.scoring.alphabet, text.content, found.tolerance_da)
    weights, margin_bits = ordering.shipped_weights(), found.bits - text.chance_bits
    with stage("Reconstructing peptides", len(found.read)) as advance:
        for first in range(0, len(found.read), _BATCH_MATCHES):
            rows = slice(first, first + _BATCH_MATCHES)
            matches = [
                alternatives.of(one) if margin > _HOPELESS_BITS else [one]
                for one, margin in zip(found.reconstructions[rows], margin_bits[rows], strict=True)
            ]
            flat = [one for match in matches for one in match]
            candidates = ordering.RivalReconstructions(
                order[found.read[rows]],
                np.cumsum([0, *map(len, matches[:-1])]),
                ["".join([residue.letter for residue in one.residues]).replace("I", "L") for one in flat],
                evidence.features(found.read[rows], voter[rows], matches),
            )
            choice = ordering.choose(
                candidates, weights["order"], evidence.scoring.mode != MODES["reconstruct"]
            )
            confidence = ordering.confidence(choice, weights["confidence"])
            confidence[["X" in candidates.peptide[row] for row in choice.row]] = 0
            bits = found.bits[rows] + _RETENTION_WEIGHT * candidates.features.retention_log_odds[choice.row]
            chosen = [flat[row] for row in choice.row]
            yield from zip(chosen, bits.round(1).tolist(), confidence.tolist(), strict=True)
            advance(len(matches))


def _target_places(text: ProteinText, nearby: ReadPlacements, read: int, start: int, end: int) -> Array:
    """Return where the read's target candidates contain the matched residues, even if a decoy does too."""
    first, last = np.searchsorted(nearby.read, np.array([read, read + 1], np.int32))
    wanted = text.content[start:end]
    places = {start} | {
        text.content.find(wanted, max(diagonal - BAND, 0), diagonal + len(wanted) + 2 * BAND)
        for diagonal in nearby.diagonal[first:last].tolist()
    }
    return np.array(sorted(place for place in places if 0 <= place < text.decoys_start), int)
