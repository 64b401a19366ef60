"""Reads mzXML 2 and 3."""

import math
import re
from collections.abc import Iterable, Iterator

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.binary import as_numbers, from_base64, from_zlib
from gpusearch.spectra.record import (
    NO_PEAKS,
    Malformed,
    Ms3Scan,
    Record,
    Scan,
    SurveyScan,
    optional_number,
    parse_charges,
    parse_fragmentation,
    parse_number,
)
from gpusearch.spectra.xml_stream import Element, closed_elements, discard, split_tag
from gpusearch.textio import excerpt

_DURATION = re.compile(r"(-?)P(?:([\d.]+)D)?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")
_UNIT_SECONDS = (86400, 3600, 60, 1)
_NUMBER_TYPES = {"32": ">f4", "64": ">f8"}
_IS_PROFILE = {"1": False, "true": False, "0": True, "false": True}


def read_mzxml(chunks: Iterable[bytes], file: str, ms1: bool) -> Iterator[Scan]:
    """Yield the MS2 and MS3 spectra and, with `ms1`, the survey scans."""
    for element in closed_elements(chunks, file, ("scan", "offset")):
        namespace, name = split_tag(element)
        level = math.nan
        try:
            if name == "scan":
                level = parse_number(element.get("msLevel"), "the MS level")
            if level == 2:
                yield _record(element, namespace)
            elif level == 3:
                yield _ms3_scan(element, namespace)
            elif level == 1 and ms1:
                yield _survey_scan(element, namespace)
        except Malformed as error:
            message = f"{file}: scan {excerpt(element.get('num'))}: {error}"
            if level != 1:
                raise InputError(message) from None
            yield SurveyScan(damage=message)
        discard(element)


def _survey_scan(element: Element, namespace: str) -> SurveyScan:
    scan = SurveyScan(
        _seconds(element.get("retentionTime", "")),
        is_negative=element.get("polarity") == "-",
        is_profile=_IS_PROFILE.get(element.get("centroided")),
        is_ion_trap=element.get("filterLine", "").startswith("ITMS"),
        faims_voltage=optional_number(element.get("compensationVoltage")),
    )
    scan.set_range([optional_number(element.get("startMz"))], [optional_number(element.get("endMz"))])
    scan.set_peaks(*_peaks(element, namespace))
    return scan


def _record(scan: Element, namespace: str) -> Record:
    record = Record(
        f"scan={scan.get('num')}" if scan.get("num") else "",
        retention_time=_seconds(scan.get("retentionTime", "")),
        is_negative=scan.get("polarity") == "-",
        is_profile=_IS_PROFILE.get(scan.get("centroided")),
        faims_voltage=optional_number(scan.get("compensationVoltage")),
        is_ion_trap=scan.get("filterLine", "").startswith("ITMS"),
    )
    if (precursor := scan.find(namespace + "precursorMz")) is not None:
        record.precursor_mz = parse_number(precursor.text, "the precursor's m/z")
        known, possible = precursor.get("precursorCharge", ""), precursor.get("possibleCharges", "")
        record.charges = parse_charges(known) or parse_charges(possible)
        record.fragmentation = parse_fragmentation(precursor.get("activationMethod", ""))
        record.isolation_width = parse_number(precursor.get("windowWideness"), "the isolation window")
    record.set_peaks(*_peaks(scan, namespace))
    return record


def _ms3_scan(scan: Element, namespace: str) -> Ms3Scan:
    precursors, enclosing = scan.findall(namespace + "precursorMz"), scan.getparent()
    parents = [precursor.get("precursorScanNum") for precursor in precursors]
    parents += [enclosing.get("num")] * (enclosing.get("msLevel") == "2")
    return Ms3Scan(
        tuple(f"scan={number}" for number in parents if number),
        tuple(optional_number(precursor.text) for precursor in precursors),
        *_peaks(scan, namespace),
        _IS_PROFILE.get(scan.get("centroided")),
    ).checked()


def _peaks(scan: Element, namespace: str) -> tuple[Array, Array]:
    if scan.get("peaksCount") == "0":  # some writers still put a pair of zeros
        return NO_PEAKS, NO_PEAKS
    arrays = {}
    for peaks in scan.iterchildren(namespace + "peaks"):
        content = peaks.get("contentType", "m/z-int")
        if content == "m/z ruler":
            raise Malformed("the m/z ruler coding is not supported; convert the file to mzML")
        if content in ("m/z-int", "m/z", "intensity"):
            arrays[content] = _decode(peaks)
    if (pairs := arrays.get("m/z-int")) is not None:
        return pairs[::2], pairs[1::2]
    return arrays.get("m/z", NO_PEAKS), arrays.get("intensity", NO_PEAKS)


def _decode(peaks: Element) -> Array:
    precision, compression = peaks.get("precision", "32"), peaks.get("compressionType", "none")
    if precision not in _NUMBER_TYPES:
        raise Malformed(f"the peaks' precision is {excerpt(precision)}, not 32 or 64")
    if compression not in ("none", "zlib", ""):
        raise Malformed(f"the peaks' compression is {excerpt(compression)}, not none or zlib")
    data = from_base64(peaks.text)
    return as_numbers(from_zlib(data) if compression == "zlib" else data, _NUMBER_TYPES[precision])


def _seconds(duration: str) -> float:
    """Convert an XML duration, such as PT1M3.5S, to seconds."""
    match = _DURATION.fullmatch(duration.strip())
    if not match:
        return parse_number(duration, "the retention time")
    sign, *parts = match.groups()
    if not any(parts):
        return math.nan
    amounts = (parse_number(part or "0", "the retention time") for part in parts)
    seconds = sum(amount * unit for amount, unit in zip(amounts, _UNIT_SECONDS, strict=True))
    return -seconds if sign else seconds
