"""Reads spectra as neutral masses, from msalign or from any format that `read_spectra` takes."""

import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gpusearch.chemistry.masses import PROTON
from gpusearch.errors import InputError, InputWarning
from gpusearch.proteoforms.deconvolution import clean_centroids, deconvolve
from gpusearch.proteoforms.msalign import read_msalign
from gpusearch.proteoforms.spectrum import Centroids, MassSpectrum, StoredCentroids
from gpusearch.sniff import format_of
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.binary_formats import binary_format
from gpusearch.spectra.read import expand_sources, stream_spectra
from gpusearch.spool import RecordSpool
from gpusearch.textio import text_chunks

DECONVOLVED = {"neutral": 0.0, "mh": PROTON}  # what each convention adds to the neutral mass

_MSALIGN_KEY = re.compile(rb"^[ \t]*PRECURSOR_(?:MASS|MZ|CHARGE)[ \t]*=", re.IGNORECASE | re.MULTILINE)
_HIGHEST_USUAL_MZ = 6000.0


def read_mass_spectra(sources: Any, deconvolved: str | None = None) -> Iterator[MassSpectrum]:
    """Yield every MS2 spectrum. Peaks are deconvolved, unless they are msalign or `deconvolved` is given."""
    spool = RecordSpool[Centroids]()
    for source in expand_sources(_with_msalign_files(sources)):
        if isinstance(source, str) and _is_msalign(source):
            spectra = list(read_msalign(source))
            if not spectra:
                warnings.warn(f"{source}: holds no MS2 spectra", InputWarning, stacklevel=2)
            yield from spectra
            continue
        for batch in stream_spectra(source, centroid=not deconvolved, ms1=False):
            if not deconvolved:
                _refuse_masses(batch)
            yield from (_mass_spectrum(batch, row, deconvolved, spool) for row in range(len(batch)))


def _with_msalign_files(sources: Any) -> Any:
    """Replace a folder by its msalign files, if it has any: its other spectra are their raw data."""
    if isinstance(sources, str | os.PathLike) and os.path.isdir(sources):
        names = sorted(name for name in os.listdir(sources) if _named_msalign(name) and name[0] != ".")
        names = [name for name in names if not name.lower().removesuffix(".gz").endswith("_ms1.msalign")]
        return [os.path.join(sources, name) for name in names] or sources
    if isinstance(sources, Iterable) and not isinstance(sources, str | bytes | Mapping | SpectrumBatch):
        return [_with_msalign_files(source) for source in sources]
    return sources


def _named_msalign(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(".msalign")


def _is_msalign(file: str) -> bool:
    if not os.path.isfile(file):  # a pipe can be read only once
        return _named_msalign(file)
    if binary_format(file):
        return False
    head = next((chunk for chunk in text_chunks(file) if not chunk.isspace()), b"")
    if format_of(head) not in ("msalign", "MGF") or b"PEPMASS" in head.upper():
        return False
    return _named_msalign(file) or _MSALIGN_KEY.search(head) is not None


def _refuse_masses(batch: SpectrumBatch) -> None:
    """Refuse peaks that seem to be masses. Real m/z this high need a high precursor m/z, as in native MS."""
    high = np.count_nonzero(batch.mz > _HIGHEST_USUAL_MZ)
    if high > 0.1 * len(batch.mz) and not np.any(batch.precursor_mz > _HIGHEST_USUAL_MZ / 3):
        raise InputError(
            f"{batch.file[0] or 'the spectra'}: {high / len(batch.mz):.0%} of the peaks lie above m/z "
            f"{_HIGHEST_USUAL_MZ:.0f}, so they seem to be masses; give --deconvolved neutral or mh"
        )


def _mass_spectrum(
    batch: SpectrumBatch, row: int, deconvolved: str | None, spool: RecordSpool[Centroids]
) -> MassSpectrum:
    masses, intensity = batch.peaks(row)
    problem = "" if batch.problem[row] == "no precursor" else batch.problem[row]
    mz, charge = float(batch.precursor_mz[row]), (*batch.charges[row], 0)[0]
    centroids = None
    if deconvolved:
        masses = masses - DECONVOLVED[deconvolved]
    elif not problem and (peaks := clean_centroids(masses, intensity)):
        masses, intensity = deconvolve(peaks, charge)
        centroids = StoredCentroids(spool, spool.append(peaks))
    elif not problem:
        masses, intensity = np.zeros((2, 0))
    mass = (mz - PROTON) * charge if charge > 0 else math.nan
    if deconvolved and not charge:
        mass = mz - DECONVOLVED[deconvolved]
    return MassSpectrum(
        file=batch.file[row],
        spectrum_index=int(batch.spectrum_index[row]),
        spectrum_id=batch.spectrum_id[row],
        charge=charge,
        precursor_mz=mz,
        retention_time=float(batch.retention_time[row]),
        fragmentation=batch.fragmentation[row],
        masses=masses,
        intensity=intensity.astype(np.float64),
        precursor_mass=mass,
        monoisotopic=bool(deconvolved) and charge <= 1,
        problem=problem,
        centroids=centroids,
    )
