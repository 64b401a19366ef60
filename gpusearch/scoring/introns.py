"""The prior of an intron: the log odds of its two splice sites, and the probability of its length."""

import numpy as np

from gpusearch.backends.interface.splice import INTRON_STEP_SHIFT, NO_SITE, SpliceSites
from gpusearch.compiled import Array, hot, int64, uint64
from gpusearch.database.strands import BASE_MASK, LONGEST_INTRON, SHORTEST_INTRON, TABLE_SHIFT
from gpusearch.scoring.instrument import to_points

_BASES_PER_EXON = 150
# The percentages of A, C, G and T in the first six and the last fourteen bases of an intron. They are the
# textbook consensus of vertebrates (GTRAGT, and a pyrimidine tract before YAG), rounded and not fitted.
_DONOR = [(0, 0, 100, 0), (0, 1, 0, 99), (58, 4, 34, 4), (68, 8, 12, 12), (9, 6, 77, 8), (18, 15, 19, 48)]
_ACCEPTOR = [(10, 30, 11, 49)] * 10 + [(25, 25, 25, 25), (6, 64, 1, 29), (100, 0, 0, 0), (0, 0, 100, 0)]
_LEAST_SITE_NATS = 0.0  # a site that is likelier by chance than by the consensus is not tried
_IMPOSSIBLE_POINTS = -1000


def intron_points() -> Array:
    """Return the log prior that an intron of each length starts at a given base. Its logarithm is uniform."""
    length = (np.arange((LONGEST_INTRON >> INTRON_STEP_SHIFT) + 1) + 0.5) * (1 << INTRON_STEP_SHIFT)
    return to_points(-np.log(_BASES_PER_EXON * length * np.log(LONGEST_INTRON / SHORTEST_INTRON)))


def find_splice_sites(bases: Array, codons: Array, offset: int, decoys_per_target: int) -> SpliceSites:
    """Translate and score a stretch of `Strands`, whose first base has this offset."""
    codes, points = np.zeros(len(bases), np.uint8), np.full((2, len(bases)), NO_SITE, np.int8)
    _translate_each_base(bases, codons, codes)
    least = int(to_points(_LEAST_SITE_NATS))
    _score_sites(bases, _motif_points(_DONOR), 0, 0, least, points[0])
    _score_sites(bases, _motif_points(_ACCEPTOR), len(_ACCEPTOR), len(_ACCEPTOR) - 2, least, points[1])
    return SpliceSites.of(bases, codes, points, offset, decoys_per_target)


def _motif_points(percentages: list[tuple[int, int, int, int]]) -> Array:
    """Return the log odds as [position, IUPAC set]. No site has an ambiguous base."""
    odds = np.zeros((len(percentages), BASE_MASK + 1))
    odds[:, [1, 2, 4, 8]] = np.array(percentages) / 25
    return np.where(odds > 0, to_points(np.log(np.maximum(odds, 1e-9))), _IMPOSSIBLE_POINTS)


@hot
def _translate_each_base(bases: Array, codons: Array, codes: Array) -> None:
    for at in range(len(bases) - 2):
        first, second, third = int64(bases[uint64(at)]), bases[uint64(at + 1)], bases[uint64(at + 2)]
        codon = ((first & BASE_MASK) << TABLE_SHIFT | second & BASE_MASK) << TABLE_SHIFT | third & BASE_MASK
        codes[uint64(at)] = codons[uint64(first >> TABLE_SHIFT), uint64(codon)]


@hot
def _score_sites(bases: Array, motif: Array, boundary: int, core: int, least: int, points: Array) -> None:
    """`boundary` is where the exon meets the motif, and `core` where its two invariant bases start."""
    for start in range(len(bases) - len(motif)):
        first, second = bases[uint64(start + core)] & BASE_MASK, bases[uint64(start + core + 1)] & BASE_MASK
        if motif[core, uint64(first)] + motif[core + 1, uint64(second)] > _IMPOSSIBLE_POINTS // 2:
            total = 0
            for nth in range(len(motif)):
                total += motif[nth, uint64(bases[uint64(start + nth)] & BASE_MASK)]
            if total >= least:
                points[start + boundary] = min(total, -NO_SITE - 1)
