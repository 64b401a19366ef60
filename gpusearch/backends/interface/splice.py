"""Aligns spectra to a genome across one intron.

A spliced peptide has two parts. The *anchor* runs from one terminus, its *side*, to a splice site, and is
found by a sequence tag. The *partner* is the rest, with the codon that the intron splits, if any. Residues
are counted from the anchor's terminus, so on side 1 they run from C to N. A *boundary* b lies before base b.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Best, Ions, Shapes, Windows
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array
from gpusearch.database.digestion import LENGTH_BITS, SLOT_BITS
from gpusearch.database.sequence_tags import TagIndex
from gpusearch.database.sequences import Copies
from gpusearch.records import stored_as

NO_SITE = -128
INTRON_STEP_SHIFT = 3  # introns are priced in steps of 8 bases
LEAST_INTRON_COST = 16  # points: however good its sites are, an intron is less likely than none
ANYWHERE = 2  # the row of `SplicingRules.fitting` for side chains; rows 0 and 1 are for the termini

# place: ((the anchor's splice site, as a boundary of the database) << INTRON_BITS | the intron's length)
#        << COPY_BITS | the decoy copy, or 0
INTRON_BITS, COPY_BITS = 16, 6
# detail, from its low end: the slots of the anchor's and the partner's modification, as in a packed
#        peptidoform; the peptide's length; the anchor's bases; its side; whether it is a decoy; and the cost
SPLICED_LENGTH_SHIFT = 2 * SLOT_BITS
ANCHOR_BASES_SHIFT = SPLICED_LENGTH_SHIFT + LENGTH_BITS
ANCHOR_SIDE_SHIFT = ANCHOR_BASES_SHIFT + LENGTH_BITS + 2
IS_DECOY_SHIFT = ANCHOR_SIDE_SHIFT + 1
SPLICED_COST_SHIFT = IS_DECOY_SHIFT + 1


@stored_as("TaggedPrecursors")
class TaggedPrecursors(NamedTuple):
    """Precursor hypotheses with their sequence tags. All arrays are int32, with a row for each hypothesis."""

    query: Array
    window: Array  # its index in `Windows`
    mass: Array  # the likeliest peptide mass in that window
    slack: Array  # the error allowed in `outside`
    least_anchor: Array  # the points that an anchor needs, after paying for its intron
    least_score: Array  # the points that a peptide needs
    tag: Array  # [hypothesis, n]: the tag's number in a `TagIndex`, or -1
    outside: Array  # [hypothesis, n, side]: the mass between the tag and that terminus


@stored_as("SplicingRules")
class SplicingRules(NamedTuple):
    """The peptides and introns that are allowed. Modifications are numbered as in `DigestionRules`."""

    residue_mass: Array  # int32 by code; 0 for residues that no peptide may hold
    terminal_mass: Array  # int32 [side, code]: the fixed modifications of a terminus with this residue
    mod_mass: Array  # int32 by number
    fitting: Array  # int32 [side or ANYWHERE, code]: a bit for each variable modification that can sit there
    cuts: Array  # uint8 [side, code, next code]: whether the enzyme cuts between them
    ends: Array  # uint8 [side, terminal code, code beyond it]: whether that terminus is enzymatic
    codons: Array  # uint8 [genetic code, three bases], as `Strands.codons`
    intron_points: Array  # int32 by length >> INTRON_STEP_SHIFT
    shortest_intron: int
    longest_intron: int
    max_mods: int
    min_length: int
    max_length: int
    missed_cleavages: int
    nonenzymatic_ends: int
    nonenzymatic_end_cost: int


class SpliceSites(NamedTuple):
    """A chunk of `Strands`, translated at every base, with its possible splice sites."""

    bases: Array  # uint8
    codes: Array  # uint8: the residue of the codon that starts at each base
    points: Array  # int8 [kind, boundary]: the log odds of a donor (0) or an acceptor (1), or NO_SITE
    boundaries: Array  # int32: those of the donors, ascending, and then those of the acceptors
    separators: Array  # int32, ascending: the bases between strands, with -1 and the number of bases
    donors: int  # how many of `boundaries` are donors
    offset: int  # of the first base, in the whole database
    decoys_per_target: int

    @classmethod
    def of(
        cls, bases: Array, codes: Array, points: Array, offset: int, decoys_per_target: int
    ) -> "SpliceSites":
        donors, acceptors = (np.flatnonzero(row != NO_SITE).astype(np.int32) for row in points)
        separators = np.concatenate([[-1], np.flatnonzero(bases == 0), [len(bases)]]).astype(np.int32)
        boundaries = np.concatenate([donors, acceptors])
        return cls(bases, codes, points, boundaries, separators, len(donors), offset, decoys_per_target)


@Kernel
def splice(
    ions: Ions, shapes: Shapes, windows: Windows, precursors: TaggedPrecursors, rules: SplicingRules,
    sites: SpliceSites, index: TagIndex, top: int,
) -> Best:  # fmt: skip
    """Return the `top` best spliced peptides of each hypothesis, targets and decoys.

    `index` is that of `reading_frames`. A decoy has
    a target's anchor, and a partner that is read (copy + 1) · `longest_intron` bases nearer the anchor's
    terminus, and so on the wrong side of it. In the result, `key` hashes the residues, seeded by `detail`
    without its cost. `place` and `detail` are packed as the constants above describe.
    """


def extra_mass_range(rules: SplicingRules) -> tuple[int, int]:
    """Return the least and the most that modifications of its own can add to one part of a peptide."""
    extras = np.add.outer(np.append(rules.terminal_mass, 0), rules.mod_mass)
    return int(extras.min()), int(extras.max())


def reading_frames(sites: SpliceSites, margin_bases: int) -> Copies:
    """Return the three frames one after another, as `tag_index` takes them. The margins are not indexed."""
    stride, margin = len(sites.codes) // 3, margin_bases // 3
    return Copies(sites.codes.reshape(stride, 3).T.ravel(), stride, margin, stride - margin, is_genome=True)
