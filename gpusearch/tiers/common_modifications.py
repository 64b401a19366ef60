"""A closed search for the modifications that the first pass found to be common in the sample.

It is far quicker than the open search, so it can try every precursor of a spectrum. The user did not name
these modifications, so its peptides belong to the shift tier, and have that tier's prior.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpusearch.chemistry.masses import RESIDUE_MASS, UNITS_PER_DA
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.shifts import sites_in_a_peptide, split_site
from gpusearch.compiled import Array
from gpusearch.database.digestion import (
    LENGTH_MASK,
    MOD_BITS,
    MOD_MASK,
    MODIFICATION_COST,
    MOST_PEPTIDOFORMS,
    SLOT_BITS,
    SLOTS,
    make_rules,
)
from gpusearch.psms.site_probabilities import residue_index
from gpusearch.scoring.modification_prior import SampleModifications, kinds_in, position_kinds
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.placements import shift_evidence
from gpusearch.scoring.precursors import nearest_window
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.spectra.stored import PrecursorKind
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.exact import ExactShortlist
from gpusearch.tiers.peptidoforms import PeptideSpace, Peptidoforms, sequences_of
from gpusearch.tiers.ranking import KEPT_CANDIDATES, ScoredCandidates
from gpusearch.tiers.shift import shifted_candidates
from gpusearch.tiers.shift_names import ExplainedShift, explain_shift, rates_of
from gpusearch.tiers.sites import PlacedMass, position_of, sites_of

# The time grows with the peptidoforms, so the modifications may give a typical peptide only so many sites.
_MOST_SITES_OF_A_PEPTIDE = 1.5
_MOST_IF_NEARLY_FIXED = 3  # modifications of a peptide; otherwise it has one
# Localising takes time, and a peptide that scores this far below the log of the database's size is not worth
# it: chance matches score higher. The weakest that human-hcd accepts lie 5 nats below.
_HOPELESS_MARGIN_NATS = 8.0
_LIGHTEST_RESIDUE_DA = 20.0
_SAME_MASS_DA = 1e-3


class CommonShortlist(ExactShortlist):
    """`wider` has the common modifications too, numbered after the variable ones of `search`."""

    def __init__(self, search: SearchContext, wider: SearchContext) -> None:
        super().__init__(wider, "common modifications")
        self._named_search = search

    def candidates(self, scored: ScoredSpectra) -> Candidates:
        """A whole isolation window has no precursor mass to show a modification, and is left out."""
        is_an_ion = scored.spectra.precursor_kind[scored.source_rows] != PrecursorKind.WHOLE_WINDOW
        return super().candidates(scored if is_an_ion.all() else scored.of_spectra(is_an_ion))

    def best_few(self, scored: ScoredSpectra, peptidoforms: Peptidoforms) -> Candidates:
        return _best_few(self._named_search, self._search, scored, peptidoforms)


def common_shortlist(search: SearchContext) -> CommonShortlist | None:
    """Return the search for the sample's common modifications, if it has any."""
    space, learned = search.space, search.scorer.modifications
    added = tuple(_affordable(space, learned))
    if not added:
        return None
    variable = space.variable + added
    tables = make_rules(
        space.fixed, variable, max_mods=0, lengths=(1, 1), missed_cleavages=0, specificity="full"
    )
    free_slots = SLOTS - (len(space.numbered) - len(space.variable))
    most = min(_MOST_IF_NEARLY_FIXED if learned.nearly_fixed else 1, free_slots)
    choices = max(int(bits).bit_count() for bits in tables.fitting.ravel().tolist())
    while _peptidoform_bound(space.rules.max_length + 2, choices, most) > MOST_PEPTIDOFORMS:
        most -= 1
    rules = space.rules._replace(mod_mass=tables.mod_mass, fitting=tables.fitting, max_mods=most)
    wider = replace(search, space=PeptideSpace(space.fixed, variable, rules))
    return CommonShortlist(search, wider)


def _peptidoform_bound(positions: int, choices: int, most: int) -> int:
    """Return how many forms a peptide has if every position has so many choices of a modification."""
    return int(sum(math.comb(positions, count) * choices**count for count in range(most + 1)))


def _affordable(space: PeptideSpace, learned: SampleModifications) -> Iterator[Modification]:
    """Yield modifications that the search lacks: the commonest, then those that find most for their time."""
    # Another mass on a residue that is nearly fixed is mostly two copies of the first, taken for one.
    taken = {one.site: one for one in learned.nearly_fixed}
    common = [one for one in learned.common if taken.get(one.site, one) is one]
    searched, sites_left = list(space.variable), _MOST_SITES_OF_A_PEPTIDE
    by_yield = sorted(common[1:], key=lambda one: -one.peptides / sites_in_a_peptide(one.site))
    for explanation, site, _ in [*common[:1], *by_yield]:
        end, residue = split_site(site)
        mod = Modification(residue[:1], end, explanation.mass_da)
        is_searched = any(
            abs(other.mass_da - mod.mass_da) < _SAME_MASS_DA and sites_of(mod)[0] in sites_of(other)
            for other in searched
            if not other.terminus.startswith("protein")
        )
        sites = sites_in_a_peptide(sites_of(mod)[0])
        lightest_da = RESIDUE_MASS[mod.residues or "G"] + space.fixed_da[mod.residues or "G"] + mod.mass_da
        has_a_number = len(searched) + len(space.numbered) - len(space.variable) < MOD_MASK
        if not is_searched and has_a_number and sites <= sites_left and lightest_da >= _LIGHTEST_RESIDUE_DA:
            searched.append(mod)
            sites_left -= sites
            yield mod


