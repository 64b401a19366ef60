"""A first search of a sample of the spectra, from which the main search takes its prior of modifications."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import is_confident_for_calibration
from gpusearch.confidence.qvalues import q_values
from gpusearch.database.sequences import COPY_SHIFT
from gpusearch.psms.site_probabilities import parse_site_probabilities
from gpusearch.scoring.modification_prior import SampleModifications, SiteOdds
from gpusearch.scoring.modification_rates import ObservedShift, learn_shifts, learn_site_odds
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.stored import SpectrumSource, sample_rows
from gpusearch.tiers.cascade import deep_batches, is_conclusive
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.exact import ExactShortlist
from gpusearch.tiers.peptidoforms import sequences_of
from gpusearch.tiers.precursors import list_precursors
from gpusearch.tiers.shift import rank_shifted
from gpusearch.tiers.shift_names import rates_of
from gpusearch.tiers.sites import same_masses

_SAMPLE = 4000
_PASS_NAME = "modifications in the sample"
# Chance matches scatter over all masses, and so hardly ever add to a common one. The rate can be generous.
_FDR_OF_SHIFTS = 0.2
_FEWEST_FOR_PREFERENCES = 10  # peptides with a variable modification
_LONGEST_TRUNCATION = 4


def learn_modifications(
    search: SearchContext, spectra: SpectrumSource, rows: Array, range_da: tuple[float, float] | None
) -> SampleModifications:
    """Learn the sites that variable modifications prefer and, given a range of shifts, the common shifts."""
    has_a_choice = any(len(group.sites) > 1 for group in same_masses(search.space.variable))
    if range_da is None and not has_a_choice:
        return SampleModifications()
    search, sample = replace(search, decoys_per_target=1), spectra.take(sample_rows(spectra, rows, _SAMPLE))
    precursors = list_precursors(sample, coisolated=False)
    main = precursors.take(precursors.is_main).as_spectra(sample)
    scored = search.scorer.score_spectra(search.backend, main, np.arange(len(main)))
    exact = ExactShortlist(search, _PASS_NAME).candidates(scored)
    exact = exact.take(exact.is_best)
    database = search.runner.database
    is_decoy = database.holds_decoy((exact.decoy_copy.astype(np.int64) << COPY_SHIFT) + exact.database_offset)
    is_confident = is_confident_for_calibration(exact.score, is_decoy, database.size)
    preferences = tuple(_site_preferences(search, exact.take(is_confident)))
    if range_da is None:
        return SampleModifications(variable_sites=preferences)

    observed, shifted_rows = _observed_shifts(search, scored, exact, range_da)
    unshifted = exact.peptide.filter(is_confident & ~np.isin(exact.row, shifted_rows)).unique().to_pylist()
    common, factor = learn_shifts(observed, unshifted, rates_of(search), search.scorer.instrument.shift_sd_da)
    return SampleModifications(tuple(common), factor, preferences)


def _observed_shifts(
    search: SearchContext, scored: ScoredSpectra, exact: Candidates, range_da: tuple[float, float]
) -> tuple[list[ObservedShift], Array]:
    """Return the credible shifts of targets and decoys alike, the best first, and their spectra's rows."""
    exact_score = np.full(len(scored.rows), -np.inf)
    exact_score[exact.row] = exact.score
    is_open = np.isfinite(scored.log_z) & ~np.isin(scored.rows, exact.row[is_conclusive(exact)])
    observed, columns = [], [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for batch in deep_batches(search, scored, is_open):
        ranking, found, measured_da, _, evidence = rank_shifted(search, batch, range_da, 1, _PASS_NAME)
        sequences = sequences_of(found.pairs.codes, found.pairs.length)
        masses_da = search.space.rules.residue_mass[found.pairs.codes] / UNITS_PER_DA
        winners = [
            row
            for row in np.flatnonzero(ranking.scores.score > exact_score[ranking.row]).tolist()
            if not _is_truncation(search, masses_da[row, : len(sequences[row])], measured_da[row])
        ]
        observed += [ObservedShift(sequences[row], float(measured_da[row]), evidence[row]) for row in winners]
        columns.append((ranking.scores.score[winners], found.position[winners], ranking.row[winners]))
    score, position, row = map(np.concatenate, zip(*columns, strict=True))
    is_decoy, residues = search.runner.database.holds_decoy(position), search.runner.database.size
    is_credible = is_confident_for_calibration(score, is_decoy, residues)
    is_credible |= q_values(score, is_decoy) <= _FDR_OF_SHIFTS
    order = sorted(np.flatnonzero(is_credible), key=lambda at: (-score[at], *observed[at][:2]))
    return [observed[at] for at in order], row[is_credible]


def _is_truncation(search: SearchContext, residue_masses_da: Array, shift_da: float) -> bool:
    """A peptide with a nonenzymatic end looks like a longer one, shifted by the residues that it lacks."""
    lost_da = [
        np.cumsum(masses[:_LONGEST_TRUNCATION]) for masses in (residue_masses_da, residue_masses_da[::-1])
    ]
    return bool(np.abs(np.add(lost_da, shift_da)).min() < 4 * search.scorer.instrument.shift_sd_da)


def _site_preferences(search: SearchContext, found: Candidates) -> Iterator[SiteOdds]:
    described = zip(
        found.peptide.to_pylist(), (-found.score).tolist(), found.site_probabilities.to_pylist(), strict=True
    )
    by_label: dict[str, dict[str, Array]] = defaultdict(dict)
    for peptide, _, text in sorted(described):
        probabilities: dict[str, Array] = defaultdict(partial(np.zeros, len(peptide) + 2))
        for site in chain.from_iterable(parse_site_probabilities(peptide, text)):
            probabilities[site.modification][site.position] = site.probability
        for label, by_position in probabilities.items():
            by_label[label].setdefault(peptide, by_position)
    for group in same_masses(search.space.variable):
        peptides = by_label[group.labels[0]]
        if len(group.sites) > 1 and len(peptides) >= _FEWEST_FOR_PREFERENCES:
            odds = learn_site_odds(peptides, group.sites)
            yield from (SiteOdds(group.mass_da, *one) for one in zip(group.sites, odds, strict=True))
