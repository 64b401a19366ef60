"""The rules of digestion, and the packed peptidoforms that the `digest` kernel produces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, CODES, code_of, to_units
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array, inline
from gpusearch.errors import InputError
from gpusearch.records import stored_as

# A peptidoform (a peptide with its modifications placed) is packed into 16 bytes.
#   span:  start << LENGTH_BITS | length
#   marks: cost << COST_SHIFT | slots; from the low end, a slot is residue << MOD_BITS | modification number
PEPTIDOFORM = np.dtype([("mass", np.int32), ("span", np.int32), ("marks", np.int64)])
LENGTH_BITS, MOD_BITS, SLOTS = 7, 4, 5
LENGTH_MASK, MOD_MASK = (1 << LENGTH_BITS) - 1, (1 << MOD_BITS) - 1
SLOT_BITS = LENGTH_BITS + MOD_BITS
COST_SHIFT = SLOTS * SLOT_BITS
SLOTS_MASK = (1 << COST_SHIFT) - 1
LARGEST_CHUNK = 1 << (31 - LENGTH_BITS)  # residues, decoys included
INDEX_SHIFT = 9
MOST_PEPTIDOFORMS = 50_000  # of one peptide

# -log P(peptidoform | database sequence), in points: how much rarer such peptides are than plain ones.
MISSED_CLEAVAGE_COST = 24
NONENZYMATIC_END_COST = 64
MODIFICATION_COST = 24
HIGHEST_COST = 255

METHIONINE = code_of("M")
TERMINI = ("", "nterm", "protein-nterm", "cterm", "protein-cterm")


@stored_as("Rules")
class DigestionRules(NamedTuple):
    """Digestion settings, as compiled code takes them. Modifications are numbered from 1."""

    residue_mass: Array  # int32 by code, with fixed modifications; 0 for residues that no peptide may hold
    mod_mass: Array  # int32 by number
    fitting: Array  # int32 [place in TERMINI, code]: a bit for each modification that can sit there
    forced: int  # the bits of the fixed terminal modifications
    max_mods: int
    min_length: int
    max_length: int
    missed_cleavages: int
    nonenzymatic_ends: int  # how many termini may break the enzyme's rule
    nonenzymatic_end_cost: int

    @property
    def has_terminal(self) -> bool:
        """Whether any modification is terminal. Compiled code cannot call a property, so callers pass it
        in.
        """
        return bool(self.fitting[1:].any())


class PeptideIndex(NamedTuple):
    residues: Array  # the chunk's
    residue_mass: Array
    mod_mass: Array
    peptidoforms: Array  # PEPTIDOFORM, sorted by mass >> INDEX_SHIFT; it may be in GPU memory
    first: Array  # int32: the first peptidoform of each mass bin, and then their count


def numbered(fixed: Sequence[Modification], variable: Sequence[Modification]) -> list[Modification]:
    """The modifications that take a slot, in the order of their numbers."""
    return [mod for mod in fixed if mod.terminus] + list(variable)


def make_rules(
    fixed: Sequence[Modification],
    variable: Sequence[Modification],
    *,
    max_mods: int,
    lengths: tuple[int, int],
    missed_cleavages: int,
    specificity: str,
) -> DigestionRules:
    mods = numbered(fixed, variable)
    forced = len(mods) - len(variable)
    if len(mods) > MOD_MASK:
        raise InputError(f"modifications: {len(mods)} variable or terminal ones; the limit is {MOD_MASK}")
    if max_mods + forced > SLOTS:
        raise InputError(f"max_mods: {max_mods}, with {forced} fixed terminal modifications, exceeds {SLOTS}")
    fitting = np.zeros((len(TERMINI), CODES), np.int32)
    for number, mod in enumerate(mods, 1):
        codes = [code for code in range(1, 27) if mod.fits(chr(64 + code))]
        fitting[TERMINI.index(mod.terminus), codes] |= 1 << number
    return DigestionRules(
        to_units(residue_masses(fixed)),
        to_units(np.array([0.0, *(mod.mass_da for mod in mods)])),
        fitting,
        (1 << forced + 1) - 2,
        max_mods,
        *lengths,
        lengths[1] if specificity == "none" else missed_cleavages,
        ("full", "semi", "none").index(specificity),
        0 if specificity == "none" else NONENZYMATIC_END_COST,
    )


def wanted_bins(low: Array, high: Array) -> Array:
    """Return whether each mass bin of the index overlaps one of the ranges. The last bin never does."""
    size = (int(high.max(initial=0)) >> INDEX_SHIFT) + 2
    opened = np.bincount(np.maximum(low, 0) >> INDEX_SHIFT, minlength=size)
    return np.asarray(np.cumsum(opened - np.bincount((high >> INDEX_SHIFT) + 1, minlength=size)) > 0)


@inline
def starts_protein(residues: Array, start: int) -> bool:
    before = residues[start - 1] & CODE_MASK
    return before == 0 or (before == METHIONINE and residues[start - 2] & CODE_MASK == 0)


@inline
def may_start_protein(residues: Array, start: int, is_genome: bool) -> bool:
    """Return whether a protein may start here. In a genome, that is at any Met, or just after it."""
    if is_genome:
        return residues[start] & CODE_MASK == METHIONINE or residues[start - 1] & CODE_MASK == METHIONINE
    return starts_protein(residues, start)
