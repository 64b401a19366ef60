"""The shift tier: which database peptide, with one unexpected mass at which site?"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE, Ions, Shapes
from gpusearch.backends.interface.shift import NOWHERE, PRIOR_SHIFT, ShiftPrior, shift
from gpusearch.backends.interface.shift_scan import shift_scan
from gpusearch.chemistry import shifts
from gpusearch.chemistry.masses import UNITS_PER_DA, to_units
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.database.digestion import SLOTS_MASK, wanted_bins
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as
from gpusearch.scoring.instrument import to_points
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.certainty import certainty
from gpusearch.tiers.changes import Change
from gpusearch.tiers.peptidoforms import DIGEST_BYTES_PER_RESIDUE, PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import Columns, SearchContext, best_of_each, rank
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import Movable, localised_peptidoforms, loosen, open_sites

SCANNED, RANKED = 100, 5

_NOWHERE_NATS = 1.5  # a shift that no fragment shows is as likely as four or five sites
_BAND_DA = 0.35  # nameless shifts fall within this much of each Da
_MOST_ALTERNATIVES = 3


@stored_as("ShiftTask")
@dataclass(frozen=True, eq=False)
class ShiftTask:
    ions: Ions
    shapes: Shapes
    low: Array
    high: Array
    space: PeptideSpace
    bytes_per_residue: int = DIGEST_BYTES_PER_RESIDUE

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        return self.space.shortlist(
            backend,
            chunk,
            wanted_bins(self.low, self.high),
            lambda index: backend.run(
                shift_scan, self.ions, self.shapes, self.low, self.high, index, SCANNED
            ),
        )

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


class Named(NamedTuple):
    peptide: Peptidoform
    mass_da: float
    changes: tuple[Change, ...]
    alternatives: tuple[Change, ...]
    share: float  # of the chance that the sequence is as written


def shift_tier(search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float]) -> Columns:
    known = shifts.explanations(tuple(search.space.fixed_da.items()))
    sd_da = search.scorer.instrument.shift_sd_da
    prior = _shift_prior(known, range_da, sd_da)
    peptidoforms, window, site = _place(search, scored, range_da, prior)

    whole = scored.mass[window].astype(np.int64)
    delta = whole - peptidoforms.pairs.masses.sum(axis=1)
    shown = np.flatnonzero(site != NOWHERE)
    peptidoforms.pairs.masses[shown, site[shown]] += delta[shown].astype(np.int32)
    prior_nats = (
        peptidoforms.prior_nats - np.log(peptidoforms.pairs.length) + _NOWHERE_NATS * (site == NOWHERE)
    )
    prior_nats += prior.points[(delta - prior.lowest) >> PRIOR_SHIFT] / POINTS_PER_NAT
    ranking = rank(search, scored, peptidoforms.pairs, window, prior_nats, whole)
    peptidoforms, site, delta_da = (
        peptidoforms.take(ranking.winners),
        site[ranking.winners],
        delta[ranking.winners] / UNITS_PER_DA,
    )

    sequences = sequences_of(peptidoforms.pairs.codes, peptidoforms.pairs.length)
    modified = localised_peptidoforms(
        search, scored, peptidoforms.pairs, sequences, peptidoforms.marks & SLOTS_MASK
    )
    movables = [
        Movable(pair, int(site[pair]), float(delta_da[pair]), range(len(sequences[pair])))
        for pair in np.flatnonzero(site != NOWHERE).tolist()
    ]
    sites = dict(
        zip((m.pair for m in movables), open_sites(search, scored, peptidoforms.pairs, movables), strict=True)
    )
    named = [
        _name(
            modified.get(pair) or search.space.peptidoform(sequence, 0), float(delta_da[pair]),
            sites.get(pair), known, sd_da, search.space.fixed_da,
        )
        for pair, sequence in enumerate(sequences)
    ]  # fmt: skip
    shift_da = np.array([one.mass_da for one in named])
    columns = ranking.columns | {
        "feature_naming": np.log([max(one.share, 1e-3) for one in named]),
        "feature_changes": np.array(
            [float(one.peptide.sequence != known) for one, known in zip(named, sequences, strict=True)]
        ),
    }
    return columns | {
        "tier": "shift",
        "peptide": [one.peptide.sequence for one in named],
        "proforma": [one.peptide.proforma for one in named],
        "db_peptide": sequences,
        "position": peptidoforms.position,
        "mass_shift": shift_da,
        "peptide_mass": columns["peptide_mass"] + shift_da - delta_da,
        "precursor_error_ppm": columns["precursor_error_ppm"]
        - (shift_da - delta_da) / columns["peptide_mass"] * 1e6,
        "changes": [one.changes for one in named],
        "alternatives": [one.alternatives for one in named],
        "sequence_confidence": certainty("shift", columns),
        # A shift never settles a spectrum: changed residues may explain the same peaks at less cost.
        "shortfall": np.full(len(named), np.inf),
        "missed_cleavages": peptidoforms.missed_cleavages,
        "residue_support": residue_support(ranking.support, peptidoforms.pairs.length),
    }


def _place(
    search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float], prior: ShiftPrior
) -> tuple[Peptidoforms, Array, Array]:
    """The best few shifted peptides of each spectrum, with their windows and sites."""
    low, high = scored.queries.mass - to_units(range_da[1]), scored.queries.mass - to_units(range_da[0])
    task = ShiftTask(scored.ions, scored.shapes, np.maximum(low, 0), np.maximum(high, 0), search.space)
    peptidoforms = Peptidoforms.of(
        search.runner.run("shift", task, search.decoys_per_target), search.space.rules
    )
    placed = search.backend.run(
        shift, scored.ions, scored.shapes, scored.windows, scored.mass, peptidoforms.pairs, prior
    )
    score = placed.score / POINTS_PER_NAT + peptidoforms.prior_nats - np.log(peptidoforms.pairs.length)
    # With no site, a peptide within the tolerance is just the exact tier's, with another error.
    whole = peptidoforms.pairs.masses.sum(axis=1)
    window = nearest_window(scored.windows, peptidoforms.pairs.query, whole)
    is_exact = (
        (placed.site == NOWHERE)
        & (scored.windows.low[window] <= whole)
        & (whole <= scored.windows.high[window])
    )
    usable = np.flatnonzero((placed.score != NO_SCORE) & ~is_exact)
    best = usable[
        best_of_each(scored.queries.spectrum[peptidoforms.pairs.query[usable]], score[usable], RANKED)
    ]
    return peptidoforms.take(best), placed.window[best], placed.site[best]


def _shift_prior(known: list[shifts.Explanation], range_da: tuple[float, float], sd_da: float) -> ShiftPrior:
    bin_da = (1 << PRIOR_SHIFT) / UNITS_PER_DA
    shares = np.full(int((range_da[1] - range_da[0]) / bin_da) + 1, _nameless_share(sd_da))
    width = int(4 * sd_da / bin_da)
    centre = np.array([(one.mass_da - range_da[0]) / bin_da for one in known])[:, None]
    at = centre.astype(int) + np.arange(-width, width + 1)
    near = np.array([one.share for one in known])[:, None] * np.exp(
        -0.5 * ((at + 0.5 - centre) * bin_da / sd_da) ** 2
    )
    inside = (at >= 0) & (at < len(shares))
    shares += np.bincount(at[inside], near[inside], len(shares))
    points = to_points(np.log(shifts.SHIFTED_SHARE * shares)).astype(np.int16)
    return ShiftPrior(int(to_units(range_da[0])), points, int(to_points(_NOWHERE_NATS)))


def _nameless_share(sd_da: float) -> float:
    """The chance of a nameless shift that cannot be told from a given mass, over the usual 750 Da."""
    return shifts.NAMELESS_SHARE * min(2.5 * sd_da / _BAND_DA, 1.0) / 750


def _name(
    peptide: Peptidoform, mass_da: float, sites: dict[int, float] | None, known: list[shifts.Explanation],
    sd_da: float, fixed_da: dict[str, float],
) -> Named:  # fmt: skip
    """Pick the likeliest explanation that fits an open site. With no sites, no fragment shows the shift."""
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
    nameless = _nameless_share(sd_da) * sum(map(math.exp, gains.values())) / len(sequence)
    total = nameless + sum(odds for odds, *_ in options.values())
    same_sequence = nameless / 2 + sum(odds for odds, one, _ in options.values() if not one.becomes)
    if not ranked or options[ranked[0]][0] < nameless / 4:
        return Named(_with_mass(peptide, mass_da, list(gains)), mass_da, (), (), same_sequence / total)
    odds, one, group = options[ranked[0]]
    others = tuple(
        change for change in ranked[1 : 1 + _MOST_ALTERNATIVES] if options[change][0] > odds / 1000
    )
    if not one.becomes:
        return Named(
            _with_mass(peptide, one.mass_da, group), one.mass_da, (ranked[0],), others, same_sequence / total
        )
    at, deltas = group[0], list(peptide.deltas)
    deltas[at] += fixed_da[one.becomes] - fixed_da[sequence[at]]
    changed = replace(
        peptide, sequence=sequence[:at] + one.becomes + sequence[at + 1 :], deltas=tuple(deltas)
    )
    return Named(changed, one.mass_da, (ranked[0],), others, odds / total)


def _with_mass(peptide: Peptidoform, mass_da: float, sites: list[int]) -> Peptidoform:
    deltas = list(peptide.deltas)
    deltas[sites[0]] += mass_da
    return loosen(replace(peptide, deltas=tuple(deltas)), [(sites[0], mass_da, sites)])
