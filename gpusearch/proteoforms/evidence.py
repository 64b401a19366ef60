"""The log odds of each peak as each ion type, and the score of a set of explained peaks."""

import math
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, HYDROGEN, WATER
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.proteoforms.spectrum import AVERAGINE_STEP, merge_close

UNITS_PER_NAT = 8  # weights and costs are integers, so that ties are exact
IONS = "abcyz"
PREFIX_IONS = 3  # a, b and c are the N-terminal ions
# A neutral fragment's mass less that of its residues; z is the radical.
ION_OFFSETS = np.array([-CARBON_MONOXIDE, 0.0, AMMONIA, WATER, WATER - AMMONIA + HYDROGEN])
MOST_PEAKS = 2000

# Each ion type's share of the explained peaks. Those with `_MAIN_ION_SHARE` or more are the main ion types.
_COLLISIONAL = (0.03, 0.45, 0.01, 0.50, 0.01)
_ELECTRON = (0.02, 0.03, 0.45, 0.08, 0.42)
_ANY = (0.03, 0.22, 0.25, 0.26, 0.24)
_SHARES = {"cid": _COLLISIONAL, "hcd": _COLLISIONAL, "etd": _ELECTRON, "ecd": _ELECTRON}
_MAIN_ION_SHARE = 0.2
_STEPS = np.arange(-2, 3)  # the isotope or hydrogen errors that a peak may have
_HYDROGEN_TRANSFERS = {("c", -1): 0.15, ("z", 1): 0.35}  # the shares of c-1 and z+1 ions

_RESIDUE_DA = 110.0
_DENSITY_WINDOW_DA = 300.0  # the density of peaks is measured this far on either side
_TYPICAL_ODDS = 0.35  # the prior odds that a peak of a good spectrum is explained
_EXPLAINED_SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.26, 0.4, 0.55, 0.75])
_MOST_UNITS = 12 * UNITS_PER_NAT


class IonAssignments(NamedTuple):
    """Possible assignments of peaks to ion types.

    Ion type t has the rows `offsets[t]:offsets[t + 1]`, by ascending mass.
    """

    offsets: Array
    mass_da: Array  # the summed mass of the fragment's residues
    tolerance_da: Array
    weight: Array  # int32 log odds, in 1 / UNITS_PER_NAT
    peak: Array  # int32 index of the peak

    def where(self, kept: Array) -> "IonAssignments":
        offsets = np.concatenate([[0], np.cumsum(kept)])[self.offsets]
        return IonAssignments(offsets, *(column[kept] for column in self[1:]))

    @property
    def ion(self) -> Array:
        return np.repeat(np.arange(len(IONS)), np.diff(self.offsets))


class PeakEvidence(NamedTuple):
    """A spectrum's peaks, and three sets of their possible assignments."""

    masses: Array  # the neutral masses, with charge states merged
    intensity: Array
    assignments: (
        IonAssignments  # every ion type, also up to two isotopes or hydrogens off: these give the score
    )
    exact: IonAssignments  # b, c, y and z ions with no such error: these are the reported fragments
    main_ions: (
        IonAssignments  # the main ion types with no such error: these find candidates and localise sites
    )

    def score(self, weights: Array) -> float:
        """Return the log odds of a proteoform that explains peaks of these weights, and no other peak.

        A share f of the peaks are its ions and the rest are noise; f is unknown, and averaged over.
        """
        ratios = np.expm1(weights / UNITS_PER_NAT) / _TYPICAL_ODDS
        odds = _EXPLAINED_SHARES / (1 - _EXPLAINED_SHARES)
        logs = np.log1p(odds[:, None] * ratios).sum(axis=1) + len(self.masses) * np.log1p(-_EXPLAINED_SHARES)
        top = logs.max()
        return float(top + math.log(np.exp(logs - top).sum() / len(logs)))


