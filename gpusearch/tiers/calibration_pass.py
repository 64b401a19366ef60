"""An exact search of a sample of the spectra, to learn settings, mass errors and the intensity model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import is_confident_for_calibration
from gpusearch.execution.passes import Runner
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.refit import FEWEST_FOR_ERRORS, FEWEST_FOR_MODEL, FOLDS, refit_errors, refit_peaks
from gpusearch.scoring.scorer import Scorer, fold_of
from gpusearch.spectra.stored import (
    PrecursorKind,
    SpectrumSource,
    StoredSpectra,
    sample_by_content,
    sample_rows,
)
from gpusearch.tiers.context import SearchContext
from gpusearch.tiers.exact import rank_peptidoforms, shortlisted_peptidoforms
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.precursors import list_precursors
from gpusearch.tiers.ranking import best_of_each

_SAMPLE, _SAMPLE_FOR_A_FILE, _LARGEST_SAMPLE = 2000, 100, 10_000
_MOST_EXAMPLES = 600
_GOOD_YIELD = 0.3
_CLEAR_GAIN = 1.25
_USUAL_PRECURSOR, _WIDE_PRECURSOR = Tolerance(20, "ppm"), Tolerance(3, "Da")
_WIDE_FOR_ENVELOPES = Tolerance(100, "ppm")
_PRECURSOR_LADDER = [Tolerance(ppm, "ppm") for ppm in (20, 30, 50, 100, 200)] + [
    Tolerance(da, "Da") for da in (1.5, 3, 5)
]
_FRAGMENT_LADDER = {
    True: [Tolerance(da, "Da") for da in (0.02, 0.03, 0.05, 0.1)],
    False: [Tolerance(da, "Da") for da in (0.5, 0.7, 1.0)],
}


class _ConfidentPsms(NamedTuple):
    """The targets that a trial search is sure of, in the order of their spectra's content."""

    rows: Array  # in the sample
    charge: Array
    pairs: Pairs
    precursor_error_ppm: Array
    isotope_error: Array
    decoy_count: int  # of the decoys that score as well

    @property
    def fewest_true(self) -> float:
        """A wide tolerance finds more by chance alone, above all in a distant database."""
        return len(self.rows) - self.decoy_count - 2 * self.decoy_count**0.5


class _Sample(NamedTuple):
    spectra: StoredSpectra  # a copy of a spectrum for each precursor that is tried
    number: Array  # of the spectrum that each is a copy of
    content_key: Array
    has_ms1: bool


class Calibrated(NamedTuple):
    acquisition: Acquisition
    scorer: Scorer
    psm_count: int  # of the PSMs that the scorer was fitted on


@dataclass(frozen=True, eq=False)
class CalibrationPass:
    runner: Runner
    space: PeptideSpace
    max_isotope: int
    model: Model | None

    def assume(self, known: Acquisition, high_resolution: bool) -> Calibrated:
        """Take the usual settings for those not known, and search nothing."""
        usual = next(_guesses(known, high_resolution))
        return Calibrated(usual, self._scorer(usual), 0)

    def learn(
        self, spectra: SpectrumSource, rows: Array, known: Acquisition, high_resolution: bool
    ) -> Calibrated:
        """Choose the settings that are not known, and fit a scorer, on a sample of these rows.

        The last trial always runs with the settings returned, so giving those gives the same scorer.
        """
        files = len(set(spectra.file[rows]))
        rows = sample_rows(spectra, rows, min(max(_SAMPLE, _SAMPLE_FOR_A_FILE * files), _LARGEST_SAMPLE))
        sample = _sample_of(spectra.take(rows), spectra.content_key[rows])
        chosen, found = self._best_guess(sample, known, high_resolution)
        for _ in range(2):
            if len(found.rows) < FEWEST_FOR_ERRORS:
                break
            fitting = _fitting_tolerances(known, chosen, self._measure(sample.spectra, chosen, found), found)
            if fitting == chosen:
                break
            chosen, found = fitting, self._try(sample, fitting)
        return Calibrated(chosen, self._refit(sample.spectra, chosen, found), len(found.rows))

    def _best_guess(
        self, sample: _Sample, known: Acquisition, high_resolution: bool
    ) -> tuple[Acquisition, _ConfidentPsms]:
        guesses = _guesses(known, high_resolution, sample.has_ms1)
        chosen = next(guesses)
        found = self._try(sample, chosen)
        for guess in guesses:
            if len(found.rows) >= _GOOD_YIELD * len(np.unique(sample.number)):
                break
            other = self._try(sample, guess)
            if other.fewest_true > _CLEAR_GAIN * len(found.rows) + 3:
                chosen, found = guess, other
        return chosen, found

    def _scorer(self, acquisition: Acquisition) -> Scorer:
        fragmentation, precursor_tol, fragment_tol = acquisition
        assert fragmentation and precursor_tol and fragment_tol
        mods = self.space.fixed + self.space.variable
        return Scorer(
            self.model or model_for(fragmentation, fragment_tol.is_high_resolution, mods),
            Instrument.assumed(precursor_tol, fragment_tol, self.max_isotope),
            Alphabet.of(self.space.fixed, self.space.variable),
        )

    def _try(self, sample: _Sample, acquisition: Acquisition) -> _ConfidentPsms:
        search = SearchContext(self.runner, self._scorer(acquisition), self.space, decoys_per_target=1)
        scored = search.scorer.score_spectra(search.backend, sample.spectra, np.arange(len(sample.spectra)))
        shortlisted = shortlisted_peptidoforms(search, scored, "calibration pass")
        ranking, best = rank_peptidoforms(search, scored, shortlisted, most=1)
        winners = best_of_each(sample.number[ranking.row], ranking.scores.score)
        scores, best, rows = ranking.scores.take(winners), best.take(winners), ranking.row[winners]
        database = self.runner.database
        is_decoy = database.holds_decoy(best.position)
        is_confident = is_confident_for_calibration(scores.score, is_decoy, database.size)
        targets = np.flatnonzero(is_confident & ~is_decoy)
        targets = targets[np.argsort(sample.content_key[rows[targets]], kind="stable")]
        return _ConfidentPsms(
            rows[targets],
            scores.charge[targets],
            take_pairs(best.pairs, targets),
            scores.precursor_error_ppm[targets],
            scores.isotope_error[targets],
            int(np.sum(is_confident & is_decoy)),
        )

    def _measure(self, spectra: StoredSpectra, acquisition: Acquisition, found: _ConfidentPsms) -> Instrument:
        scorer = self._scorer(acquisition)
        examples = Examples.of(spectra, found.rows, found.charge, found.pairs, scorer.instrument)
        return refit_errors(
            examples, scorer.model, spectra.file[found.rows], found.precursor_error_ppm, found.isotope_error
        )

    def _refit(self, spectra: StoredSpectra, acquisition: Acquisition, found: _ConfidentPsms) -> Scorer:
        scorer = self._scorer(acquisition)
        if len(found.rows) >= FEWEST_FOR_ERRORS:
            scorer = replace(scorer, instrument=self._measure(spectra, acquisition, found))
        if len(found.rows) >= FEWEST_FOR_MODEL:
            some = sample_by_content(np.arange(len(found.rows)), _MOST_EXAMPLES)
            rows, pairs = found.rows[some], take_pairs(found.pairs, some)
            examples = Examples.of(spectra, rows, found.charge[some], pairs, scorer.instrument)
            folds = fold_of(spectra.precursor_mz[rows], FOLDS)
            scorer = replace(scorer, refitted=refit_peaks(examples, scorer.model, folds))
        return scorer


