"""A spectrum of neutral masses, and what is known of its precursor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.spool import RecordSpool

AVERAGINE_STEP = 1.00235  # the spacing in Da of a protein's isotope peaks
HEAVIEST_DA = 500_000.0

_DA_PER_ISOTOPE = 1600.0  # the most abundant isotope moves up by one for each such mass
_NULL_SPAN_DA = 10_000.0  # the range of masses that an unrelated precursor could have had
NEAR_MISS_DA = 0.25  # deconvolution of a weak precursor often errs by more than the instrument
_NEAR_MISS_SHARE = 0.1  # the share of precursors that miss the tolerance by up to NEAR_MISS_DA


class Centroids(NamedTuple):
    """A spectrum's raw peaks."""

    mz: Array  # ascending
    intensity: Array  # positive


class StoredCentroids(NamedTuple):
    """Raw peaks, which wait on disk until the spectrum has a match."""

    spool: RecordSpool[Centroids]
    row: int
    error_ppm: float = 0.0  # by which their m/z are too high

    def load(self) -> Centroids:
        mz, intensity = self.spool[self.row]
        return Centroids(mz / (1 + self.error_ppm / 1e6), intensity)


@dataclass(frozen=True)
class MassSpectrum:
    file: str
    spectrum_index: int
    spectrum_id: str
    charge: int  # 0 where unknown
    precursor_mz: float
    retention_time: float
    fragmentation: str  # "" where unknown
    masses: Array  # neutral and monoisotopic, ascending
    intensity: Array
    precursor_mass: float  # neutral; NaN where unknown
    monoisotopic: bool  # False where the precursor's mass comes from any peak of its envelope
    problem: str = ""  # why the spectrum cannot be searched
    centroids: StoredCentroids | None = None  # None if the file was already deconvolved

    @property
    def content(self) -> bytes:
        """All that the search uses of the spectrum, as a key that breaks ties whatever the input's order."""
        precursor = [self.precursor_mass, self.charge, self.monoisotopic]
        numbers = np.concatenate([self.masses, self.intensity, precursor])
        return numbers.tobytes() + f"{self.fragmentation} {self.problem}".encode()


class PrecursorMass(NamedTuple):
    """A measured mass that lies `lowest` to `highest` isotopes above the proteoform's."""

    mass_da: float
    tolerance_da: float
    lowest: int
    highest: int
    log_shares: Array  # the log prior probability of each of those isotope errors

    @classmethod
    def of(
        cls, mass_da: float, monoisotopic: bool, tolerance: Tolerance, max_isotope: int
    ) -> "PrecursorMass":
        tallest = 0 if monoisotopic else round(mass_da / _DA_PER_ISOTOPE)
        errors = np.arange(-max_isotope, tallest + max_isotope + 1)
        shares = 0.35 ** np.maximum(-errors, errors - tallest).clip(0)
        log_shares = np.log(shares / shares.sum())
        return cls(mass_da, tolerance.da_at(mass_da), -max_isotope, tallest + max_isotope, log_shares)

    @property
    def span_da(self) -> tuple[float, float]:
        """The lightest and the heaviest proteoform that could have given this measurement."""
        slack = max(self.tolerance_da, NEAR_MISS_DA)
        return (
            self.mass_da - self.highest * AVERAGINE_STEP - slack,
            self.mass_da - self.lowest * AVERAGINE_STEP + slack,
        )

    @property
    def best_log_odds(self) -> float:
        return float(self.log_shares.max()) + math.log(_NULL_SPAN_DA / (2 * self.tolerance_da))

    @property
    def likeliest_da(self) -> float:
        return self.mass_da - (self.lowest + self.highest) * AVERAGINE_STEP

    def allows(self, mass_da: float) -> bool:
        low, high = self.span_da
        return low <= mass_da <= high

    def log_odds(self, masses_da: Array, may_miss: Array | bool) -> Array:
        """Return the log odds of this measurement from a proteoform of each mass, against chance.

        Where `may_miss` is set, an error beyond the tolerance is allowed, up to NEAR_MISS_DA.
        """
        isotopes = np.rint((self.mass_da - masses_da) / AVERAGINE_STEP).clip(self.lowest, self.highest)
        error = np.abs(self.mass_da - masses_da - isotopes * AVERAGINE_STEP)
        closeness = 1.25 - 0.5 * error / self.tolerance_da
        density = (error <= self.tolerance_da) * closeness * (1 - _NEAR_MISS_SHARE) / (2 * self.tolerance_da)
        density += (may_miss & (error <= NEAR_MISS_DA)) * (_NEAR_MISS_SHARE / (2 * NEAR_MISS_DA))
        with np.errstate(divide="ignore"):
            return self.log_shares[isotopes.astype(np.int64) - self.lowest] + np.log(density * _NULL_SPAN_DA)


def merge_close(values: Array, intensity: Array, widths: Array) -> tuple[Array, Array]:
    """Join ascending values that lie within their width of the one before; intensities add up."""
    if len(values) < 2:
        return values, intensity
    group = np.concatenate([[0], np.cumsum(np.diff(values) > widths[1:])])
    weights = np.maximum(intensity.astype(np.float64), 1e-9)
    summed = np.bincount(group, weights)
    return np.bincount(group, values * weights) / summed, summed