def weigh_peaks(
    masses: Array, intensity: Array, fragmentation: str, tolerance: Tolerance, error_ppm: float = 0.0
) -> PeakEvidence:
    """Return the log odds of each peak as each ion type.

    `masses` are neutral and ascending, and are too high by `error_ppm`. If the fragmentation is unknown, b,
    c, y and z are all main ion types.
    """
    masses, intensity = merge_close(masses, intensity, tolerance.da_at(masses) * 0.7)
    strongest = np.sort(np.argsort(-intensity, kind="stable")[:MOST_PEAKS])
    masses, intensity = masses[strongest], intensity[strongest]
    shares = np.array(_SHARES.get(fragmentation, _ANY))
    steps, chances = _isotope_errors(masses)
    odds = shares[:, None, None] * chances * _odds_of_peaks(masses, intensity, tolerance)
    weight = np.minimum(np.rint(np.log1p(odds) * UNITS_PER_NAT), _MOST_UNITS).astype(np.int32)
    fragment = masses / (1 + error_ppm / 1e6) - steps[:, :, None]

    ion, variant, peak = np.nonzero(weight > UNITS_PER_NAT // 2)
    order = np.lexsort((fragment[ion, variant, peak], ion))
    ion, variant, peak = ion[order], variant[order], peak[order]
    fragment = fragment[ion, variant, peak]
    assignments = IonAssignments(
        np.searchsorted(ion, np.arange(len(IONS) + 1)),
        fragment - ION_OFFSETS[ion],
        tolerance.da_at(fragment),
        weight[ion, variant, peak],
        peak.astype(np.int32),
    )
    main_ions = assignments.where((_STEPS[variant] == 0) & (shares[ion] >= _MAIN_ION_SHARE))
    return PeakEvidence(masses, intensity, assignments, _exact_assignments(masses, tolerance), main_ions)


def _isotope_errors(masses: Array) -> tuple[Array, Array]:
    """Return the isotope and hydrogen errors in Da [ion, step], and their probability [ion, step, peak]."""
    miscounted = np.minimum(0.22, 0.005 + (masses / 10_000) ** 1.5 / 2)  # deconvolution errs on heavy ions
    plain = np.array(
        [miscounted**2, miscounted, 1 - 2 * (miscounted + miscounted**2), miscounted, miscounted**2]
    )
    steps, chances = np.tile(_STEPS * AVERAGINE_STEP, (len(IONS), 1)), np.tile(plain, (len(IONS), 1, 1))
    for (name, step), share in _HYDROGEN_TRANSFERS.items():
        ion, side = IONS.index(name), np.flatnonzero(np.sign(_STEPS) == step)
        steps[ion, side] += step * (HYDROGEN - AVERAGINE_STEP)
        chances[ion, side] += share * plain[side - step]
    return steps, chances


def _odds_of_peaks(masses: Array, intensity: Array, tolerance: Tolerance) -> Array:
    """Return, for each peak, the odds that it is a real ion and not noise, given that it matches one."""
    count = len(masses)
    if not count:
        return np.zeros(0)
    neighbours = (
        np.searchsorted(masses, masses + _DENSITY_WINDOW_DA)
        - np.searchsorted(masses, masses - _DENSITY_WINDOW_DA)
        - 1
    )
    expected = count * 2 * _DENSITY_WINDOW_DA / max(masses[-1], 2000.0)
    crowding = (neighbours + 0.5 * expected + 2) / (1.5 * expected + 2)
    # Light fragments of any protein keep close to the same fractional masses, so they coincide more often.
    clustering = np.maximum(1.0, 150 / np.sqrt(masses))
    chance = np.minimum(2 * tolerance.da_at(masses) * clustering * crowding / _RESIDUE_DA, 1.0)
    ascending = np.sort(intensity)
    rank = (np.searchsorted(ascending, intensity) + np.searchsorted(ascending, intensity, "right")) / 2
    return _TYPICAL_ODDS * (0.4 + 1.2 * rank / count) / chance


def _exact_assignments(masses: Array, tolerance: Tolerance) -> IonAssignments:
    count, types = len(masses), len(IONS) - 1
    return IonAssignments(
        np.arange(-1, types + 1).clip(0) * count,
        (masses - ION_OFFSETS[1:, None]).ravel(),
        np.tile(tolerance.da_at(masses), types),
        np.full(count * types, 2 * UNITS_PER_NAT, np.int32),
        np.tile(np.arange(count, dtype=np.int32), types),
    )
