"""Takes the peaks that a peptide explains out of its spectrum, to leave those of co-isolated peptides."""

from dataclasses import replace

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import IonTypes, Pairs
from gpusearch.backends.interface.explain import PPM_SHIFT, PeakLists, explain
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.scoring.scorer import Scorer
from gpusearch.spectra.excerpts import ragged_rows
from gpusearch.spectra.stored import StoredSpectra

_TOLERANCE_IN_SD = 4.0
_HIGHEST_FRAGMENT_CHARGE = 4
_LINE_UNITS = np.array([UNITS_PER_DA, (1 << PPM_SHIFT) / 1e6])  # of an intercept in Da, and a slope in ppm


def without_explained_peaks(
    backend: Backend, scorer: Scorer, spectra: StoredSpectra, rows: Array, peptides: Pairs, charge: Array
) -> StoredSpectra:
    """Return all the spectra, with those of `rows` less the peaks of one peptide each, of this charge."""
    instrument = scorer.instrument
    errors, tolerance = instrument.fragment_errors, instrument.fragment_tol
    # Of the measured errors and the tolerance, the narrower at a typical m/z holds.
    reach = min(
        (_TOLERANCE_IN_SD * errors.da, _TOLERANCE_IN_SD * errors.ppm),
        (tolerance.da, tolerance.ppm),
        key=lambda line: line[0] + line[1] * 700e-6,
    )
    peaks, offsets = ragged_rows(spectra.peaks.offsets, rows)
    bias = instrument.bias_of(spectra.file[rows])[:, 1:]
    lists = PeakLists(
        spectra.peaks.mz[peaks],
        offsets,
        *(np.rint(_LINE_UNITS * line).astype(np.int32) for line in (bias, reach)),
    )
    # At low resolution every charge that is tried also takes many peaks of other peptides by chance.
    highest = charge if tolerance.is_high_resolution else np.minimum(charge - 1, 2)
    max_charge = np.clip(highest, 1, _HIGHEST_FRAGMENT_CHARGE).astype(np.int32)
    types = scorer.model.ion_types
    series = IonTypes(*(column[types.charge == 1] for column in types))
    is_kept = np.ones(len(spectra.peaks.mz), np.bool_)
    is_kept[peaks] = ~backend.run(explain, lists, peptides, max_charge, series)
    return replace(spectra, peaks=spectra.peaks.keeping(is_kept))
