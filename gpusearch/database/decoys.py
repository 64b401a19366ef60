"""Decoys: each target shuffled between its cleavage sites.

A segment keeps its end residues and its place, so decoy peptides have their targets' masses, lengths and
termini. The shuffle is seeded by the segment's own sequence, so a repeated peptide has one decoy, in
whatever protein or chunk it lies. The `shuffle` kernel makes the decoys from the flags that are set here,
or in confidence/protein_decoys.py for the jobs that shuffle whole proteins.
"""

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.compiled import Array, hot, uint64

# Flags in the high bits of a residue's byte.
SEGMENT = 32  # a shuffled segment starts here
CUT = 64  # the enzyme cuts before this residue, or a protein starts
LONGEST_SEGMENT = 56


def decoy_prefix(copy: int) -> str:
    return f"DECOY{copy if copy > 1 else ''}_"


def mark_sites(codes: Array, enzyme: Enzyme) -> Array:
    """Flag the codes of whole sequences, in place. With no enzyme, segments end where trypsin would cut."""
    cutter = enzyme if enzyme.rule else Enzyme.parse("trypsin")
    at_cut = np.uint8(SEGMENT | CUT * bool(enzyme.rule))
    flags = np.zeros((CODES, CODES), np.uint8)
    if cutter.sees_one_bond:
        flags[cutter.bonds] = at_cut
    else:
        codes |= cutter.cuts(codes) * at_cut
    flags[0, :] = flags[:, 0] = SEGMENT | CUT
    _mark(codes, flags.ravel())
    return codes


@hot
def _mark(codes: Array, flags: Array) -> None:
    """Flag each residue by its bond to the one before, and then split the segments that are too long."""
    before = uint64(0)
    for at in range(uint64(len(codes))):
        code = uint64(codes[at] & CODE_MASK)
        codes[at] |= flags[before * uint64(CODES) + code]
        before = code
    start = 0
    while start + LONGEST_SEGMENT < len(codes):
        last = start + LONGEST_SEGMENT
        while not codes[uint64(last)] & SEGMENT:
            last -= 1
        start = last if last > start else start + LONGEST_SEGMENT
        codes[start] |= SEGMENT
