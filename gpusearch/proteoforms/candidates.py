"""Finds each spectrum's candidate proteins and their termini, with the `protein_align` kernel."""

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
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.evidence import IONS, PREFIX_IONS, UNITS_PER_NAT
from gpusearch.proteoforms.proteins import TopdownDatabase
from gpusearch.proteoforms.query import PreparedSpectrum
from gpusearch.proteoforms.rules import MODIFICATION_COST, ProteoformRules, has_met, truncation_cost

_TOP = 8
_BEHIND_BEST = 10 * UNITS_PER_NAT  # candidates that score this far below the best are dropped
_LEAST_SCORE = 12 * UNITS_PER_NAT  # a matching precursor mass alone scores less than this
_STRONGEST_PEAKS = 150  # keeps a channel's weights within 16 bits
_CHUNK_RESIDUES = 200_000
_BYTES_PER_WINDOW, _BYTES_PER_WINDOW_DA = 100, 800  # the CPU lists a window in every bin that it touches
_SHIFT_COST = 2 * UNITS_PER_NAT
_SHIFT_BITS = 13  # a mass shift costs one more score unit for every 8 Da


class ProteinCandidate(NamedTuple):
    protein: int
    copy: int  # 0 for the target, or the number of its decoy
    first: int  # the proteoform has the protein's residues first:last
    last: int


def find_candidates(
    queries: Sequence[PreparedSpectrum],
    proteins: TopdownDatabase,
    decoys_per_target: int,
    rules: ProteoformRules,
    backend: Backend,
    keep_all: bool,
) -> list[list[ProteinCandidate]]:
    """Return up to eight candidates for each spectrum, best first; with `keep_all`, at any score."""
    always = [m.mass_da for m in rules.fixed if m.terminus == "nterm" and not m.residues]
    ends = (sum(always), sum(m.mass_da for m in rules.fixed if m.terminus == "cterm" and not m.residues))
    packed = _pack(queries, ends, NO_SCORE + 1 if keep_all else _LEAST_SCORE)
    nterm_cost = round(MODIFICATION_COST * UNITS_PER_NAT)
    costs = Costs(nterm_cost, _SHIFT_COST, _SHIFT_BITS, round(rules.max_shift_da * MASS_UNITS))
    # Proteins of similar length share a chunk, since the longest sets the size of the kernel's tables.
    by_length = sorted(range(len(proteins)), key=lambda protein: len(proteins.sequences[protein]))
    copies = decoys_per_target + 1
    best = np.tile(np.array([NO_SCORE, -1, 0, 0], np.int32), (len(queries), _TOP, 1))
    done = 0
    with stage("Aligning", len(proteins) * copies) as advance:
        for chunk in _chunks(each for p in by_length for each in proteins.with_decoys(p, decoys_per_target)):
            hits = backend.run(protein_align, packed, _ladders(chunk, rules), costs, _TOP)
            hits[:, :, 1] += done
            best = keep_best(np.concatenate([best, hits], axis=1), _TOP)
            least = np.maximum(best[:, -1, 0] + 1, best[:, 0, 0] - _BEHIND_BEST)
            packed.precursors[:, 5] = np.maximum(packed.precursors[:, 5], least)
            done += len(chunk)
            advance(len(chunk))
    return [
        [
            ProteinCandidate(by_length[entry // copies], entry % copies, first, last)
            for score, entry, first, last in hits
            if score > NO_SCORE and score >= hits[0][0] - _BEHIND_BEST
        ]
        for hits in best.tolist()
    ]


def index_bytes(masses: Array, tolerance: Tolerance) -> int:
    """Return a bound on the memory that a spectrum's masses take while `protein_align` indexes them."""
    windows = 2 * len(IONS[1:]) * min(len(masses), _STRONGEST_PEAKS)
    return int(windows * (_BYTES_PER_WINDOW + _BYTES_PER_WINDOW_DA * 2 * tolerance.da_at(masses[-1])))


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


def _ladders(sequences: list[bytes], rules: ProteoformRules) -> Ladders:
    """Return the proteins' prefix masses, truncation costs and possible N-terminal modifications."""
    lengths = np.array([len(sequence) for sequence in sequences])
    offsets = np.concatenate([[0], np.cumsum(lengths + 1)])
    # Summed in finer integers, a protein's masses do not depend on what comes before it in the chunk.
    fine = np.cumsum(_units(rules.residue_da * 4096)[encode(b" " + b" ".join(sequences))])
    prefixes = (fine - np.repeat(fine[offsets[:-1]], lengths + 1) + 2048) >> 12
    nterm_mods = [mod for mod in rules.variable if mod.terminus.endswith("nterm")]
    nterm_mods += [
        m for m in rules.fixed if m.terminus == "protein-nterm" or (m.terminus == "nterm" and m.residues)
    ]
    return Ladders(
        offsets,
        prefixes,
        np.array([has_met(sequence) for sequence in sequences], np.int32),
        np.rint(truncation_cost(lengths) * UNITS_PER_NAT).astype(np.int32),
        np.unique(_units(np.array([mod.mass_da for mod in nterm_mods]))),
    )


def _pack(queries: Sequence[PreparedSpectrum], ends: tuple[float, float], least: int) -> ProteinQueries:
    """Return the spectra as the kernel takes them. `ends` are the fixed terminal modifications in Da."""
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


def _channels(query: PreparedSpectrum, ends: tuple[float, float]) -> Iterator[Array]:
    """Yield the windows (low, high, weight) of prefixes, mirrored prefixes, suffixes and mirrored suffixes.

    A mirrored mass is the precursor's mass less that of a complementary ion.
    """
    evidence, precursor, measured = query
    strong = np.zeros(len(evidence.masses), bool)
    strong[np.argsort(-evidence.intensity, kind="stable")[:_STRONGEST_PEAKS]] = True
    main_ions = evidence.main_ions.where(strong[evidence.main_ions.peak])
    is_suffix = main_ions.ion >= PREFIX_IONS
    for side, fixed_da in enumerate(ends):
        own, other = is_suffix == side, is_suffix != side
        yield _windows(main_ions.mass_da[own] - fixed_da, main_ions.tolerance_da[own], main_ions.weight[own])
        if not (precursor and measured):
            yield np.zeros((3, 0), np.int32)
            continue
        widths = np.hypot(main_ions.tolerance_da[other], precursor.tolerance_da)
        # A wider window is matched by chance more often, and the precursor may be an isotope off.
        lost = np.rint(UNITS_PER_NAT * (np.log(widths / main_ions.tolerance_da[other]) / 2 + 1))
        mirrored = precursor.mass_da - WATER - main_ions.mass_da[other] - fixed_da
        yield _windows(mirrored, widths, main_ions.weight[other] - lost)


def _windows(mass_da: Array, width_da: Array, weight: Array) -> Array:
    windows = np.stack([_units(mass_da - width_da), _units(mass_da + width_da), weight]).astype(np.int32)
    windows = windows[:, (windows[0] > 0) & (windows[2] > 0)]
    return windows[:, np.argsort(windows[0], kind="stable")]


def _units(mass_da: Array) -> Array:
    return np.rint(mass_da * MASS_UNITS).astype(np.int64)
