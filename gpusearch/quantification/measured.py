"""What is measured in one run, whether from MS1 peaks or from reporter ions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.spool import RecordSpool

_CHARGES = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class PrecursorKeys(ColumnTable):
    peptidoform: Array = column(np.int32, "Its row in `Identifications.peptidoforms`.")
    charge: Array = column(np.int8, "The precursor's charge.")
    channel: Array = column(np.int8, "Its SILAC or dimethyl channel, or 0.")

    @property
    def ion(self) -> Array:
        """A number for the peptidoform and the charge, which the channels of a precursor share."""
        return self.peptidoform.astype(np.int64) * _CHARGES + self.charge

    @property
    def key(self) -> Array:
        """A number for the peptidoform, the charge and the channel."""
        return self.ion * 4 + self.channel


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPrecursors(PrecursorKeys):
    """Sorted by `key`. NaN stands for what was not measured."""

    retention_time: Array = column(np.float32, "The apex of its peak, or else the time of a PSM, in seconds.")
    intensity: Array = column(np.float32, "The area of its peak, or the sum of its reporter ions.")
    transferred: Array = column(np.bool_, "Whether the run has no PSM of this peptidoform and charge.")
    spectra: Array = column(np.int32, "The number of its PSMs in the run.")
    peak_start: Array = column(np.float32, "The start of its peak, in seconds.")
    peak_end: Array = column(np.float32, "The end of its peak, in seconds.")
    peak_width: Array = column(np.float32, "The full width of its peak at half height, in seconds.")
    transfer_q_value: Array = column(np.float32, "The q-value of a peak that was found without a PSM.")
    purity: Array = column(np.float32, "With isobaric tags, the highest precursor purity among its spectra.")


class MeasuredRun(NamedTuple):
    precursors: MeasuredPrecursors
    reporters: Array  # float32 [precursor, channel], corrected; it has no columns without isobaric tags

    def by_assay(self, assay_of_channel: Array) -> tuple[Array, Array, Array]:
        """Return the ion, the assay and the intensity of each value that belongs to a sample."""
        if self.reporters.shape[1]:
            row, channel = np.nonzero(self.reporters > 0)
            intensity = self.reporters[row, channel]
        else:
            row = np.flatnonzero(self.precursors.intensity > 0)
            channel, intensity = self.precursors.channel[row], self.precursors.intensity[row]
        assay = assay_of_channel[channel]
        return self.precursors.ion[row[assay >= 0]], assay[assay >= 0], intensity[assay >= 0]


@dataclass(frozen=True, eq=False)
class Measurements:
    runs: RecordSpool[MeasuredRun]  # in the order of the design
    channels: Sequence[str]  # the names of the MS1 channels, or of the columns of `reporters`
    assay_of: Array  # [run, channel]: the index in `Design.assays`, or -1
    named_as: Array  # for each peptidoform, the one that it is quantified as: itself, unless they are one ion
    notes: list[str]


def ion_parts(ion: Array) -> tuple[Array, Array]:
    """Return the peptidoform and the charge."""
    return np.divmod(ion, _CHARGES)


def largest_of_each(key: Array, size: Array) -> Array:
    """Return the row of the largest size for each distinct key, in the order of the keys. NaN is smallest."""
    order = np.lexsort((-size, key))
    return order[np.unique(key[order], return_index=True)[1]]


def pairs_within(first: Array, second: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the indices of all pairs of values, one from each array, that differ by at most `tolerance`."""
    order = np.argsort(second, kind="stable")
    low = np.searchsorted(second[order], first - tolerance)
    counts = np.searchsorted(second[order], first + tolerance, side="right") - low
    of_first = np.repeat(np.arange(len(first)), counts)
    return of_first, order[np.arange(len(of_first)) + (low - np.cumsum(counts) + counts)[of_first]]
