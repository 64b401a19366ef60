"""The shift tier: an open search for database peptides with one unexpected mass, and for its site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
from gpusearch.scoring.modification_prior import ShiftOdds, position_kinds, unnamed_shift_share
from gpusearch.scoring.placements import ShiftEvidence, shift_evidence
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.context import Candidates, SearchContext, unaligned_peptides
from gpusearch.tiers.peptidoforms import DIGEST_BYTES_PER_RESIDUE, PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import KEPT_CANDIDATES, Ranking, ScoredCandidates, best_of_each
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.shift_names import ExplainedShift, explain_shift, rates_of
from gpusearch.tiers.shortlist import Shortlist
from gpusearch.tiers.sites import ModifiedPeptide, localised_peptidoforms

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


class ShiftedPeptides(NamedTuple):
    """The best few peptides of each spectrum, each with its shift on the best residue."""

    ranking: Ranking
    peptidoforms: Peptidoforms
    measured_da: Array
    priors: list[ShiftOdds]
    evidence: list[ShiftEvidence]


def shift_tier(search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float]) -> Candidates:
    ranking, kept, measured_da, priors, evidence = rank_shifted(search, scored, range_da, KEPT_CANDIDATES)
    sequences = sequences_of(kept.pairs.codes, kept.pairs.length)
    explained = [[explain_shift(*one)] for one in zip(sequences, priors, evidence, strict=True)]
    return shifted_candidates(search, scored, ranking, kept, explained, measured_da)


def rank_shifted(
    search: SearchContext,
    scored: ScoredSpectra,
    range_da: tuple[float, float],
    most: int,
    name: str = "shift",
) -> ShiftedPeptides:
    """Make a pass over the database, shown under this name, for the `most` best peptides of each spectrum."""
    found, window = _shortlisted(search, scored, range_da, name)
    pairs, mass = found.pairs, scored.mass[window].astype(np.int64)
    delta = mass - pairs.masses.sum(axis=1)
    measured_da, rates, sd_da = delta / UNITS_PER_DA, rates_of(search), search.scorer.instrument.shift_sd_da
    evidence = shift_evidence(search.backend, search.scorer, scored, pairs, measured_da)
    priors, prior_nats = [], found.prior_nats
    for pair, kinds in enumerate(position_kinds(pairs.codes, pairs.length)):
        priors.append(rates.odds(kinds[: pairs.length[pair] + 2], measured_da[pair], sd_da))
        residue, nats = _best_residue(priors[pair], evidence[pair])
        prior_nats[pair] += nats
        if residue != NOWHERE:
            pairs.masses[pair, residue] += delta[pair]
    candidates = ScoredCandidates.of(search.backend, search.scorer, scored, pairs, window, prior_nats, mass)
    ranking = candidates.ranked(most)
    kept = ranking.kept
    return ShiftedPeptides(
        ranking, found.take(kept), measured_da[kept], [priors[k] for k in kept], [evidence[k] for k in kept]
    )


def shifted_candidates(
    search: SearchContext, scored: ScoredSpectra, ranking: Ranking, kept: Peptidoforms,
    explained: Sequence[Sequence[ExplainedShift]], scored_da: Array,
) -> Candidates:  # fmt: skip
    """Describe the peptides that a ranking kept. Each was scored with shifts that sum to its `scored_da`."""
    space, sequences = search.space, sequences_of(kept.pairs.codes, kept.pairs.length)
    modified = localised_peptidoforms(search, scored, kept.pairs, sequences, kept.marks & SLOTS_MASK)
    found = []
    for pair, sequence in enumerate(sequences):
        peptide = modified.get(pair) or ModifiedPeptide(space.peptidoform(sequence, 0))
        for one in explained[pair]:
            peptide = one.applied_to(peptide, space.fixed_da)
        found.append(peptide)
    peptides = unaligned_peptides(
        Tier.SHIFT,
        [one.peptidoform.sequence for one in found],
        sequences,
        proforma=[one.peptidoform.proforma for one in found],
        site_probabilities=[one.site_probabilities for one in found],
        mass_shift=[sum(one.explanation.mass_da for one in ones) for ones in explained],
        changes=[[change for one in ones for change in one.changes] for ones in explained],
        alternatives=[
            [*dict.fromkeys(other for one in ones for other in one.alternatives)] for ones in explained
        ],
        explanation_probability=[math.prod(one.probability for one in ones) for ones in explained],
        changed_residues=[sum(bool(one.explanation.becomes) for one in ones) for ones in explained],
        missed_cleavages=kept.missed_cleavages,
        residue_support=residue_support(ranking.site_support, kept.pairs.length),
    )
    # A named shift has its exact mass, and the difference from the scored one is the precursor's error.
    scores, correction_da = ranking.scores, peptides.mass_shift - scored_da
    return Candidates.of(
        scores,
        peptides,
        search.places(kept.position),
        row=ranking.row,
        residue_masses=ranking.residue_masses,
        peptide_mass=scores.peptide_mass + correction_da,
        precursor_error_ppm=scores.precursor_error_ppm - correction_da / scores.peptide_mass * 1e6,
    )


def _best_residue(prior: ShiftOdds, evidence: ShiftEvidence) -> tuple[int, float]:
    """Return the residue on which a shift is most probable, or NOWHERE, and the log prior of that."""
    odds = prior.odds.sum(axis=0)
    odds[[1, -2]] += odds[[0, -1]]
    log_prior = np.log(np.append(prior.unshifted_odds.sum(), odds[1:-1]))
    best = int(np.argmax(log_prior + np.append(evidence.unshifted, evidence.by_position[1:-1])))
    return best - 1 if best else NOWHERE, float(log_prior[best])


def _shortlisted(
    search: SearchContext, scored: ScoredSpectra, range_da: tuple[float, float], name: str
) -> tuple[Peptidoforms, Array]:
    """Return the best few peptides of each spectrum by the prior of their shift's mass, and their windows."""
    low, high = scored.queries.mass - to_units(range_da[1]), scored.queries.mass - to_units(range_da[0])
    task = ShiftTask(scored.ions, scored.shapes, np.maximum(low, 0), np.maximum(high, 0), search.space)
    peptidoforms = Peptidoforms.of(
        search.runner.run(name, task, search.decoys_per_target), search.space.rules
    )
    prior = _mass_prior(rates_of(search).explanations, range_da, search.scorer.instrument.shift_sd_da)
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
    return peptidoforms.take(best), placed.window[best]


def _mass_prior(known: list[shifts.Explanation], range_da: tuple[float, float], sd_da: float) -> ShiftPrior:
    bin_da = (1 << PRIOR_SHIFT) / UNITS_PER_DA
    shares = np.full(int((range_da[1] - range_da[0]) / bin_da) + 1, unnamed_shift_share(sd_da))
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
