"""Finds the isotope envelopes in the isolation window of each MS2 spectrum.

docs/methods/coisolation.md gives the method. The constants below were chosen for the recall of confident PSMs
on the runs human-hcd and hela_narrow_dia, where it changes little over a wide range of each.
"""

from typing import NamedTuple

from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array

ENVELOPE_COLUMNS = ("priority", "mz", "charge", "fit", "share", "intensity", "isotopes", "scans")
ENVELOPE_CHARGES = 6
ENVELOPE_ISOTOPES = 7
SCALED_ISOTOPES = 4  # the first ones, each of which proposes a height for the envelope

# Averagine: the expected number of atoms per Da that are one neutron heavy, and two.
PLUS_ONE_PER_DA = 5.35e-4
PLUS_TWO_PER_DA = 4.4e-5
ISOTOPE_SPACING_DA = 1.0029  # a little less than that of 13C, because of 15N, 18O and 34S

SAME_PEAK_ERROR = 10e-6  # relative, between the centroids of one ion in different scans
ISOTOPE_ERROR = 14e-6
WINDOW_SLACK_MZ = 0.1  # an isolation window has soft edges
DEFICIT_PENALTY = 2.0  # for each unit of intensity that an envelope predicts and the scans lack
LEAST_UNEXPLAINED = 0.25  # of a monoisotopic peak; a candidate with less only echoes a better one
RIVAL_GAIN = 0.75  # another interpretation of the winner's peaks is offered too, if it gains this much of it
LEAST_GAIN = 0.001  # as a share of the window's ion current
SINGLY_CHARGED_GAIN = 0.6  # every second isotope of charge 2 also fits charge 1
RIVAL_PRIORITY = 0.5
CHARGE_PRIORITY = (0.1, 1.0, 0.7, 0.45, 0.3, 0.2)  # from charge 1


class SurveyPeaks(NamedTuple):
    """The arrays of SurveyExcerpts, with a weight for each survey scan in place of its time."""

    window_mz: Array  # float64 [spectrum, 2]
    weight: Array  # float64 [spectrum, SURVEY_SCANS]: positive for each scan that has peaks
    offsets: Array  # int64
    mz: Array  # float32, ascending within a spectrum
    intensity: Array  # float32, positive
    scan: Array  # uint8


@Kernel
def envelopes(peaks: SurveyPeaks, limit: int) -> Array:
    """Return each spectrum's best `limit` envelopes, as float64 [spectrum, rank, ENVELOPE_COLUMNS].

    They are in descending order of priority, and unfilled ranks hold zeros. `scoring.envelopes.Envelopes`
    describes the columns.
    """
