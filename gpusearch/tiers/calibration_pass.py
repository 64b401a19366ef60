"""A quick first pass on a sample of the spectra, to learn open settings, the errors and the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values
from gpusearch.execution.passes import Runner
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.refit import FEWEST_FOR_ERRORS, FEWEST_FOR_MODEL, FOLDS, refit_errors, refit_peaks
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.scorer import Scorer, fold_of
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.exact import rank_exact
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.ranking import SearchContext

_SAMPLE, _SAMPLE_FOR_A_FILE, _LARGEST_SAMPLE = 2000, 100, 10_000
_MOST_EXAMPLES = 600
_GOOD_YIELD = 0.3
_CLEAR_GAIN = 1.25
_USUAL_PRECURSOR, _WIDE_PRECURSOR = Tolerance(20, "ppm"), Tolerance(3, "Da")
_PRECURSOR_LADDER = [Tolerance(ppm, "ppm") for ppm in (20, 30, 50, 100, 200)] + [
    Tolerance(da, "Da") for da in (1.5, 3, 5)
]
_FRAGMENT_LADDER = {
    True: [Tolerance(da, "Da") for da in (0.02, 0.03, 0.05, 0.1)],
    False: [Tolerance(da, "Da") for da in (0.5, 0.7, 1.0)],
}


class Confident(NamedTuple):
    rows: Array
    charge: Array
    pairs: Pairs
    precursor_ppm: Array
    isotope: Array
    decoys_per_target: int  # that score as well

    @property
    def surely_true(self) -> float:
        """A wide window finds more by chance alone, above all in a distant database."""
        return len(self.rows) - self.decoys_per_target - 2 * self.decoys_per_target**0.5


@dataclass(frozen=True, eq=False)
class CalibrationPass:
    runner: Runner
    spectra: StoredSpectra
    space: PeptideSpace
    max_isotope: int
    model: Model | None

    def assume(self, known: Acquisition, high_resolution: bool) -> tuple[Acquisition, Scorer]:
        """The usual settings, with no pass at all."""
        usual = next(_guesses(known, high_resolution))
        return usual, self._scorer(usual)

    def learn(
        self, rows: Array, known: Acquisition, high_resolution: bool
    ) -> tuple[Acquisition, Scorer, int]:
        """The settings, a scorer fitted to the run, and the number of matches that it was fitted on.

        The last pass always runs on the settings returned, so giving those gives the same scorer.
        """
        files = len(set(self.spectra.file[rows]))
        rows = evenly(rows, min(max(_SAMPLE, _SAMPLE_FOR_A_FILE * files), _LARGEST_SAMPLE))
        chosen, found = self._best_guess(rows, known, high_resolution)
        for _ in range(2):
            if len(found.rows) < FEWEST_FOR_ERRORS:
                break
            fitting = _fitting_tolerances(known, chosen, self._measure(chosen, found), found)
            if fitting == chosen:
                break
            chosen, found = fitting, self._try(rows, fitting)
        return chosen, self._refit(chosen, found), len(found.rows)

    def _best_guess(
        self, rows: Array, known: Acquisition, high_resolution: bool
    ) -> tuple[Acquisition, Confident]:
        guesses = _guesses(known, high_resolution)
        chosen = next(guesses)
        found = self._try(rows, chosen)
        for guess in guesses:
            if len(found.rows) >= _GOOD_YIELD * len(rows):
                break
            rival = self._try(rows, guess)
            if rival.surely_true > _CLEAR_GAIN * len(found.rows) + 3:
                chosen, found = guess, rival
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

    def _try(self, rows: Array, acquisition: Acquisition) -> Confident:
        search = SearchContext(self.runner, self._scorer(acquisition), self.space, decoys_per_target=1)
        ranking, peptidoforms = rank_exact(
            search, search.scorer.score_spectra(search.backend, self.spectra, rows), "first pass"
        )
        columns, database = ranking.columns, self.runner.database
        is_decoy = database.holds_decoy(peptidoforms.position)
        # The score is a likelihood ratio, so beyond the log of the database's size few matches are chance.
        is_sure = (columns["score"] > np.log(database.size) + 1) | (
            q_values(columns["score"], is_decoy) <= 0.02
        )
        sure = np.flatnonzero(is_sure & ~is_decoy)
        row, charge, ppm, isotope = (
            columns[name][sure] for name in ("row", "charge", "precursor_error_ppm", "isotope_error")
        )
        return Confident(
            row, charge, take_pairs(peptidoforms.pairs, sure), ppm, isotope, int(np.sum(is_sure & is_decoy))
        )

    def _measure(self, acquisition: Acquisition, found: Confident) -> Instrument:
        scorer = self._scorer(acquisition)
        examples = Examples.of(self.spectra, found.rows, found.charge, found.pairs, scorer.instrument)
        return refit_errors(
            examples, scorer.model, self.spectra.file[found.rows], found.precursor_ppm, found.isotope
        )

    def _refit(self, acquisition: Acquisition, found: Confident) -> Scorer:
        scorer = self._scorer(acquisition)
        if len(found.rows) >= FEWEST_FOR_ERRORS:
            scorer = replace(scorer, instrument=self._measure(acquisition, found))
        if len(found.rows) >= FEWEST_FOR_MODEL:
            some = evenly(np.arange(len(found.rows)), _MOST_EXAMPLES)
            rows, pairs = found.rows[some], take_pairs(found.pairs, some)
            examples = Examples.of(self.spectra, rows, found.charge[some], pairs, scorer.instrument)
            folds = fold_of(self.spectra.precursor_mz[rows], FOLDS)
            scorer = replace(scorer, refitted=refit_peaks(examples, scorer.model, folds))
        return scorer


def _guesses(known: Acquisition, high_resolution: bool) -> Iterator[Acquisition]:
    """The likeliest first."""
    fragmentations = (
        [known.fragmentation] if known.fragmentation else ["hcd" if high_resolution else "cid", "etd"]
    )
    precursors = [known.precursor_tol] if known.precursor_tol else [_USUAL_PRECURSOR, _WIDE_PRECURSOR]
    fragment_tol = known.fragment_tol or _FRAGMENT_LADDER[high_resolution][0]
    for fragmentation, precursor_tol in product(fragmentations, precursors):
        yield Acquisition(fragmentation, precursor_tol, fragment_tol)


def _fitting_tolerances(
    known: Acquisition, tried: Acquisition, measured: Instrument, found: Confident
) -> Acquisition:
    """The narrowest usual tolerances that hold the errors. Narrower ones gain nothing: errors are priced."""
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
