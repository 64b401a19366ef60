"""Digests a chunk into peptide forms, indexed by mass."""

from typing import Any

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, CODES, UNITS_PER_DA
from gpusearch.compiled import Array, hot, inline
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import (
    COST_SHIFT,
    FORM,
    HIGHEST_COST,
    INDEX_SHIFT,
    LARGEST_CHUNK,
    LENGTH_BITS,
    METHIONINE,
    MISSED_CLEAVAGE_COST,
    MOD_BITS,
    MOD_MASK,
    MODIFICATION_COST,
    MOST_FORMS,
    SLOT_BITS,
    SLOTS,
    TERMINI,
    PeptideIndex,
    Rules,
    may_start_protein,
)
from gpusearch.database.sequences import Copies
from gpusearch.errors import InputError

MOST_LOST = 1000 * UNITS_PER_DA  # by all of a peptide's modifications

_STARTS_AT_ONCE = 4096


def digest(
    copies: Copies, rules: Rules, wanted: Array, begin: int, most_forms: int
) -> tuple[PeptideIndex, int]:
    """The forms of the wanted masses that start at an owned place, from `begin` up to the place returned.

    That is len(copies.residues) once all are done, and is otherwise the back end's choice, near where
    `most_forms` are reached. The order within a bin of the index is its choice too.
    """
    assert len(copies.residues) <= LARGEST_CHUNK
    found = np.empty(most_forms + MOST_FORMS * (rules.max_length + 1), FORM)
    first = np.zeros(len(wanted) + 1, np.int32)
    options = np.empty(((rules.max_length + 2) * MOD_MASK, 2), np.int32)
    room = np.empty(_STARTS_AT_ONCE, np.int32), options, np.empty(SLOTS + 1, np.int64)
    end, count = _digest(copies, rules, wanted, begin, most_forms, found, first, room)
    if count < 0:
        raise too_many_forms()
    forms = np.empty(count, FORM)
    _sort(found, first, forms)
    return PeptideIndex(copies.residues, rules.residue_mass, rules.mod_mass, forms, first), end


def too_many_forms() -> InputError:
    return InputError(
        f"modifications: a peptide has over {MOST_FORMS:,} modified forms; "
        "lower --max-mods or --max-length, or name fewer sites"
    )


@inline
def _list_starts(
    residues: Array, first: int, last: int, is_genome: bool, loose_ends: int, starts: Array
) -> int:
    """Every place at which a peptide may start; with no branch, for speed."""
    count, before = 0, residues[first - 1] & CODE_MASK
    may_lose_met = (before == METHIONINE) & (is_genome | (residues[first - 2] & CODE_MASK == 0))
    for at in range(first, last):
        residue = residues[np.uint64(at)]
        code = residue & CODE_MASK
        is_first_met = (code == METHIONINE) & (is_genome | (before == 0))
        starts[np.uint64(count)] = at
        count += (code != 0) & ((residue >= CUT) | is_first_met | may_lose_met | (loose_ends > 0))
        before, may_lose_met = code, is_first_met
    return count


@inline
def _add(
    found: Array, count: int, counts: Array, wanted: Array, mass: int, span: int, slots: int, cost: int
) -> int:
    at = np.uint64(min(mass >> INDEX_SHIFT, len(wanted) - 1))
    form = found[np.uint64(count)]
    form.mass, form.span, form.marks = mass, span, slots | min(cost, HIGHEST_COST) << COST_SHIFT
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


@inline
def _add_peptides(
    residues: Array, start: Any, is_genome: bool, has_terminal: bool, rules: Rules, wanted: Array,
    found: Array, count: int, counts: Array, options: Array, chosen: Array,
) -> int:  # fmt: skip
    """All that start at one place. Returns as `_add_forms` does."""
    residue_mass, side_chains = rules.residue_mass, rules.fitting[0]
    heaviest = (len(wanted) << INDEX_SHIFT) + MOST_LOST
    missed_cost = MISSED_CLEAVAGE_COST if rules.loose_end_cost else 0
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
                    break
            else:
                count = _add(found, count, counts, wanted, mass, span, 0, cost)
        missed += at_site
        if missed > rules.missed_cleavages:
            break
    return count


@hot
def _digest(
    copies: Copies, rules: Rules, wanted: Array, begin: int, most_forms: int, found: Array, counts: Array,
    room: tuple[Array, Array, Array],
) -> tuple[int, int]:  # fmt: skip
    (starts, options, chosen), residues, is_genome = room, copies.residues, copies.is_genome
    has_terminal, count = False, 0
    for residue in range(CODES):
        for terminus in range(1, len(TERMINI)):
            has_terminal |= rules.fitting[terminus, residue] != 0
    for copy in range(0, len(residues), copies.stride):
        for first in range(max(copy + copies.first, begin), copy + copies.last, len(starts)):
            last = min(first + len(starts), copy + copies.last)
            for nth in range(_list_starts(residues, first, last, is_genome, rules.loose_ends, starts)):
                start = np.int64(starts[np.uint64(nth)])
                if not 0 <= count < most_forms:
                    return int(start), count
                count = _add_peptides(
                    residues,
                    start,
                    is_genome,
                    has_terminal,
                    rules,
                    wanted,
                    found,
                    count,
                    counts,
                    options,
                    chosen,
                )
    return len(residues), count


@hot
def _sort(found: Array, first: Array, forms: Array) -> None:
    """A counting sort. `first` comes with each bin's count."""
    for at in range(1, len(first)):
        first[at] += first[at - 1]
    for entry in range(len(forms) - 1, -1, -1):
        slot = np.uint64(found[entry].mass >> INDEX_SHIFT)
        first[slot] -= 1
        forms[np.uint64(first[slot])] = found[entry]
