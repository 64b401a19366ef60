"""Traces a scan's hit back to its alignment, and finds the peptide there that fits the precursor mass."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.scan import HIGHEST_SCORE, MOST_COLUMNS
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array, inline, jit
from gpusearch.tiers.profiles import Profiles

_GAP, _UNSURE = ord("-"), ord("x")
_START_SLACK_DA = 150.0
_START_WEIGHT = 0.02  # a profile's prefix masses are far less precise than the precursor mass


class Traces(NamedTuple):
    """One element for each hit. Ranges count from 0 and exclude their end."""

    aligned_first: Array  # the index in the database of the alignment's first residue
    first_column: Array
    first: Array  # the whole peptide is residues[first:last]
    last: Array
    mass_da: Array  # of that peptide's residues
    aligned_profile: list[str]
    aligned_sequence: list[str]


def trace_hits(
    profiles: Profiles,
    peptide_mass_da: Array,
    masses_da: Array,
    residues: Array,
    profile: Array,
    position: Array,
    column: Array,
) -> Traces:
    """Trace each hit back, preferring a pair to a skipped column, and that to a skipped residue."""
    bounds, peptide_masses_da = np.zeros((4, len(profile)), np.int64), np.zeros(len(profile))
    texts: tuple[list[str], list[str]] = [], []
    table = np.zeros((MOST_COLUMNS + HIGHEST_SCORE + 1, MOST_COLUMNS + 1), np.int16)
    alignment = np.zeros((2, sum(table.shape)), np.uint8)
    hits = zip(profile.tolist(), position.tolist(), column.tolist(), strict=True)
    for hit, (p, end, end_column) in enumerate(hits):
        own = slice(profiles.offsets[p], profiles.offsets[p] + end_column + 1)
        u, v = profiles.gaps[p]
        scores, consensus = profiles.scores[own], profiles.consensus[own]
        start, j, text_start = _trace(scores, consensus, u, v, residues, end, table, alignment)
        before_da = profiles.prefix_mass_da[own.start + j]
        first, last, peptide_masses_da[hit] = _fit_mass(
            residues, masses_da, start, before_da, peptide_mass_da[p]
        )
        bounds[:, hit] = start, j, first, last
        for text, line in zip(texts, alignment, strict=True):
            text.append(line[text_start:].tobytes().decode())
    return Traces(bounds[0], bounds[1], bounds[2], bounds[3], peptide_masses_da, *texts)


@jit
def _trace(
    s: Array, consensus: Array, u: int, v: int, residues: Array, end: int, H: Array, alignment: Array
) -> tuple[int, int, int]:
    """Return the first residue and column of the alignment that ends at `end` and the last column of `s`.

    `s` holds the profile's scores, `u` and `v` the costs of a skipped residue and column, and `H` is
    scratch space. The two lines of text are written at the end of `alignment`, from the third number
    returned.
    """
    rows = min(len(s) + HIGHEST_SCORE // u, end + 1)
    origin = end - rows
    for i in range(1, rows + 1):
        code = residues[origin + i] & CODE_MASK
        for j in range(1, len(s) + 1):
            cell = max(0, H[i - 1, j - 1] + s[j - 1, code], H[i - 1, j] - u, H[i, j - 1] - v)
            H[i, j] = cell if code else 0
    i, j, at = rows, len(s), alignment.shape[1]
    while H[i, j] > 0:
        code = residues[origin + i] & CODE_MASK
        is_pair = H[i, j] == H[i - 1, j - 1] + s[j - 1, code]
        takes_column = is_pair or H[i, j] == H[i, j - 1] - v
        takes_residue = is_pair or not takes_column
        at -= 1
        alignment[0, at] = (64 + consensus[j - 1] if consensus[j - 1] else _UNSURE) if takes_column else _GAP
        alignment[1, at] = 64 + code if takes_residue else _GAP
        i, j = i - int(takes_residue), j - int(takes_column)
    return origin + i + 1, j, at


@jit
def _fit_mass(
    residues: Array, masses_da: Array, anchor: int, before_da: float, peptide_da: float
) -> tuple[int, int, float]:
    """Return (first, last, mass) of the segment nearest to `peptide_da` with about `before_da` before
    `anchor`.
    """
    best, lowest = (anchor, anchor + 1, 0.0), np.inf
    first, ahead = anchor, 0.0
    while True:
        at_edge = first == 0 or residues[first - 1] & CODE_MASK == 0
        next_ahead = np.inf if at_edge else ahead + _mass(residues, masses_da, first - 1)
        is_last = next_ahead > before_da + _START_SLACK_DA
        if is_last or ahead >= before_da - _START_SLACK_DA:
            last, total = anchor, ahead
            while (
                last < len(residues) and residues[last] & CODE_MASK and (total < peptide_da or last == anchor)
            ):
                total += _mass(residues, masses_da, last)
                last += 1
                cost = abs(total - peptide_da) + _START_WEIGHT * abs(ahead - before_da)
                if cost < lowest:
                    best, lowest = (first, last, total), cost
        if is_last:
            return best
        first, ahead = first - 1, next_ahead


@inline
def _mass(residues: Array, masses_da: Array, at: int) -> float:
    return masses_da[residues[at] & CODE_MASK]
