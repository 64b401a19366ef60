"""Reads mzML 1.0 and 1.1. Terms are recognised by their accession, so no vocabulary is loaded."""

import math
from collections.abc import Iterable, Iterator

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.spectra.activation import fragmentation_of
from gpusearch.spectra.isolation import stated_window
from gpusearch.spectra.mobility import (
    FAIMS_VOLTAGE,
    MOBILITY_ARRAYS,
    MOBILITY_LIMITS,
    MOBILITY_VALUES,
    set_mobility,
)
from gpusearch.spectra.mzml_arrays import ArrayDecoder, Terms, decode_text
from gpusearch.spectra.record import (
    NO_PEAKS,
    Malformed,
    Ms3Scan,
    Record,
    Scan,
    SurveyScan,
    optional_number,
    parse_charges,
    parse_number,
)
from gpusearch.spectra.xml_stream import Element, closed_elements, discard, split_tag
from gpusearch.textio import excerpt

_MS_LEVEL, _MS1_SPECTRUM, _MSN_SPECTRUM = "MS:1000511", "MS:1000579", "MS:1000580"
_CENTROID, _PROFILE, _NEGATIVE, _START_TIME = "MS:1000127", "MS:1000128", "MS:1000129", "MS:1000016"
_PRECURSOR_MZ = ("MS:1000744", "MS:1000040")
_CHARGE, _POSSIBLE_CHARGE = "MS:1000041", "MS:1000633"
_WINDOW_TARGET, _WINDOW_BELOW, _WINDOW_ABOVE = "MS:1000827", "MS:1000828", "MS:1000829"
_RANGE_LOW, _RANGE_HIGH, _FILTER_STRING = "MS:1000501", "MS:1000500", "MS:1000512"
_MZ_ARRAY, _INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
_SECONDS = {"UO:0000031": 60, "MS:1000038": 60, "minute": 60, "UO:0000032": 3600, "UO:0000028": 0.001}


def read_mzml(
    chunks: Iterable[bytes], file: str, ms1: bool, decode: ArrayDecoder = decode_text
) -> Iterator[Scan]:
    """Yield the MS2 and MS3 spectra and, with `ms1`, the survey scans."""
    groups: dict[str, Terms] = {}
    names = ("spectrum", "referenceableParamGroup", "chromatogram", "offset")
    for element in closed_elements(chunks, file, names):
        namespace, name = split_tag(element)
        if name == "referenceableParamGroup":
            groups[element.get("id")] = {term.get("accession"): dict(term.attrib) for term in element}
        elif name == "spectrum":
            spectrum, level = _SpectrumElement(element, namespace, groups, decode), math.nan
            try:
                level = spectrum.level()
                if level == 2:
                    yield spectrum.record()
                elif level == 3:
                    yield spectrum.ms3_scan()
                elif level == 1 and ms1:
                    yield spectrum.survey_scan()
            except Malformed as error:
                message = f"{file}: spectrum {excerpt(element.get('id'), 80)}: {error}"
                if level != 1:
                    raise InputError(message) from None
                yield SurveyScan(damage=message)
        discard(element)


