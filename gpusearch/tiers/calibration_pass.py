"""Learns the settings, the mass errors and the intensity model from trial searches of a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.acquisition import Acquisition, usual_collisions
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.refit import (
    FEWEST_FOR_A_FILE,
    FEWEST_FOR_ERRORS,
    FEWEST_FOR_MODEL,
    FOLDS,
    refit_errors,
    refit_peaks,
)
from gpusearch.scoring.scorer import Scorer, fold_of
from gpusearch.spectra.stored import SpectrumSource, sample_by_content, sample_rows
from gpusearch.tiers.mixed_fragmentation import holds_both_fragmentations, split_by_fragmentation
from gpusearch.tiers.trial_search import Sample, Trial, TrialPsms, TrialSearch

_SAMPLE, _SAMPLE_FOR_A_FILE, _LARGEST_SAMPLE = 2000, 100, 10_000
_MOST_EXAMPLES = 600
_LAGGING_YIELD = 0.25  # of a file, relative to that of all files
_USUAL_PRECURSOR, _WIDE_PRECURSOR = Tolerance(20, "ppm"), Tolerance(3, "Da")
_WIDE_FOR_ENVELOPES = Tolerance(200, "ppm")
_PRECURSOR_LADDER = [Tolerance(ppm, "ppm") for ppm in (20, 30, 50, 100, 200)] + [
    Tolerance(da, "Da") for da in (1.5, 3, 5)
]
_FRAGMENT_LADDER = {
    True: [Tolerance(da, "Da") for da in (0.02, 0.03, 0.05, 0.1)],
    False: [Tolerance(da, "Da") for da in (0.5, 0.7, 1.0)],
}


class Calibrated(NamedTuple):
    """One kind of spectra, and how to search it."""

    rows: Array
    known: Acquisition  # what the user or the file said
    acquisition: Acquisition
    scorer: Scorer
    trial: Trial | None  # that the scorer was fitted on


@dataclass(frozen=True, eq=False)
class CalibrationPass:
    search: TrialSearch
    decoys_per_target: int  # of the search that follows

    def assume(self, rows: Array, known: Acquisition, high_resolution: bool) -> Calibrated:
        """Take the usual settings for those not known, and search nothing."""
        usual = next(_guesses(known, high_resolution))
        return Calibrated(rows, known, usual, self.search.scorer(usual), None)

    def learn(
        self, spectra: SpectrumSource, rows: Array, known: Acquisition, high_resolution: bool
    ) -> list[Calibrated]:
        """Choose the settings that are not known and fit a scorer, for each fragmentation in these rows.

        The last trial always runs with the settings returned, so giving those gives the same scorer.
        """
        trial, rival = best_guess(self.search, _sample_of(spectra, rows), known, high_resolution)
        is_open = not (known.fragmentation or self.search.model)
        is_mixed = is_open and holds_both_fragmentations(self.search, trial, rival)
        for _ in range(2):
            if trial.tally.targets < FEWEST_FOR_ERRORS:
                break
            fitting = _fitting_tolerances(known, trial)
            if fitting == trial.acquisition:
                break
            trial = self.search.run(trial.sample, fitting)
        trials = [(rows, trial)]
        if is_mixed:
            parts = split_by_fragmentation(self.search, trial, spectra, rows, self.decoys_per_target)
            trials = [(some, self.search.run(_sample_of(spectra, some), how)) for how, some in parts]
        return [Calibrated(some, known, one.acquisition, _refitted(one), one) for some, one in trials]


def best_guess(
    search: TrialSearch, sample: Sample, known: Acquisition, high_resolution: bool
) -> tuple[Trial, Trial | None]:
    """Try the usual settings, and others while few spectra match. Those must find clearly more.

    Returns the best trial and, if it was run, the one that differs from it only in its fragmentation.
    """
    guesses = _guesses(known, high_resolution, sample.has_ms1)
    chosen = search.run(sample, next(guesses))
    trials = [chosen]
    for guess in guesses:
        # One file of several may have precursors that are far off.
        lagging = _lagging_files(chosen) if guess.fragmentation == chosen.acquisition.fragmentation else []
        if chosen.has_good_yield and not lagging:
            break
        other = search.run(sample, guess)
        trials.append(other)
        if other.tally.clearly_beats(chosen.tally) or any(_rescues(other, chosen, file) for file in lagging):
            chosen = other
    precursor_tol = chosen.acquisition.precursor_tol
    rivals = (one for one in trials if one is not chosen and one.acquisition.precursor_tol == precursor_tol)
    return chosen, next(rivals, None)


def _sample_of(spectra: SpectrumSource, rows: Array) -> Sample:
    files = len(set(spectra.file[rows]))
    most = min(max(_SAMPLE, _SAMPLE_FOR_A_FILE * files), _LARGEST_SAMPLE)
    return Sample.of(spectra, sample_rows(spectra, rows, most))


def _guesses(known: Acquisition, high_resolution: bool, has_ms1: bool = False) -> Iterator[Acquisition]:
    """Yield the settings worth trying, the likeliest first."""
    fragmentations = (
        [known.fragmentation] if known.fragmentation else [usual_collisions(high_resolution), "etd"]
    )
    # With high-resolution MS1 scans, a tolerance of some Da would only find what envelopes find better.
    wide = _WIDE_FOR_ENVELOPES if has_ms1 else _WIDE_PRECURSOR
    precursors = [known.precursor_tol] if known.precursor_tol else [_USUAL_PRECURSOR, wide]
    fragment_tol = known.fragment_tol or _FRAGMENT_LADDER[high_resolution][0]
    for fragmentation, precursor_tol in product(fragmentations, precursors):
        yield Acquisition(fragmentation, precursor_tol, fragment_tol)


def _lagging_files(trial: Trial) -> list[str]:
    files, counts = np.unique(trial.sample.spectra.file[trial.sample.first_copies], return_counts=True)
    psms = trial.confident
    share = np.sum(psms.is_distinct_in_file & ~psms.is_decoy) / max(counts.sum(), 1)
    return [
        file
        for file, expected in zip(files, share * counts, strict=True)
        if expected >= FEWEST_FOR_A_FILE and trial.tally_in(file).targets < _LAGGING_YIELD * expected
    ]


def _rescues(trial: Trial, earlier: Trial, file: str) -> bool:
    tally = trial.tally_in(file)
    return tally.targets >= FEWEST_FOR_A_FILE and tally.clearly_beats(earlier.tally_in(file))


def _examples(trial: Trial, psms: TrialPsms, instrument: Instrument) -> Examples:
    return Examples.of(trial.sample.spectra, psms.rows, psms.charge, psms.peptidoforms.pairs, instrument)


def _measured_instrument(trial: Trial) -> Instrument:
    """Each file has errors of its own, so here a precursor counts once in each."""
    psms = trial.confident.take(trial.confident.is_distinct_in_file & ~trial.confident.is_decoy)
    examples, files = _examples(trial, psms, trial.scorer.instrument), trial.sample.spectra.file[psms.rows]
    return refit_errors(examples, trial.scorer.model, files, psms.precursor_error_ppm, psms.isotope_error)


def _refitted(trial: Trial) -> Scorer:
    scorer = trial.scorer
    if trial.tally.targets >= FEWEST_FOR_ERRORS:
        scorer = replace(scorer, instrument=_measured_instrument(trial))
    if trial.tally.targets >= FEWEST_FOR_MODEL:
        psms = trial.targets.take(sample_by_content(np.arange(len(trial.targets)), _MOST_EXAMPLES))
        folds = fold_of(trial.sample.spectra.precursor_mz[psms.rows], FOLDS)
        examples = _examples(trial, psms, scorer.instrument)
        scorer = replace(scorer, refitted=refit_peaks(examples, scorer.model, folds))
    return scorer


def _fitting_tolerances(known: Acquisition, trial: Trial) -> Acquisition:
    """Return the narrowest usual tolerances that hold the errors. The score prices errors within them."""
    measured = _measured_instrument(trial)
    mass_da = float(np.median(trial.targets.peptidoforms.pairs.masses.sum(axis=1))) / UNITS_PER_DA
    ppm = max(abs(bias.precursor_ppm) for bias in measured.bias.values()) + 4 * measured.precursor_errors.ppm
    precursor_tol = _first_holding(_PRECURSOR_LADDER, ppm * mass_da / 1e6, mass_da)
    fragment_da = 4.5 * float(measured.fragment_errors.sd_at(np.array(700.0)))
    ladder = _FRAGMENT_LADDER[measured.fragment_tol.is_high_resolution]
    fragment_tol = _first_holding(ladder, fragment_da if ladder[0].value < 0.1 else fragment_da * 0.7, 700.0)
    return Acquisition(
        trial.acquisition.fragmentation,
        known.precursor_tol or precursor_tol,
        known.fragment_tol or fragment_tol,
    )


def _first_holding(ladder: list[Tolerance], error_da: float, mass_da: float) -> Tolerance:
    return next((tolerance for tolerance in ladder if tolerance.da_at(mass_da) >= error_da), ladder[-1])
