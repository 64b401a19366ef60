"""Candidate peptides for de novo sequencing: the dynamic programme's best paths, and their recombinants."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.dtseq import LONGEST, Steps, Targets, dtseq
from gpusearch.compiled import Array, inline, jit
from gpusearch.scoring.precursors import window_points, window_queries
from gpusearch.scoring.scorer import ScoredSpectra

BEAM = 64
_MAX_WINDOWS = 3
_MAX_WINDOW_DELTA_NATS = 3.5  # a charge or isotope error this far below the likeliest is not sequenced
_HASH_MULTIPLIER = np.uint64(0x2545F4914F6CDD1D)


class DenovoCandidates(NamedTuple):
    """Candidate peptides, sorted by `spectrum`."""

    spectrum: Array  # int32, as in Queries
    window: Array  # int32: the precursor window, which gives the charge and the isotope error
    length: Array  # int32
    residues: Array  # uint8 [candidate, LONGEST]: indices of alphabet entries

    def take(self, which: Array) -> "DenovoCandidates":
        return DenovoCandidates(*(column[which] for column in self))

    def joined(self, other: "DenovoCandidates") -> "DenovoCandidates":
        """Concatenate two sets of candidates. The result is no longer sorted by spectrum."""
        return DenovoCandidates(*(np.concatenate(columns) for columns in zip(self, other, strict=True)))

    def values(self, table: Array) -> Array:
        """Look up each residue in a table by alphabet entry. Returns [candidate, residue], padded with 0."""
        width = int(self.length.max(initial=1))
        return np.asarray(table[self.residues[:, :width]] * (np.arange(width) < self.length[:, None]))

    def identities(self) -> Array:
        """Return keys that are equal only for the same peptide of the same spectrum."""
        residues = (self.residues + np.uint8(1)) * (np.arange(LONGEST) < self.length[:, None])
        rows = np.hstack([self.spectrum.view(np.uint8).reshape(-1, 4), residues])
        return rows.view(f"S{rows.shape[1]}").ravel()

    def offsets(self, spectra: int) -> Array:
        return np.searchsorted(self.spectrum, np.arange(spectra + 1))


def best_first(group: Array, score: Array, most: int) -> Array:
    """Return the indices of the `most` best of each group, sorted by group and then by falling score."""
    order = np.lexsort((-score, group))
    return order[np.arange(len(order)) - np.searchsorted(group[order], group[order]) < most]


def likely_windows(scored: ScoredSpectra) -> Array:
    """Return the precursor windows worth sequencing: each spectrum's likeliest charges and isotope errors."""
    spectrum = scored.queries.spectrum[window_queries(scored.windows)]
    best = np.full(len(scored.rows), -np.inf)
    np.maximum.at(best, spectrum, scored.window_log_z)
    chosen = best_first(spectrum, scored.window_log_z, _MAX_WINDOWS)
    return chosen[scored.window_log_z[chosen] >= best[spectrum[chosen]] - _MAX_WINDOW_DELTA_NATS]


def targets_of(scored: ScoredSpectra, window: Array, steps: Steps) -> Targets:
    """Return for each window the range of peptide masses that both the precursor and the fragments allow."""
    mass, reach = scored.mass[window], np.int32(2 * steps.near)
    low, high = scored.windows.low[window], scored.windows.high[window]
    query = window_queries(scored.windows)[window]
    return Targets(query, mass, np.maximum(low, mass - reach), np.minimum(high, mass + reach))


def dp_candidates(backend: Backend, scored: ScoredSpectra, steps: Steps, most: int) -> DenovoCandidates:
    """Return each spectrum's `most` best paths through its evidence table, over its likely precursor
    windows.

    With low-resolution fragments, the programme merges paths that a precise precursor would tell apart,
    and the one that fits the precursor may be lost. For such spectra, `most` more paths are added that
    need only fit the fragment tolerance; recombination can then correct their masses.
    """
    window = likely_windows(scored)
    targets = targets_of(scored, window, steps)
    found = _best_paths(backend, scored, steps, window, targets, most)
    is_precise = targets.high - targets.low < steps.near
    if not is_precise.any():
        return found
    query, mass = targets.query[is_precise], targets.mass[is_precise]
    loose = Targets(query, mass, mass - steps.near, mass + steps.near)
    found = found.joined(_best_paths(backend, scored, steps, window[is_precise], loose, most))
    found = found.take(np.argsort(found.spectrum, kind="stable"))
    return found.take(np.sort(np.unique(found.identities(), return_index=True)[1]))