def _sample_of(spectra: StoredSpectra, content_key: Array) -> _Sample:
    """Try each spectrum with its file's precursor and, where MS1 shows another, its strongest envelope."""
    listed = list_precursors(spectra, coisolated=True)
    is_tried = listed.is_selected_ion & (listed.is_main | (listed.precursor == 0))
    is_tried[best_of_each(listed.spectrum, listed.envelope_share)] = True
    tried = listed.take(is_tried & (listed.kind != PrecursorKind.WHOLE_WINDOW))
    has_ms1 = bool(np.isfinite(spectra.window_mz[:, 0]).mean() > 0.5)
    return _Sample(tried.as_spectra(spectra), tried.spectrum, content_key[tried.spectrum], has_ms1)


def _guesses(known: Acquisition, high_resolution: bool, has_ms1: bool = False) -> Iterator[Acquisition]:
    """Yield the settings worth trying, the likeliest first."""
    fragmentations = (
        [known.fragmentation] if known.fragmentation else ["hcd" if high_resolution else "cid", "etd"]
    )
    # With high-resolution MS1 scans, a tolerance of some Da would only find what envelopes find better.
    wide = _WIDE_FOR_ENVELOPES if has_ms1 else _WIDE_PRECURSOR
    precursors = [known.precursor_tol] if known.precursor_tol else [_USUAL_PRECURSOR, wide]
    fragment_tol = known.fragment_tol or _FRAGMENT_LADDER[high_resolution][0]
    for fragmentation, precursor_tol in product(fragmentations, precursors):
        yield Acquisition(fragmentation, precursor_tol, fragment_tol)


def _fitting_tolerances(
    known: Acquisition, tried: Acquisition, measured: Instrument, found: _ConfidentPsms
) -> Acquisition:
    """Return the narrowest usual tolerances that hold the errors. The score prices errors within them."""
    mass_da = float(np.median(found.pairs.masses.sum(axis=1))) / 65536
    ppm = max(abs(bias[0]) for bias in measured.bias.values()) + 4 * measured.precursor_errors.ppm
    precursor_tol = _first_holding(_PRECURSOR_LADDER, ppm * mass_da / 1e6, mass_da)
    fragment_da = 4.5 * float(measured.fragment_errors.sd_at(np.array(700.0)))
    ladder = _FRAGMENT_LADDER[measured.fragment_tol.is_high_resolution]
    fragment_tol = _first_holding(ladder, fragment_da if ladder[0].value < 0.1 else fragment_da * 0.7, 700.0)
    return Acquisition(
        tried.fragmentation, known.precursor_tol or precursor_tol, known.fragment_tol or fragment_tol
    )


def _first_holding(ladder: list[Tolerance], error_da: float, mass_da: float) -> Tolerance:
    return next((tolerance for tolerance in ladder if tolerance.da_at(mass_da) >= error_da), ladder[-1])
