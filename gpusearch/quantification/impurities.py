"""Corrects reporter ions for the isotopic impurities that the data sheet of a reagent lot gives."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.reporters import CARBON_13_DA, NITROGEN_15_DA
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.quantification.channels import parse_channel
from gpusearch.quantification.sheets import SheetRow, read_sheet
from gpusearch.textio import excerpt

_SAME_CHANNEL_MZ, _SAME_NOMINAL_MZ = 0.003, 0.5
_MAIN_PEAK = re.compile(r"[+-]?0|m\+?0?|mono.*|main.*")
_ISOTOPE = r"([+-]?)(?:([12])x)?(13c|15n)"
_NO_IMPURITY = ("", "-", "na", "n/a", "nd", "n.d.", "#n/a")


class ChannelImpurities(NamedTuple):
    place: str  # the file and the line, for messages
    shares: dict[float, float]  # of the reagent, by the difference in m/z from its reporter; they sum to 1


def read_impurities(path: str) -> dict[str, ChannelImpurities]:
    """Read a sheet with a row for each channel, and a column of percentages for each isotope."""
    sheet = read_sheet(path, _is_header, "a column of channels and the columns -2, -1, +1 and +2")
    shifts = {at: da for at, name in enumerate(sheet.header.cells) if (da := _shift_of(name)) is not None}
    if len(set(shifts.values())) < len(shifts):
        raise InputError(f"{sheet.header.place}: two columns name the same isotope")
    for at, name in enumerate(sheet.header.cells):
        if (
            at not in shifts
            and (min(shifts) < at < max(shifts) or name[:1] in ("+", "-"))
            and any(row.cells[at] for row in sheet.rows)
        ):
            raise InputError(
                f"{sheet.header.place}: the column {excerpt(name)} names no isotope, as -1 or +15N do"
            )
    impurities = {}
    for row in sheet.rows:
        names = (parse_channel(cell) for at, cell in enumerate(row.cells) if at not in shifts)
        channel = next((name for name in names if name and name[0].isdigit()), None)
        if channel is None:
            raise InputError(f"{row.place}: names no channel, such as 126, 127N or 114")
        if channel in impurities:
            raise InputError(f"{row.place}: the channel {channel} stands twice")
        impurities[channel] = ChannelImpurities(row.place, _shares(row, shifts))
    return impurities


def mixing_matrix(impurities: Mapping[float, ChannelImpurities], channels_mz: Array) -> Array:
    """Return the share of each reagent that shows in each channel, as [channel, reagent].

    `impurities` is keyed by the m/z of a channel. Where no two channels share a nominal mass, an impurity
    counts for the channel of its nominal mass, since the resolution need not part them in such a kit.
    """
    has_pairs = np.diff(np.sort(channels_mz)).min(initial=np.inf) < _SAME_NOMINAL_MZ
    matrix = np.eye(len(channels_mz))
    for reagent, mz in enumerate(channels_mz.tolist()):
        if mz in impurities:
            matrix[:, reagent] = 0
            for shift, share in impurities[mz].shares.items():
                distance = np.abs(channels_mz - mz - shift)
                if distance.min() <= (_SAME_CHANNEL_MZ if has_pairs else _SAME_NOMINAL_MZ):
                    matrix[distance.argmin(), reagent] += share
    return matrix


def corrected(observed: Array, matrix: Array) -> Array:
    """Solve for the intensities [spectrum, reagent] by least squares, with none below zero."""
    from scipy.optimize import nnls

    solved = np.linalg.solve(matrix, observed.T.astype(np.float64)).T
    for row in np.flatnonzero((solved < 0).any(axis=1)):
        solved[row] = nnls(matrix, observed[row].astype(np.float64))[0]
    return solved


def _is_header(names: list[str]) -> bool:
    shifts = [shift for shift in map(_shift_of, names) if shift]
    return len(shifts) > 1 and min(shifts) < 0 < max(shifts)


def _shift_of(name: str) -> float | None:
    """Return the difference in m/z that a column stands for. A bare number counts atoms of ¹³C.

    >>> [round(_shift_of(name), 3) for name in ("-2", "% of +1", "-13C -15N", "+2x 13C", "Monoisotopic")]
    [-2.007, 1.003, -2.0, 2.007, 0.0]
    """
    text = name.lower().translate(str.maketrans("−–×¹³⁵", "--x135"))
    text = re.sub(r"% of|\bda\b|[\s%()\[\]'_]|(?<=\d)da", "", text)
    if _MAIN_PEAK.fullmatch(text):
        return 0.0
    if number := re.fullmatch(r"m?([+-]?[12])", text):
        return int(number[1]) * CARBON_13_DA
    if not re.fullmatch(f"(?:{_ISOTOPE})+", text):
        return None
    steps = {"13c": CARBON_13_DA, "15n": NITROGEN_15_DA}
    return sum(int(sign + (count or "1")) * steps[atom] for sign, count, atom in re.findall(_ISOTOPE, text))


def _shares(row: SheetRow, shifts: dict[int, float]) -> dict[float, float]:
    """Without a column for the reporter itself, it has what the impurities leave of 100%."""
    percent = {shift: _percent(row.cells[at], row.place) for at, shift in shifts.items()}
    impure = sum(value for shift, value in percent.items() if shift)
    main = percent[0.0] = percent.get(0.0) or 100 - impure
    if main <= impure:
        raise InputError(
            f"{row.place}: the impurities add up to {impure:g}%, which is more than the reporter"
        )
    return {shift: value / (main + impure) for shift, value in percent.items()}


def _percent(cell: str, place: str) -> float:
    """A data sheet may name the channel that an impurity falls into, as in `7.4% (127C)`."""
    text = re.sub(r"\(.*\)|[%\s]", "", cell.lower()).replace(",", ".")
    if text in _NO_IMPURITY:
        return 0.0
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", text):
        raise InputError(f"{place}: {excerpt(cell)} is not a percentage")
    return float(text)
