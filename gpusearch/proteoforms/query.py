"""A spectrum made ready for the search."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.proteoforms.complements import infer_mass
from gpusearch.proteoforms.evidence import Evidence, weigh_peaks
from gpusearch.proteoforms.spectrum import HEAVIEST_DA, MassSpectrum, Precursor

_LIGHTEST_DA = 100.0
_LIGHTEST_LOSS_DA = 35.0  # what lies closer to the precursor is the precursor, less water or ammonia
_MOST_HEAVIER = 0.5  # of the peaks; a precursor with more above it is an isolation target, not a mass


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
    return bool(heavier <= _MOST_HEAVIER * len(spectrum.masses))
