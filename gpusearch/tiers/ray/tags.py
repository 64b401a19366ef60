"""Fits (pairs of peaks a residue apart), the sequence tags that they chain into, and the tags' direction."""

from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import CODES, STANDARD_RESIDUES, encode
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array, jit

_RESIDUES = encode(STANDARD_RESIDUES.replace("I", ""))  # L stands for both
_BOX_DA = 300.0


class Fits(NamedTuple):
    """Pairs of peaks that lie a residue apart, by rising first peak."""

    start: Array
    end: Array
    code: Array
    error_da: Array


def find_fits(mz: Array, masses_da: Array, tolerance: Tolerance) -> Fits:
    wanted = (mz[:, None] + masses_da[_RESIDUES]).ravel()
    low = np.searchsorted(mz, wanted - tolerance.da_at(wanted))
    counts = np.searchsorted(mz, wanted + tolerance.da_at(wanted), "right") - low
    cell = np.repeat(np.arange(len(wanted)), counts)
    end = low[cell] + np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    start, residue = np.divmod(cell, len(_RESIDUES))
    return Fits(start, end, _RESIDUES[residue], np.abs(mz[end] - wanted[cell]))


def find_tags(fits: Fits, levels: Array, precision_da: float) -> Array:
    """The tag of each fit, or -1. Tag 0 is the longest chain, tag 1 the longest of the rest, and so on.

    A tag has two fits or more, each within `precision_da`. Of equally long chains the most intense wins.
    """
    weight = np.where(fits.error_da <= precision_da, 1000 + levels[fits.start] + levels[fits.end], 0)
    return _chains(fits.start, fits.end, weight.astype(np.int64), len(levels))


@jit
def _chains(start: Array, end: Array, weight: Array, peaks: int) -> Array:
    tag = np.full(len(start), -1)
    best, via = np.zeros(peaks, np.int64), np.zeros(peaks, np.int64)
    for number in range(len(start)):
        best[:] = 0
        peak = 0
        for fit in range(len(start)):
            if weight[fit] and tag[fit] < 0 and best[start[fit]] + weight[fit] > best[end[fit]]:
                best[end[fit]], via[end[fit]] = best[start[fit]] + weight[fit], fit
                peak = end[fit] if best[end[fit]] > best[peak] else peak
        if best[peak] < 2000:
            break
        while best[peak]:
            tag[via[peak]] = number
            peak = start[via[peak]]
    return tag


def orient_tags(tag: Array, code: Array, from_middle_da: Array) -> Array:
    """Which fits to mirror, so that the tags agree with tag 0.

    Boxes of 300 Da lie in mirror symmetry about the middle of the spectrum. A box's orientation score is
    the share of its most frequent residue. From the middle outwards, a tag is reversed if that raises the
    sum of the scores.
    """
    box = np.floor(from_middle_da / _BOX_DA).astype(np.int64)
    half = int(np.abs(box).max(initial=0)) + 1
    counts = np.zeros((tag.max(initial=-1) + 1, 2 * half, CODES))
    np.add.at(counts, (tag[tag >= 0], box[tag >= 0] + half, code[tag >= 0]), 1)
    distance = np.full(len(counts), np.inf)
    np.minimum.at(distance, tag[tag >= 0], np.abs(from_middle_da[tag >= 0]))
    table, is_reversed = counts.sum(axis=0), np.zeros(len(counts) + 1, np.bool_)
    score = _orientation_score(table)
    for number in np.argsort(distance[1:], kind="stable") + 1:
        turned = table - counts[number] + counts[number, ::-1]
        if (turned_score := _orientation_score(turned)) > score + 1e-9:
            table, score, is_reversed[number] = turned, turned_score, True
    return is_reversed[tag]


def _orientation_score(table: Array) -> float:
    return float((table.max(axis=1) / np.maximum(table.sum(axis=1), 1)).sum())