class _SpectrumElement:
    """A <spectrum> element, with the parameter groups that it may refer to."""

    def __init__(
        self, element: Element, namespace: str, groups: dict[str, Terms], decode: ArrayDecoder
    ) -> None:
        self._decode = decode
        self._element, self._namespace, self._groups = element, namespace, groups
        self._term_tags = (namespace + "cvParam", namespace + "referenceableParamGroupRef")
        self._own_terms = self._terms(element.iterchildren(*self._term_tags))
        self._arrays = [
            (array, self._terms_in(array)) for array in element.iter(namespace + "binaryDataArray")
        ]

    def level(self) -> float:
        """Return the MS level, or NaN for a spectrum that is no mass spectrum."""
        if _MS_LEVEL in self._own_terms:
            return _number(self._own_terms, _MS_LEVEL, "the MS level")
        if _MS1_SPECTRUM in self._own_terms:
            return 1
        is_tandem = _MSN_SPECTRUM in self._own_terms or self._first(self._element, "precursor") is not None
        return 2 if is_tandem else math.nan

    def survey_scan(self) -> SurveyScan:
        terms = self._scan_terms()
        scan = SurveyScan(
            _seconds(terms),
            is_negative=_NEGATIVE in terms,
            is_profile=_is_profile(terms),
            is_ion_trap=_is_ion_trap(terms),
            faims_voltage=_optional(terms, FAIMS_VOLTAGE),
        )
        windows = [self._terms_in(window) for window in self._element.iter(self._namespace + "scanWindow")]
        scan.set_range(
            *([_optional(window, side) for window in windows] for side in (_RANGE_LOW, _RANGE_HIGH))
        )
        mz, intensity = self._peaks()
        mobility = self._mobility_array()
        scan.set_peaks(mz, intensity, _optional(terms, *MOBILITY_VALUES) if mobility is None else mobility)
        return scan

    def record(self) -> Record:
        terms = self._scan_terms()
        record = Record(
            self._element.get("id", ""),
            retention_time=_seconds(terms),
            is_negative=_NEGATIVE in terms,
            is_profile=_is_profile(terms),
            native_id=self._element.get("id", ""),
            is_ion_trap=_is_ion_trap(terms),
        )
        if (precursor := self._first(self._element, "precursor")) is not None:
            terms = self._describe_precursor(precursor, record) | terms
        record.set_peaks(*self._peaks())
        record.faims_voltage = _optional(terms, FAIMS_VOLTAGE)
        self._describe_mobility(terms, record)
        return record

    def ms3_scan(self) -> Ms3Scan:
        precursors = list(self._element.iter(self._namespace + "precursor"))
        return Ms3Scan(
            tuple(filter(None, (precursor.get("spectrumRef") for precursor in precursors))),
            tuple(_optional(self._terms_in(one), *_PRECURSOR_MZ, _WINDOW_TARGET) for one in precursors),
            *self._peaks(),
            _is_profile(self._scan_terms()),
        ).checked()

    def _scan_terms(self) -> Terms:
        terms = self._own_terms
        if (description := self._first(self._element, "spectrumDescription")) is not None:  # mzML 1.0
            terms = terms | self._terms(description.iterchildren(*self._term_tags))
        return self._terms_in(self._first(self._element, "scan")) | terms

    def _describe_mobility(self, terms: Terms, record: Record) -> None:
        stated = {term.get("name"): term for term in self._element.iter(self._namespace + "userParam")}
        try:
            array = self._mobility_array()
        except Malformed:  # the spectrum can be searched without it
            array = None
        limits = [_optional(stated, name) for name in MOBILITY_LIMITS]
        set_mobility(record, limits, _optional(terms, *MOBILITY_VALUES), array)

    def _mobility_array(self) -> Array | None:
        for element, terms in self._arrays:
            if not terms.keys().isdisjoint(MOBILITY_ARRAYS):
                return self._decode(element, terms)
        return None

    def _describe_precursor(self, precursor: Element, record: Record) -> Terms:
        """Fill in the record's precursor, and return the terms of the selected ion."""
        window = self._terms_in(self._first(precursor, "isolationWindow"))
        ion = self._first(precursor, "selectedIon")
        ion_terms = self._terms_in(ion)
        places = [(ion_terms, key) for key in _PRECURSOR_MZ] + [(window, _WINDOW_TARGET)]
        found = (_number(terms, key, "the precursor's m/z") for terms, key in places)
        record.precursor_mz = next((mz for mz in found if mz > 0), math.nan)
        below, above = (
            _number(window, side, "the isolation window") for side in (_WINDOW_BELOW, _WINDOW_ABOVE)
        )
        target = _optional(window, _WINDOW_TARGET)
        record.isolation_target_mz = target if target > 0 else record.precursor_mz
        record.isolation_width = below + above
        record.window_mz = stated_window(record.isolation_target_mz, below, above)
        if _CHARGE in ion_terms:
            record.charges = parse_charges(ion_terms[_CHARGE].get("value", ""))
        if ion is not None and not record.charges and _POSSIBLE_CHARGE in ion_terms:
            possible = (term.get("value", "") for term in ion if term.get("accession") == _POSSIBLE_CHARGE)
            record.charges = parse_charges(",".join(possible))
        record.fragmentation = fragmentation_of(self._terms_in(self._first(precursor, "activation")))
        return ion_terms

    def _peaks(self) -> tuple[Array, Array]:
        arrays = {}
        for element, terms in self._arrays:
            for kind in (_MZ_ARRAY, _INTENSITY_ARRAY):
                if kind in terms and kind not in arrays:
                    arrays[kind] = self._decode(element, terms)
        return arrays.get(_MZ_ARRAY, NO_PEAKS), arrays.get(_INTENSITY_ARRAY, NO_PEAKS)

    def _first(self, parent: Element, name: str) -> Element | None:
        return next(parent.iter(self._namespace + name), None)

    def _terms_in(self, parent: Element | None) -> Terms:
        return {} if parent is None else self._terms(parent.iter(*self._term_tags))

    def _terms(self, elements: Iterable[Element]) -> Terms:
        terms: Terms = {}
        for element in elements:
            if accession := element.get("accession"):
                terms[accession] = element
            else:
                terms |= self._groups.get(element.get("ref"), {})
        return terms


def _number(terms: Terms, accession: str, what: str) -> float:
    return parse_number(terms[accession].get("value"), what) if accession in terms else math.nan


def _optional(terms: Terms, *keys: str) -> float:
    """Return the value of the first of these terms that is present, or NaN if it is not a number."""
    for key in keys:
        if key in terms:
            return optional_number(terms[key].get("value"))
    return math.nan


def _is_ion_trap(terms: Terms) -> bool:
    return _FILTER_STRING in terms and terms[_FILTER_STRING].get("value", "").startswith("ITMS")


def _is_profile(terms: Terms) -> bool | None:
    return False if _CENTROID in terms else _PROFILE in terms or None


def _seconds(terms: Terms) -> float:
    if _START_TIME not in terms:
        return math.nan
    term = terms[_START_TIME]
    unit = term.get("unitAccession") or term.get("unitName", "")
    return _number(terms, _START_TIME, "the scan's time") * _SECONDS.get(unit, 1)
