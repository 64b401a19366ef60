"""Digests a chunk into peptidoforms, indexed by mass."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.digest import MOST_LOST, too_many_peptidoforms
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array, hot, inline, int64, uint64
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import (
    COST_SHIFT,
    HIGHEST_COST,
    INDEX_SHIFT,
    LARGEST_CHUNK,
    LENGTH_BITS,
    METHIONINE,
    MISSED_CLEAVAGE_COST,
    MOD_BITS,
    MODIFICATION_COST,
    MOST_PEPTIDOFORMS,
    PEPTIDOFORM,
    SLOT_BITS,
    DigestionRules,
    PeptideIndex,
    may_start_protein,
)
from gpusearch.database.sequences import Copies

_BLOCK = 2048  # positions at once, so that their running sums stay in the L1 cache
_NO_MASS = 1 << 32  # of a residue that no peptide may hold: too heavy for any


class _BlockScratch(NamedTuple):
    """Scratch for one block. Positions count from the block's first, and run on for the longest peptide."""

    mass: Array  # by position: the sum of the residues before it
    sites_before: Array  # by position: how many of `sites` lie before it
    modifiable_before: Array  # by position: how many of `modifiable` lie before it
    sites: Array  # the cleavage sites: the positions before which the enzyme cuts
    modifiable: Array  # the positions whose side chain can take a modification
    starts: Array  # the positions at which a peptide might start
    peptides: Array  # [nth, (position, length, cost, whether it starts a protein)]
    # Of one peptide: [nth, (mass, slots, slots filled, variable modifications, the last one's site)].
    peptidoforms: Array


def digest(
    copies: Copies, rules: DigestionRules, wanted: Array, begin: int, most_peptidoforms: int
) -> tuple[PeptideIndex, int]:
    """Survey a block of positions, list its peptides, and expand each into its peptidoforms.

    The peptidoforms are then sorted by mass bin. Digestion stops only between two start positions.
    """
    assert len(copies.residues) <= LARGEST_CHUNK
    found = np.empty(most_peptidoforms + MOST_PEPTIDOFORMS * (rules.max_length + 1), PEPTIDOFORM)
    by_place = np.empty((5, _BLOCK + rules.max_length + 2), np.int32)
    scratch = _BlockScratch(
        np.empty(by_place.shape[1], np.int64),
        *by_place,
        np.empty((_BLOCK * rules.max_length + 1, 4), np.int32),
        np.empty((MOST_PEPTIDOFORMS, 5), np.int64),
    )  # type: ignore[call-arg]
    end, count = _digest(copies, rules, rules.has_terminal, wanted, begin, most_peptidoforms, found, scratch)
    if count < 0:
        raise too_many_peptidoforms()
    first, peptidoforms = np.zeros(len(wanted) + 1, np.int32), np.empty(count, PEPTIDOFORM)
    _sort(found, first, peptidoforms)
    return PeptideIndex(copies.residues, rules.residue_mass, rules.mod_mass, peptidoforms, first), end


@hot
def _survey(residues: Array, first: int, size: int, rules: DigestionRules, scratch: _BlockScratch) -> int:
    """Fill the running sums and lists for `residues[first:first + size]`, and return the number of starts.

    The loop has no branch.
    """
    mass = sites = modifiable = starts = 0
    before = residues[first - 1] & CODE_MASK
    for place in range(uint64(size + rules.max_length + 1)):
        residue = residues[uint64(first) + place]
        code = residue & CODE_MASK
        scratch.mass[place], scratch.sites_before[place], scratch.modifiable_before[place] = (
            mass,
            sites,
            modifiable,
        )
        scratch.sites[uint64(sites)] = scratch.modifiable[uint64(modifiable)] = place
        mass += rules.residue_mass[uint64(code)] + _NO_MASS * (rules.residue_mass[uint64(code)] == 0)
        sites += residue >= CUT
        modifiable += rules.fitting[0, uint64(code)] != 0
        might_start = (
            (residue >= CUT) | (code == METHIONINE) | (before == METHIONINE) | (rules.nonenzymatic_ends > 0)
        )
        scratch.starts[uint64(starts)] = place
        starts += might_start & (code != 0) & (place < uint64(size))
        before = code
    scratch.sites[sites] = size + rules.max_length  # too far from every start
    return starts