def _best_few(
    search: SearchContext, wider: SearchContext, scored: ScoredSpectra, found: Peptidoforms
) -> Candidates:
    """Rank the peptidoforms of the `wider` search that hold a common modification."""
    named_count = len(search.space.numbered)
    slots = found.marks[:, None] >> np.arange(SLOTS) * SLOT_BITS
    number, residue = slots & MOD_MASK, slots >> MOD_BITS & LENGTH_MASK
    is_common = number > named_count
    variable_count = np.sum((number > named_count - len(search.space.variable)) & ~is_common, axis=1)
    rows = np.flatnonzero(is_common.any(axis=1) & (variable_count <= search.space.rules.max_mods))
    found = found.take(rows)
    prior_nats = found.prior_nats + _prior_correction(
        wider, found, number[rows] * is_common[rows], residue[rows]
    )

    def scored_candidates(some: Peptidoforms, nats: Array) -> ScoredCandidates:
        window = nearest_window(scored.windows, some.pairs.query, some.pairs.masses.sum(axis=1))
        return ScoredCandidates.of(search.backend, search.scorer, scored, some.pairs, window, nats)

    least_score = math.log(search.runner.database.size) - _HOPELESS_MARGIN_NATS
    credible = np.flatnonzero(scored_candidates(found, prior_nats).score > least_score)
    ranking = scored_candidates(found.take(credible), prior_nats[credible]).ranked(KEPT_CANDIDATES)
    kept = found.take(credible[ranking.kept])
    named_marks, common = _split_marks(wider.space, named_count, kept)
    explained = _explained(search, scored, kept, common)
    scored_da = np.array([sum(one.mass_da for one in ones) for ones in common])
    return shifted_candidates(search, scored, ranking, replace(kept, marks=named_marks), explained, scored_da)


def _prior_correction(wider: SearchContext, found: Peptidoforms, number: Array, residue: Array) -> Array:
    """Return the log rates of the modifications in these slots, less what the digestion charged for them."""
    rates, sd_da = rates_of(wider), wider.scorer.instrument.shift_sd_da
    kinds, nats = position_kinds(found.pairs.codes, found.pairs.length), np.zeros(len(number))
    for one in np.unique(number[number > 0]).tolist():
        mod, (pair, slot) = wider.space.numbered[one - 1], np.nonzero(number == one)
        position = position_of(mod, residue[pair, slot], found.pairs.length[pair])
        rate = np.minimum(rates.of_a_mass(mod.mass_da, sd_da)[kinds[pair, position]], 1.0)
        np.add.at(nats, pair, np.log(rate) + MODIFICATION_COST / POINTS_PER_NAT)
    return nats


def _split_marks(
    space: PeptideSpace, named_count: int, found: Peptidoforms
) -> tuple[Array, list[list[PlacedMass]]]:
    """Return the marks of the modifications that the user named, and a list of the common ones."""
    named, common = np.zeros_like(found.marks), []
    for pair, length in enumerate(found.pairs.length.tolist()):
        masses = []
        for residue, mod in reversed(list(space.placed(int(found.marks[pair])))):
            if (number := space.numbered.index(mod) + 1) <= named_count:
                named[pair] = named[pair] << SLOT_BITS | residue << MOD_BITS | number
            else:
                masses.append(PlacedMass(position_of(mod, residue, length), mod.mass_da))
        common.append(masses[::-1])
    return named, common


def _explained(
    search: SearchContext, scored: ScoredSpectra, found: Peptidoforms, common: Sequence[list[PlacedMass]]
) -> list[list[ExplainedShift]]:
    """Explain and place each common modification as the shift tier would, with the others where they are."""
    owner = np.repeat(np.arange(len(common)), [len(ones) for ones in common]).astype(np.int64)
    masses, bare = [one for ones in common for one in ones], take_pairs(found.pairs, owner)
    mass_da = np.array([one.mass_da for one in masses])
    for row, one in enumerate(masses):
        bare.masses[row, residue_index(one.position, bare.length[row])] -= round(one.mass_da * UNITS_PER_DA)
    evidence = iter(shift_evidence(search.backend, search.scorer, scored, bare, mass_da))
    rates, sd_da = rates_of(search), search.scorer.instrument.shift_sd_da
    sequences, explained = sequences_of(found.pairs.codes, found.pairs.length), []
    for sequence, ones in zip(sequences, common, strict=True):
        done: list[ExplainedShift] = []
        for nth, one in enumerate(ones):
            taken = [shift.positions[0] for shift in done] + [later.position for later in ones[nth + 1 :]]
            done.append(
                explain_shift(
                    sequence, rates.odds(kinds_in(sequence), one.mass_da, sd_da), next(evidence), taken
                )
            )
        explained.append(done)
    return explained
