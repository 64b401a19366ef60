"""Which residues a modification or a shift may be on, as far as the spectrum can tell."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import to_units
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.context import SearchContext

_SITE_MARGIN_NATS = 2.0  # a site must score this much higher than another to rule it out


class ScoringContext(Protocol):
    @property
    def backend(self) -> Backend: ...
    @property
    def scorer(self) -> Scorer: ...


class PlacedMass(NamedTuple):
    pair: int
    site: int
    mass_da: float
    others: Sequence[int]  # the residues that could hold it instead


def plausible_sites(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, masses: Sequence[PlacedMass]
) -> list[dict[int, float]]:
    """Return for each mass the sites that fit about as well as its own, and their gain in nats over it."""
    trials = [
        (n, site) for n, placed_mass in enumerate(masses) for site in (placed_mass.site, *placed_mass.others)
    ]
    if not trials:
        return []
    which, target = np.array(trials).T
    pair, site, mass_da = (np.array([placed_mass[column] for placed_mass in masses]) for column in range(3))
    moved, each = take_pairs(pairs, pair[which]), np.arange(len(trials))
    moved.masses[each, site[which]] -= to_units(mass_da)[which]
    moved.masses[each, target] += to_units(mass_da)[which]
    nats = search.scorer.terms(search.backend, scored, moved)[:, 0] / POINTS_PER_NAT
    gain = nats - nats[np.searchsorted(which, which)]
    found: list[dict[int, float]] = [{} for _ in masses]
    for trial in np.flatnonzero(gain > -_SITE_MARGIN_NATS).tolist():
        found[trials[trial][0]][trials[trial][1]] = float(gain[trial])
    return found


def _variable_modifications(
    search: SearchContext, sequences: Sequence[str], marks: Array
) -> list[PlacedMass]:
    """Return the variable side-chain modifications that have another, unmodified residue to move to."""
    masses = []
    for pair in np.flatnonzero(marks).tolist():
        placed = [(site, mod) for site, mod in search.space.placed(int(marks[pair])) if not mod.terminus]
        taken = {site for site, _ in placed}
        for site, mod in placed:
            others = [
                at for at, residue in enumerate(sequences[pair]) if at not in taken and mod.fits(residue)
            ]
            if others:
                masses.append(PlacedMass(pair, site, mod.mass_da, others))
    return masses


def with_site_ranges(peptide: Peptidoform, masses: Iterable[tuple[int, float, Iterable[int]]]) -> Peptidoform:
    """Move each (site, mass, plausible sites) from its residue to a range. Overlapping ranges merge."""
    deltas, spans = list(peptide.deltas), list(peptide.spans)
    for site, mass_da, sites in masses:
        start, end = min(sites), max(sites) + 1
        if end - start > 1:
            deltas[site] -= mass_da
            spans.append(Span(start, end, mass_da))
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.start < joined[-1].end:
            last = joined.pop()
            parts = (*(last.parts or [last.mass_da]), *(span.parts or [span.mass_da]))
            span = Span(last.start, max(last.end, span.end), sum(parts), parts=parts)
        joined.append(span)
    return replace(peptide, deltas=tuple(deltas), spans=tuple(joined))


def localised_peptidoforms(
    search: SearchContext, scored: ScoredSpectra, pairs: Pairs, sequences: Sequence[str], marks: Array
) -> dict[int, Peptidoform]:
    """Return each peptide that has variable or terminal modifications, with ranges for uncertain sites."""
    peptidoforms = {
        pair: search.space.peptidoform(sequences[pair], int(marks[pair]))
        for pair in np.flatnonzero(marks).tolist()
    }
    masses = _variable_modifications(search, sequences, marks)
    for placed_mass, sites in zip(masses, plausible_sites(search, scored, pairs, masses), strict=True):
        peptidoforms[placed_mass.pair] = with_site_ranges(
            peptidoforms[placed_mass.pair], [(placed_mass.site, placed_mass.mass_da, sites)]
        )
    return peptidoforms
