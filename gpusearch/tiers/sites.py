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
from gpusearch.tiers.ranking import SearchContext

_SETTLED_NATS = 2.0  # a site must lead by this much to rule another out


class Scoring(Protocol):
    @property
    def backend(self) -> Backend: ...
    @property
    def scorer(self) -> Scorer: ...


class Movable(NamedTuple):
    pair: int
    site: int
    mass_da: float
    others: Sequence[int]  # the residues that could hold it instead


def open_sites(
    search: Scoring, scored: ScoredSpectra, pairs: Pairs, movables: Sequence[Movable]
) -> list[dict[int, float]]:
    """For each mass, the sites that fit about as well as its own, with each one's gain in nats."""
    trials = [(n, site) for n, movable in enumerate(movables) for site in (movable.site, *movable.others)]
    if not trials:
        return []
    which, target = np.array(trials).T
    pair, site, mass_da = (np.array([movable[column] for movable in movables]) for column in range(3))
    moved, each = take_pairs(pairs, pair[which]), np.arange(len(trials))
    moved.masses[each, site[which]] -= to_units(mass_da)[which]
    moved.masses[each, target] += to_units(mass_da)[which]
    nats = search.scorer.terms(search.backend, scored, moved)[:, 0] / POINTS_PER_NAT
    gain = nats - nats[np.searchsorted(which, which)]
    found: list[dict[int, float]] = [{} for _ in movables]
    for trial in np.flatnonzero(gain > -_SETTLED_NATS).tolist():
        found[trials[trial][0]][trials[trial][1]] = float(gain[trial])
    return found


def named_movables(search: SearchContext, sequences: Sequence[str], marks: Array) -> list[Movable]:
    """The variable side-chain modifications that have a free residue to move to."""
    movables = []
    for pair in np.flatnonzero(marks).tolist():
        placed = [(site, mod) for site, mod in search.space.placed(int(marks[pair])) if not mod.terminus]
        taken = {site for site, _ in placed}
        for site, mod in placed:
            others = [
                at for at, residue in enumerate(sequences[pair]) if at not in taken and mod.fits(residue)
            ]
            if others:
                movables.append(Movable(pair, site, mod.mass_da, others))
    return movables


def loosen(peptide: Peptidoform, masses: Iterable[tuple[int, float, Iterable[int]]]) -> Peptidoform:
    """Lift each (site, mass, open sites) off its residue onto a range. Ranges that overlap become one."""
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
    """Each peptide that has modifications in slots, with ranges where their sites are open."""
    peptidoforms = {
        pair: search.space.peptidoform(sequences[pair], int(marks[pair]))
        for pair in np.flatnonzero(marks).tolist()
    }
    movables = named_movables(search, sequences, marks)
    for movable, sites in zip(movables, open_sites(search, scored, pairs, movables), strict=True):
        peptidoforms[movable.pair] = loosen(
            peptidoforms[movable.pair], [(movable.site, movable.mass_da, sites)]
        )
    return peptidoforms
