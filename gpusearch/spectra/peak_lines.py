"""The peak lines of text formats, parsed in compiled code, a block at a time."""

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from gpusearch.compiled import Array, jit
from gpusearch.errors import InputError
from gpusearch.spectra.record import Malformed, Record, check_peak_count

_NEWLINE, _TAB, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E = b"\n\t +-.09e"
_MAX_DIGITS = 18  # fit an int64
_MAX_POWER = 22  # 10 ** 22 is the last that a float64 holds exactly
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MAX_POWER + 1)])
_POWERS_OF_FIVE = np.array([5**power for power in range(_MAX_POWER + 1)], np.int64)
_EXACT = 1 << 53


class LineParser(Protocol):
    """The parser of one text format. It gets peak lines as arrays, and all other lines as text."""

    def text(self, line: str) -> Record | None: ...
    def peaks(self, mz: Array, intensity: Array) -> None: ...
    def end(self) -> Record | None: ...


class PeakRuns:
    """The peaks of one spectrum, which comments and the ends of blocks may split into runs."""

    def __init__(self) -> None:
        self._runs: list[tuple[Array, Array]] = []
        self._single_peaks: list[tuple[float, float]] = []
        self._count = 0

    def add(self, mz: Array, intensity: Array) -> None:
        self._close_single_peaks()
        self._runs.append((mz, intensity))
        self._count += len(mz)
        check_peak_count(self._count)

    def add_one(self, mz: float, intensity: float) -> None:
        """Add a peak that `_scan_lines` left as text: one with a sign, many digits, nan or no intensity."""
        self._single_peaks.append((mz, intensity))
        self._count += 1
        check_peak_count(self._count)

    def _close_single_peaks(self) -> None:
        if self._single_peaks:
            mz, intensity = np.array(self._single_peaks).T
            self._runs.append((mz, intensity))
            self._single_peaks = []

    def move_to(self, record: Record) -> Record:
        self._close_single_peaks()
        if len(self._runs) == 1:
            record.mz, record.intensity = self._runs[0]
        elif self._runs:
            record.mz, record.intensity = (np.concatenate(part) for part in zip(*self._runs, strict=True))
        self._runs, self._count = [], 0
        return record


def parse_lines(blocks: Iterable[bytes], parser: LineParser, file: str) -> Iterator[Record]:
    lines_before = number = 0
    try:
        for block in blocks:
            mz, intensity, sections, line_count = _scan(block)
            for text_start, text_end, first_line, first_peak, last_peak in sections:
                number = lines_before + first_line
                for line in block[text_start:text_end].decode().split("\n")[:-1]:
                    number += 1
                    if (line := line.strip()) and (record := parser.text(line)):
                        yield record
                if last_peak > first_peak:
                    number += 1
                    parser.peaks(mz[first_peak:last_peak], intensity[first_peak:last_peak])
            lines_before += line_count
        number = lines_before
        if record := parser.end():
            yield record
    except Malformed as error:
        raise InputError(f"{file}: line {number}: {error}") from None


def _scan(block: bytes) -> tuple[Array, Array, list[list[int]], int]:
    text = np.frombuffer(block, np.uint8)
    line_count = np.count_nonzero(text == _NEWLINE)
    mz, intensity = np.empty(line_count), np.empty(line_count)
    sections = np.empty((line_count // 2 + 2, 5), np.int64)
    section_count = _scan_lines(text, mz, intensity, sections)
    return mz, intensity, sections[:section_count].tolist(), int(line_count)


@jit
def _scan_lines(text: Array, mz: Array, intensity: Array, sections: Array) -> int:
    """Split whole lines into sections: lines of other text, then peak lines. Returns their count.

    A section is (start of text, end of text, its first line, first peak, end of peaks). A peak line
    begins with two numbers that can be converted exactly as float() would; any other line is text.
    """
    at = line = peak_count = 0
    section = -1
    in_text = False
    while at < len(text):
        line_start = at
        first = value = 0.0
        for column in range(2):
            first = value
            while text[np.uint64(at)] == _SPACE or text[np.uint64(at)] == _TAB:
                at += 1
            start = at
            digits = power = 0
            while _ZERO <= text[np.uint64(at)] <= _NINE:
                digits = digits * 10 + (text[np.uint64(at)] - _ZERO)
                at += 1
            digit_count = at - start
            if text[np.uint64(at)] == _POINT:
                at += 1
                while _ZERO <= text[np.uint64(at)] <= _NINE:
                    digits = digits * 10 + (text[np.uint64(at)] - _ZERO)
                    power -= 1
                    at += 1
                digit_count -= power
            if text[np.uint64(at)] | 32 == _LOWER_E:
                sign = -1 if text[at + 1] == _MINUS else 1
                at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
                exponent = 0
                if not _ZERO <= text[at] <= _NINE:
                    digit_count = 0
                while _ZERO <= text[at] <= _NINE and exponent < 1000:
                    exponent = exponent * 10 + (text[at] - _ZERO)
                    at += 1
                power += sign * exponent
            if text[np.uint64(at)] > _SPACE or not 0 < digit_count <= _MAX_DIGITS or abs(power) > _MAX_POWER:
                value = -1.0
            elif power > 0:
                value = digits * _POWERS_OF_TEN[power] if digits <= _EXACT or column else -1.0
            elif digits <= _EXACT or column:  # an intensity is rounded to float32 later
                value = digits / _POWERS_OF_TEN[-power]
            else:
                value = _divide_exactly(digits, -power)
            if value < 0:
                break
        while text[np.uint64(at)] != _NEWLINE:
            at += 1
        at += 1
        is_peak = value >= 0
        if section < 0 or not (is_peak or in_text):
            section += 1
            sections[section, 0] = sections[section, 1] = line_start
            sections[section, 2] = line
            sections[section, 3] = peak_count
        if is_peak:
            mz[peak_count] = first
            intensity[peak_count] = value
            peak_count += 1
        else:
            sections[section, 1] = at
        sections[section, 4] = peak_count
        in_text = not is_peak
        line += 1
    return section + 1


@jit
def _divide_exactly(digits: int, power: int) -> float:
    """Return digits / 10 ** power, rounded once, for more digits than a float64 holds, or -1 if unsure.

    The remainder of the first guess is small, so arithmetic that wraps at 64 bits gives it exactly.
    """
    divisor = _POWERS_OF_FIVE[power]
    fraction, exponent = math.frexp(digits / divisor)
    mantissa = int(fraction * _EXACT)
    if exponent > 53:
        return -1.0
    remainder = (digits << (53 - exponent)) - mantissa * divisor
    mantissa += (2 * remainder + divisor) // (2 * divisor)
    return math.ldexp(float(mantissa), exponent - 53 - power) if _EXACT // 2 < mantissa < _EXACT else -1.0
