"""Decoys: each target shuffled between its cleavage sites.

A segment keeps its end residues and its place, so decoy peptides have their targets' masses, lengths and
termini. The shuffle is seeded by the segment's own sequence, so a repeated peptide has one decoy, in
whatever protein or chunk it lies.
"""

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, hot

# Flags in the high bits of a residue's byte.
SEGMENT = 32  # a shuffled segment starts here
CUT = 64  # the enzyme cuts before this residue, or a protein starts
LONGEST_SEGMENT = 56

_FACTOR = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)


def decoy_prefix(copy: int) -> str:
    return f"DECOY{copy if copy > 1 else ''}_"


def mark_sites(codes: Array, enzyme: Enzyme) -> Array:
    """Flag the codes of whole sequences, in place. With no enzyme, segments end where trypsin would cut."""
    _mark(codes, (enzyme if enzyme.rule else Enzyme.parse("trypsin")).cuts(codes), bool(enzyme.rule))
    return codes


def with_decoys(targets: Array, decoys: int) -> Array:
    """The flagged targets, then `decoys` shuffled copies. Segments cut by the array's ends stay put."""
    copies = np.tile(targets, (decoys + 1, 1))
    if decoys:
        _shuffle(copies, np.flatnonzero(targets & SEGMENT))
    return copies.ravel()


@hot
def _mark(codes: Array, cuts: Array, is_specific: bool) -> None:
    run, previous = 0, 0
    for at in range(len(codes)):
        code = codes[at]
        is_end = (code == 0) | (previous == 0)
        starts = is_end | cuts[at] | (run == LONGEST_SEGMENT)
        codes[at] = code | SEGMENT * starts | CUT * (is_end | (cuts[at] & is_specific))
        run, previous = run * (not starts) + 1, code


@hot
def _shuffle(copies: Array, starts: Array) -> None:
    for segment in range(len(starts) - 1):
        first, movable = np.uint64(starts[segment] + 1), starts[segment + 1] - starts[segment] - 2
        if movable < 2:
            continue
        state = np.uint64(0)
        for at in range(np.uint64(starts[segment]), np.uint64(starts[segment + 1])):
            state = (state + SAME_MASS_CODE[np.uint64(copies[0, at] & CODE_MASK)]) * _FACTOR
        for copy in range(np.uint64(1), np.uint64(len(copies))):
            for left in range(movable, 1, -1):
                state = state * _FACTOR + _INCREMENT
                here = first + np.uint64(left - 1)
                there = first + ((state >> np.uint64(32)) * np.uint64(left) >> np.uint64(32))
                copies[copy, here], copies[copy, there] = copies[copy, there], copies[copy, here]
