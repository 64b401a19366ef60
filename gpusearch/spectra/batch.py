"""Many spectra as flat arrays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gpusearch import limits
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.excerpts import SurveyExcerpts, offsets_of, ragged_rows
from gpusearch.spectra.native_ids import NO_SCAN, native_id_in, scan_number_in
from gpusearch.spectra.peaks import CENTROIDED, MODES, PROFILE, tidy_peaks
from gpusearch.spectra.record import NO_PEAKS, Record, record_of_values
from gpusearch.spectra.summing import sum_repeated_ions

_RAGGED_FIELDS = ("mz", "intensity", "offsets", "survey")
_NO_SURVEY = SurveyExcerpts.around_precursors(NO_PEAKS, NO_PEAKS)
# The fields that a caller may leave out, each with the value that then stands for every spectrum.
_DEFAULTS = {
    "is_profile": np.array(False),
    "scan": np.array(NO_SCAN, np.int64),
    "native_id": np.array("", object),
    "ion_mobility": np.array(np.nan),
    "faims_voltage": np.array(np.nan),
    "ms3_peaks": np.array(None, object),
    "is_ion_trap": np.array(False),
}


def _absent() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumBatch:
    """MS2 spectra in the order of the input, as NumPy arrays.

    `mz` and `intensity` hold the peaks of all spectra, and spectrum i has those at
    `offsets[i]:offsets[i + 1]`. Every other field has one value for each spectrum.
    """

    mz: Array  # float64, ascending within a spectrum; centroids unless is_profile
    intensity: Array  # float32, positive
    offsets: Array  # int64
    precursor_mz: Array  # float64; NaN where the file gives none
    charges: Array  # object: a tuple of the candidate charges, empty where unknown
    retention_time: Array  # float64 seconds; NaN where unknown
    file: Array  # object: the path as given
    spectrum_index: Array  # int64: counts a file's MS2 spectra from 0
    spectrum_id: Array  # object
    peak_count: Array  # int64: as read, before centroiding
    fragmentation: Array  # object: hcd, cid, etd, ecd, ethcd, or "" where the file does not say
    isolation_width: Array  # float64 m/z; NaN where unknown
    label: Array  # object: the ProForma of an MGF's SEQ line, or ""
    problem: Array  # object: why the spectrum cannot be searched (negative ions, say), or ""
    is_profile: Array = field(default_factory=_absent)  # bool: holds points, not centroids
    survey: SurveyExcerpts = _NO_SURVEY  # the isolation windows, and the MS1 peaks around them
    scan: Array = field(default_factory=_absent)  # int64: the scan number, or -1
    native_id: Array = field(default_factory=_absent)  # object: the id in the vendor's file, or ""
    ion_mobility: Array = field(default_factory=_absent)  # float64: 1/K0 or a drift time, or NaN
    faims_voltage: Array = field(default_factory=_absent)  # float64: the compensation voltage, or NaN
    # object: the reporter ions of its MS3 scan as rows of m/z and intensity, or None in a run without MS3
    ms3_peaks: Array = field(default_factory=_absent)
    is_ion_trap: Array = field(default_factory=_absent)  # bool: the file says that an ion trap measured it

    def __post_init__(self) -> None:
        for name, default in _DEFAULTS.items():
            if not hasattr(self, name) or len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), default))
        if len(self.survey) != len(self):
            survey = SurveyExcerpts.around_precursors(self.precursor_mz, self.isolation_width)
            object.__setattr__(self, "survey", survey)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A batch that an earlier release pickled lacks the fields from `survey` on."""
        self.__dict__.update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.precursor_mz)

    def __repr__(self) -> str:
        return f"<SpectrumBatch of {len(self):,} spectra with {len(self.mz):,} peaks>"

    def __getitem__(self, which: Any) -> "SpectrumBatch":
        """Return the spectra that an index, a slice, a list of indices or a mask selects, as a batch."""
        return self._select(which) if isinstance(which, slice) else self.take(which)

    def __iter__(self) -> Iterator["SpectrumBatch"]:
        return (self[row : row + 1] for row in range(len(self)))

    def peaks(self, index: int) -> tuple[Array, Array]:
        """Return the m/z values and the intensities of one spectrum, as views of the batch's arrays.

        Args:
            index: The spectrum's position in the batch. A negative one counts from the end.
        """
        index = range(len(self))[index]
        peaks = slice(self.offsets[index], self.offsets[index + 1])
        return self.mz[peaks], self.intensity[peaks]

    def take(self, indices: Any) -> "SpectrumBatch":
        """Return a new batch that holds the selected spectra.

        Args:
            indices: Positions in the batch, in the order wanted, or a Boolean mask.
        """
        rows = np.atleast_1d(indices)
        return self._select(rows if rows.size else rows.astype(np.int64))

    def centroided(self) -> "SpectrumBatch":
        """Return the batch with the points of its profile spectra replaced by centroids."""
        if not self.is_profile.any():
            return self
        modes = np.where(self.is_profile, PROFILE, CENTROIDED).astype(np.int8)
        mz, intensity, offsets, is_profile = tidy_peaks(
            self.mz.copy(), self.intensity.copy(), self.offsets, modes, centroid=True
        )
        return replace(self, mz=mz, intensity=intensity, offsets=offsets, is_profile=is_profile)

    def _select(self, rows: Any) -> "SpectrumBatch":
        peaks, offsets = ragged_rows(self.offsets, rows)
        columns = {name: getattr(self, name)[rows] for name in (*_row_fields(), "survey")}
        return SpectrumBatch(self.mz[peaks], self.intensity[peaks], offsets, **columns)

    @classmethod
    def concatenate(cls, batches: Iterable["SpectrumBatch"]) -> "SpectrumBatch":
        """Return one batch that holds the spectra of several.

        Args:
            batches: The batches to join, in order. With none, the result is empty.
        """
        parts = list(batches) or [cls.from_records([])]
        if len(parts) == 1:
            return parts[0]
        names = ("mz", "intensity", *_row_fields())
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
        return cls(
            offsets=offsets, survey=SurveyExcerpts.concatenate([part.survey for part in parts]), **columns
        )

    @classmethod
    def from_arrays(
        cls,
        mz_lists: Any,
        intensity_lists: Any,
        precursor_mz: Any,
        charges: Any = None,
        *,
        retention_time: Any = None,
        spectrum_id: Any = None,
        fragmentation: Any = None,
        isolation_width: Any = None,
        label: Any = None,
        is_profile: Any = False,
        file: str = "",
        centroid: bool = True,
    ) -> "SpectrumBatch":
        """Build a batch from your own peak lists.

        The arguments from `precursor_mz` to `is_profile` take one value for each spectrum, or a single
        value for all of them.

        Args:
            mz_lists: One array of m/z values for each spectrum, in any order.
            intensity_lists: One array of intensities for each spectrum, as long as its m/z array.
            precursor_mz: The precursor's m/z.
            charges: The precursor's charge, a sequence of possible charges, or 0 or None if unknown.
            retention_time: The retention time, in seconds.
            spectrum_id: The spectrum's name in the results. The default is `index=N`.
            fragmentation: One of hcd, cid, etd, ecd and ethcd.
            isolation_width: The full width of the isolation window, in m/z.
            label: The spectrum's known peptide in ProForma, which `train` learns from.
            is_profile: Whether the peaks are profile points. With None, their spacing decides.
            file: The name that the results give as the spectra's file.
            centroid: Whether to centroid profile spectra. With False, they keep their points.

        Returns:
            The spectra in the order given, with their peaks sorted and the unusable peaks left out.

        >>> SpectrumBatch.from_arrays([[175.119, 304.162]], [[10, 4]], [445.12], [2])
        <SpectrumBatch of 1 spectra with 2 peaks>
        """
        given = {
            "intensity_lists": intensity_lists,
            "precursor_mz": precursor_mz,
            "charges": charges,
            "retention_time": retention_time,
            "spectrum_id": spectrum_id,
            "fragmentation": fragmentation,
            "isolation_width": isolation_width,
            "label": label,
            "is_profile": is_profile,
        }
        columns = [_per_spectrum(values, len(mz_lists), name) for name, values in given.items()]
        records = []
        for index, values in enumerate(zip(mz_lists, *columns, strict=True)):
            try:
                records.append(record_of_values(*values))
            except (TypeError, ValueError) as error:
                raise InputError(f"spectrum {index}: {error}") from None
        return cls.from_records(records, file, centroid=centroid)

    @classmethod
    def from_records(
        cls, records: Sequence[Record], file: str = "", first_index: int = 0, centroid: bool = True
    ) -> "SpectrumBatch":
        """Build a batch from a reader's records, which are numbered from `first_index`."""
        mz_lists = [NO_PEAKS if record.mz is None else record.mz for record in records]
        intensity_lists = [NO_PEAKS if record.intensity is None else record.intensity for record in records]
        peak_count = np.array([len(mz) for mz in mz_lists], np.int64)
        modes = np.array([MODES[record.is_profile] for record in records], np.int8)
        with np.errstate(over="ignore", invalid="ignore"):
            mz = np.concatenate([NO_PEAKS, *mz_lists], dtype=np.float64)
            intensity = np.concatenate([NO_PEAKS, *intensity_lists], dtype=np.float32)
        mz, intensity, offsets, is_profile = tidy_peaks(
            mz, intensity, offsets_of(peak_count), modes, centroid
        )
        ion_mobility = _finite([record.ion_mobility for record in records])
        has_mobility = np.isfinite(ion_mobility)
        # Peaks that a caller wants as they are may be deconvoluted masses.
        is_exempt = is_profile if centroid else is_profile | ~has_mobility
        mz, intensity, offsets = sum_repeated_ions(mz, intensity, offsets, has_mobility, is_exempt)
        precursor_mz = _finite([record.precursor_mz for record in records])
        precursor_mz[precursor_mz <= 0] = np.nan
        isolation_width = _finite([record.isolation_width for record in records])
        numbered = enumerate(records, first_index)
        native_ids = [record.native_id or native_id_in(record.spectrum_id) for record in records]
        return cls(
            mz,
            intensity,
            offsets,
            precursor_mz,
            charges=_objects([record.charges for record in records]),
            retention_time=_finite([record.retention_time for record in records]),
            file=_objects([file] * len(records)),
            spectrum_index=np.arange(first_index, first_index + len(records), dtype=np.int64),
            spectrum_id=_objects([record.spectrum_id or f"index={index}" for index, record in numbered]),
            peak_count=peak_count,
            fragmentation=_objects([record.fragmentation for record in records]),
            isolation_width=isolation_width,
            label=_objects([record.label for record in records]),
            problem=_objects(list(map(_problem, records, np.diff(offsets).tolist()))),
            is_profile=is_profile,
            survey=SurveyExcerpts.from_records(records, precursor_mz, isolation_width),
            scan=np.array(list(map(_scan_number, records, native_ids)), np.int64),
            native_id=_objects(native_ids),
            ion_mobility=ion_mobility,
            faims_voltage=_finite([record.faims_voltage for record in records]),
            ms3_peaks=_objects([record.ms3_peaks for record in records]),
            is_ion_trap=np.array([record.is_ion_trap for record in records], np.bool_),
        )


def _scan_number(record: Record, native_id: str) -> int:
    return scan_number_in(native_id or record.spectrum_id) if record.scan == NO_SCAN else record.scan


def _problem(record: Record, peak_count: int) -> str:
    """Return why the spectrum cannot be searched, or "" if it can."""
    charges = record.charges or (1,)
    if record.is_negative or min(charges) < 0:
        return "negative ions"
    if not 0 < record.precursor_mz < math.inf:
        return "no precursor"
    if not peak_count:
        return "no peaks"
    if max(charges) > limits.MAX_CHARGE:
        return "charge above the limit"
    if record.precursor_mz * max(charges) > limits.MAX_PRECURSOR_MASS_DA:
        return "precursor mass above the limit"
    return ""


def _per_spectrum(values: Any, count: int, name: str) -> Iterable[Any]:
    if values is None or np.isscalar(values):
        return [values] * count
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} spectra")
    return values


def _row_fields() -> list[str]:
    return [column.name for column in fields(SpectrumBatch) if column.name not in _RAGGED_FIELDS]


def _objects(values: list[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def _finite(values: list[float]) -> Array:
    array = np.array(values, np.float64)
    return np.where(np.isfinite(array), array, np.nan)
