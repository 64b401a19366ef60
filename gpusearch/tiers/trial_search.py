"""An exact search of a sample of the spectra with trial settings, and the PSMs that it is sure of."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import is_confident_for_calibration
from gpusearch.execution.passes import Runner
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import Bias, Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.mass_offset import apparent_offsets
from gpusearch.scoring.model import Model
from gpusearch.scoring.scorer import Scorer
from gpusearch.spectra.stored import PrecursorKind, SpectrumSource, StoredSpectra
from gpusearch.tiers.context import SearchContext
from gpusearch.tiers.exact import rank_peptidoforms, shortlisted_peptidoforms
from gpusearch.tiers.peptidoforms import PeptideSpace, Peptidoforms
from gpusearch.tiers.precursors import list_precursors
from gpusearch.tiers.ranking import best_of_each, row_hashes

_GOOD_YIELD = 0.3
_CLEAR_GAIN = 1.25
_SAME_PRECURSOR_PPM = 2.0


@dataclass(frozen=True, eq=False)
class Sample:
    """Spectra, each with its file's precursor and, where MS1 shows another, its strongest envelope."""

    spectra: StoredSpectra  # a copy of a spectrum for each precursor that is tried
    number: Array  # of the spectrum that each is a copy of
    content_key: Array
    has_ms1: bool

    @classmethod
    def of(cls, source: SpectrumSource, rows: Array) -> "Sample":
        spectra = source.take(rows)
        listed = list_precursors(spectra, coisolated=True)
        is_tried = listed.is_selected_ion & (listed.is_main | (listed.precursor == 0))
        is_tried[best_of_each(listed.spectrum, listed.envelope_share)] = True
        tried = listed.take(is_tried & (listed.kind != PrecursorKind.WHOLE_WINDOW))
        has_ms1 = bool(np.isfinite(spectra.window_mz[:, 0]).mean() > 0.5)
        return cls(
            tried.as_spectra(spectra), tried.spectrum, source.content_key[rows][tried.spectrum], has_ms1
        )

    @cached_property
    def precursor(self) -> Array:
        """A number for each copy, which the repeats of one precursor m/z share."""
        mz, index = np.unique(self.spectra.precursor_mz, return_inverse=True)
        return np.asarray(np.cumsum(np.diff(mz, prepend=0) > _SAME_PRECURSOR_PPM / 1e6 * mz)[index])

    @cached_property
    def first_copies(self) -> Array:
        """The rows of the first copy of each spectrum."""
        return np.unique(self.number, return_index=True)[1]

    @cached_property
    def distinct(self) -> Array:
        """The rows of one spectrum for each precursor, in the order of their content."""
        rows = self.first_copies[np.argsort(self.content_key[self.first_copies], kind="stable")]
        return np.asarray(rows[np.unique(self.precursor[rows], return_index=True)[1]])

    @cached_property
    def offsets(self) -> dict[str | None, Bias]:
        return apparent_offsets(self.spectra)


class Tally(NamedTuple):
    """The confident PSMs of a trial, with each precursor counted once."""

    targets: int
    decoys: int

    @property
    def fewest_true(self) -> float:
        """A wide tolerance finds more by chance alone, above all in a distant database."""
        return self.targets - self.decoys - 2 * math.sqrt(self.decoys)

    def clearly_beats(self, other: "Tally") -> bool:
        return self.fewest_true > _CLEAR_GAIN * other.targets + 3


@dataclass(frozen=True, eq=False)
class TrialPsms:
    """The best PSM of each of some spectra of a sample, in the order of the spectra's content."""

    rows: Array  # in the sample
    peptidoforms: Peptidoforms
    charge: Array
    score: Array
    log_z: Array
    precursor_error_ppm: Array
    isotope_error: Array
    is_decoy: Array
    is_distinct: Array  # whether it is the best of all PSMs of its precursor m/z, and of its peptide ion
    is_distinct_in_file: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Array) -> "TrialPsms":
        columns = {name: values[which] for name, values in vars(self).items() if name != "peptidoforms"}
        return TrialPsms(peptidoforms=self.peptidoforms.take(which), **columns)

    def tally(self, is_counted: Array) -> Tally:
        return Tally(int(np.sum(is_counted & ~self.is_decoy)), int(np.sum(is_counted & self.is_decoy)))


