"""Digests a chunk into peptide forms, indexed by mass."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, CODES, UNITS_PER_DA, code_of, to_units
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array, hot, inline
from gpusearch.database.decoys import CUT
from gpusearch.database.sequences import Chunk
from gpusearch.errors import InputError

# A form is a peptide with its modifications placed, in 16 bytes.
#   span:  start << LENGTH_BITS | length
#   marks: cost << COST_SHIFT | slots; from the low end, a slot is residue << MOD_BITS | modification number
FORM = np.dtype([("mass", np.int32), ("span", np.int32), ("marks", np.int64)])
LENGTH_BITS, MOD_BITS, SLOTS = 7, 4, 5
LENGTH_MASK, MOD_MASK = (1 << LENGTH_BITS) - 1, (1 << MOD_BITS) - 1
SLOT_BITS = LENGTH_BITS + MOD_BITS
COST_SHIFT = SLOTS * SLOT_BITS
SLOTS_MASK = (1 << COST_SHIFT) - 1
LARGEST_CHUNK = 1 << (31 - LENGTH_BITS)  # residues, decoys included
INDEX_SHIFT = 9
MOST_FORMS = 50_000  # of one peptide

# -log P(y | z), in points: how much rarer such peptides are than plain ones.
MISSED_CLEAVAGE_COST = 24
LOOSE_END_COST = 64
MODIFICATION_COST = 24

_HIGHEST_COST = 255
_METHIONINE = code_of("M")
_TERMINI = ("", "nterm", "protein-nterm", "cterm", "protein-cterm")


class Rules(NamedTuple):
    """Digestion settings, as compiled code takes them. Modifications are numbered from 1."""

    residue_mass: Array  # int32 by code, with fixed modifications; 0 for residues that no peptide may hold
    mod_mass: Array  # int32 by number
    fitting: Array  # int32 [place in _TERMINI, code]: a bit for each modification that can sit there
    forced: int  # the bits of the fixed terminal modifications
    max_mods: int
    min_length: int
    max_length: int
    missed_cleavages: int
    loose_ends: int  # how many ends may lie off the enzyme's sites
    loose_end_cost: int


class PeptideIndex(NamedTuple):
    residues: Array  # the chunk's
    residue_mass: Array
    mod_mass: Array
    forms: Array  # FORM, by mass >> INDEX_SHIFT
    first: Array  # int32: the first form of each such bin; the last is the count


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
) -> Rules:
    mods = numbered(fixed, variable)
    forced = len(mods) - len(variable)
    if len(mods) > MOD_MASK:
        raise InputError(f"modifications: {len(mods)} variable or terminal ones; the limit is {MOD_MASK}")
    if max_mods + forced > SLOTS:
        raise InputError(f"max_mods: {max_mods}, with {forced} fixed terminal modifications, exceeds {SLOTS}")
    fitting = np.zeros((len(_TERMINI), CODES), np.int32)
    for number, mod in enumerate(mods, 1):
        codes = [code for code in range(1, 27) if mod.fits(chr(64 + code))]
        fitting[_TERMINI.index(mod.terminus), codes] |= 1 << number
    return Rules(
        to_units(residue_masses(fixed)),
        to_units(np.array([0.0, *(mod.mass_da for mod in mods)])),
        fitting,
        (1 << forced + 1) - 2,
        max_mods,
        *lengths,
        lengths[1] if specificity == "none" else missed_cleavages,
        ("full", "semi", "none").index(specificity),
        0 if specificity == "none" else LOOSE_END_COST,
    )


def wanted_bins(low: Array, high: Array) -> Array:
    """Whether each bin of the index touches one of the mass ranges. The last never does."""
    size = (int(high.max(initial=0)) >> INDEX_SHIFT) + 2
    opened = np.bincount(np.maximum(low, 0) >> INDEX_SHIFT, minlength=size)
    return np.asarray(np.cumsum(opened - np.bincount((high >> INDEX_SHIFT) + 1, minlength=size)) > 0)


def digest(chunk: Chunk, rules: Rules, wanted: Array, most_forms: int) -> Iterator[PeptideIndex]:
    """The forms of the wanted masses that start in the chunk, in as many pieces as `most_forms` needs."""
    residues = chunk.residues()
    starts = np.empty(len(residues), np.int32)
    copies = residues.reshape(chunk.decoys + 1, -1)
    total = _list_starts(
        copies, chunk.owned.start, chunk.owned.stop, chunk.is_genome, rules.loose_ends, starts
    )
    found = np.empty(most_forms + MOST_FORMS * (rules.max_length + 1), FORM)
    options = np.empty(((rules.max_length + 2) * MOD_MASK, 2), np.int32)
    chosen, done = np.empty(SLOTS + 1, np.int64), 0
    while True:
        first = np.zeros(len(wanted) + 1, np.int32)
        done, count = _digest(
            residues,
            starts[:total],
            chunk.is_genome,
            done,
            rules,
            wanted,
            most_forms,
            found,
            first,
            options,
            chosen,
        )
        if count < 0:
            raise InputError(
                f"modifications: a peptide has over {MOST_FORMS:,} modified forms; "
                "lower --max-mods or --max-length, or name fewer sites"
            )
        forms = np.empty(count, FORM)
        _sort(found, first, forms)
        yield PeptideIndex(residues, rules.residue_mass, rules.mod_mass, forms, first)
        if done == total:
            return


@inline
def starts_protein(residues: Array, start: int) -> bool:
    before = residues[start - 1] & CODE_MASK
    return before == 0 or (before == _METHIONINE and residues[start - 2] & CODE_MASK == 0)


@inline
def may_start_protein(residues: Array, start: int, is_genome: bool) -> bool:
    """In a genome, at any Met, or just after it, since the cell may remove it."""
    if is_genome:
        return residues[start] & CODE_MASK == _METHIONINE or residues[start - 1] & CODE_MASK == _METHIONINE
    return starts_protein(residues, start)


@hot
def _list_starts(
    copies: Array, first: int, last: int, is_genome: bool, loose_ends: int, starts: Array
) -> int:
    """Every place at which a peptide may start, and a few more; with no branch, for speed."""
    count = 0
    for copy in range(len(copies)):
        residues, offset = copies[copy], copy * copies.shape[1]
        before = residues[first - 1] & CODE_MASK
        may_lose_met = (before == _METHIONINE) & (is_genome | (residues[first - 2] & CODE_MASK == 0))
        for at in range(first, last):
            residue = residues[np.uint64(at)]
            code = residue & CODE_MASK
            is_first_met = (code == _METHIONINE) & (is_genome | (before == 0))
            starts[np.uint64(count)] = offset + at
            count += (code != 0) & ((residue >= CUT) | is_first_met | may_lose_met | (loose_ends > 0))
            before, may_lose_met = code, is_first_met
    return count


@inline
def _add(
    found: Array, count: int, counts: Array, wanted: Array, mass: int, span: int, slots: int, cost: int
) -> int:
    at = np.uint64(min(mass >> INDEX_SHIFT, len(wanted) - 1))
    form = found[np.uint64(count)]
    form.mass, form.span, form.marks = mass, span, slots | min(cost, _HIGHEST_COST) << COST_SHIFT
    counts[at] += wanted[at]
    return count + wanted[at]


@inline
def _list_options(
    residues: Array, start: int, length: int, is_first: bool, rules: Rules, options: Array
) -> int:
    """Each (slot, site) that a modification could take, by residue. A terminus is a site of its own."""
    count = 0
    for site in range(length + 2):
        residue = min(max(site - 1, 0), length - 1)
        code = residues[start + residue] & CODE_MASK
        if site == 0:
            bits = rules.fitting[1, code] | rules.fitting[2, code] * is_first
        elif site <= length:
            bits = np.int64(rules.fitting[0, code])
        else:
            bits = rules.fitting[3, code] | rules.fitting[4, code] * (
                residues[start + length] & CODE_MASK == 0
            )
        number = 0
        while bits:
            if bits & 1:
                options[count, 0], options[count, 1] = residue << MOD_BITS | number, site
                count += 1
            bits >>= 1
            number += 1
    return count


@inline
def _add_forms(
    found: Array, count: int, counts: Array, wanted: Array, mass: int, span: int, cost: int,
    rules: Rules, options: Array, option_count: int, chosen: Array,
) -> int:  # fmt: skip
    """Add each choice of up to max_mods options at different sites. Returns the count, or -1 for too many."""
    depth = 0
    for _ in range(MOST_FORMS):
        slots: Any = 0
        total, filled, taken = mass, 0, 0
        for option in range(option_count):
            number = options[option, 0] & MOD_MASK
            is_chosen = taken < depth and chosen[taken] == option
            if is_chosen or rules.forced >> number & 1:
                slots |= np.int64(options[option, 0]) << SLOT_BITS * filled
                total += rules.mod_mass[number]
                filled += 1
                taken += is_chosen
        if total > 0:
            count = _add(found, count, counts, wanted, total, span, slots, cost + depth * MODIFICATION_COST)
        option = chosen[depth - 1] + 1 if depth else 0
        if depth == rules.max_mods:
            option = option_count
        while True:
            while option < option_count and (
                rules.forced >> (options[option, 0] & MOD_MASK) & 1
                or (depth and options[option, 1] == options[chosen[depth - 1], 1])
            ):
                option += 1
            if option < option_count:
                break
            if depth == 0:
                return count
            depth -= 1
            option = chosen[depth] + 1
        chosen[depth] = option
        depth += 1
    return -1


@hot
def _digest(
    residues: Array, starts: Array, is_genome: bool, done: int, rules: Rules, wanted: Array,
    most_forms: int, found: Array, counts: Array, options: Array, chosen: Array,
) -> tuple[int, int]:  # fmt: skip
    has_terminal = False
    for residue in range(CODES):
        for terminus in range(1, len(_TERMINI)):
            has_terminal |= rules.fitting[terminus, residue] != 0
    residue_mass, side_chains = rules.residue_mass, rules.fitting[0]
    heaviest = (len(wanted) << INDEX_SHIFT) + 1000 * UNITS_PER_DA
    missed_cost = MISSED_CLEAVAGE_COST if rules.loose_end_cost else 0
    count = 0
    while done < len(starts) and count < most_forms:
        start: Any = np.int64(starts[done])
        done += 1
        is_first = may_start_protein(residues, start, is_genome)
        loose_start = residues[start] < CUT and not is_first
        # Nothing starts right after a stop codon, unless the sequence is wrong or a contig begins there.
        odd_start = loose_start or (is_genome and not is_first and residues[start - 1] & CODE_MASK == 0)
        any_end = loose_start < rules.loose_ends
        mass = missed = modifiable = 0
        for length in range(1, rules.max_length + 1):
            code = np.uint64(residues[np.uint64(start + length - 1)] & CODE_MASK)
            if residue_mass[code] == 0:
                break
            mass += residue_mass[code]
            modifiable |= side_chains[code]
            at_site = residues[np.uint64(start + length)] >= CUT
            if not (at_site or any_end):
                continue
            if mass > heaviest:
                break
            if length >= rules.min_length:
                span = start << LENGTH_BITS | length
                cost = missed * missed_cost + (odd_start + (not at_site)) * rules.loose_end_cost
                if modifiable or has_terminal:
                    option_count = _list_options(residues, start, length, is_first, rules, options)
                    count = _add_forms(
                        found, count, counts, wanted, mass, span, cost, rules, options, option_count, chosen
                    )
                    if count < 0:
                        return done, count
                else:
                    count = _add(found, count, counts, wanted, mass, span, 0, cost)
            missed += at_site
            if missed > rules.missed_cleavages:
                break
    return done, count


@hot
def _sort(found: Array, first: Array, forms: Array) -> None:
    """A counting sort. `first` comes with each bin's count."""
    for at in range(1, len(first)):
        first[at] += first[at - 1]
    for entry in range(len(forms) - 1, -1, -1):
        slot = np.uint64(found[entry].mass >> INDEX_SHIFT)
        first[slot] -= 1
        forms[np.uint64(first[slot])] = found[entry]
