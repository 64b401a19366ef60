"""Digests a chunk into peptidoforms, indexed by mass."""

from gpusearch.backends.kernel import Kernel
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.database.digestion import (
    MOST_PEPTIDOFORMS,
    DigestionRules,
    PeptideIndex,
)
from gpusearch.database.sequences import Copies
from gpusearch.errors import InputError

MOST_LOST = 1000 * UNITS_PER_DA  # the most mass that a peptide's modifications may remove


@Kernel
def digest(
    copies: Copies, rules: DigestionRules, wanted: Array, begin: int, most_peptidoforms: int
) -> tuple[PeptideIndex, int]:
    """Return an index of peptidoforms by mass, and the position at which digestion stopped.

    The index holds the peptidoforms that start at an owned position from `begin` up to that stop, and whose
    mass bin is set in `wanted`. The stop is `len(copies.residues)` once the chunk is done. Otherwise the
    back end chooses it, near where `most_peptidoforms` are reached. It also chooses the order within a
    mass bin, and may leave the peptidoforms on its device for `exact` and `shift_scan`.
    """


def too_many_peptidoforms() -> InputError:
    return InputError(
        f"modifications: a peptide has over {MOST_PEPTIDOFORMS:,} modified peptidoforms; "
        "lower --max-mods or --max-length, or name fewer sites"
    )
