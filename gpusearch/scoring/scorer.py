"""Weighs the peaks of spectra as fragment ions, and finds the sum Z that normalises their scores."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Forest, Ions, Pairs, Queries, Shapes, Windows
from gpusearch.backends.interface.calibration import Gaps, calibration
from gpusearch.backends.interface.evidence import empty_ions, evidence
from gpusearch.backends.interface.intensity import IntensityNetwork, intensity
from gpusearch.backends.interface.score import score
from gpusearch.compiled import Array, thread_count
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.gaps import gap_odds
from gpusearch.scoring.instrument import MISS_NATS, THETA, Instrument
from gpusearch.scoring.intensities import amplitudes_by_rank, spectral_angles
from gpusearch.scoring.model import Model
from gpusearch.scoring.modification_prior import SampleModifications
from gpusearch.scoring.precursors import list_queries, list_windows, window_points, window_queries
from gpusearch.spectra.preprocess import POINTS_PER_NAT, SCORED_PEAKS, Peaks, prepare_peaks
from gpusearch.spectra.stored import StoredSpectra

_QUERIES_AT_ONCE = 16_384  # whose prepared peaks are in memory together


@dataclass(frozen=True, eq=False)
class ScoredSpectra:
    """Spectra whose peaks have been weighed as fragment ions: all that the tiers need to know of them."""

    spectra: StoredSpectra
    source_rows: Array  # which of `spectra` these are; `queries.spectrum` is an index into this
    rows: Array  # the ascending numbers by which the caller knows them; at first the same as `source_rows`
    queries: Queries
    ions: Ions
    shapes: Shapes
    windows: Windows
    mass: Array  # int32 for each window: the likeliest peptide mass in it
    window_log_z: Array  # with the window's prior
    log_z: Array  # for each spectrum, over all its charges and windows
    amplitudes: Array  # uint8 [spectrum, peak rank]: the square roots of the intensities

    def numbered(self, rows: Array) -> "ScoredSpectra":
        return replace(self, rows=rows)

    def of_spectra(self, chosen: Array) -> "ScoredSpectra":
        """Return the spectra that the mask `chosen` selects."""
        query = chosen[self.queries.spectrum]
        window = query[window_queries(self.windows)]
        renumbered = (np.cumsum(chosen, dtype=np.int32) - 1)[self.queries.spectrum[query]]
        offsets = np.concatenate([[0], np.cumsum(np.diff(self.windows.offsets)[query])]).astype(np.int32)
        return ScoredSpectra(
            self.spectra,
            self.source_rows[chosen],
            self.rows[chosen],
            Queries(renumbered, self.queries.charge[query], self.queries.mass[query]),
            Ions(*(array[query] for array in self.ions)),
            self.shapes,
            Windows(offsets, *(array[window] for array in self.windows[1:-1]), self.windows.falloff),  # type: ignore[call-arg]
            self.mass[window],
            self.window_log_z[window],
            self.log_z[chosen],
            self.amplitudes[chosen],
        )


@dataclass(frozen=True, eq=False)
class Scorer:
    model: Model
    instrument: Instrument
    alphabet: Alphabet
    # Peak forests re-fitted on the run. Spectra of fold f get the one that never saw that fold.
    refitted: tuple[Forest, ...] = ()
    intensity_network: IntensityNetwork | None = None  # it gives the spectral angle, and changes no score
    modifications: SampleModifications = field(default_factory=SampleModifications)

    @cached_property
    def shapes(self) -> Shapes:
        return self.instrument.shapes()

    @cached_property
    def gaps(self) -> Gaps:
        return gap_odds(self.alphabet, float(self.instrument.fragment_errors.sd_at(np.array(700.0))))

    def peaks(self, spectra: StoredSpectra, rows: Array) -> Peaks:
        shift = self.instrument.bias_of(spectra.file[rows])[:, 1:]
        return prepare_peaks(spectra.peaks, rows, self.instrument.isotope_tolerance_da, shift)

    def score_spectra(self, backend: Backend, spectra: StoredSpectra, rows: Array) -> ScoredSpectra:
        queries = list_queries(spectra, rows)
        ions, amplitudes = self._ions(backend, spectra, rows, queries)
        bias_ppm = self.instrument.bias_of(spectra.file[rows])[queries.spectrum, 0]
        of_query = rows[queries.spectrum]
        width_mz = np.diff(spectra.window_mz[of_query], axis=1)[:, 0]
        windows = list_windows(queries, self.instrument, bias_ppm, spectra.precursor_kind[of_query], width_mz)
        mass, z = backend.run(calibration, ions, self.shapes, windows, self.gaps)
        # The kernel counts a miss for each residue, but a peptide has one fragmentation site fewer.
        window_log_z = (
            np.log(z) - MISS_NATS + window_points(windows, np.arange(len(z)), mass) / POINTS_PER_NAT
        )
        log_z = np.full(len(rows), -np.inf)
        np.logaddexp.at(log_z, queries.spectrum[window_queries(windows)], window_log_z)
        return ScoredSpectra(
            spectra, rows, rows, queries, ions, self.shapes, windows, mass, window_log_z, log_z, amplitudes
        )

    def terms(self, backend: Backend, scored: ScoredSpectra, pairs: Pairs) -> Array:
        """Return the score kernel's TERMS for each pair."""
        return self.terms_and_support(backend, scored, pairs)[0]

    def terms_and_support(self, backend: Backend, scored: ScoredSpectra, pairs: Pairs) -> tuple[Array, Array]:
        return backend.run(
            score, scored.ions, self.shapes, scored.queries, pairs, self.model.forests["breaks"]
        )

    def spectral_angles(self, backend: Backend, scored: ScoredSpectra, pairs: Pairs) -> Array:
        """How well each pair's ions agree with their predicted intensities; NaN with no network."""
        if self.intensity_network is None:
            return np.full(len(pairs.query), np.nan)
        spectra = scored.ions, self.shapes, scored.queries, scored.amplitudes
        return spectral_angles(backend.run(intensity, *spectra, pairs, self.intensity_network))

    def _ions(
        self, backend: Backend, spectra: StoredSpectra, rows: Array, queries: Queries
    ) -> tuple[Ions, Array]:
        """Return the ions of each query, and the amplitudes of each spectrum."""
        amplitudes = np.zeros((len(rows), SCORED_PEAKS), np.uint8)
        forests, ions = self.refitted or (self.model.forests["peaks"],), empty_ions(len(queries.charge))
        folds = fold_of(spectra.precursor_mz[rows][queries.spectrum], len(forests))
        for fold, forest in enumerate(forests):
            in_fold = np.flatnonzero(folds == fold)
            for first in range(0, len(in_fold), _QUERIES_AT_ONCE):
                some = in_fold[first : first + _QUERIES_AT_ONCE]
                needed, spectrum = np.unique(queries.spectrum[some], return_inverse=True)
                with thread_count(backend.threads):
                    peaks = self.peaks(spectra, rows[needed])
                amplitudes[needed] = amplitudes_by_rank(peaks)
                batch = Queries(spectrum.astype(np.int32), queries.charge[some], queries.mass[some])
                found = backend.run(evidence, peaks, batch, forest, self.model.ion_types, self.shapes)
                for whole, part in zip(ions, found, strict=True):
                    whole[some] = part
        return ions, amplitudes


def raw_nats(terms: Array) -> Array:
    """Return θ · S(y), with the model of the ions' intensities."""
    return np.asarray((terms[:, 0] + THETA * terms[:, 1]) / POINTS_PER_NAT)


def fold_of(precursor_mz: Array, folds: int) -> Array:
    """Assign folds by m/z, so that the spectra of one precursor mostly share a fold, in any order."""
    return (precursor_mz // 7).astype(np.int64) % folds
