"""Aligns spectra of whole proteins to a protein database, with truncation and one mass shift."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

MASS_UNITS = 1024  # to the dalton
ISOTOPE_UNITS = 1026
CHANNELS = 4  # prefix, mirrored prefix, suffix, mirrored suffix
NO_SCORE = -(1 << 30)


class ProteinQueries(NamedTuple):
    """Spectrum s has, in channel c, the windows `offsets[4s + c]:offsets[4s + c + 1]`. All int32.

    Within a channel, `low` ascends from 1 or more, and the weights are positive and sum to under 2^15.
    """

    offsets: Array
    low: Array
    high: Array
    weight: Array
    # [spectrum, 6]: R, the mass of the residues or 0 if unknown; its tolerance; the lowest and the highest
    # isotope error; the bonus of a fitting mass; the lowest score worth reporting.
    precursors: Array


class Ladders(NamedTuple):
    """Protein p of n residues has the n + 1 prefix masses `offsets[p]:offsets[p + 1]`, which ascend."""

    offsets: Array  # int64
    prefixes: Array  # int64
    met: Array  # int32: 1 where the first residue may be removed at no cost
    cut_cost: Array  # int32: of a truncation at either end
    caps: Array  # int64: the masses that a protein's own N-terminus may carry


class Costs(NamedTuple):
    cap: int
    shift: int
    shift_bits: int  # a shift d costs `shift + (|d| >> shift_bits)`
    max_shift: int


@Kernel
def protein_align(queries: ProteinQueries, ladders: Ladders, costs: Costs, top: int) -> Array:
    """Return the `top` best proteins for each spectrum, as int32 [spectrum, rank, (score, protein, i, j)].

    The proteoform holds the residues i:j of the protein. Ranks that no protein fills with the spectrum's
    lowest score or more are (NO_SCORE, -1, 0, 0). A GPU takes a `top` of up to 384.
    """


def keep_best(hits: Array, top: int) -> Array:
    """Return the best `top` of `hits[spectrum, hit, 4]`, which come in the order of their proteins."""
    order = np.argsort(-hits[:, :, 0], axis=1, kind="stable")[:, :top]
    return np.take_along_axis(hits, order[:, :, None], axis=1)