@dataclass(frozen=True, eq=False)
class Trial:
    sample: Sample
    acquisition: Acquisition
    scorer: Scorer
    confident: TrialPsms  # with the decoys that score as well

    @cached_property
    def tally(self) -> Tally:
        return self.confident.tally(self.confident.is_distinct)

    @property
    def identified_share(self) -> float:
        return self.tally.targets / max(len(self.sample.distinct), 1)

    @property
    def has_good_yield(self) -> bool:
        return self.identified_share >= _GOOD_YIELD

    @cached_property
    def targets(self) -> TrialPsms:
        """The confident targets, one for each precursor."""
        return self.confident.take(self.confident.is_distinct & ~self.confident.is_decoy)

    def tally_in(self, *files: str | None) -> Tally:
        is_in_files = np.isin(self.sample.spectra.file[self.confident.rows], np.array(files, object))
        return self.confident.tally(self.confident.is_distinct_in_file & is_in_files)


@dataclass(frozen=True, eq=False)
class TrialSearch:
    runner: Runner
    space: PeptideSpace
    max_isotope: int
    model: Model | None

    def scorer(self, acquisition: Acquisition, bias: dict[str | None, Bias] | None = None) -> Scorer:
        """Return the scorer whose spread of mass errors is guessed from the tolerances."""
        fragmentation, precursor_tol, fragment_tol = acquisition
        assert fragmentation and precursor_tol and fragment_tol
        mods = self.space.fixed + self.space.variable
        return Scorer(
            self.model or model_for(fragmentation, fragment_tol.is_high_resolution, mods),
            replace(Instrument.assumed(precursor_tol, fragment_tol, self.max_isotope), bias=bias or {}),
            Alphabet.of(self.space.fixed, self.space.variable),
        )

    def run(self, sample: Sample, acquisition: Acquisition) -> Trial:
        """Search the sample. Fragments that seem far off are corrected, if the PSMs bear that out."""
        assert acquisition.fragment_tol
        offsets = sample.offsets if acquisition.fragment_tol.is_high_resolution else {}
        trial = self._run(sample, acquisition, self.scorer(acquisition, offsets))
        if not offsets:
            return trial
        # The ions of a tag, for one, can pass for an offset.
        spectrum_count = np.isin(sample.spectra.file[sample.first_copies], np.array([*offsets], object)).sum()
        corrected = trial.tally_in(*offsets)
        if corrected.targets >= _GOOD_YIELD * spectrum_count:
            return trial
        as_read = self._run(sample, acquisition, self.scorer(acquisition))
        return trial if corrected.clearly_beats(as_read.tally_in(*offsets)) else as_read

    def best_psms(
        self, sample: Sample, scorer: Scorer, decoys_per_target: int = 1
    ) -> tuple[TrialPsms, Array]:
        """Return the best PSM of each spectrum that has one, and log Z for each row of the sample."""
        search = SearchContext(self.runner, scorer, self.space, decoys_per_target)
        scored = scorer.score_spectra(search.backend, sample.spectra, np.arange(len(sample.spectra)))
        shortlisted = shortlisted_peptidoforms(search, scored, "calibration pass")
        ranking, best = rank_peptidoforms(search, scored, shortlisted, most=1)
        winners = best_of_each(sample.number[ranking.row], ranking.scores.score)
        winners = winners[np.argsort(sample.content_key[ranking.row[winners]], kind="stable")]
        scores, best, rows = ranking.scores.take(winners), best.take(winners), ranking.row[winners]
        repeats = sample.precursor[rows], row_hashes(best.pairs.masses, scores.charge)
        psms = TrialPsms(
            rows,
            best,
            scores.charge,
            scores.score,
            scored.log_z[rows],
            scores.precursor_error_ppm,
            scores.isotope_error,
            self.runner.database.holds_decoy(best.position),
            is_distinct=_is_best_repeat(scores.score, *repeats, within=np.zeros(len(rows))),
            is_distinct_in_file=_is_best_repeat(scores.score, *repeats, within=sample.spectra.file[rows]),
        )
        return psms, scored.log_z

    def _run(self, sample: Sample, acquisition: Acquisition, scorer: Scorer) -> Trial:
        psms, _ = self.best_psms(sample, scorer)
        score, is_decoy = psms.score[psms.is_distinct], psms.is_decoy[psms.is_distinct]
        is_confident = is_confident_for_calibration(score, is_decoy, self.runner.database.size)
        lowest = score[is_confident].min(initial=np.inf)
        return Trial(sample, acquisition, scorer, psms.take(psms.score >= lowest))


def _is_best_repeat(score: Array, precursor: Array, peptide_ion: Array, within: Array) -> Array:
    """Whether no better PSM with the same value of `within` has the same precursor or peptide ion."""
    table = pd.DataFrame({"precursor": precursor, "ion": peptide_ion, "within": pd.factorize(within)[0]})
    table = table.iloc[np.argsort(-score, kind="stable")]
    is_repeat = table.duplicated(["within", "precursor"]) | table.duplicated(["within", "ion"])
    return np.asarray(~is_repeat.sort_index().to_numpy())
