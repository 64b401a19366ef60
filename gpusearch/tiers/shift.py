"""The shift tier: an open search for database peptides with one unexpected mass, and for its site."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE, Ions, Shapes
from gpusearch.backends.interface.shift import NOWHERE, PRIOR_SHIFT, ShiftPrior, shift
from gpusearch.backends.interface.shift_scan import shift_scan
from gpusearch.chemistry import shifts
from gpusearch.chemistry.masses import UNITS_PER_DA, to_units
from gpusearch.compiled import Array
from gpusearch.database.digestion import SLOTS_MASK, wanted_bins
from gpusearch.database.sequences import Chunk
from gpusearch.psms.schema import Tier
from gpusearch.records import stored_as
from gpusearch.scoring.instrument import to_points
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.context import Candidates, SearchContext, unaligned_peptides
from gpusearch.tiers.peptidoforms import DIGEST_BYTES_PER_RESIDUE, PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import KEPT_CANDIDATES, ScoredCandidates, best_of_each
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shift_names import name_shift, unnamed_shift_chance
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import PlacedMass, localised_peptidoforms, plausible_sites

_SHORTLISTED = 100  # the peptides of each query on which every site is tried
_FULLY_SCORED = 5  # the peptides of each spectrum that get the full score
_NOWHERE_NATS = 1.5  # a shift that no fragment shows is as likely as four or five sites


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
                shift_scan, self.ions, self.shapes, self.low, self.high, index, _SHORTLISTED
            ),
        )

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def shift_tier(search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float]) -> Candidates:
    known = shifts.explanations(tuple(search.space.fixed_da.items()))
    sd_da = search.scorer.instrument.shift_sd_da
    prior = _shift_prior(known, range_da, sd_da)
    placed, window, site = _place(search, scored, range_da, prior)

    mass = scored.mass[window].astype(np.int64)
    delta = mass - placed.pairs.masses.sum(axis=1)
    on_a_site = np.flatnonzero(site != NOWHERE)
    placed.pairs.masses[on_a_site, site[on_a_site]] += delta[on_a_site].astype(np.int32)
    prior_nats = placed.prior_nats - np.log(placed.pairs.length) + _NOWHERE_NATS * (site == NOWHERE)
    prior_nats += prior.points[(delta - prior.lowest) >> PRIOR_SHIFT] / POINTS_PER_NAT
    ranking = ScoredCandidates.of(
        search.backend, search.scorer, scored, placed.pairs, window, prior_nats, mass
    ).ranked(KEPT_CANDIDATES)
    kept, site, measured_da = (
        placed.take(ranking.kept),
        site[ranking.kept],
        delta[ranking.kept] / UNITS_PER_DA,
    )

    sequences = sequences_of(kept.pairs.codes, kept.pairs.length)
    modified = localised_peptidoforms(search, scored, kept.pairs, sequences, kept.marks & SLOTS_MASK)
    masses = [
        PlacedMass(pair, int(site[pair]), float(measured_da[pair]), range(len(sequences[pair])))
        for pair in np.flatnonzero(site != NOWHERE).tolist()
    ]
    sites = dict(
        zip((m.pair for m in masses), plausible_sites(search, scored, kept.pairs, masses), strict=True)
    )
    named = [
        name_shift(
            modified.get(pair) or search.space.peptidoform(sequence, 0), float(measured_da[pair]),
            sites.get(pair), known, sd_da, search.space.fixed_da,
        )
        for pair, sequence in enumerate(sequences)
    ]  # fmt: skip
    peptides = unaligned_peptides(
        Tier.SHIFT,
        [one.peptide.sequence for one in named],
        sequences,
        proforma=[one.peptide.proforma for one in named],
        mass_shift=[one.mass_da for one in named],
        changes=[one.changes for one in named],
        alternatives=[one.alternatives for one in named],
        explanation_probability=[one.probability for one in named],
        changed_residues=[one.peptide.sequence != plain for one, plain in zip(named, sequences, strict=True)],
        missed_cleavages=kept.missed_cleavages,
        residue_support=residue_support(ranking.site_support, kept.pairs.length),
    )
    # A named shift has its exact mass, and the difference from the measured one is the precursor's error.
    scores, correction_da = ranking.scores, peptides.mass_shift - measured_da
    return Candidates.of(
        scores,
        peptides,
        search.places(kept.position),
        row=ranking.row,
        residue_masses=ranking.residue_masses,
        peptide_mass=scores.peptide_mass + correction_da,
        precursor_error_ppm=scores.precursor_error_ppm - correction_da / scores.peptide_mass * 1e6,
    )


def _place(
    search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float], prior: ShiftPrior
) -> tuple[Peptidoforms, Array, Array]:
    """Return the best few shifted peptides of each spectrum, their precursor windows and their sites."""
    low, high = scored.queries.mass - to_units(range_da[1]), scored.queries.mass - to_units(range_da[0])
    task = ShiftTask(scored.ions, scored.shapes, np.maximum(low, 0), np.maximum(high, 0), search.space)
    peptidoforms = Peptidoforms.of(
        search.runner.run("shift", task, search.decoys_per_target), search.space.rules
    )
    placed = search.backend.run(
        shift, scored.ions, scored.shapes, scored.windows, scored.mass, peptidoforms.pairs, prior
    )
    score = placed.score / POINTS_PER_NAT + peptidoforms.prior_nats - np.log(peptidoforms.pairs.length)
    # A peptide within the precursor tolerance whose shift has no site belongs to the exact tier.
    whole = peptidoforms.pairs.masses.sum(axis=1)
    window = nearest_window(scored.windows, peptidoforms.pairs.query, whole)
    is_exact = (
        (placed.site == NOWHERE)
        & (scored.windows.low[window] <= whole)
        & (whole <= scored.windows.high[window])
    )
    usable = np.flatnonzero((placed.score != NO_SCORE) & ~is_exact)
    best = usable[
        best_of_each(scored.queries.spectrum[peptidoforms.pairs.query[usable]], score[usable], _FULLY_SCORED)
    ]
    return peptidoforms.take(best), placed.window[best], placed.site[best]


def _shift_prior(known: list[shifts.Explanation], range_da: tuple[float, float], sd_da: float) -> ShiftPrior:
    bin_da = (1 << PRIOR_SHIFT) / UNITS_PER_DA
    shares = np.full(int((range_da[1] - range_da[0]) / bin_da) + 1, unnamed_shift_chance(sd_da))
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
