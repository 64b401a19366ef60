"""Reads the Mascot generic format (MGF)."""

import math
import warnings
from collections.abc import Iterable, Iterator

from gpusearch.compiled import Array
from gpusearch.errors import InputWarning
from gpusearch.spectra.mobility import peak_list_mobility
from gpusearch.spectra.native_ids import NO_SCAN, first_listed_scan
from gpusearch.spectra.peak_lines import PeakRuns, parse_lines
from gpusearch.spectra.record import (
    Malformed,
    Record,
    optional_number,
    parse_charges,
    parse_fragmentation,
    parse_number,
    parse_peak,
    parse_time,
)

_COMMENT_MARKS = "#;!/\x1a"
_FRAGMENTATION_KEYS = {"ACTIVATION", "ACTIVATIONMETHOD", "FRAGMENTATION", "FRAGMENTATION_METHOD"}


def read_mgf(blocks: Iterable[bytes], file: str) -> Iterator[Record]:
    return parse_lines(blocks, _MgfParser(file), file)


class _MgfParser:
    def __init__(self, file: str) -> None:
        self._file = file
        self._stray_peaks = 0
        self._defaults = Record()  # what the file's header says
        self._record = self._defaults
        self._charge_is_final = self._charges_are_paired = False
        self._mobility_line = self._raw_scans = ""
        self._peaks = PeakRuns()

    def text(self, line: str) -> Record | None:
        key, equals, value = line.partition("=")
        if line[0] in _COMMENT_MARKS:
            return None
        if equals:
            self._set(key.upper(), value.lstrip())
            return None
        words = line.upper().split()
        if words == ["BEGIN", "IONS"]:
            self._begin()
        elif words == ["END", "IONS"]:
            return self._finish()
        elif words == ["END", "IONSBEGIN", "IONS"]:  # files joined without a final line end
            record = self._finish()
            self._begin()
            return record
        elif self._record is not self._defaults:
            self._peaks.add_one(*parse_peak(line, "a peak, KEY=value or END IONS", default_intensity=1.0))
        elif "BEGIN IONS".startswith(" ".join(words)):
            raise Malformed("BEGIN IONS is cut off")
        return None

    def peaks(self, mz: Array, intensity: Array) -> None:
        if self._record is self._defaults:
            self._stray_peaks += len(mz)  # Mascot takes these as the masses of whole peptides
        else:
            self._peaks.add(mz, intensity)

    def end(self) -> None:
        if self._record is not self._defaults:
            raise Malformed("the file is cut off: its last spectrum has no END IONS")
        if self._stray_peaks:
            message = f"{self._file}: peaks outside BEGIN IONS and END IONS are not read: {self._stray_peaks}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def _begin(self) -> None:
        defaults = self._defaults
        if self._record is not defaults:
            raise Malformed("BEGIN IONS inside a spectrum: the one before has no END IONS")
        self._record = Record(
            charges=defaults.charges, fragmentation=defaults.fragmentation, is_negative=defaults.is_negative
        )
        self._charge_is_final = self._charges_are_paired = False
        self._mobility_line = self._raw_scans = ""

    def _finish(self) -> Record:
        record, self._record = self._record, self._defaults
        if record is self._defaults:
            raise Malformed("END IONS without BEGIN IONS")
        if self._charges_are_paired:
            record.charges = record.charges[:1]
        if record.scan == NO_SCAN and self._raw_scans:
            record.scan = first_listed_scan(self._raw_scans)
        record.ion_mobility = peak_list_mobility(self._mobility_line, record.spectrum_id)
        return self._peaks.move_to(record)

    def _set(self, key: str, value: str) -> None:
        record = self._record
        # A spectrum that was summed over several raw files has SCANS[0], SCANS[1] and so on.
        key, is_indexed, _ = key.partition("[")
        key = key.rstrip()
        if key == "TITLE":
            record.spectrum_id = value or record.spectrum_id
        elif key == "PEPMASS":
            if math.isnan(record.precursor_mz):  # of several precursors, the first counts
                self._set_precursor(value)
        elif key == "CHARGE":
            if not self._charge_is_final or record is self._defaults:
                record.charges = parse_charges(value) or record.charges
        elif key == "RTINSECONDS":
            if not is_indexed or math.isnan(record.retention_time):
                record.retention_time = parse_time(value)
        elif key == "SEQ":
            record.label = value
        elif key in ("SCANS", "SCAN"):
            record.spectrum_id = record.spectrum_id or (value and f"scan={value}")
            if record.scan == NO_SCAN:
                record.scan = first_listed_scan(value)
        elif key == "RAWSCANS":
            self._raw_scans = self._raw_scans or value
        elif key == "ION_MOBILITY":
            self._mobility_line = value
        elif key in ("FAIMS_CV", "COMPENSATION_VOLTAGE"):
            record.faims_voltage = optional_number(value)
        elif key == "RTINMINUTES":
            record.retention_time = 60 * parse_time(value)
        elif key in ("IONMODE", "POLARITY"):
            record.is_negative = value.lower().startswith(("neg", "-"))
        elif key in _FRAGMENTATION_KEYS:
            record.fragmentation = parse_fragmentation(value)

    def _set_precursor(self, value: str) -> None:
        """PEPMASS holds m/z, intensity and charge. As in Mascot, its charge overrides the CHARGE line."""
        first, _, others = value.partition(";")
        self._charges_are_paired = bool(others)  # PEPMASS=a ; b goes with CHARGE=x ; y
        words = first.strip().split(maxsplit=2)
        if words:
            self._record.precursor_mz = parse_number(words[0], "PEPMASS")
        has_charge = len(words) == 3 or (len(words) == 2 and words[1][-1] in "+-")
        if has_charge and (charges := parse_charges(words[-1])):
            self._record.charges, self._charge_is_final = charges, True
