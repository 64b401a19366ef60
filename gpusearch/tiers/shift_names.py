"""Explains a mass shift as a modification or a substitution, and finds its site."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry import unimod
from gpusearch.chemistry.shifts import Explanation
from gpusearch.compiled import Array
from gpusearch.psms.changes import Change
from gpusearch.psms.site_probabilities import (
    LEAST_LISTED_PROBABILITY,
    Localisation,
    SiteProbability,
    mass_label,
)
from gpusearch.scoring.modification_prior import ShiftOdds, ShiftRates, shift_rates
from gpusearch.scoring.placements import ShiftEvidence
from gpusearch.tiers.sites import PLAUSIBLE_ODDS, ModifiedPeptide, ScoringContext, with_mass_in_range

_MOST_ALTERNATIVES = 3
_LEAST_ODDS_OF_AN_ALTERNATIVE = 1e-3
_LEAST_ODDS_OF_A_NAME = 0.25  # against a mass that has none


class ExplainedShift(NamedTuple):
    explanation: Explanation
    positions: list[int]  # those at which it is plausible, the best first
    localisation: Localisation  # empty for an isotope error, and for a substitution that has no rival
    changes: tuple[Change, ...]  # empty for a mass with no name
    alternatives: tuple[Change, ...]
    probability: float  # that the sequence is as explained

    def applied_to(self, peptide: ModifiedPeptide, fixed_da: dict[str, float]) -> ModifiedPeptide:
        """Add the modification, or substitute the residue. A terminal one is written on its end residue."""
        form, new = peptide.peptidoform, self.explanation.becomes
        if new:
            at, deltas = self.positions[0] - 1, list(form.deltas)
            deltas[at] += fixed_da[new] - fixed_da[form.sequence[at]]
            form = replace(
                form, sequence=form.sequence[:at] + new + form.sequence[at + 1 :], deltas=tuple(deltas)
            )
        else:
            form = with_mass_in_range(form, self.positions, self.explanation.mass_da)
        return ModifiedPeptide(form, peptide.localisations + (self.localisation,) * bool(self.localisation))


class _Option(NamedTuple):
    """A modification at any of its sites, or a substitution at one."""

    explanation: Explanation
    posterior: Array  # by position

    @property
    def probability(self) -> float:
        return float(self.posterior.sum())

    def change(self, sequence: str) -> Change:
        at, new = int(self.posterior.argmax()) - 1, self.explanation.becomes
        return Change(at, sequence[at], new) if new else Change(0, name=self.explanation.name)


def rates_of(search: ScoringContext) -> ShiftRates:
    return shift_rates(tuple(search.space.fixed_da.items()), search.scorer.modifications)


def explain_shift(
    sequence: str, prior: ShiftOdds, evidence: ShiftEvidence, taken: Collection[int] = ()
) -> ExplainedShift:
    """Choose the most probable explanation of a shift, at any position but those that others have `taken`."""
    prior.odds[:, list(taken)] = 0.0
    posterior = prior.weights(*evidence.likelihoods())
    posterior /= posterior.sum()
    unknown = _Option(prior.explanations[-1], posterior[-1])
    known = _options(prior.explanations[:-1], posterior[:-1])
    is_known = bool(known) and known[0].probability >= _LEAST_ODDS_OF_A_NAME * unknown.probability
    chosen = known[0] if is_known else unknown
    least = _LEAST_ODDS_OF_AN_ALTERNATIVE * chosen.probability
    others = [one for one in known[1:] if is_known and one.explanation.name and one.probability > least]

    by_probability = np.argsort(-chosen.posterior.round(12), kind="stable")
    is_plausible = chosen.posterior[by_probability] > PLAUSIBLE_ODDS * chosen.posterior.max()
    positions = by_probability[is_plausible].tolist()
    # Half of the masses with no name are taken to stand for changed residues.
    unchanged = unknown.probability / 2 + sum(one.probability for one in known if not one.explanation.becomes)
    return ExplainedShift(
        chosen.explanation,
        positions,
        _localisation(chosen, positions[0], [*known, unknown]),
        (chosen.change(sequence),) if chosen.explanation.name else (),
        tuple(one.change(sequence) for one in others[:_MOST_ALTERNATIVES]),
        chosen.probability if chosen.explanation.becomes else unchanged,
    )


def label_of(explanation: Explanation) -> str:
    """Return what `site_probabilities` calls an explanation."""
    has_a_name = explanation.becomes or unimod.by_name(explanation.name)
    return explanation.name if has_a_name else mass_label(explanation.mass_da)


def _options(explanations: list[Explanation], posterior: Array) -> list[_Option]:
    """Pool the rows that name one modification, and part a substitution's sites. The likeliest is first."""
    options = []
    pooled: dict[tuple[str, float], _Option] = {}
    for explanation, row in zip(explanations, posterior, strict=True):
        if explanation.becomes:
            positions = np.arange(len(row))
            options += [_Option(explanation, row * (positions == at)) for at in np.flatnonzero(row)]
        elif row.any():
            key = explanation.name, explanation.mass_da
            pooled[key] = _Option(explanation, row + pooled[key].posterior if key in pooled else row)
    return sorted([*pooled.values(), *options], key=lambda option: -option.probability)


def _localisation(chosen: _Option, position: int, options: list[_Option]) -> Localisation:
    """A position gets the probability of all modifications of this mass, and the likeliest one's name."""
    if chosen.explanation.is_isotope_error:
        return ()
    by_place: dict[tuple[int, str], list[_Option]] = defaultdict(list)
    for option in options:
        if not option.explanation.is_isotope_error:
            for at in np.flatnonzero(option.posterior > 1e-4 * (option is not chosen)).tolist():
                by_place[at, option.explanation.becomes].append(option)

    def site(at: int, there: list[_Option]) -> SiteProbability:
        is_reported = at == position and any(option is chosen for option in there)
        named = chosen if is_reported else max(there, key=lambda option: option.posterior[at])
        chance = sum(float(option.posterior[at]) for option in there)
        return SiteProbability(at, label_of(named.explanation), chance)

    reported = site(position, by_place.pop((position, chosen.explanation.becomes)))
    rivals = sorted(
        (site(at, there) for (at, _), there in by_place.items()), key=lambda one: -one.probability
    )
    sites = reported, *(rival for rival in rivals if rival.probability >= LEAST_LISTED_PROBABILITY)
    return () if all(one.is_substitution for one in sites) else sites
