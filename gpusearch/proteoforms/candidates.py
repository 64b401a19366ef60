"""Each spectrum's likeliest proteins and their ends, from the alignment kernel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.protein_align import (
    MASS_UNITS,
    NO_SCORE,
    Costs,
    Ladders,
    ProteinQueries,
    keep_best,
    protein_align,
)
from gpusearch.chemistry.masses import WATER, encode
from gpusearch.compiled import Array
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.evidence import PREFIX_IONS, UNITS_PER_NAT
from gpusearch.proteoforms.proteins import Proteins
from gpusearch.proteoforms.query import Query
from gpusearch.proteoforms.rules import MODIFICATION_COST, Rules, has_met, truncation_cost

_TOP = 8
_BEHIND_BEST = 10 * UNITS_PER_NAT
_LEAST_SCORE = 12 * UNITS_PER_NAT  # a precursor's mass alone stays below it
_STRONGEST_PEAKS = 150  # keeps a channel's weights within 16 bits
_CHUNK_RESIDUES = 200_000
_SHIFT_COST = 2 * UNITS_PER_NAT
_SHIFT_BITS = 13  # a unit of score for every 8 Da


class Candidate(NamedTuple):
    protein: int
    copy: int  # 0 for the target
    first: int  # the residues first:last
    last: int


def find_candidates(
    queries: Sequence[Query], proteins: Proteins, decoys: int, rules: Rules, backend: Backend, poor_too: bool
) -> list[list[Candidate]]:
    """Up to eight for each spectrum, best first."""
    always = [m.mass_da for m in rules.fixed if m.terminus == "nterm" and not m.residues]
    ends = (sum(always), sum(m.mass_da for m in rules.fixed if m.terminus == "cterm" and not m.residues))
    packed = _pack(queries, ends, NO_SCORE + 1 if poor_too else _LEAST_SCORE)
    cap_cost = round(MODIFICATION_COST * UNITS_PER_NAT)
    costs = Costs(cap_cost, _SHIFT_COST, _SHIFT_BITS, round(rules.max_shift_da * MASS_UNITS))
    # Proteins of like length share a chunk, since the longest sets the size of the kernel's tables.
    by_length = sorted(range(len(proteins)), key=lambda protein: len(proteins.sequences[protein]))
    copies = decoys + 1
    best = np.tile(np.array([NO_SCORE, -1, 0, 0], np.int32), (len(queries), _TOP, 1))
    done = 0
    with stage("Aligning", len(proteins) * copies) as advance:
        for chunk in _chunks(each for p in by_length for each in proteins.with_decoys(p, decoys)):
            hits = backend.run(protein_align, packed, _ladders(chunk, rules), costs, _TOP)
            hits[:, :, 1] += done
            best = keep_best(np.concatenate([best, hits], axis=1), _TOP)
            least = np.maximum(best[:, -1, 0] + 1, best[:, 0, 0] - _BEHIND_BEST)
            packed.precursors[:, 5] = np.maximum(packed.precursors[:, 5], least)
            done += len(chunk)
            advance(len(chunk))
    return [
        [
            Candidate(by_length[entry // copies], entry % copies, first, last)
            for score, entry, first, last in hits
            if score > NO_SCORE and score >= hits[0][0] - _BEHIND_BEST
        ]
        for hits in best.tolist()
    ]


def _chunks(sequences: Iterator[bytes]) -> Iterator[list[bytes]]:
    chunk: list[bytes] = []
    size = 0
    for sequence in sequences:
        chunk.append(sequence)
        size += len(sequence)
        if size >= _CHUNK_RESIDUES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _ladders(sequences: list[bytes], rules: Rules) -> Ladders:
    lengths = np.array([len(sequence) for sequence in sequences])
    offsets = np.concatenate([[0], np.cumsum(lengths + 1)])
    # Summed in finer integers, a protein's masses do not depend on what comes before it in the chunk.
    fine = np.cumsum(_units(rules.residue_da * 4096)[encode(b" " + b" ".join(sequences))])
    prefixes = (fine - np.repeat(fine[offsets[:-1]], lengths + 1) + 2048) >> 12
    caps = [mod for mod in rules.variable if mod.terminus.endswith("nterm")]
    caps += [
        m for m in rules.fixed if m.terminus == "protein-nterm" or (m.terminus == "nterm" and m.residues)
    ]
    return Ladders(
        offsets,
        prefixes,
        np.array([has_met(sequence) for sequence in sequences], np.int32),
        np.rint(truncation_cost(lengths) * UNITS_PER_NAT).astype(np.int32),
        np.unique(_units(np.array([mod.mass_da for mod in caps]))),
    )


def _pack(queries: Sequence[Query], ends: tuple[float, float], least: int) -> ProteinQueries:
    channels = [windows for query in queries for windows in _channels(query, ends)]
    precursors = np.zeros((len(queries), 6), np.int32)
    precursors[:, 5] = least
    for row, (_, precursor, measured) in zip(precursors, queries, strict=True):
        if precursor and measured:
            row[:2] = _units(np.array([precursor.mass_da - WATER - sum(ends), precursor.tolerance_da]))
            row[2:5] = precursor.lowest, precursor.highest, round(precursor.best_log_odds * UNITS_PER_NAT)
    offsets = np.cumsum([0, *(windows.shape[1] for windows in channels)], dtype=np.int32)
    low, high, weight = np.concatenate([np.zeros((3, 0), np.int32), *channels], axis=1)
    return ProteinQueries(offsets, low, high, weight, precursors)


def _channels(query: Query, ends: tuple[float, float]) -> Iterator[Array]:
    """The windows (low, high, weight) of prefixes, mirrored prefixes, suffixes and mirrored suffixes."""
    evidence, precursor, measured = query
    strong = np.zeros(len(evidence.masses), bool)
    strong[np.argsort(-evidence.intensity, kind="stable")[:_STRONGEST_PEAKS]] = True
    leading = evidence.leading.where(strong[evidence.leading.peak])
    is_suffix = leading.ion >= PREFIX_IONS
    for side, fixed_da in enumerate(ends):
        own, other = is_suffix == side, is_suffix != side
        yield _windows(leading.mass_da[own] - fixed_da, leading.tolerance_da[own], leading.weight[own])
        if not (precursor and measured):
            yield np.zeros((3, 0), np.int32)
            continue
        widths = np.hypot(leading.tolerance_da[other], precursor.tolerance_da)
        # A wider window is met by chance more often, and the precursor may be an isotope off.
        lost = np.rint(UNITS_PER_NAT * (np.log(widths / leading.tolerance_da[other]) / 2 + 1))
        mirrored = precursor.mass_da - WATER - leading.mass_da[other] - fixed_da
        yield _windows(mirrored, widths, leading.weight[other] - lost)


def _windows(mass_da: Array, width_da: Array, weight: Array) -> Array:
    windows = np.stack([_units(mass_da - width_da), _units(mass_da + width_da), weight]).astype(np.int32)
    windows = windows[:, (windows[0] > 0) & (windows[2] > 0)]
    return windows[:, np.argsort(windows[0], kind="stable")]


def _units(mass_da: Array) -> Array:
    return np.rint(mass_da * MASS_UNITS).astype(np.int64)
