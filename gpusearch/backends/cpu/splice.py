"""Aligns spectra to a genome across one intron."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Best, Ions, Shapes, Windows
from gpusearch.backends.cpu.tables import look_up, precursor_points
from gpusearch.backends.cpu.vectors import prefetch
from gpusearch.backends.interface.best import KEY_FACTOR, empty_best, offer
from gpusearch.backends.interface.splice import (
    ANCHOR_BASES_SHIFT,
    ANCHOR_SIDE_SHIFT,
    ANYWHERE,
    COPY_BITS,
    INTRON_BITS,
    INTRON_STEP_SHIFT,
    IS_DECOY_SHIFT,
    LEAST_INTRON_COST,
    NO_SITE,
    SPLICED_COST_SHIFT,
    SPLICED_LENGTH_SHIFT,
    SpliceSites,
    SplicingRules,
    TaggedPrecursors,
    extra_mass_range,
)
from gpusearch.chemistry.masses import SAME_MASS_CODE
from gpusearch.compiled import Array, hot, in_threads, inline, int64, uint64
from gpusearch.database.digestion import (
    MISSED_CLEAVAGE_COST,
    MOD_BITS,
    MOD_MASK,
    MODIFICATION_COST,
    SLOT_BITS,
)
from gpusearch.database.sequence_tags import TAG_LENGTH, TagIndex
from gpusearch.database.strands import BASE_MASK, TABLE_SHIFT

_LOOK_AHEAD = 8
_REMEMBERED_TERMINI = 1024


class _Inputs(NamedTuple):
    ions: Ions
    shapes: Shapes
    windows: Windows
    precursors: TaggedPrecursors
    rules: SplicingRules
    sites: SpliceSites
    widest: int  # the largest of `shapes.reach`
    lightest_extra: int
    heaviest_extra: int
    strongest_site: Array  # by kind, in points
    least_length_cost: Array  # ascending: the least that an intron of this many steps, or of more, costs


class _Anchor(NamedTuple):
    side: int
    first: int  # the base at which its terminal codon starts
    slot: int  # its modification
    residues: int  # its whole codons
    phase: int  # the bases that it gives to a split codon
    mass: int
    spare: int  # its evidence beyond `least_anchor`, which is the most that its intron may cost


def splice(
    ions: Ions, shapes: Shapes, windows: Windows, precursors: TaggedPrecursors, rules: SplicingRules,
    sites: SpliceSites, index: TagIndex, top: int,
) -> Best:  # fmt: skip
    """Find anchors by their tags, and then their partners, by mass first and by evidence next.

    With p for the mass from the anchor's terminus to a fragmentation site, and s for the anchor's side:

        evidence(R) = sum over sites of (E_s[p] + E_(1 - s)[R - p] + miss)

    1. From each occurrence of a tag, and on each side, the terminus is the nearest allowed one that has the
       tag's `outside` mass, give or take `slack` and one modification.
    2. From there, with no variable modification or with one, each splice site after at least TAG_LENGTH
       residues ends an anchor.
    3. Each site of the other kind, an intron's length further on the same strand, starts a partner if the
       anchor's evidence(the hypothesis's mass) - intron cost >= `least_anchor`. With no variable modification
       or with one, the partner must bring the peptide's mass R into the window.

        score = evidence(R) + precursor(R) - cost
        cost = that of cleavages and modifications + intron cost
        intron cost = max(-(both sites' points + intron_points), LEAST_INTRON_COST)

    An anchor and a partner's site offer their best peptide, if it has `least_score`. Of equal ones, that is
    the shortest, and then the one with the lowest number and place of the partner's modification.
    """
    best = empty_best(len(precursors.query), top)
    widest = int(shapes.reach.max())
    bounds = (
        *extra_mass_range(rules),
        sites.points.max(axis=1),
        np.minimum.accumulate(-rules.intron_points[::-1])[::-1].copy(),
    )
    inputs = _Inputs(ions, shapes, windows, precursors, rules, sites, widest, *bounds)

    def search(first: int, last: int) -> None:
        _splice(first, last, inputs, index.first, index.start, np.empty(_REMEMBERED_TERMINI, np.int64), best)

    in_threads(search, len(precursors.query))
    return best


@inline
def _count_below(ascending: Array, first: int, last: int, value: int) -> int:
    """Return the first index in `first:last` whose entry is at least `value`, or else `last`."""
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if ascending[middle] < value else (first, middle)
    return first


@inline
def _tag_base(start: int, stride: int) -> int:
    """Convert a position in the three reading frames, each of `stride` codons, to a base."""
    frame = int64(start >= stride) + int64(start >= 2 * stride)
    return 3 * (start - frame * stride) + frame


@inline
def _evidence(inputs: _Inputs, hypothesis: int, side: int, p: int, R: int) -> int:
    query, total = inputs.precursors.query[hypothesis], inputs.shapes.miss
    for of_side, mass in ((side, p), (1 - side, R - p)):
        total += look_up(inputs.ions, query, of_side, inputs.shapes, inputs.widest, mass)[0]
    return total


@inline
def _terminus(inputs: _Inputs, side: int, tag_base: int, outside: int, slack: int) -> int:
    """Return the base at which the terminal codon starts, or -1."""
    rules, codes, step = inputs.rules, inputs.sites.codes, 6 * side - 3
    at, left = tag_base + 3 * (TAG_LENGTH - 1) * side, outside
    for _ in range(rules.max_length - TAG_LENGTH):
        beyond = codes[uint64(at + step)]
        if left <= inputs.heaviest_extra + slack:
            code = codes[uint64(at)]
            if rules.nonenzymatic_ends or rules.ends[side, code, beyond]:
                for mod in range(len(rules.mod_mass)):
                    if abs(left - rules.terminal_mass[side, code] - rules.mod_mass[mod]) <= slack:
                        return at
        left -= rules.residue_mass[beyond]
        if not rules.residue_mass[beyond] or left < inputs.lightest_extra - slack:
            break
        at += step
    return -1


@inline
def _split_codon(inputs: _Inputs, anchor: _Anchor, site: int, partner: int) -> int:
    bases = inputs.sites.bases
    donor, acceptor = (partner, site) if anchor.side else (site, partner)
    before, codon = 3 - anchor.phase if anchor.side else anchor.phase, 0
    for nth in range(3):
        codon = codon << TABLE_SHIFT | bases[(donor if nth < before else acceptor) - before + nth] & BASE_MASK
    return int64(inputs.rules.codons[bases[anchor.first] >> TABLE_SHIFT, codon])


@inline
def _residue(codes: Array, anchor: _Anchor, jump: int, split: int, nth: int) -> int:
    """`jump` leads from the anchor's splice site to the partner's. `split` is the split codon's residue."""
    if nth == anchor.residues and anchor.phase:
        return split
    return int64(codes[anchor.first + (3 - 6 * anchor.side) * nth + jump * (nth >= anchor.residues)])


@hot
def _score(
    inputs: _Inputs, hypothesis: int, anchor: _Anchor, jump: int, split: int, length: int, slot: int, R: int
) -> tuple[int, int]:
    """Return a peptide's score, or NO_SCORE, and its cost. Neither counts the intron."""
    rules, codes, side = inputs.rules, inputs.sites.codes, anchor.side
    code = _residue(codes, anchor, jump, split, 0)
    nonenzymatic = 1 - int64(rules.ends[side, code, _residue(codes, anchor, jump, split, -1)])
    p, missed, total = int64(rules.terminal_mass[side, code]), 0, 0
    for nth in range(length - 1):
        p += rules.residue_mass[code]
        for one in (anchor.slot, slot):
            p += rules.mod_mass[one & MOD_MASK] * (one >> MOD_BITS == nth)
        total += _evidence(inputs, hypothesis, side, p, R)
        following = _residue(codes, anchor, jump, split, nth + 1)
        missed += rules.cuts[side, code, following]
        code = following
    nonenzymatic += 1 - int64(rules.ends[1 - side, code, _residue(codes, anchor, jump, split, length)])
    mods = int64(anchor.slot > 0) + int64(slot > 0)
    if missed > rules.missed_cleavages or nonenzymatic > rules.nonenzymatic_ends or mods > rules.max_mods:
        return NO_SCORE, 0
    cost = (
        missed * MISSED_CLEAVAGE_COST + nonenzymatic * rules.nonenzymatic_end_cost + mods * MODIFICATION_COST
    )
    return total + precursor_points(inputs.windows, inputs.precursors.window[hypothesis], R) - cost, cost


@hot
def _best_ending_here(
    inputs: _Inputs, hypothesis: int, anchor: _Anchor, jump: int, split: int, length: int, mass: int
) -> tuple[int, int, int]:
    """Return the score, cost and partner's slot of the best peptidoform of this length and bare mass."""
    rules, codes, window = inputs.rules, inputs.sites.codes, inputs.precursors.window[hypothesis]
    last, best = _residue(codes, anchor, jump, split, length - 1), (NO_SCORE, 0, 0)
    for mod in range(len(rules.mod_mass)):
        R = mass + rules.terminal_mass[1 - anchor.side, last] + rules.mod_mass[mod]
        if not inputs.windows.low[window] <= R <= inputs.windows.high[window]:
            continue
        for nth in range(anchor.residues if mod else length - 1, length):
            code = _residue(codes, anchor, jump, split, nth)
            fitting = rules.fitting[ANYWHERE, code] | rules.fitting[1 - anchor.side, code] * (
                nth == length - 1
            )
            if not mod or fitting >> mod & 1:
                slot = nth << MOD_BITS | mod if mod else 0
                score, cost = _score(inputs, hypothesis, anchor, jump, split, length, slot, R)
                if score > best[0]:
                    best = score, cost, slot
    return best


@hot
def _offer(
    inputs: _Inputs, hypothesis: int, anchor: _Anchor, site: int, jump: int, split: int, copy: int,
    found: tuple[int, int, int], length: int, best: Best,
) -> None:  # fmt: skip
    """`found` holds the peptide's score, its cost and the partner's slot."""
    rules, sites, side = inputs.rules, inputs.sites, anchor.side
    intron = jump * (1 - 2 * side) + (copy + (copy > 0)) * rules.longest_intron
    detail = anchor.slot | found[2] << SLOT_BITS | length << SPLICED_LENGTH_SHIFT
    detail |= (3 * anchor.residues + anchor.phase) << ANCHOR_BASES_SHIFT
    detail |= side << ANCHOR_SIDE_SHIFT | int64(copy > 0) << IS_DECOY_SHIFT
    key = uint64(detail) * uint64(KEY_FACTOR)
    for nth in range(length):
        code = SAME_MASS_CODE[_residue(sites.codes, anchor, jump, split, nth)]
        key = (key ^ (key >> uint64(29)) ^ uint64(code)) * uint64(KEY_FACTOR)
    place = ((sites.offset + site) << INTRON_BITS | intron) << COPY_BITS | copy
    offer(best, hypothesis, found[0], int64(key), place, detail | found[1] << SPLICED_COST_SHIFT)


@inline
def _try_partner(
    inputs: _Inputs, hypothesis: int, anchor: _Anchor, site: int, jump: int, copy: int, cost: int, best: Best
) -> None:
    rules, codes, window = inputs.rules, inputs.sites.codes, inputs.precursors.window[hypothesis]
    low, high = inputs.windows.low[window], inputs.windows.high[window]
    split = _split_codon(inputs, anchor, site, site + jump) if anchor.phase else 0
    mass, found, found_length = anchor.mass, (NO_SCORE, 0, 0), 0
    for length in range(anchor.residues + 1, rules.max_length + 1):
        last = _residue(codes, anchor, jump, split, length - 1)
        mass += rules.residue_mass[uint64(last)]
        if not rules.residue_mass[uint64(last)] or mass > high - inputs.lightest_extra:
            break
        if mass < low - inputs.heaviest_extra or length < rules.min_length:
            continue
        if (
            rules.nonenzymatic_ends
            or rules.ends[1 - anchor.side, last, _residue(codes, anchor, jump, split, length)]
        ):
            here = _best_ending_here(inputs, hypothesis, anchor, jump, split, length, mass)
            if here[0] > found[0]:
                found, found_length = here, length
    if found_length and found[0] - cost >= inputs.precursors.least_score[hypothesis]:
        with_intron = found[0] - cost, found[1] + cost, found[2]
        _offer(inputs, hypothesis, anchor, site, jump, split, copy, with_intron, found_length, best)


@hot
def _try_partners(inputs: _Inputs, hypothesis: int, anchor: _Anchor, site: int, best: Best) -> None:
    rules, sites, side = inputs.rules, inputs.sites, anchor.side
    boundaries, intron_points = sites.boundaries, rules.intron_points
    site_points, partner_points = int64(sites.points[side, site]), sites.points[1 - side]
    after = _count_below(sites.separators, 0, len(sites.separators), site)
    room = site - sites.separators[after - 1] - 1 if side else sites.separators[after] - site
    most_cost = anchor.spare + site_points + inputs.strongest_site[1 - side]
    steps = _count_below(inputs.least_length_cost, 0, len(intron_points), most_cost + 1)
    longest, direction = min(rules.longest_intron, room, steps << INTRON_STEP_SHIFT), 1 - 2 * side
    first, last = (0, sites.donors) if side else (sites.donors, len(sites.boundaries))
    for copy in range(sites.decoys_per_target + 1):
        origin = site - direction * (copy + (copy > 0)) * rules.longest_intron
        low = origin - longest if side else origin + rules.shortest_intron
        begin = _count_below(sites.boundaries, first, last, low)
        end = _count_below(sites.boundaries, first, last, low + longest - rules.shortest_intron + 1)
        for entry in range(uint64(begin), uint64(end)):
            partner = int64(boundaries[entry])
            step = uint64((partner - origin) * direction) >> uint64(INTRON_STEP_SHIFT)
            points = site_points + partner_points[uint64(partner)] + intron_points[step]
            if points + anchor.spare >= 0:
                cost = max(-points, LEAST_INTRON_COST)
                _try_partner(inputs, hypothesis, anchor, site, partner - site, copy, cost, best)


@hot
def _try_anchors(inputs: _Inputs, hypothesis: int, side: int, first: int, slot: int, best: Best) -> int:
    """Walk inwards from a terminus, with one modification or none. Return the number of residues passed."""
    rules, sites, R = inputs.rules, inputs.sites, int64(inputs.precursors.mass[hypothesis])
    direction, total = 1 - 2 * side, 0
    p = int64(rules.terminal_mass[side, sites.codes[first]])
    for nth in range(rules.max_length - 1):
        residue_mass = rules.residue_mass[sites.codes[first + 3 * direction * nth]]
        p += residue_mass + rules.mod_mass[slot & MOD_MASK] * (slot >> MOD_BITS == nth)
        if not residue_mass or p >= R:
            return nth
        total += _evidence(inputs, hypothesis, side, p, R)
        spare = total - inputs.precursors.least_anchor[hypothesis]
        if spare < LEAST_INTRON_COST or nth < max(TAG_LENGTH - 1, slot >> MOD_BITS):
            continue
        for phase in range(3):
            site = first + 3 * side + direction * (3 * nth + 3 + phase)
            if sites.points[side, site] != NO_SITE:
                anchor = _Anchor(side, first, slot, nth + 1, phase, p, spare)
                _try_partners(inputs, hypothesis, anchor, site, best)
    return rules.max_length - 1


@hot
def _try_terminus(inputs: _Inputs, hypothesis: int, side: int, first: int, best: Best) -> None:
    rules = inputs.rules
    for nth in range(_try_anchors(inputs, hypothesis, side, first, int64(0), best)):
        code = inputs.sites.codes[first + (3 - 6 * side) * nth]
        fitting = rules.fitting[ANYWHERE, code] | rules.fitting[side, code] * (nth == 0)
        for mod in range(1, len(rules.mod_mass)):
            if fitting >> mod & 1:
                _try_anchors(inputs, hypothesis, side, first, nth << MOD_BITS | mod, best)


@hot
def _splice(
    first: int, last: int, inputs: _Inputs, tag_first: Array, tag_start: Array, tried: Array, best: Best
) -> None:
    """Fill `best` for the hypotheses `first:last`.

    Many tags lead to the same terminus, so the scratch `tried` is a hash table of the latest ones.
    """
    precursors, stride = inputs.precursors, len(inputs.sites.codes) // 3
    for hypothesis in range(first, last):
        slack = precursors.slack[hypothesis]
        for entry in range(len(tried)):
            tried[entry] = -1
        for column in range(precursors.tag.shape[1]):
            tag = precursors.tag[hypothesis, column]
            if tag < 0:
                continue
            end = tag_first[tag + 1]
            for entry in range(tag_first[tag], end):
                prefetch(inputs.sites.codes, _tag_base(tag_start[min(entry + _LOOK_AHEAD, end - 1)], stride))
                base = _tag_base(tag_start[entry], stride)
                for side in range(2):
                    terminus = _terminus(
                        inputs, side, base, precursors.outside[hypothesis, column, side], slack
                    )
                    if terminus >= 0 and tried[terminus % _REMEMBERED_TERMINI] != 2 * terminus + side:
                        tried[terminus % _REMEMBERED_TERMINI] = 2 * terminus + side
                        _try_terminus(inputs, hypothesis, side, terminus, best)
