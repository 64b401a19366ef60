"""The isotope envelopes that the MS1 scans show in the isolation windows of MS2 spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.excerpts import offsets_of, ragged_rows


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Isotope envelopes. Spectrum i has those at `offsets[i]:offsets[i + 1]`, best first.

    Where the monoisotopic peak or the charge is in doubt, both envelopes are listed. They then claim the
    same peaks, so the shares of a spectrum can add up to more than 1.
    """

    offsets: Array  # int64
    mz: Array  # float64: the monoisotopic m/z, averaged over the isotopes and the scans
    charge: Array  # int8, from 1 to 6
    fit: Array  # float32: the cosine between the isotope peaks and the averagine pattern
    share: Array  # float32: the part of the window's ion current that the envelope explains
    intensity: Array  # float32: summed over the isotopes, and averaged over the scans
    isotopes: Array  # int8: the number of isotope peaks, from 2 to 7
    scans: Array  # int8: the number of survey scans that have both of the first two isotopes, from 0 to 4
    priority: Array  # float32: the share, discounted for what makes an identification less likely

    def __len__(self) -> int:
        return len(self.mz)

    @property
    def spectrum(self) -> Array:
        """The row of each envelope's spectrum in the batch."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @classmethod
    def none(cls, spectra: int) -> "Envelopes":
        """Return the envelopes of spectra that have no MS1 scans."""
        return cls(np.zeros(spectra + 1, np.int64), *(np.zeros(0, np.int8) for _ in fields(cls)[1:]))

    @classmethod
    def concatenate(cls, parts: Sequence["Envelopes"]) -> "Envelopes":
        columns = (np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)[1:])
        return cls(offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])), *columns)

    def of_spectra(self, rows: Array) -> "Envelopes":
        listed, offsets = ragged_rows(self.offsets, rows)
        return Envelopes(offsets, *(getattr(self, one.name)[listed] for one in fields(self)[1:]))

    def keeping(self, is_kept: Array) -> "Envelopes":
        offsets = np.append(0, np.cumsum(is_kept))[self.offsets]
        return Envelopes(offsets, *(getattr(self, one.name)[is_kept] for one in fields(self)[1:]))
