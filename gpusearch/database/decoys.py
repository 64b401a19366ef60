"""Decoys: each target shuffled between its cleavage sites.

A segment keeps its end residues and its place, so decoy peptides have their targets' masses, lengths and
termini. The shuffle is seeded by the segment's own sequence, so a repeated peptide has one decoy, in
whatever protein or chunk it lies.
"""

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
    _mark(codes, (enzyme if enzyme.rule else Enzyme.parse("trypsin")).cuts(codes), bool(enzyme.rule))
    return codes


@hot
def _mark(codes: Array, cuts: Array, is_specific: bool) -> None:
    run, previous = 0, 0
    for at in range(len(codes)):
        code = codes[at]
        is_end = (code == 0) | (previous == 0)
        starts = is_end | cuts[at] | (run == LONGEST_SEGMENT)
        codes[at] = code | SEGMENT * starts | CUT * (is_end | (cuts[at] & is_specific))
        run, previous = run * (not starts) + 1, code
