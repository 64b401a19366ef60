"""Simulated runs with survey scans and co-isolated peptides. They show that things work, not how well."""

import base64
import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.scoring.simulation import Random, simulate_spectra
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.record import Record, SurveyScan
from gpusearch.spectra.survey import with_survey_excerpts

_CYCLE_S = 40.0  # so long that a spectrum has no survey scans but its own two
_DA_PER_HEAVY_ATOM = 1800


@dataclass(frozen=True)
class SimulatedIon:
    """A peptide in an isolation window."""

    peptide: str  # ProForma
    charge: int = 2
    abundance: float = 1.0  # scales both its isotope envelope and its fragments

    @property
    def mz(self) -> float:
        return Peptidoform.parse(self.peptide).mass_da / self.charge + PROTON


@dataclass(frozen=True)
class SimulatedRun:
    """Scans in order of time. Each MS2 spectrum lies between two survey scans, and may be edited in place."""

    scans: list[Record | SurveyScan]

    @property
    def spectra(self) -> list[Record]:
        return [scan for scan in self.scans if isinstance(scan, Record)]

    def batch(self) -> SpectrumBatch:
        return SpectrumBatch.from_records(list(with_survey_excerpts(map(copy, self.scans), "")))

    def write_mzml(self, path: Path) -> Path:
        spectra = "".join(_mzml_spectrum(index, scan) for index, scan in enumerate(self.scans))
        path.write_text(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0"><run id="simulated">\n'
            f'<spectrumList count="{len(self.scans)}">\n{spectra}</spectrumList></run></mzML>\n'
        )
        return path


def coisolated_groups(
    peptides: Iterable[str], size: int, width_mz: float = 4.0, falloff: float = 0.5
) -> list[list[SimulatedIon]]:
    """Group doubly charged peptides by `size`, so that a window centred on the first holds the others.

    Each is `falloff` times as abundant as the one before. Peptides that fit no group are left out.
    """
    left = sorted((SimulatedIon(peptide).mz, peptide) for peptide in peptides)
    groups = []
    while len(left) >= size:
        near = left[:size]
        mz = np.array([mz for mz, _ in near])
        fits = mz[-1] - mz[0] < width_mz / 2 - 0.5 and (np.diff(mz) > 0.03).all()
        if fits:
            groups.append([SimulatedIon(text, 2, falloff**rank) for rank, (_, text) in enumerate(near)])
        del left[: size if fits else 1]
    return groups


