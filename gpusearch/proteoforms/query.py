"""A spectrum made ready for the search."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.proteoforms.complements import infer_mass
from gpusearch.proteoforms.evidence import Evidence, weigh_peaks
from gpusearch.proteoforms.spectrum import HEAVIEST_DA, MassSpectrum, Precursor

_LIGHTEST_DA = 100.0
_LIGHTEST_LOSS_DA = 35.0  # what lies closer to the precursor is the precursor, less water or ammonia
# With more of the peaks above it, a precursor is no mass. Charge 1 often stands for an unknown charge.
_MOST_HEAVIER, _MOST_HEAVIER_AT_CHARGE_1 = 0.5, 0.05


class Accuracy(NamedTuple):
    precursor: Tolerance
    fragment: Tolerance
    max_isotope: int


class Query(NamedTuple):
    evidence: Evidence
    precursor: Precursor | None
    measured: bool  # False where the precursor's mass is missing, or inferred from the fragments


def prepare(
    spectrum: MassSpectrum, accuracy: Accuracy, mass_given: bool = False, error_ppm: float = 0.0
) -> Query:
    masses, mass = spectrum.masses, spectrum.precursor_mass
    measured = _LIGHTEST_DA < mass <= HEAVIEST_DA and (mass_given or _is_plausible(spectrum))
    kept = (masses > _LIGHTEST_DA) & (masses < (mass - _LIGHTEST_LOSS_DA if measured else HEAVIEST_DA))
    evidence = weigh_peaks(
        masses[kept], spectrum.intensity[kept], spectrum.fragmentation, accuracy.fragment, error_ppm
    )
    if measured:
        precursor = Precursor.of(mass, spectrum.monoisotopic, accuracy.precursor, accuracy.max_isotope)
        return Query(evidence, precursor, True)
    inferred = infer_mass(evidence)
    # Either fragment of a pair may be a hydrogen or an isotope off.
    return Query(evidence, Precursor.of(inferred, True, accuracy.precursor, 1) if inferred else None, False)


def _is_plausible(spectrum: MassSpectrum) -> bool:
    heavier = np.count_nonzero(spectrum.masses > spectrum.precursor_mass + _LIGHTEST_LOSS_DA)
    share = _MOST_HEAVIER if spectrum.charge > 1 else _MOST_HEAVIER_AT_CHARGE_1
    return bool(heavier <= share * len(spectrum.masses))
