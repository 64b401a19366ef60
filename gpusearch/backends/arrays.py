"""The flat arrays that the search kernels share.

Masses are int32 counts of 1/65,536 Da and scores are points of 1/16 nat. A *query* is one spectrum at
one charge. A peptide's mass is here the sum of its residues, with no water.
"""

from typing import NamedTuple

from gpusearch.compiled import Array
from gpusearch.records import stored_as

IONS_PER_SIDE = 96
SPREAD_SHIFT = 21  # fragment errors are tabulated for each 32 of m/z,
SPREADS_PER_CHARGE = 80  # this many times for each of the charges 1 to 3
ERROR_STEPS = 64  # and in steps of an eighth of their standard deviation
HEAVIEST_WEIGHT = 200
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
    """A peak of type t shows the prefix (side 0) or suffix (side 1) mass (m/z - proton) · charge - offset."""

    side: Array  # int32
    charge: Array  # int32
    offset: Array  # int32


@stored_as("Shapes")
class Shapes(NamedTuple):
    """How a peak's evidence falls off with the mass error. An ion's `spread` indexes the first three."""

    reach: Array  # int32: no evidence beyond this error
    sharpness: Array  # int32: error · sharpness >> 16 is the error in steps
    bonus: Array  # int32: what a match of this precision adds to the weight
    bump: Array  # uint8 [weight, steps]: the evidence
    bin_shift: int  # evidence is read at the centres of bins of 2^bin_shift
    miss: int  # added at every break


@stored_as("Ions")
class Ions(NamedTuple):
    """The evidence of each query, sparse: [query, side, ion], by mass; the first `count` are filled."""

    count: Array  # type: ignore[assignment]  # int32 [query, side]
    mass: Array  # int32
    weight: Array  # uint8
    spread: Array  # uint8
    peak_rank: Array  # uint8
    place: Array  # uint8: 0 for the heaviest weight of its side


@stored_as("Windows")
class Windows(NamedTuple):
    """The peptide masses that each query's precursor allows: one window for each isotope, or each Da."""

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
    """The best k of each query: by falling score, then rising key. A key is there once, at its best score
    and then its first place. Unfilled columns have NO_SCORE."""

    score: Array  # int32 [query, k]
    key: Array  # int64: a hash of the sequence and its modifications, so ties favour no part of a database
    place: Array  # int64: the kernel says of what
    detail: Array  # int64: the kernel says what
