"""The spectra of a job as they stay in memory between passes."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.preprocess import StoredPeaks


@dataclass(frozen=True, eq=False)
class StoredSpectra:
    """The fields of a SpectrumBatch, with only the strongest peaks, compactly."""

    peaks: StoredPeaks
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

    @classmethod
    def of(cls, batches: Iterable[SpectrumBatch], blank: tuple[float, float] = (0.0, 0.0)) -> "StoredSpectra":
        """Peaks within the `blank` range of m/z are left out."""
        names = [column.name for column in fields(cls)][1:]
        peaks, columns = [], []
        for batch in batches:
            peaks.append(StoredPeaks.of(batch, blank))
            columns.append([getattr(batch, name) for name in names])
        if not peaks:
            return cls.of([SpectrumBatch.concatenate([])])
        return cls(StoredPeaks.concatenate(peaks), *map(np.concatenate, zip(*columns, strict=True)))

    def __len__(self) -> int:
        return len(self.precursor_mz)
