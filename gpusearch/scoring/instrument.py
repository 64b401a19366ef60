"""An instrument's mass errors, and the tables by which the kernels price them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import ERROR_STEPS, HEAVIEST_WEIGHT, SPREAD_SHIFT, SPREADS_PER_CHARGE, Shapes
from gpusearch.chemistry.masses import UNITS_PER_DA, to_units
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import POINTS_PER_NAT

THETA = 0.55  # ions are not independent, so each counts for less than its odds
MISS_NATS = -1.1  # θ times the log chance that a fragmentation site has no ion
STEPS_PER_SD = 8

_MEAN_RESIDUE_DA = 110.0
_BAND_DA = 0.2  # at high resolution, noise and chance fragments crowd into this much of each Da
_TAIL_DEGREES = 5
_WIDE_DA = 0.45
_LARGEST_ISOTOPE_TOLERANCE_DA = 0.02
_BLUR_DA = 0.004  # 0.004 to 0.006 did equally well on bcereus_hcd and human_qeplus_hcd


@dataclass(frozen=True)
class Errors:
    """Standard deviations grow in a straight line with m/z."""

    da: float
    ppm: float

    @classmethod
    def guess(cls, tolerance: Tolerance, share: float) -> "Errors":
        return cls(tolerance.da * share, tolerance.ppm * share)

    def sd_at(self, mz: Array) -> Array:
        return self.da + self.ppm * mz / 1e6


class Bias(NamedTuple):
    """The systematic mass errors of a file: measured less true."""

    precursor_ppm: float = 0.0
    fragment_da: float = 0.0
    fragment_ppm: float = 0.0

    def fragment_da_at(self, mz: float) -> float:
        return self.fragment_da + self.fragment_ppm * mz / 1e6


@dataclass(frozen=True)
class Instrument:
    precursor_tol: Tolerance
    fragment_tol: Tolerance
    max_isotope: int
    precursor_errors: Errors
    fragment_errors: Errors
    isotope_odds: tuple[float, ...]  # of the isotope errors 0, 1, 2...; the last stands for all higher
    bias: dict[str | None, Bias] = field(default_factory=dict)  # by file; None stands for those not listed

    @classmethod
    def assumed(cls, precursor_tol: Tolerance, fragment_tol: Tolerance, max_isotope: int = 2) -> "Instrument":
        """Guess the errors from the tolerances alone."""
        errors = Errors.guess(precursor_tol, 0.4), Errors.guess(fragment_tol, 0.28)
        return cls(precursor_tol, fragment_tol, max_isotope, *errors, (1.0, 0.2, 0.06))

    @property
    def isotope_tolerance_da(self) -> float:
        """The tolerance for deisotoping, or 0 where the resolution does not allow it."""
        if not self.fragment_tol.is_high_resolution:
            return 0.0
        return float(min(self.fragment_tol.da_at(1000.0) / 3, _LARGEST_ISOTOPE_TOLERANCE_DA))

    @property
    def shift_sd_da(self) -> float:
        """The error of a mass shift: that of the precursor or of a pair of fragments, whichever is less."""
        mz = np.array(800.0)
        return max(
            min(2 * float(self.precursor_errors.sd_at(mz)), 1.5 * float(self.fragment_errors.sd_at(mz))),
            0.003,
        )

    def blurred(self) -> "Instrument":
        """Return the instrument as a search on a grid of masses should take it.

        A path on the grid carries the rounding of its residues, and the precursor's error, which sets the
        y ions off from the b ions. Both exceed an Orbitrap's fragment error, and would lose true ions.
        """
        errors = Errors(float(np.hypot(self.fragment_errors.da, _BLUR_DA)), self.fragment_errors.ppm)
        tolerance = max(self.fragment_tol, Tolerance(5 * _BLUR_DA, "Da"), key=lambda one: one.da_at(700.0))
        return replace(self, fragment_errors=errors, fragment_tol=tolerance)

    def is_wide_at(self, mass_da: Array) -> Array:
        """Whether the precursor's windows for neighbouring isotopes would run together."""
        return np.asarray(self.precursor_tol.da_at(mass_da) > _WIDE_DA)

    def bias_of(self, files: Array) -> Array:
        usual = self.bias.get(None, Bias())
        return np.array([self.bias.get(file, usual) for file in files]).reshape(-1, 3)

    def shapes(self) -> Shapes:
        """A peak of weight w is the ion or is noise: it gives θ · log(1 + exp(w) · pdf(error) / pdf(0))."""
        bucket_da = (1 << SPREAD_SHIFT) / UNITS_PER_DA
        mz = np.tile((np.arange(SPREADS_PER_CHARGE) + 0.5) * bucket_da, 3)
        charge = np.repeat([1, 2, 3], SPREADS_PER_CHARGE)
        typical_sd = float(self.fragment_errors.sd_at(np.array(700.0)))
        bin_shift = int(np.clip(np.log2(typical_sd * UNITS_PER_DA * 0.9), 7, 13))
        bin_da = (1 << bin_shift) / UNITS_PER_DA
        sd = np.hypot(self.fragment_errors.sd_at(mz) * charge, bin_da / 3)
        tolerance = self.fragment_tol.da_at(mz + bucket_da / 2) * charge
        reach = np.clip(np.minimum(tolerance, 6 * sd), bin_da, 2.0)
        band = min(_BAND_DA + 4 * typical_sd, 1.0)
        bonus = np.log(_MEAN_RESIDUE_DA * band / (sd * np.sqrt(2 * np.pi)))
        weight = np.arange(HEAVIEST_WEIGHT + 1)[:, None] / POINTS_PER_NAT
        bump = THETA * np.logaddexp(0, weight - falloff_nats())
        return Shapes(
            to_units(reach), sharpness(sd), to_points(bonus), to_points(bump).astype(np.uint8), bin_shift,
            int(to_points(MISS_NATS)),
        )  # fmt: skip


def falloff_nats() -> Array:
    """Return -log pdf(error) / pdf(0) for each step of error. The pdf is Student's t, for its heavy tails."""
    error = (np.arange(ERROR_STEPS) + 0.5) / STEPS_PER_SD
    return (_TAIL_DEGREES + 1) / 2 * np.log1p(error**2 / _TAIL_DEGREES)


def sharpness(sd_da: Array) -> Array:
    return np.clip(np.rint(STEPS_PER_SD / sd_da), 1, 1 << 15).astype(np.int32)


def to_points(nats: Array | float) -> Array:
    return np.rint(np.asarray(nats) * POINTS_PER_NAT).astype(np.int32)