@hot
def _list_peptides(
    residues: Array, first: int, size: int, starts: int, is_genome: bool, has_terminal: bool,
    rules: DigestionRules, wanted: Array, scratch: _BlockScratch,
) -> int:  # fmt: skip
    """List the peptides that have a wanted mass, or that a modification could bring to one, and count them.

    `wanted` has a flag for each mass bin. The list goes to `scratch.peptides`.
    """
    heaviest = (len(wanted) << INDEX_SHIFT) + MOST_LOST
    missed_cost = MISSED_CLEAVAGE_COST if rules.nonenzymatic_end_cost else 0
    last_site = scratch.sites_before[size + rules.max_length]
    count = 0
    for nth in range(uint64(starts)):
        start = scratch.starts[nth]
        is_first = may_start_protein(residues, first + start, is_genome)
        nonenzymatic_start = (residues[uint64(first + start)] < CUT) & (not is_first)
        if nonenzymatic_start > rules.nonenzymatic_ends:
            continue
        # Nothing starts right after a stop codon, unless the sequence is wrong or a contig begins there.
        after_stop = is_genome & (not is_first) & (residues[uint64(first + start - 1)] & CODE_MASK == 0)
        any_end, next_site = (
            nonenzymatic_start < rules.nonenzymatic_ends,
            scratch.sites_before[uint64(start + 1)],
        )
        for step in range(rules.max_length if any_end else min(rules.missed_cleavages, rules.max_length) + 1):
            end = start + step + 1 if any_end else scratch.sites[uint64(min(next_site + step, last_site))]
            mass = scratch.mass[uint64(end)] - scratch.mass[uint64(start)]
            missed = scratch.sites_before[uint64(end)] - next_site
            fits = (end - start <= rules.max_length) & (mass <= heaviest) & (missed <= rules.missed_cleavages)
            if any_end and not fits:
                break
            nonenzymatic_ends = (nonenzymatic_start | after_stop) + (residues[uint64(first + end)] < CUT)
            row = uint64(count)
            scratch.peptides[row, 0], scratch.peptides[row, 1], scratch.peptides[row, 3] = (
                start,
                end - start,
                is_first,
            )
            scratch.peptides[row, 2] = missed * missed_cost + nonenzymatic_ends * rules.nonenzymatic_end_cost
            has_peptidoforms = (
                scratch.modifiable_before[uint64(end)] > scratch.modifiable_before[uint64(start)]
            )
            is_wanted = wanted[uint64(min(mass >> INDEX_SHIFT, len(wanted) - 1))]
            count += fits & (end - start >= rules.min_length) & (is_wanted | has_peptidoforms | has_terminal)
    return count


@inline
def _modify(
    peptidoforms: Array, count: int, bits: int, residue: int, site: int, rules: DigestionRules
) -> int:
    """Add each modification in `bits` to the site: in place if it is fixed, and otherwise to a copy.

    `peptidoforms` is that of `_BlockScratch`, with `count` rows set. Return the new count, or -1 if too many.
    """
    number = 0
    while bits >> number:
        if bits >> number & 1:
            is_variable = rules.forced >> number & 1 == 0
            for old in range(count):
                if is_variable and (peptidoforms[old, 3] == rules.max_mods or peptidoforms[old, 4] == site):
                    continue
                new = count if is_variable else old
                if new == MOST_PEPTIDOFORMS:
                    return -1
                peptidoforms[new, 0] = peptidoforms[old, 0] + rules.mod_mass[number]
                peptidoforms[new, 1] = (
                    peptidoforms[old, 1] | (residue << MOD_BITS | number) << SLOT_BITS * peptidoforms[old, 2]
                )
                peptidoforms[new, 2] = peptidoforms[old, 2] + 1
                peptidoforms[new, 3] = peptidoforms[old, 3] + is_variable
                peptidoforms[new, 4] = site if is_variable else peptidoforms[old, 4]
                count += is_variable
        number += 1
    return count