def simulate_run(
    random: Random, groups: Sequence[Sequence[SimulatedIon]], *, width_mz: float = 4.0, error_ppm: float = 1.5
) -> SimulatedRun:
    """Simulate one HCD spectrum for each group of ions. The first ion is its precursor and its label."""
    scans: list[Record | SurveyScan] = []
    for number, ions in enumerate(groups):
        time_s, target = _CYCLE_S * (number + 1), ions[0].mz
        window = (target - width_mz / 2, target + width_mz / 2)
        fragments = simulate_spectra(random, [ion.peptide for ion in ions], noise=30 // len(ions))
        scale = np.repeat([ion.abundance for ion in ions], np.diff(fragments.offsets))
        order = np.argsort(fragments.mz)
        spectrum = Record(
            f"scan={3 * number + 2}",
            target * (1 + random.normal(0, error_ppm * 1e-6)),
            (ions[0].charge,),
            time_s,
            "hcd",
            width_mz,
            ions[0].peptide,
            is_profile=False,
            isolation_target_mz=target,
            window_mz=window,
        )
        spectrum.set_peaks(fragments.mz[order], (fragments.intensity * scale)[order])
        before, after = (
            _survey_scan(random, ions, window, time_s + delay, error_ppm) for delay in (-0.5, 0.5)
        )
        scans += [before, spectrum, after]
    return SimulatedRun(scans)


def isotope_peaks(mz: float, charge: int) -> tuple[Array, Array]:
    """Return the m/z and the relative intensities of a peptide's isotopes, as a Poisson distribution."""
    mean = mz * charge / _DA_PER_HEAVY_ATOM
    shares = np.array([math.exp(-mean) * mean**count / math.factorial(count) for count in range(10)])
    isotopes = np.flatnonzero(shares > 0.01)
    return mz + isotopes * ISOTOPE_STEP / charge, shares[isotopes]


def _survey_scan(
    random: Random, ions: Sequence[SimulatedIon], window: tuple[float, float], time_s: float, error_ppm: float
) -> SurveyScan:
    envelopes = [isotope_peaks(ion.mz, ion.charge) for ion in ions]
    mz = np.concatenate([*(mz for mz, _ in envelopes), random.uniform(window[0] - 3, window[1] + 3, 4)])
    heights = (1e6 * ion.abundance * shares for ion, (_, shares) in zip(ions, envelopes, strict=True))
    intensity = np.concatenate([*heights, np.full(4, 3e3)]) * random.lognormal(0, 0.08, len(mz))
    mz *= random.normal(1, error_ppm * 1e-6, len(mz))
    order = np.argsort(mz)
    return SurveyScan(time_s, is_profile=False, mz=mz[order], intensity=intensity[order])


def _term(accession: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>'


def _mzml_array(accession: int, name: str, values: Array | None) -> str:
    text = base64.b64encode(np.asarray([] if values is None else values, "<f8").tobytes()).decode()
    terms = _term(1000523, "64-bit float") + _term(1000576, "no compression") + _term(accession, name)
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'


def _mzml_precursor(spectrum: Record) -> str:
    window, target = "", spectrum.isolation_target_mz
    if spectrum.window_mz:
        window = (
            _term(1000827, "isolation window target m/z", target)
            + _term(1000828, "isolation window lower offset", target - spectrum.window_mz[0])
            + _term(1000829, "isolation window upper offset", spectrum.window_mz[1] - target)
        )
    ion = _term(1000744, "selected ion m/z", spectrum.precursor_mz)
    ion += "".join(_term(1000041, "charge state", charge) for charge in spectrum.charges[:1])
    if spectrum.mobility:
        ion += _term(1002815, "inverse reduced ion mobility", sum(spectrum.mobility) / 2)
    return (
        f'<precursorList count="1"><precursor><isolationWindow>{window}</isolationWindow>'
        f'<selectedIonList count="1"><selectedIon>{ion}</selectedIon></selectedIonList><activation>'
        f"{_term(1000422, 'beam-type collision-induced dissociation')}</activation>"
        "</precursor></precursorList>"
    )


def _mzml_spectrum(index: int, scan: Record | SurveyScan) -> str:
    terms = _term(1000511, "ms level", 2 if isinstance(scan, Record) else 1)
    terms += _term(1000129, "negative scan") if scan.is_negative else _term(1000130, "positive scan")
    terms += _term(1000128, "profile spectrum") if scan.is_profile else _term(1000127, "centroid spectrum")
    if math.isfinite(scan.faims_voltage):
        terms += _term(1001581, "FAIMS compensation voltage", scan.faims_voltage)
    size = 0 if scan.mz is None else len(scan.mz)
    unit = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'
    scan_terms = _term(1000016, "scan start time", scan.retention_time, unit)
    arrays = [
        _mzml_array(1000514, "m/z array", scan.mz),
        _mzml_array(1000515, "intensity array", scan.intensity),
    ]
    if isinstance(scan, SurveyScan):
        if scan.mobility is not None:
            arrays.append(_mzml_array(1003006, "mean inverse reduced ion mobility array", scan.mobility))
        if math.isfinite(scan.range_mz[1]):
            limits = _term(1000501, "scan window lower limit", scan.range_mz[0])
            limits += _term(1000500, "scan window upper limit", scan.range_mz[1])
            scan_terms += f'<scanWindowList count="1"><scanWindow>{limits}</scanWindow></scanWindowList>'
    return (
        f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{size}">{terms}\n'
        f'<scanList count="1"><scan>{scan_terms}</scan></scanList>\n'
        f"{_mzml_precursor(scan) if isinstance(scan, Record) else ''}"
        f'<binaryDataArrayList count="{len(arrays)}">{"".join(arrays)}</binaryDataArrayList></spectrum>\n'
    )
