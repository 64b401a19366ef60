"""What a batch keeps of the MS1 scans: the centroids around each spectrum's isolation window."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.record import Record

SCANS_PER_SIDE = 2  # survey scans before an MS2 spectrum, and as many after it
SURVEY_SCANS = 2 * SCANS_PER_SIDE
# An excerpt is wider than its window, so that it holds the whole of an envelope that reaches into it.
MARGIN_BELOW_MZ = 3.1
MARGIN_ABOVE_MZ = 2.6
DEFAULT_WIDTH_MZ = 2.0  # of an isolation window that the file does not state


@dataclass(frozen=True, eq=False, repr=False)
class SurveyExcerpts:
    """The isolation windows of MS2 spectra, and the peaks that the neighbouring survey scans have there.

    Spectrum i has the peaks `offsets[i]:offsets[i + 1]`, from all of its survey scans together.
    """

    window_mz: Array  # float64 [spectrum, 2]: the lower and upper bound; NaN without a precursor
    # float32 [spectrum, SURVEY_SCANS]: each survey scan's time less the spectrum's. The columns are in order
    # of time, the first half before the spectrum, and NaN where there is no such scan.
    delay_s: Array
    offsets: Array  # int64
    mz: Array  # float32, ascending within a spectrum
    intensity: Array  # float32, positive
    scan: Array  # uint8: the peak's survey scan, as a column of `delay_s`

    def __len__(self) -> int:
        return len(self.window_mz)

    def __repr__(self) -> str:
        return f"<SurveyExcerpts of {len(self):,} spectra with {len(self.mz):,} peaks>"

    @property
    def scan_count(self) -> Array:
        """The number of survey scans that each spectrum has. It is 0 where there is no usable MS1."""
        return np.isfinite(self.delay_s).sum(axis=1)

    def __getitem__(self, rows: Any) -> "SurveyExcerpts":
        """Return the excerpts of the spectra that a slice, an array of indices or a mask selects."""
        peaks, offsets = ragged_rows(self.offsets, rows)
        window_mz, delay_s = self.window_mz[rows], self.delay_s[rows]
        return SurveyExcerpts(
            window_mz, delay_s, offsets, self.mz[peaks], self.intensity[peaks], self.scan[peaks]
        )

    @classmethod
    def concatenate(cls, parts: Sequence["SurveyExcerpts"]) -> "SurveyExcerpts":
        names = [column.name for column in fields(cls) if column.name != "offsets"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])), **columns)

    @classmethod
    def around_precursors(cls, precursor_mz: Array, isolation_width: Array) -> "SurveyExcerpts":
        """Return windows that are centred on the precursors, with no peaks."""
        width = np.asarray(isolation_width, np.float64)
        half_width = np.where(width > 0, width, DEFAULT_WIDTH_MZ) / 2
        return cls.of_windows(np.stack([precursor_mz - half_width, precursor_mz + half_width], axis=1))

    @classmethod
    def of_windows(cls, window_mz: Array) -> "SurveyExcerpts":
        return cls(
            window_mz,
            np.full((len(window_mz), SURVEY_SCANS), np.nan, np.float32),
            np.zeros(len(window_mz) + 1, np.int64),
            *(np.zeros(0, kind) for kind in (np.float32, np.float32, np.uint8)),
        )

    @classmethod
    def from_records(
        cls, records: Sequence[Record], precursor_mz: Array, isolation_width: Array
    ) -> "SurveyExcerpts":
        plain = cls.around_precursors(precursor_mz, isolation_width)
        counts = np.zeros(len(records), np.int64)
        excerpts = []
        for row, record in enumerate(records):
            if record.window_mz:
                plain.window_mz[row] = record.window_mz
            if excerpt := record.survey:
                plain.delay_s[row], counts[row] = excerpt.delay_s, len(excerpt.mz)
                excerpts.append(excerpt)
        return cls(
            plain.window_mz,
            plain.delay_s,
            offsets_of(counts),
            np.concatenate([plain.mz, *(excerpt.mz for excerpt in excerpts)]),
            np.concatenate([plain.intensity, *(excerpt.intensity for excerpt in excerpts)]),
            np.concatenate([plain.scan, *(excerpt.scan for excerpt in excerpts)]),
        )


def offsets_of(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)], dtype=np.int64)


def ragged_rows(offsets: Array, rows: Any) -> tuple[Array | slice, Array]:
    """Return where the items of these rows lie in the flat arrays, and the offsets of the selection."""
    if isinstance(rows, slice) and (span := range(len(offsets) - 1)[rows]) and span.step == 1:
        kept = offsets[span.start : span.stop + 1]
        return slice(kept[0], kept[-1]), kept - kept[0]
    starts = offsets[:-1][rows]
    counts = offsets[1:][rows] - starts
    selected = offsets_of(counts)
    return np.repeat(starts - selected[:-1], counts) + np.arange(selected[-1]), selected
