"""A spectrum prepared for the search: its weighted peaks and its precursor."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.proteoforms.complements import infer_mass
from gpusearch.proteoforms.evidence import PeakEvidence, weigh_peaks
from gpusearch.proteoforms.spectrum import HEAVIEST_DA, MassSpectrum, PrecursorMass

_LIGHTEST_DA = 100.0
_LIGHTEST_LOSS_DA = 35.0  # a peak closer to the precursor is the precursor, or its loss of water or ammonia
# A precursor mass is ignored if a larger share of the peaks is heavier. Charge 1 often means unknown.
_MOST_HEAVIER, _MOST_HEAVIER_AT_CHARGE_1 = 0.5, 0.05


class TopdownTolerances(NamedTuple):
    precursor: Tolerance
    fragment: Tolerance
    max_isotope: int


class PreparedSpectrum(NamedTuple):
    evidence: PeakEvidence
    precursor: PrecursorMass | None
    measured: bool  # False where the precursor's mass is missing, or inferred from the fragments


def prepare(
    spectrum: MassSpectrum, tolerances: TopdownTolerances, mass_given: bool = False, error_ppm: float = 0.0
) -> PreparedSpectrum:
    """Weigh the spectrum's peaks. A missing or implausible precursor mass is inferred from the fragments."""
    masses, mass = spectrum.masses, spectrum.precursor_mass
    measured = _LIGHTEST_DA < mass <= HEAVIEST_DA and (mass_given or _is_plausible(spectrum))
    kept = (masses > _LIGHTEST_DA) & (masses < (mass - _LIGHTEST_LOSS_DA if measured else HEAVIEST_DA))
    evidence = weigh_peaks(
        masses[kept], spectrum.intensity[kept], spectrum.fragmentation, tolerances.fragment, error_ppm
    )
    if measured:
        precursor = PrecursorMass.of(
            mass, spectrum.monoisotopic, tolerances.precursor, tolerances.max_isotope
        )
        return PreparedSpectrum(evidence, precursor, True)
    inferred = infer_mass(evidence)
    # Either fragment of a pair may be a hydrogen or an isotope off.
    return PreparedSpectrum(
        evidence, PrecursorMass.of(inferred, True, tolerances.precursor, 1) if inferred else None, False
    )


def _is_plausible(spectrum: MassSpectrum) -> bool:
    heavier = np.count_nonzero(spectrum.masses > spectrum.precursor_mass + _LIGHTEST_LOSS_DA)
    share = _MOST_HEAVIER if spectrum.charge > 1 else _MOST_HEAVIER_AT_CHARGE_1
    return bool(heavier <= share * len(spectrum.masses))
