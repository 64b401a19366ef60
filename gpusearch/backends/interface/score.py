"""Scores given peptides with the whole model."""

from gpusearch.backends.arrays import Forest, Ions, Pairs, Queries, Shapes
from gpusearch.backends.kernel import HostKernel, Kernel
from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import SCORED_PEAKS

SITE_FEATURES = (
    "place in 256ths of the peptide",
    "peptide mass",
    "precursor charge",
    "residues before",
    "residues after",
    "protons held before",
    "protons held after",
    "mobile protons",
    "basicity before",
    "hydrophobicity before",
    "helicity before",
    "mass of the residue before",
    "basicity after",
    "hydrophobicity after",
    "helicity after",
    "mass of the residue after",
    "helicity two before",
    "helicity two after",
    "basicity of the first residue",
    "basicity of the last residue",
    "last prefix level",
    "last suffix level",
)
RESIDUE_BLIND_FEATURES = [0, 1, 2, 20, 21]  # those that do not depend on the sequence
LEVELS = 4  # of an ion's intensity, from 0 for an absent ion
LEVEL_RANKS = (SCORED_PEAKS, 24, 7)  # a peak's level counts how many of these its rank is below
# What the kernel reports for each pair.
TERMS = (
    "evidence",
    "residues",
    "prefix_ions",
    "suffix_ions",
    "ladder",
    "strong_peaks",
    "reused",
    "steps",
    "ppm",
)
STRONG_RANK = 20


@Kernel
def score(ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs, forest: Forest) -> tuple[Array, Array]:
    """Return the TERMS of each pair, as int32, and the evidence at each fragmentation site, as uint8.

    The terms are, in order: the fragment evidence; what the residues around each site add to it, by the
    trees of `forest`; the numbers of matched prefix and suffix ions; the longest run of sites with an ion;
    the sum of STRONG_RANK - rank over the strongest matched peaks; the evidence of peaks that are matched a
    second time; and the summed fragment errors, absolute in error steps and signed in tenths of a ppm.
    """


@HostKernel
def site_features(ions: Ions, shapes: Shapes, queries: Queries, pairs: Pairs) -> tuple[Array, Array]:
    """Return the SITE_FEATURES that `score` gives its trees, and the intensity levels that they predict.

    Both have a row for each fragmentation site of each pair.
    """
