"""Decoys: each target shuffled between its cleavage sites.

A segment keeps its end residues and its place, so decoy peptides have their targets' masses, lengths and
termini. The shuffle is seeded by the segment's own sequence, so a repeated peptide has one decoy, in
whatever protein or chunk it lies.
"""

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.compiled import Array, hot

# Flags in the high bits of a residue's byte.
SEGMENT = 32  # a shuffled segment starts here
CUT = 64  # the enzyme cuts before this residue, or a protein starts
LONGEST_SEGMENT = 56


def decoy_prefix(copy: int) -> str:
    return f"DECOY{copy if copy > 1 else ''}_"


def mark_sites(codes: Array, enzyme: Enzyme) -> Array:
    """Flag the codes of whole sequences, in place. With no enzyme, segments end where trypsin would cut."""
    cutter = enzyme if enzyme.rule else Enzyme.parse("trypsin")
    cuts = np.zeros(0, np.bool_) if cutter.sees_one_bond else cutter.cuts(codes)
    _mark(codes, cutter.bonds, cuts, bool(enzyme.rule))
    return codes


@hot
def _mark(codes: Array, bonds: Array, cuts: Array, is_specific: bool) -> None:
    """Where `cuts` is empty, `bonds` decides."""
    run, previous = 0, np.uint8(0)
    for at in range(np.uint64(len(codes))):
        code = codes[at]
        is_end = (code == 0) | (previous == 0)
        is_cut = cuts[at] if len(cuts) else bonds[previous, code]
        starts = is_end | is_cut | (run == LONGEST_SEGMENT)
        codes[at] = code | SEGMENT * starts | CUT * (is_end | (is_cut & is_specific))
        run, previous = run * (not starts) + 1, code
