"""Picks the proteins of a FASTA file that the reads come from."""

from collections.abc import Sequence

import numpy as np

from gpusearch.backends import Backend
from gpusearch.database.fasta import Entry
from gpusearch.errors import InputError
from gpusearch.reads.distinct import DistinctReads
from gpusearch.reads.mapping import find_candidates, likelier_tolerance, shortlist
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring
from gpusearch.reads.text import ProteinText

MOST_CHAINS = 20
_SAMPLED_READS = 3000
_CANDIDATES = 60
_LEAST_READS = 2
# Up to this many entries were chosen by the user, so each is kept unless another explains its reads.
FEW_REFERENCES = 8
# A protein must add these shares of its reads' scores and of the best protein's score. The key says
# whether there are few references.
_LEAST_OWN_SHARE = {True: 0.1, False: 0.3}
_LEAST_SHARE_OF_FIRST = {True: 0.0, False: 0.02}
_BYTES_PER_RESIDUE = 1024  # of a chain, while it is assembled and written


def pick_references(
    backend: Backend,
    distinct: DistinctReads,
    scoring: ReadScoring,
    tolerance_da: float | None,
    text: ProteinText,
) -> tuple[list[int], float]:
    """Return the indices of the chosen proteins, ascending, and the block tolerance, given or inferred.

    The protein that adds most to the reads' scores is picked each time, until the rest add little. A
    spectrum takes part with its most confident candidate.
    """
    weights = distinct.weights(distinct.votes(distinct.quality))
    sample = np.sort(np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), _SAMPLED_READS)])
    reads, is_few = distinct.reads.take(sample), text.targets <= FEW_REFERENCES
    pairs = find_candidates(backend, reads, scoring, text, min(_CANDIDATES, 2 * text.targets))
    tolerance_da = tolerance_da or likelier_tolerance(backend, reads, scoring, text, pairs)
    if text.targets == 1:
        return [0], tolerance_da
    hits = shortlist(backend, *scoring.prepare(reads, tolerance_da), text, pairs)
    bits = hits.score / UNITS_PER_BIT - np.log2(len(text.codes)) - 2
    protein = text.sequence_at(hits.pairs.low)
    best_of_pair = np.unique(hits.pairs.read.astype(np.int64) << 32 | protein, return_index=True)[1]
    best_of_pair = best_of_pair[bits[best_of_pair] > 0]
    read, protein, bits = hits.pairs.read[best_of_pair], protein[best_of_pair], bits[best_of_pair]
    weight = weights[sample][read]

    alone = np.bincount(protein, weight * bits, text.targets)
    has_reads = np.bincount(protein, minlength=text.targets) >= _LEAST_READS
    explained = np.zeros(len(reads))
    picked: list[int] = []
    while len(picked) < MOST_CHAINS:
        gain = np.bincount(protein, weight * np.maximum(bits - explained[read], 0), text.targets)
        together = np.bincount(protein, weight * np.maximum(bits, explained[read]), text.targets)
        least = np.maximum(_LEAST_OWN_SHARE[is_few] * together, _LEAST_SHARE_OF_FIRST[is_few] * alone.max())
        gain = np.where((gain >= least) & has_reads, gain, 0)
        if not gain.any():
            break
        picked.append(int(gain.argmax()))
        np.maximum.at(explained, read[protein == picked[-1]], bits[protein == picked[-1]])
    return sorted(picked), tolerance_da


def check_reference_size(picked: Sequence[Entry], memory_bytes: int) -> None:
    """Refuse references whose chains would not fit into the memory budget."""
    residues, limit = sum(len(entry.sequence) for entry in picked), memory_bytes // _BYTES_PER_RESIDUE
    if residues > limit:
        longest = max(picked, key=lambda entry: len(entry.sequence))
        raise InputError(
            f"reference: {longest.name}: the chains would have {residues:,} residues, and --memory allows "
            f"{limit:,}; give each protein an entry of its own, or raise --memory"
        )
