"""Localises the variable modifications of peptides: the probability of each site, and ranges in ProForma."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import RESIDUE_MASS, to_units
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.psms.site_probabilities import (
    LEAST_LISTED_PROBABILITY,
    Localisation,
    SiteProbability,
    mass_label,
    residue_index,
    site_probabilities_text,
)
from gpusearch.scoring.modification_prior import KINDS, SiteOdds, kinds_of_site, position_kinds
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.placements import position_probabilities
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.tiers.peptidoforms import PeptideSpace

PLAUSIBLE_ODDS = math.exp(-2)  # a site with these odds against the reported one is part of its range

_SAME_MASS_DA = 1e-4

Index = TypeVar("Index", int, Array)


class ScoringContext(Protocol):
    @property
    def backend(self) -> Backend: ...
    @property
    def scorer(self) -> Scorer: ...
    @property
    def space(self) -> PeptideSpace: ...


class ModifiedPeptide(NamedTuple):
    peptidoform: Peptidoform
    localisations: tuple[Localisation, ...] = ()

    @property
    def site_probabilities(self) -> str:
        return site_probabilities_text(self.peptidoform.sequence, self.localisations)


class PlacedMass(NamedTuple):
    position: int  # as in `SiteProbability`
    mass_da: float


class SameMass(NamedTuple):
    """The variable modifications of one mass. Fragments cannot tell them apart, so they share their sites."""

    mass_da: float
    log_prior: Array  # by the kind of a position; -inf where none of them fits
    labels: list[str]  # by kind
    sites: list[str]  # those that any peptide offers, as `sites_of` writes them


def modification_columns(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, sequences: Sequence[str], marks: Array
) -> dict[str, list[str]]:
    """Return the columns `proforma` and `site_probabilities` of database peptides."""
    proforma, sites = [search.space.plain_proforma(one) for one in sequences], [""] * len(sequences)
    for pair, peptide in localised_peptidoforms(search, scored, pairs, sequences, marks).items():
        proforma[pair], sites[pair] = peptide.peptidoform.proforma, peptide.site_probabilities
    return {"proforma": proforma, "site_probabilities": sites}


def localised_peptidoforms(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, sequences: Sequence[str], marks: Array
) -> dict[int, ModifiedPeptide]:
    """Return each peptide that has variable or terminal modifications, given its packed `marks`."""
    space, modified = search.space, np.flatnonzero(marks).tolist()
    peptidoforms = {pair: space.peptidoform(sequences[pair], int(marks[pair])) for pair in modified}
    placed = {
        pair: [
            PlacedMass(position_of(mod, residue, len(sequences[pair])), mod.mass_da)
            for residue, mod in space.placed(int(marks[pair]))
            if mod not in space.fixed
        ]
        for pair in modified
    }
    return localise(search, scored, pairs, peptidoforms, placed)


def localise(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, peptidoforms: Mapping[int, Peptidoform],
    placed: Mapping[int, Sequence[PlacedMass]],
) -> dict[int, ModifiedPeptide]:  # fmt: skip
    """Move the `placed` variable modifications of some pairs to their most probable sites."""
    groups = same_masses(search.space.variable, search.scorer.modifications.variable_sites)
    kinds = position_kinds(pairs.codes, pairs.length)
    by_counts = defaultdict(list)
    for pair, masses in sorted(placed.items()):
        numbers = [_group_of(groups, one.mass_da) for one in masses]
        by_counts[tuple(map(numbers.count, range(len(groups))))].append(pair)
    found = {pair: ModifiedPeptide(peptidoform) for pair, peptidoform in peptidoforms.items()}
    for counts, rows in by_counts.items():
        if any(counts):
            some, masses_of = take_pairs(pairs, np.array(rows)), [placed[pair] for pair in rows]
            probabilities = _probabilities(search, scored, some, kinds[rows], masses_of, groups, counts)
            for pair, probability in zip(rows, probabilities, strict=True):
                found[pair] = _at_best_sites(
                    peptidoforms[pair], placed[pair], groups, kinds[pair], probability
                )
    return found


def position_of(modification: Modification, residue: Index, length: Index) -> Index:
    """Return the position of a modification that lies on the residue with this index."""
    return {"nterm": 0 * residue, "cterm": length + 1}.get(modification.terminus[-5:], residue + 1)


def sites_of(modification: Modification) -> list[str]:
    """Return a modification's sites as Unimod writes them, but with a protein's termini as any peptide's."""
    end = modification.terminus[-5:]
    if not modification.residues:
        return [end] if end else list(RESIDUE_MASS)
    return [f"{end}-{residue}" if end else residue for residue in modification.residues]


def with_mass(peptide: Peptidoform, position: int, mass_da: float) -> Peptidoform:
    if position == 0:
        return replace(peptide, nterm=peptide.nterm + mass_da)
    if position > len(peptide.sequence):
        return replace(peptide, cterm=peptide.cterm + mass_da)
    deltas = peptide.deltas
    return replace(
        peptide, deltas=(*deltas[: position - 1], deltas[position - 1] + mass_da, *deltas[position:])
    )


def with_mass_in_range(peptide: Peptidoform, positions: Iterable[int], mass_da: float) -> Peptidoform:
    """Add a mass to the range of residues that holds these positions. Overlapping ranges merge."""
    residues = [residue_index(position, len(peptide.sequence)) for position in positions]
    start, end = min(residues), max(residues) + 1
    if end - start == 1:
        return with_mass(peptide, end, mass_da)
    joined: list[Span] = []
    for span in sorted([*peptide.spans, Span(start, end, mass_da)]):
        if joined and span.start < joined[-1].end:
            last = joined.pop()
            parts = (*(last.parts or [last.mass_da]), *(span.parts or [span.mass_da]))
            span = Span(last.start, max(last.end, span.end), sum(parts), parts=parts)
        joined.append(span)
    return replace(peptide, spans=tuple(joined))


