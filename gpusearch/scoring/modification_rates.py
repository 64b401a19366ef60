"""Learns from a first pass how often each modification occurs on each kind of site.

Nothing here knows which matches are decoys. A peptide counts once, however many spectra it has, and one
peptide is taken off every count, so that no match is favoured by a rate that it made itself.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry import shifts
from gpusearch.chemistry.masses import STANDARD_RESIDUES
from gpusearch.chemistry.shifts import Explanation
from gpusearch.compiled import Array
from gpusearch.scoring.modification_prior import (
    KINDS,
    CommonModification,
    ShiftRates,
    kinds_in,
    kinds_of_site,
    mass_fit,
)
from gpusearch.scoring.placements import ShiftEvidence

_CLUSTER_IN_SD = 2.5
_ROUNDS = 40
# In expected peptides. A mass with no name needs more, since no chemistry vouches for its site.
_FEWEST_NAMED, _FEWEST_UNNAMED = 1.5, 2.5
_FIRST_ODDS_OF_NO_NAME = 0.1
_MOST_LIKELIHOOD_OF_A_LOSS = 0.1
_PRIOR_SUBSTITUTIONS = 2.0
_PRIOR_SITES = 2.0  # of a variable modification on each of its kinds of site
_UNNAMED_SITES = (*STANDARD_RESIDUES, "nterm", "cterm", *(f"nterm-{one}" for one in STANDARD_RESIDUES))


class ObservedShift(NamedTuple):
    peptide: str
    mass_da: float
    evidence: ShiftEvidence


class _Cell(NamedTuple):
    """One modification on one kind of site."""

    explanation: Explanation
    site: str
    usual_rate: float


def learn_shifts(
    observed: Sequence[ObservedShift], unshifted: Iterable[str], usual: ShiftRates, sd_da: float
) -> tuple[list[CommonModification], float]:
    """Return the common modifications, the commonest first, and the factor on the rates of substitutions.

    `observed` is sorted with the best match first. `unshifted` are the distinct peptides without a shift.
    """
    centres = shifts.cluster_masses(np.array([one.mass_da for one in observed]), _CLUSTER_IN_SD * sd_da)
    clusters: dict[float, dict[str, ObservedShift]] = defaultdict(dict)
    for centre_da, one in zip(centres.tolist(), observed, strict=True):
        clusters[centre_da].setdefault(one.peptide, one)
    distinct = [one for cluster in clusters.values() for one in cluster.values()]
    sites_by_kind = _count_kinds([*unshifted, *(one.peptide for one in distinct)])
    factor = _substitution_factor(distinct, sites_by_kind, usual, sd_da)
    found = [
        common
        for centre_da, cluster in clusters.items()
        if len(cluster) >= _FEWEST_NAMED
        for common in _learn_cluster(centre_da, [*cluster.values()], sites_by_kind, usual, factor, sd_da)
    ]
    return sorted(found, key=lambda one: (-round(one.peptides, 6), one.explanation.mass_da, one.site)), factor


def learn_site_odds(peptides: Mapping[str, Array], sites: Sequence[str]) -> list[float]:
    """Return how much a variable modification prefers each of its sites; their weighted mean is about 1.

    `peptides` have it, each with the probabilities by position that its spectrum alone gives.
    """
    fits = np.array([kinds_of_site(site) for site in sites], np.float64)
    kinds = np.concatenate([kinds_in(peptide) for peptide in peptides])
    owner = np.repeat(np.arange(len(peptides)), [len(peptide) + 2 for peptide in peptides])
    probability = np.concatenate(list(peptides.values()))
    available = fits[:, kinds].sum(axis=1)
    mean_rate, odds = probability.sum() / max(available.sum(), 1), np.ones(len(sites))
    for _ in range(_ROUNDS):
        # Only the uncertain part of a site follows the prior, as for odds against an average rival.
        prior = (odds[:, None] * fits[:, kinds]).sum(axis=0)
        weight = probability * prior / (probability * prior + 1 - probability + 1e-12)
        weight *= (np.bincount(owner, probability) / np.maximum(np.bincount(owner, weight), 1e-12))[owner]
        counts = (fits[:, kinds] * weight).sum(axis=1)
        odds = (counts + _PRIOR_SITES) / (mean_rate * available + _PRIOR_SITES)
    return list(odds.round(3).tolist())


def _count_kinds(peptides: Sequence[str]) -> Array:
    return np.bincount(np.concatenate([np.zeros(0, np.int64), *map(kinds_in, peptides)]), minlength=KINDS)


def _weights(one: ObservedShift, usual: ShiftRates, sd_da: float) -> tuple[list[Explanation], Array]:
    """Return the usual explanations of a shift, and the weight of each, summed over its positions."""
    prior = usual.odds(kinds_in(one.peptide), one.mass_da, sd_da)
    return prior.explanations, prior.weights(*one.evidence.likelihoods()).sum(axis=1)


def _substitution_factor(
    observed: Sequence[ObservedShift], sites_by_kind: Array, usual: ShiftRates, sd_da: float
) -> float:
    expected = (usual.rates[[bool(one.becomes) for one in usual.explanations]] * sites_by_kind).sum()
    substituted, otherwise = np.zeros((2, len(observed)))
    for row, one in enumerate(observed):
        explanations, weights = _weights(one, usual, sd_da)
        is_substitution = np.array([bool(explanation.becomes) for explanation in explanations])
        substituted[row], otherwise[row] = weights[is_substitution].sum(), weights[~is_substitution].sum()
    factor = 1.0
    for _ in range(_ROUNDS):
        count = np.sum(factor * substituted / (factor * substituted + otherwise))
        factor = (max(count - 1, 0.0) + _PRIOR_SUBSTITUTIONS) / (expected + _PRIOR_SUBSTITUTIONS)
    return round(float(factor), 3)


def _cells(centre_da: float, usual: ShiftRates, sd_da: float) -> list[_Cell]:
    """Give each site to the likeliest modification of this mass that fits it, or else to the bare mass."""
    near = [
        one
        for one in usual.explanations[slice(*usual.near(centre_da, sd_da))]
        if abs(one.mass_da - centre_da) <= _CLUSTER_IN_SD * sd_da
    ]
    rates: dict[str, dict[Explanation, float]] = defaultdict(lambda: defaultdict(float))
    is_explained = np.zeros(KINDS, np.bool_)
    for one in near:
        for site in sorted(one.sites):
            is_explained |= kinds_of_site(site)
            if not one.becomes and not one.is_isotope_error:
                rates[site][Explanation(one.mass_da, one.name, frozenset(), 0.0)] += shifts.rate_at_a_site(
                    one
                )
    cells = []
    for site, of_site in sorted(rates.items()):
        owner = max(of_site, key=lambda one: of_site[one] * float(mass_fit(one.mass_da - centre_da, sd_da)))
        cells.append(_Cell(owner, site, of_site[owner]))
    bare = Explanation(round(centre_da, 4), "", frozenset(), 0.0)
    return cells + [
        _Cell(bare, site, 0.0) for site in _UNNAMED_SITES if not is_explained[kinds_of_site(site)].all()
    ]


def _learn_cluster(
    centre_da: float, observed: Sequence[ObservedShift], sites_by_kind: Array, usual: ShiftRates,
    substitution_factor: float, sd_da: float,
) -> Iterator[CommonModification]:  # fmt: skip
    """Share out the peptides of one mass among its cells, by expectation maximisation.

    Each peptide is placed by the rates that the others give, so a rare residue cannot win by overfitting.
    """
    # Without ions that hold it, a mass with no name is mostly the distance to a co-isolated peptide.
    held = sum(one.evidence.likelihoods()[1] < _MOST_LIKELIHOOD_OF_A_LOSS for one in observed)
    may_be_unnamed = held >= max(_FEWEST_UNNAMED, len(observed) / 3)
    cells = [cell for cell in _cells(centre_da, usual, sd_da) if cell.explanation.name or may_be_unnamed]
    if not cells:
        return
    fits = np.array([kinds_of_site(cell.site) for cell in cells])
    mass_da, lost_odds, usual_rate = np.array(
        [(cell.explanation.mass_da, cell.explanation.lost_odds, cell.usual_rate) for cell in cells]
    ).T
    names = {cell.explanation.name for cell in cells} - {""}
    is_named = np.array([bool(cell.explanation.name) for cell in cells])
    likelihood, rest = np.zeros((len(observed), len(cells))), np.zeros((len(observed), 1))
    for row, one in enumerate(observed):
        placed, lost = one.evidence.likelihoods()
        by_position = fits[:, kinds_in(one.peptide)] * (placed + lost * lost_odds[:, None])
        likelihood[row] = by_position.sum(axis=1) * mass_fit(mass_da - one.mass_da, sd_da)
        rest[row] = sum(
            weight * (substitution_factor if explanation.becomes else 1.0)
            for explanation, weight in zip(*_weights(one, usual, sd_da), strict=True)
            if explanation.name not in names
        )
    available = np.maximum((fits * sites_by_kind).sum(axis=1), 1)
    rate = np.where(is_named, 1.0, _FIRST_ODDS_OF_NO_NAME) / available.max()
    for _ in range(_ROUNDS):
        share = likelihood * rate
        share /= share.sum(axis=1, keepdims=True) + rest
        rate = np.maximum((share.sum(axis=0) - share) / available, usual_rate)
    for cell, count, sites in zip(cells, share.sum(axis=0).tolist(), available.tolist(), strict=True):
        if count >= (_FEWEST_NAMED if cell.explanation.name else _FEWEST_UNNAMED):
            further_rate = max(min((count - 1) / sites, 1.0) - cell.usual_rate, 0.0)
            explanation = Explanation.at_rate(*cell.explanation[:2], cell.site, round(further_rate, 6))
            yield CommonModification(explanation, cell.site, count)