@inline
def _list_peptidoforms(
    residues: Array, first: int, nth: int, has_terminal: bool, rules: DigestionRules, scratch: _BlockScratch
) -> int:
    """List the peptidoforms of `scratch.peptides[nth]`, and return their count, or -1 for too many.

    Sites are modified from the N terminus on. Each terminus is a site of its own.
    """
    start, length = int64(scratch.peptides[nth, 0]), int64(scratch.peptides[nth, 1])
    peptidoforms, fitting, count = scratch.peptidoforms, rules.fitting, int64(1)
    peptidoforms[0, 0], peptidoforms[0, 4] = scratch.mass[start + length] - scratch.mass[start], -1
    peptidoforms[0, 1] = peptidoforms[0, 2] = peptidoforms[0, 3] = 0
    inner, last = scratch.modifiable_before[start], scratch.modifiable_before[start + length]
    for site in range(inner - has_terminal, last + has_terminal):
        residue = 0 if site < inner else length - 1 if site == last else scratch.modifiable[site] - start
        code = residues[first + start + residue] & CODE_MASK
        if site < inner:
            bits = fitting[1, code] | fitting[2, code] * scratch.peptides[nth, 3]
        elif site < last:
            bits = fitting[0, code]
        else:
            bits = fitting[3, code] | fitting[4, code] * (residues[first + start + length] & CODE_MASK == 0)
        count = _modify(peptidoforms, count, int64(bits), residue, site + 1, rules)
    return count


@hot
def _digest(
    copies: Copies, rules: DigestionRules, has_terminal: bool, wanted: Array, begin: int,
    most_peptidoforms: int, found: Array, scratch: _BlockScratch,
) -> tuple[int, int]:  # fmt: skip
    """Write PEPTIDOFORM records to `found`. Return where digestion stopped, and their count or -1."""
    residues, is_genome, count = copies.residues, copies.is_genome, 0
    for copy in range(0, len(residues), copies.stride):
        for first in range(max(copy + copies.first, begin), copy + copies.last, _BLOCK):
            size, previous = min(_BLOCK, copy + copies.last - first), -1
            starts = _survey(residues, first, size, rules, scratch)
            listed = _list_peptides(
                residues, first, size, starts, is_genome, has_terminal, rules, wanted, scratch
            )
            for nth in range(listed):
                start = first + scratch.peptides[nth, 0]
                if count >= most_peptidoforms and start != previous:
                    return start, count
                previous = start
                peptidoforms = _list_peptidoforms(residues, first, nth, has_terminal, rules, scratch)
                if peptidoforms < 0:
                    return start, -1
                for row in range(uint64(peptidoforms)):
                    mass, peptidoform = max(scratch.peptidoforms[row, 0], 0), found[uint64(count)]
                    cost = min(
                        scratch.peptides[nth, 2] + scratch.peptidoforms[row, 3] * MODIFICATION_COST,
                        HIGHEST_COST,
                    )
                    peptidoform.mass, peptidoform.span = mass, start << LENGTH_BITS | scratch.peptides[nth, 1]
                    peptidoform.marks = scratch.peptidoforms[row, 1] | cost << COST_SHIFT
                    count += wanted[uint64(min(mass >> INDEX_SHIFT, len(wanted) - 1))] & (mass > 0)
    return len(residues), count


@hot
def _sort(found: Array, first: Array, peptidoforms: Array) -> None:
    """Counting-sort `found` into `peptidoforms` by mass bin. The zeroed `first` gets each bin's start."""
    for entry in range(len(peptidoforms)):
        first[uint64(found[entry].mass >> INDEX_SHIFT)] += 1
    for at in range(1, len(first)):
        first[at] += first[at - 1]
    for entry in range(len(peptidoforms) - 1, -1, -1):
        slot = uint64(found[entry].mass >> INDEX_SHIFT)
        first[slot] -= 1
        peptidoforms[uint64(first[slot])] = found[entry]