def _best_paths(
    backend: Backend, scored: ScoredSpectra, steps: Steps, window: Array, targets: Targets, most: int
) -> DenovoCandidates:
    paths = backend.run(dtseq, scored.ions, scored.shapes, targets, steps, BEAM, most)
    target, rank = np.nonzero(paths.length)
    score = paths.score[target, rank] + window_points(scored.windows, window, targets.mass)[target]
    spectrum = scored.queries.spectrum[targets.query]
    kept = best_first(spectrum[target], score, most)
    target, rank = target[kept], rank[kept]
    length = paths.length[target, rank].astype(np.int32)
    return DenovoCandidates(
        spectrum[target], window[target].astype(np.int32), length, paths.letters[target, rank]
    )


def recombine(ranked: DenovoCandidates, spectra: int, mass: Array, near: int, most: int) -> DenovoCandidates:
    """Return new candidates: each spectrum's best, with one segment taken from another of its candidates.

    Each of the programme's alternative paths differs from its best path in one place. Recombination brings
    several good differences together in one peptide.
    """
    size = spectra * most
    new = DenovoCandidates._make([*np.zeros((3, size), np.int32), np.zeros((size, LONGEST), np.uint8)])
    count = _recombine(ranked, ranked.offsets(spectra), mass, near, most, new)
    return DenovoCandidates(*(column[:count] for column in new))


@inline
def hash_step(key: np.uint64, value: np.uint64) -> np.uint64:
    """Mix a value into a hash. Both are unsigned, since the compiler assumes no signed overflow."""
    return (key ^ key >> np.uint64(29) ^ value) * _HASH_MULTIPLIER


@inline
def _fingerprint(residues: Array, length: int) -> np.uint64:
    key = np.uint64(length)
    for at in range(length):
        key = hash_step(key, np.uint64(residues[at]))
    return key


@jit
def _recombine(
    old: DenovoCandidates, offsets: Array, mass: Array, near: int, most: int, new: DenovoCandidates
) -> int:
    count, known = 0, np.empty(len(old.length) + most, np.uint64)
    for spectrum in range(len(offsets) - 1):
        host, others = offsets[spectrum], offsets[spectrum + 1] - offsets[spectrum]
        for nth in range(others):
            known[nth] = _fingerprint(old.residues[host + nth], old.length[host + nth])
        listed = others
        for donor in range(host + 1, host + others):
            if old.window[donor] != old.window[host]:
                continue
            i = j = from_i = from_j = gap = 0
            while i < old.length[host] and j < old.length[donor] and listed < others + most:
                gap += mass[old.residues[host, i]] - mass[old.residues[donor, j]]
                i, j = i + 1, j + 1
                while abs(gap) > near and (i < old.length[host] if gap < 0 else j < old.length[donor]):
                    if gap < 0:
                        gap, i = gap + mass[old.residues[host, i]], i + 1
                    else:
                        gap, j = gap - mass[old.residues[donor, j]], j + 1
                length = old.length[host] - (i - from_i) + (j - from_j)
                differs = (
                    i - from_i + j - from_j > 2 or old.residues[host, from_i] != old.residues[donor, from_j]
                )
                ends_agree = (i == old.length[host]) == (j == old.length[donor])
                if differs and ends_agree and abs(gap) <= near and length <= LONGEST:
                    for at in range(length):
                        if from_i <= at < from_i + j - from_j:
                            new.residues[count, at] = old.residues[donor, at - from_i + from_j]
                        else:
                            source = at if at < from_i else at + old.length[host] - length
                            new.residues[count, at] = old.residues[host, source]
                    known[listed], nth = _fingerprint(new.residues[count], length), 0
                    while known[nth] != known[listed]:
                        nth += 1
                    if nth == listed:
                        new.spectrum[count], new.window[count] = spectrum, old.window[host]
                        new.length[count], count, listed = length, count + 1, listed + 1
                from_i, from_j, gap = i, j, 0
    return count