@lru_cache(maxsize=8)
def same_masses(variable: tuple[Modification, ...], preferences: tuple[SiteOdds, ...] = ()) -> list[SameMass]:
    groups: list[SameMass] = []
    # A mass that has no name of its own on some residue takes the name that it has on another.
    for mod in sorted(variable, key=lambda mod: mod.unimod_entry is None):
        label = mod.unimod_entry.name if mod.unimod_entry else mass_label(mod.mass_da)
        if not any(abs(group.mass_da - mod.mass_da) < _SAME_MASS_DA for group in groups):
            groups.append(SameMass(mod.mass_da, np.full(KINDS, -np.inf), [label] * KINDS, []))
        group = groups[_group_of(groups, mod.mass_da)]
        for site in sites_of(mod):
            kinds = np.flatnonzero(kinds_of_site(site))
            # Only the digestion knows which peptides end a protein, so such a site counts where it put one.
            if not mod.terminus.startswith("protein") and site not in group.sites:
                group.sites.append(site)
                group.log_prior[kinds] = math.log(_odds_of(preferences, mod.mass_da, site))
            for kind in kinds.tolist() if mod.unimod_entry else ():
                group.labels[kind] = label
    return groups


def _odds_of(preferences: Iterable[SiteOdds], mass_da: float, site: str) -> float:
    learned = (one for one in preferences if one.site == site and abs(one.mass_da - mass_da) < _SAME_MASS_DA)
    return next((one.odds for one in learned), 1.0)


def _group_of(groups: Sequence[SameMass], mass_da: float) -> int:
    return min(range(len(groups)), key=lambda number: abs(groups[number].mass_da - mass_da))


def _probabilities(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, kinds: Array,
    placed: Sequence[Sequence[PlacedMass]], groups: Sequence[SameMass], counts: Sequence[int],
) -> Array:  # fmt: skip
    """Return [peptide, group, position], for peptides that all have these counts of the groups."""
    peptide, group, position = np.array(
        [
            (row, _group_of(groups, one.mass_da), one.position)
            for row, ones in enumerate(placed)
            for one in ones
        ]
    ).T
    mass_da = np.array([one.mass_da for one in groups])
    log_prior = np.stack([one.log_prior[kinds] for one in groups], axis=1)
    log_prior[peptide, group, position] = np.nan_to_num(log_prior[peptide, group, position], neginf=0.0)
    probability = np.zeros(log_prior.shape)
    probability[peptide, group, position] = 1.0

    has_a_choice = (np.isfinite(log_prior).sum(axis=2) > counts) & (np.array(counts) > 0)
    ambiguous = np.flatnonzero(has_a_choice.any(axis=1))
    if len(ambiguous):
        bare = pairs._replace(masses=pairs.masses.copy())
        residue = np.clip(position, 1, pairs.length[peptide]) - 1
        np.subtract.at(bare.masses, (peptide, residue), to_units(mass_da)[group])
        probability[ambiguous] = position_probabilities(
            search.backend, search.scorer, scored, take_pairs(bare, ambiguous), mass_da, counts,
            log_prior[ambiguous],
        )  # fmt: skip
    return probability


def _at_best_sites(
    peptide: Peptidoform, placed: Sequence[PlacedMass], groups: Sequence[SameMass], kinds: Array,
    probability: Array,
) -> ModifiedPeptide:  # fmt: skip
    """Give each modification its most probable free site, and each other site to the nearest as a rival."""
    left = [_group_of(groups, one.mass_da) for one in placed]
    for one in placed:
        peptide = with_mass(peptide, one.position, -one.mass_da)
    reported: dict[tuple[int, int], list[SiteProbability]] = {}
    others = []
    least = min(LEAST_LISTED_PROBABILITY, 1 / (len(peptide.sequence) + 2))  # which some site always has
    numbers, positions = np.nonzero(probability >= least)
    chances = probability[numbers, positions].round(9).tolist()  # so that rounding errors break no tie
    candidates = zip(chances, numbers.tolist(), positions.tolist(), strict=True)
    for chance, number, position in sorted(candidates, key=lambda candidate: -candidate[0]):
        site = SiteProbability(position, groups[number].labels[kinds[position]], chance)
        if number in left and all(position != taken for _, taken in reported):
            left.remove(number)
            reported[number, position] = [site]
        else:
            others.append((number, site))
    for number, site in others:
        if number in left:  # two modifications whose probable sites are all the same
            left.remove(number)
            reported[number, site.position] = [site]
            continue
        # A rival takes its probability from the reported sites that lack as much.
        own = [sites for (other, _), sites in reported.items() if other == number]
        unsure = [sites for sites in own if 1 - sites[0].probability > site.probability / len(own) / 2]
        min(unsure or own, key=lambda sites: abs(sites[0].position - site.position)).append(site)
    for (number, _), sites in reported.items():
        peptide = _with_localised(peptide, sites, groups[number].mass_da)
    return ModifiedPeptide(peptide, tuple(map(tuple, reported.values())))


def _with_localised(peptide: Peptidoform, sites: Sequence[SiteProbability], mass_da: float) -> Peptidoform:
    """Write a mass at the first of its sites. A range in ProForma can hold only side chains."""
    best, side_chains = sites[0], range(1, len(peptide.sequence) + 1)
    if best.position not in side_chains:
        return with_mass(peptide, best.position, mass_da)
    plausible = [one.position for one in sites if one.probability > PLAUSIBLE_ODDS * best.probability]
    return with_mass_in_range(
        peptide, [position for position in plausible if position in side_chains], mass_da
    )
