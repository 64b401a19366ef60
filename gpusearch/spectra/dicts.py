"""The dictionaries that pyteomics' readers of MGF, MS2, mzML and mzXML give."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gpusearch.errors import InputError
from gpusearch.spectra.activation import fragmentation_of
from gpusearch.spectra.record import Malformed, Record, parse_fragmentation, parse_time, record_of_values

Spectrum = Mapping[str, Any]


def read_dicts(spectra: Iterable[Spectrum]) -> Iterator[Record]:
    for index, spectrum in enumerate(spectra):
        try:
            if int(spectrum.get("ms level", spectrum.get("msLevel", 2))) == 2:
                yield _record(spectrum)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            cause = error if isinstance(error, Malformed) else f"is not as pyteomics gives it ({error})"
            raise InputError(f"spectrum dictionary {index}: {cause}") from None


def _record(spectrum: Spectrum) -> Record:
    has_peaks = "m/z array" in spectrum and "intensity array" in spectrum
    if not has_peaks and spectrum.get("defaultArrayLength") != 0:
        raise Malformed("needs the keys 'm/z array' and 'intensity array'")
    peaks = _decoded(spectrum.get("m/z array", ())), _decoded(spectrum.get("intensity array", ()))
    if "params" in spectrum:
        return _from_peak_list(peaks, {key.lower(): value for key, value in spectrum["params"].items()})
    return _from_mzxml(peaks, spectrum) if "msLevel" in spectrum else _from_mzml(peaks, spectrum)


def _from_peak_list(peaks: tuple[Any, Any], params: Spectrum) -> Record:
    precursor = params.get("pepmass", params.get("precursor m/z"))
    scan = _first(params.get("scans", params.get("scan")))
    minutes = _time(params.get("rtime", params.get("rettime")))
    return record_of_values(
        *peaks,
        precursor_mz=_first(precursor),
        charges=params.get("charge"),
        retention_time=_time(params.get("rtinseconds")) if minutes is None else 60 * minutes,
        spectrum_id=params.get("title") or (scan and f"scan={str(scan).lstrip('0') or 0}"),
        fragmentation=parse_fragmentation(str(params.get("activation", params.get("activationtype")))),
        label=params.get("seq"),
    )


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
        is_profile=False if "centroid spectrum" in described else "profile spectrum" in described or None,
    )
    record.is_negative = "negative scan" in described or "negative scan" in scan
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
    return record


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
