"""Spectra with known peptides, as examples for a model to learn from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import SPREAD_SHIFT, SPREADS_PER_CHARGE, Pairs, Queries
from gpusearch.backends.interface.evidence import PROTON_UNITS, peak_features
from gpusearch.chemistry.masses import to_units
from gpusearch.compiled import Array
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.model import IonType
from gpusearch.spectra.preprocess import SCORED_PEAKS, Peaks, prepare_peaks
from gpusearch.spectra.stored import StoredSpectra


class Matched(NamedTuple):
    """The peak nearest to each expected ion."""

    example: Array
    peak: Array
    error: Array  # in mass units of m/z


@dataclass(frozen=True, eq=False)
class Examples:
    """Example i is row i of the peaks, query i and pair i."""

    instrument: Instrument
    peaks: Peaks
    queries: Queries
    pairs: Pairs

    @classmethod
    def of(
        cls, spectra: StoredSpectra, rows: Array, charge: Array, pairs: Pairs, instrument: Instrument
    ) -> "Examples":
        shift = instrument.bias_of(spectra.file[rows])[:, 1:]
        peaks = prepare_peaks(spectra.peaks, rows, instrument.isotope_tolerance_da, shift)
        each = np.arange(len(rows), dtype=np.int32)
        queries = Queries(each, charge.astype(np.int32), pairs.masses.sum(axis=1, dtype=np.int32))
        return cls(instrument, peaks, queries, pairs._replace(query=each))

    def nearest_peaks(self, ion: IonType) -> Matched:
        prefix = np.cumsum(self.pairs.masses, axis=1)
        is_site = np.arange(prefix.shape[1]) < self.pairs.length[:, None] - 1
        example, site = np.nonzero(is_site & (self.queries.charge >= ion.charge)[:, None])
        piece = self.queries.mass[example] - prefix[example, site] if ion.side else prefix[example, site]
        expected = (piece + to_units(ion.offset_da)) // ion.charge + PROTON_UNITS
        # One sorted run of all the examples' peaks, with the empty columns out of reach.
        mz = np.where(self._is_peak(), self.peaks.mz, (1 << 31) - 1)
        run = (mz + (np.arange(len(mz), dtype=np.int64)[:, None] << 32)).ravel()
        after = np.searchsorted(run, expected + (example << 32)) - example * SCORED_PEAKS
        options = np.clip([after - 1, after], 0, SCORED_PEAKS - 1)
        errors = mz[example, options] - expected
        nearer, each = np.abs(errors).argmin(axis=0), np.arange(len(example))
        return Matched(example, options[nearer, each], errors[nearer, each])

    def peak_rows(self, ions: tuple[IonType, ...]) -> tuple[Array, Array, Array]:
        """Return each peak's features, class and example. Class 0 is noise, and n is the n-th of `ions`."""
        shapes = self.instrument.shapes()
        labels = np.zeros(self.peaks.mz.shape, np.int64)
        for label, ion in reversed(list(enumerate(ions, 1))):
            example, peak, error = self.nearest_peaks(ion)
            known = self.peaks.charge[example, peak].astype(np.int64)
            charge = np.clip(known, 1, 3)
            bucket = np.minimum(
                self.peaks.mz[example, peak] // charge >> SPREAD_SHIFT, SPREADS_PER_CHARGE - 1
            )
            reach = shapes.reach[(charge - 1) * SPREADS_PER_CHARGE + bucket]
            is_ion = (np.abs(error) <= reach * 0.8) & ((ion.charge == 1) | (known == 0))
            labels[example[is_ion], peak[is_ion]] = label
        is_peak = self._is_peak()
        return (
            CpuBackend().run(peak_features, self.peaks, self.queries, shapes)[is_peak],
            labels[is_peak],
            np.nonzero(is_peak)[0],
        )

    def _is_peak(self) -> Array:
        return np.asarray(np.arange(SCORED_PEAKS) < self.peaks.count[:, None])
