"""Explains a mass shift as a known modification or a substitution."""

import math
from dataclasses import replace
from typing import NamedTuple

from gpusearch.chemistry import shifts
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.psms.changes import Change
from gpusearch.tiers.sites import with_site_ranges

_BAND_DA = 0.35  # the masses of molecules fall within this much of each Da
_MOST_ALTERNATIVES = 3


class NamedShift(NamedTuple):
    peptide: Peptidoform
    mass_da: float
    changes: tuple[Change, ...]
    alternatives: tuple[Change, ...]
    probability: float  # that the sequence is as written


def unnamed_shift_chance(sd_da: float) -> float:
    """Return the chance of an unnamed shift that cannot be told from a given mass, in a range of 750 Da."""
    return shifts.NAMELESS_SHARE * min(2.5 * sd_da / _BAND_DA, 1.0) / 750


def name_shift(
    peptide: Peptidoform, mass_da: float, sites: dict[int, float] | None, known: list[shifts.Explanation],
    sd_da: float, fixed_da: dict[str, float],
) -> NamedShift:  # fmt: skip
    """Apply to the peptide the likeliest known explanation of its shift that fits a plausible site.

    `sites` gives each plausible site its score relative to the best. It is None if no fragment is shifted.
    """
    sequence = peptide.sequence
    gains = sites or dict.fromkeys(range(len(sequence)), 0.0)
    options: dict[Change, tuple[float, shifts.Explanation, list[int]]] = {}
    for one in shifts.near(known, mass_da, 4 * sd_da):
        fitting = [at for at in gains if one.fits(sequence, at)]
        if not fitting or (one.becomes and not sites):
            continue
        odds = one.share * math.exp(-0.5 * ((one.mass_da - mass_da) / (1.5 * sd_da)) ** 2)
        odds /= shifts.site_frequency(one) * len(sequence)
        for group in [[at] for at in fitting] if one.becomes else [fitting]:
            change = (
                Change(group[0], sequence[group[0]], one.becomes) if one.becomes else Change(0, name=one.name)
            )
            option = (odds * sum(math.exp(gains[at]) for at in group), one, group)
            options[change] = max(option, options.get(change, option), key=lambda option: option[0])
    ranked = sorted(options, key=lambda change: -options[change][0])
    unnamed = unnamed_shift_chance(sd_da) * sum(map(math.exp, gains.values())) / len(sequence)
    total = unnamed + sum(odds for odds, *_ in options.values())
    same_sequence = unnamed / 2 + sum(odds for odds, one, _ in options.values() if not one.becomes)
    if not ranked or options[ranked[0]][0] < unnamed / 4:
        return NamedShift(_with_mass(peptide, mass_da, list(gains)), mass_da, (), (), same_sequence / total)
    odds, one, group = options[ranked[0]]
    others = tuple(
        change for change in ranked[1 : 1 + _MOST_ALTERNATIVES] if options[change][0] > odds / 1000
    )
    if not one.becomes:
        return NamedShift(
            _with_mass(peptide, one.mass_da, group), one.mass_da, (ranked[0],), others, same_sequence / total
        )
    at, deltas = group[0], list(peptide.deltas)
    deltas[at] += fixed_da[one.becomes] - fixed_da[sequence[at]]
    changed = replace(
        peptide, sequence=sequence[:at] + one.becomes + sequence[at + 1 :], deltas=tuple(deltas)
    )
    return NamedShift(changed, one.mass_da, (ranked[0],), others, odds / total)


def _with_mass(peptide: Peptidoform, mass_da: float, sites: list[int]) -> Peptidoform:
    deltas = list(peptide.deltas)
    deltas[sites[0]] += mass_da
    return with_site_ranges(replace(peptide, deltas=tuple(deltas)), [(sites[0], mass_da, sites)])
