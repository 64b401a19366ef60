"""The dictionaries that pyteomics' readers of MGF, MS2, mzML and mzXML give."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.activation import fragmentation_of
from gpusearch.spectra.isolation import stated_window
from gpusearch.spectra.mobility import (
    FAIMS_VOLTAGE_NAME,
    MOBILITY_ARRAYS,
    MOBILITY_LIMITS,
    MOBILITY_VALUES,
    peak_list_mobility,
    set_mobility,
)
from gpusearch.spectra.native_ids import first_listed_scan
from gpusearch.spectra.record import (
    Malformed,
    Ms3Scan,
    Record,
    Scan,
    SurveyScan,
    optional_number,
    parse_fragmentation,
    parse_time,
    record_of_values,
)

Spectrum = Mapping[str, Any]

_ERRORS = (AttributeError, LookupError, TypeError, ValueError, zlib.error)


def read_dicts(spectra: Iterable[Spectrum], ms1: bool) -> Iterator[Scan]:
    """Yield the MS2 and MS3 spectra and, with `ms1`, the survey scans."""
    for index, spectrum in enumerate(spectra):
        level = 2
        try:
            level = int(spectrum.get("ms level", spectrum.get("msLevel", 2)))
            if level == 2:
                yield _record(spectrum)
            elif level == 3:
                yield _ms3_scan(spectrum)
            elif level == 1 and ms1:
                yield _survey_scan(spectrum)
        except _ERRORS as error:
            cause = error if isinstance(error, Malformed) else f"is not as pyteomics gives it ({error})"
            message = f"spectrum dictionary {index}: {cause}"
            if level != 1:
                raise InputError(message) from None
            yield SurveyScan(damage=message)


def _survey_scan(spectrum: Spectrum) -> SurveyScan:
    """Read a survey scan of mzML or mzXML, whose keys differ."""
    described = {**spectrum, **spectrum.get("spectrumDescription", {})}
    terms = {**(_first_listed(described, "scan") or described.get("scan", {})), **described}
    time = terms.get("scan start time", terms.get("scan time", terms.get("retentionTime")))
    scan = SurveyScan(
        optional_number(_seconds(time)),
        is_negative="negative scan" in terms or terms.get("polarity") == "-",
        is_profile=not terms["centroided"] if "centroided" in terms else _is_profile(terms),
        is_ion_trap=_is_ion_trap(terms),
        faims_voltage=_optional(terms, FAIMS_VOLTAGE_NAME, "compensationVoltage"),
    )
    windows = terms.get("scanWindowList", {}).get("scanWindow", [terms])
    scan.set_range(
        [_optional(window, "scan window lower limit", "startMz") for window in windows],
        [_optional(window, "scan window upper limit", "endMz") for window in windows],
    )
    mz, intensity = (_numbers(terms.get(name, ())) for name in ("m/z array", "intensity array"))
    mobility = _mobility_array(terms)
    scan.set_peaks(
        mz, intensity, _optional(terms, *MOBILITY_VALUES.values()) if mobility is None else mobility
    )
    return scan


def _ms3_scan(spectrum: Spectrum) -> Ms3Scan:
    of_mzml, of_mzxml = (
        spectrum.get("precursorList", {}).get("precursor", []),
        spectrum.get("precursorMz", []),
    )
    ids = [one["spectrumRef"] for one in of_mzml if "spectrumRef" in one]
    ids += [f"scan={one['precursorScanNum']}" for one in of_mzxml if "precursorScanNum" in one]
    ions = [*(_first_listed(one, "selectedIon") for one in of_mzml), *of_mzxml]
    mz, intensity = (_numbers(spectrum.get(name, ())) for name in ("m/z array", "intensity array"))
    precursors_mz = tuple(_optional(ion, "selected ion m/z", "precursorMz") for ion in ions)
    return Ms3Scan(tuple(ids), precursors_mz, mz, intensity, _is_profile(spectrum)).checked()


def _record(spectrum: Spectrum) -> Record:
    has_peaks = "m/z array" in spectrum and "intensity array" in spectrum
    if not has_peaks and spectrum.get("defaultArrayLength") != 0:
        raise Malformed("needs the keys 'm/z array' and 'intensity array'")
    peaks = _decoded(spectrum.get("m/z array", ())), _decoded(spectrum.get("intensity array", ()))
    if "params" in spectrum:
        params = reversed(spectrum["params"].items())  # of SCANS[0] and SCANS[1], the first counts
        return _from_peak_list(peaks, {key.lower().partition("[")[0]: value for key, value in params})
    return _from_mzxml(peaks, spectrum) if "msLevel" in spectrum else _from_mzml(peaks, spectrum)


def _from_peak_list(peaks: tuple[Any, Any], params: Spectrum) -> Record:
    precursor = params.get("pepmass", params.get("precursor m/z"))
    scan = _first(params.get("scans", params.get("scan")))
    minutes = _time(params.get("rtime", params.get("rettime")))
    record = record_of_values(
        *peaks,
        precursor_mz=_first(precursor),
        charges=params.get("charge"),
        retention_time=_time(params.get("rtinseconds")) if minutes is None else 60 * minutes,
        spectrum_id=params.get("title") or (scan and f"scan={str(scan).lstrip('0') or 0}"),
        fragmentation=parse_fragmentation(str(params.get("activation", params.get("activationtype")))),
        label=params.get("seq"),
    )
    record.scan = first_listed_scan(str(scan or params.get("rawscans", "")))
    record.ion_mobility = peak_list_mobility(str(params.get("ion_mobility", "")), record.spectrum_id)
    record.faims_voltage = _optional(params, "faims_cv", "compensation_voltage")
    return record


def _from_mzml(peaks: tuple[Any, Any], spectrum: Spectrum) -> Record:
    described = {**spectrum, **spectrum.get("spectrumDescription", {})}  # mzML 1.0 has this level
    precursor = _first_listed(described, "precursor")
    ion, window = _first_listed(precursor, "selectedIon"), precursor.get("isolationWindow", {})
    sides = [window.get(f"isolation window {side} offset") for side in ("lower", "upper")]
    scan = _first_listed(described, "scan") or described.get("scan", {})
    record = record_of_values(
        *peaks,
        precursor_mz=ion.get("selected ion m/z")
        or ion.get("m/z")
        or window.get("isolation window target m/z"),
        charges=ion.get("charge state") or ion.get("possible charge state"),
        retention_time=_seconds(scan.get("scan start time", scan.get("scan time"))),
        spectrum_id=spectrum.get("id"),
        fragmentation=fragmentation_of(precursor.get("activation", {})),
        isolation_width=None if None in sides else sum(sides),
        is_profile=_is_profile(described),
    )
    record.native_id = record.spectrum_id
    record.is_negative = "negative scan" in described or "negative scan" in scan
    target = _optional(window, "isolation window target m/z")
    record.isolation_target_mz = target if target > 0 else record.precursor_mz
    record.window_mz = stated_window(record.isolation_target_mz, *map(optional_number, sides))
    terms = {**window, **ion, **scan, **described}
    record.faims_voltage = _optional(terms, FAIMS_VOLTAGE_NAME)
    record.is_ion_trap = _is_ion_trap(terms)
    with suppress(*_ERRORS):  # the spectrum can be searched without its mobility
        limits = [_optional(terms, name) for name in MOBILITY_LIMITS]
        value = _optional(terms, *MOBILITY_VALUES.values())
        set_mobility(record, limits, value, _mobility_array(terms))
    return record


def _from_mzxml(peaks: tuple[Any, Any], spectrum: Spectrum) -> Record:
    precursor = _first(spectrum.get("precursorMz")) or {}
    record = record_of_values(
        *peaks,
        precursor_mz=precursor.get("precursorMz"),
        charges=precursor.get("precursorCharge") or precursor.get("possibleCharges"),
        retention_time=_seconds(spectrum.get("retentionTime")),
        spectrum_id=spectrum.get("num") and f"scan={spectrum['num']}",
        fragmentation=parse_fragmentation(precursor.get("activationMethod", "")),
        isolation_width=precursor.get("windowWideness"),
        is_profile=not spectrum["centroided"] if "centroided" in spectrum else None,
    )
    record.is_negative = spectrum.get("polarity") == "-"
    record.faims_voltage = _optional(spectrum, "compensationVoltage")
    record.is_ion_trap = _is_ion_trap(spectrum)
    return record


def _is_ion_trap(terms: Spectrum) -> bool:
    return str(terms.get("filter string", terms.get("filterLine"))).startswith("ITMS")


def _is_profile(terms: Spectrum) -> bool | None:
    return False if "centroid spectrum" in terms else "profile spectrum" in terms or None


def _optional(terms: Spectrum, *names: str) -> float:
    return next((optional_number(terms[name]) for name in names if name in terms), math.nan)


def _mobility_array(terms: Spectrum) -> Array | None:
    return next((_numbers(terms[name]) for name in MOBILITY_ARRAYS.values() if name in terms), None)


def _numbers(array: Any) -> Array:
    return np.asarray(_decoded(array), np.float64).ravel()


def _decoded(array: Any) -> Any:
    """Decode an array that pyteomics left encoded, as it does with `decode_binary=False`."""
    return array.decode() if hasattr(array, "compression") else array


def _first(value: Any) -> Any:
    return next(iter(value), None) if isinstance(value, list | tuple | np.ndarray) else value


def _first_listed(parent: Spectrum, name: str) -> Spectrum:
    return _first(parent.get(f"{name}List", {}).get(name)) or {}


def _time(value: Any) -> float | None:
    return None if value is None else parse_time(str(_first(value)))


def _seconds(time: Any) -> float | None:
    """Convert a time by the unit that pyteomics attaches. A plain number is minutes, as in most files."""
    if time is None:
        return None
    return float(time) * (1 if getattr(time, "unit_info", None) in ("second", "UO:0000010") else 60)
