"""Spectra reduced to what scoring needs, and samples of them that do not depend on their order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Protocol

import numpy as np

from gpusearch.chemistry.reporters import Reporters
from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.envelopes import Envelopes
from gpusearch.spectra.excerpts import ragged_rows
from gpusearch.spectra.preprocess import StoredPeaks
from gpusearch.spectra.reporter_ions import reporter_intensities

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_KEY_STEPS_PER_MZ = 10_000


class PrecursorKind(IntEnum):
    AS_READ = 0  # the m/z that the file gives, which may be that of a heavier isotope
    ENVELOPE = 1  # the monoisotopic m/z of an envelope in the MS1 scans
    WHOLE_WINDOW = 2  # any m/z in the isolation window


@dataclass(frozen=True, eq=False)
class StoredSpectra:
    """The fields of a SpectrumBatch, in memory, with only the strongest peaks of each spectrum."""

    peaks: StoredPeaks
    envelopes: Envelopes
    precursor_mz: Array
    charges: Array
    retention_time: Array
    file: Array
    spectrum_index: Array
    spectrum_id: Array
    peak_count: Array
    fragmentation: Array
    isolation_width: Array
    problem: Array
    scan: Array
    native_id: Array
    ion_mobility: Array
    faims_voltage: Array
    is_ion_trap: Array
    reporters: Array  # [spectrum, channel]: the intensities of the reporter ions
    window_mz: Array  # [spectrum, 2]: the bounds of the isolation window; NaN if there are no MS1 scans
    precursor_kind: Array  # int8: a PrecursorKind

    @classmethod
    def of(cls, batches: Iterable[SpectrumBatch], reporters: Reporters | None = None) -> "StoredSpectra":
        """The ions of these `reporters` are read, and their range of m/z is left out of the peaks."""
        parts = [
            cls(
                StoredPeaks.of(batch, reporters.region if reporters else (0.0, 0.0)),
                Envelopes.none(len(batch)),
                **{name: getattr(batch, name) for name in _SPECTRUM_FIELDS[:-3]},
                window_mz=np.where(batch.survey.scan_count[:, None] > 0, batch.survey.window_mz, np.nan),
                precursor_kind=np.full(len(batch), PrecursorKind.AS_READ, np.int8),
                reporters=reporter_intensities(batch, reporters) if reporters else np.zeros((len(batch), 0)),
            )
            for batch in batches
        ]
        return cls.concatenate(parts)

    @classmethod
    def concatenate(cls, parts: Sequence["StoredSpectra"]) -> "StoredSpectra":
        if len(parts) < 2:
            return parts[0] if parts else cls.of([SpectrumBatch.concatenate([])])
        columns = (np.concatenate([getattr(part, name) for part in parts]) for name in _SPECTRUM_FIELDS)
        peaks = StoredPeaks.concatenate([part.peaks for part in parts])
        return cls(peaks, Envelopes.concatenate([part.envelopes for part in parts]), *columns)

    def __len__(self) -> int:
        return len(self.precursor_mz)

    def take(self, rows: Array, with_envelopes: bool = True) -> "StoredSpectra":
        """Return these spectra, in this order."""
        peaks = self.peaks
        if not np.array_equal(rows, np.arange(len(self))):
            peak, offsets = ragged_rows(peaks.offsets, rows)
            peaks = StoredPeaks(peaks.mz[peak], peaks.height[peak], offsets)
        envelopes = self.envelopes.of_spectra(rows) if with_envelopes else Envelopes.none(len(rows))
        return StoredSpectra(peaks, envelopes, *(getattr(self, name)[rows] for name in _SPECTRUM_FIELDS))

    @cached_property
    def content_key(self) -> Array:
        """A uint64 for each spectrum, which sorts the spectra by their content and not by their place.

        The high half is the precursor's m/z, so that a file saved with fewer digits sorts nearly alike. The
        low half is a hash of the peaks, the charges and the retention time, and decides between equal m/z.
        """
        peaks = _mixed(self.peaks.mz.astype(np.uint64) << np.uint64(16) | self.peaks.height.view(np.uint16))
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(peaks)])
        charges = np.array([sum(listed) % 256 for listed in self.charges], np.uint64)
        times = np.nan_to_num(self.retention_time).view(np.uint64)
        details = _mixed(np.diff(running[self.peaks.offsets]) + _mixed(times) + charges)
        mz_steps = np.rint(np.clip(np.nan_to_num(self.precursor_mz), 0, 400_000) * _KEY_STEPS_PER_MZ)
        return np.asarray(mz_steps.astype(np.uint64) << np.uint64(32) | details >> np.uint64(32))


_SPECTRUM_FIELDS = [column.name for column in fields(StoredSpectra)][2:]


class SpectrumSource(Protocol):
    """Spectra in memory or on disk. These few fields are at hand for all of them; `take` gives the rest."""

    @property
    def file(self) -> Array: ...
    @property
    def fragmentation(self) -> Array: ...
    @property
    def is_ion_trap(self) -> Array: ...
    @property
    def problem(self) -> Array: ...
    @property
    def content_key(self) -> Array: ...
    def take(self, rows: Array) -> StoredSpectra: ...


def sample_by_content(keys: Array, most: int) -> Array:
    """Return the indices of at most `most` items, evenly spaced in the order of their content keys.

    Both the sample and its order stay the same when the items come in another order.
    """
    order = np.argsort(keys, kind="stable")
    return order if len(order) <= most else order[np.arange(most) * len(order) // most]


def sample_rows(spectra: SpectrumSource, rows: Array, most: int) -> Array:
    """Return a sample of these rows of the spectra, chosen by content, in ascending order."""
    return np.sort(rows[sample_by_content(spectra.content_key[rows], most)])


def _mixed(values: Array) -> Array:
    values = values * _MIXER
    return np.asarray((values ^ values >> np.uint64(29)) * _MIXER)
