"""The flat arrays that the search kernels share, and the terms that all kernels use.

- Masses are int32 counts of 1/65,536 Da. A peptide's mass R is the sum of its residues, with no water.
- Scores are integer *points* of 1/16 nat.
- A *query* is one spectrum at one precursor charge.
- *Side* 0 is the N-terminal side of a fragmentation site (prefix ions, such as b), and side 1 is the
  C-terminal side (suffix ions, such as y). E_s[m] is the evidence, in points, for a fragment of side s and
  mass m.
- An *alphabet entry* is a residue with its modification, if any. Fields that hold them are named `letters`.
"""

from typing import NamedTuple

from gpusearch.compiled import Array
from gpusearch.records import stored_as

IONS_PER_SIDE = 96
# An ion's *spread* indexes a table of the standard deviations of fragment errors. That table has an entry for
# each 2^SPREAD_SHIFT mass units (32 m/z), and SPREADS_PER_CHARGE entries for each of the charges 1 to 3.
SPREAD_SHIFT = 21
SPREADS_PER_CHARGE = 80
ERROR_STEPS = 64  # an error is counted in steps of an eighth of its standard deviation
HEAVIEST_WEIGHT = 200  # the cap on an ion's log odds, in points
LEAF_SHIFT = 4  # leaves hold sixteenths of a point
NO_SCORE = -(1 << 28)


class Forest(NamedTuple):
    """Complete binary trees. Node n goes on to 2n + 1, or to 2n + 2 if its feature exceeds its threshold."""

    feature: Array  # uint8 [trees, nodes]
    threshold: Array  # int32 [trees, nodes]
    leaves: Array  # int16 [trees, nodes + 1, outputs]


class Queries(NamedTuple):
    spectrum: Array  # int32: the row in Peaks
    charge: Array  # int32
    mass: Array  # int32: from the precursor as measured


class IonTypes(NamedTuple):
    """A peak of a type implies the fragment mass (m/z - proton) · charge - offset, on the type's side."""

    side: Array  # int32
    charge: Array  # int32
    offset: Array  # int32


@stored_as("Shapes")
class Shapes(NamedTuple):
    """How a peak's evidence falls off with its mass error. `Ions.spread` indexes the first three fields."""

    reach: Array  # int32: no evidence beyond this error
    sharpness: Array  # int32: error · sharpness >> 16 is the error in steps
    bonus: Array  # int32: what a matched peak of this precision adds to the weight
    bump: Array  # uint8 [weight, steps]: the evidence
    bin_shift: int  # evidence is read at the centres of bins of 2^bin_shift
    miss: int  # the points added at every fragmentation site: the score of a site with no ion


@stored_as("Ions")
class Ions(NamedTuple):
    """The fragment evidence as [query, side, ion], by rising mass. The first `count` ions are set."""

    count: Array  # type: ignore[assignment]  # int32 [query, side]
    mass: Array  # int32
    weight: Array  # uint8: the log odds, in points, of a fragmentation site at this mass
    spread: Array  # uint8: the index into Shapes
    peak_rank: Array  # uint8: the peak's rank by intensity
    place: Array  # uint8: the ion's rank by weight within its side, from 0


@stored_as("Windows")
class Windows(NamedTuple):
    """The peptide masses that each query's precursor allows: a window for each isotope error, or each Da."""

    offsets: Array  # int32: query q has the windows offsets[q]:offsets[q + 1], which never overlap
    low: Array  # int32
    high: Array  # int32, inclusive
    centre: Array  # int32: the mass with no error
    sharpness: Array  # int32: as in Shapes
    prior: Array  # int32
    falloff: Array  # int32 [steps]: the points that an error costs


class Pairs(NamedTuple):
    """Peptides, each to be scored against one query."""

    query: Array  # int32, ascending
    length: Array  # int32
    codes: Array  # uint8 [pair, residue]
    masses: Array  # int32 [pair, residue], with modifications


@stored_as("Best")
class Best(NamedTuple):
    """The best k candidates of each query, by falling score and then rising key.

    A key occurs once, with its best score and then its lowest `place`. Unfilled columns have NO_SCORE.
    """

    score: Array  # int32 [query, k]
    key: Array  # int64: a hash of the sequence and its modifications, so ties favour no part of a database
    place: Array  # int64: where the candidate was found, as each kernel defines it
    detail: Array  # int64: whatever else the kernel reports
