"""Candidate peptides: gathered by the dynamic programme, and recombined."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.dtseq import LONGEST, Steps, Targets, dtseq
from gpusearch.compiled import Array, inline, jit
from gpusearch.scoring.precursors import window_points, window_queries
from gpusearch.scoring.scorer import ScoredSpectra

BEAM = 64
_MOST_WINDOWS = 3
_WINDOW_NATS = 3.5  # a charge or isotope this far behind the likeliest is not sequenced
_MIXER = np.uint64(0x2545F4914F6CDD1D)


class DenovoCandidates(NamedTuple):
    """Peptides, by rising `spectrum`."""

    spectrum: Array  # int32, as in Queries
    window: Array  # int32: gives the charge and the isotope
    length: Array  # int32
    letters: Array  # uint8 [candidate, LONGEST]

    def take(self, which: Array) -> "DenovoCandidates":
        return DenovoCandidates(*(column[which] for column in self))

    def joined(self, other: "DenovoCandidates") -> "DenovoCandidates":
        """Both, one after the other, and so no longer by spectrum."""
        return DenovoCandidates(*(np.concatenate(columns) for columns in zip(self, other, strict=True)))

    def values(self, table: Array) -> Array:
        """[candidate, residue]: the table's value for each letter, and 0 past the end."""
        width = int(self.length.max(initial=1))
        return np.asarray(table[self.letters[:, :width]] * (np.arange(width) < self.length[:, None]))

    def identities(self) -> Array:
        """Equal for the same peptide of the same spectrum."""
        letters = (self.letters + np.uint8(1)) * (np.arange(LONGEST) < self.length[:, None])
        rows = np.hstack([self.spectrum.view(np.uint8).reshape(-1, 4), letters])
        return rows.view(f"S{rows.shape[1]}").ravel()

    def offsets(self, spectra: int) -> Array:
        return np.searchsorted(self.spectrum, np.arange(spectra + 1))


def best_first(group: Array, score: Array, most: int) -> Array:
    """The positions of the `most` best of each group: by group, then by falling score."""
    order = np.lexsort((-score, group))
    return order[np.arange(len(order)) - np.searchsorted(group[order], group[order]) < most]


def likely_windows(seen: ScoredSpectra) -> Array:
    spectrum = seen.queries.spectrum[window_queries(seen.windows)]
    best = np.full(len(seen.rows), -np.inf)
    np.maximum.at(best, spectrum, seen.window_log_z)
    chosen = best_first(spectrum, seen.window_log_z, _MOST_WINDOWS)
    return chosen[seen.window_log_z[chosen] >= best[spectrum[chosen]] - _WINDOW_NATS]


def targets_of(seen: ScoredSpectra, window: Array, steps: Steps) -> Targets:
    """The masses that both the precursor and the fragments allow."""
    mass, reach = seen.mass[window], np.int32(2 * steps.near)
    low, high = seen.windows.low[window], seen.windows.high[window]
    query = window_queries(seen.windows)[window]
    return Targets(query, mass, np.maximum(low, mass - reach), np.minimum(high, mass + reach))


def gather(backend: Backend, seen: ScoredSpectra, steps: Steps, most: int) -> DenovoCandidates:
    """The `most` best of each spectrum on its evidence table, over its likely charges and isotopes.

    Coarse fragments merge paths that a sharp precursor tells apart, and the one that fits it may be lost.
    There, as many again need only fit the fragments; grafts then mend their masses.
    """
    window = likely_windows(seen)
    targets = targets_of(seen, window, steps)
    found = _best_paths(backend, seen, steps, window, targets, most)
    is_sharp = targets.high - targets.low < steps.near
    if not is_sharp.any():
        return found
    query, mass = targets.query[is_sharp], targets.mass[is_sharp]
    loose = Targets(query, mass, mass - steps.near, mass + steps.near)
    found = found.joined(_best_paths(backend, seen, steps, window[is_sharp], loose, most))
    found = found.take(np.argsort(found.spectrum, kind="stable"))
    return found.take(np.sort(np.unique(found.identities(), return_index=True)[1]))


def _best_paths(
    backend: Backend, seen: ScoredSpectra, steps: Steps, window: Array, targets: Targets, most: int
) -> DenovoCandidates:
    paths = backend.run(dtseq, seen.ions, seen.shapes, targets, steps, BEAM, most)
    target, rank = np.nonzero(paths.length)
    score = paths.score[target, rank] + window_points(seen.windows, window, targets.mass)[target]
    spectrum = seen.queries.spectrum[targets.query]
    kept = best_first(spectrum[target], score, most)
    target, rank = target[kept], rank[kept]
    length = paths.length[target, rank].astype(np.int32)
    return DenovoCandidates(
        spectrum[target], window[target].astype(np.int32), length, paths.letters[target, rank]
    )


def recombine(ranked: DenovoCandidates, spectra: int, mass: Array, near: int, most: int) -> DenovoCandidates:
    """New candidates: each spectrum's first, with one stretch in which another of them differs from it.

    The programme's departures differ from its best path in one place each; this brings good ones together.
    """
    size = spectra * most
    new = DenovoCandidates._make([*np.zeros((3, size), np.int32), np.zeros((size, LONGEST), np.uint8)])
    count = _recombine(ranked, ranked.offsets(spectra), mass, near, most, new)
    return DenovoCandidates(*(column[:count] for column in new))


@inline
def mixed(key: np.uint64, word: np.uint64) -> np.uint64:
    """A step of a hash. Unsigned, because the compiler takes it that signed products never overflow."""
    return (key ^ key >> np.uint64(29) ^ word) * _MIXER


@inline
def _fingerprint(letters: Array, length: int) -> np.uint64:
    key = np.uint64(length)
    for at in range(length):
        key = mixed(key, np.uint64(letters[at]))
    return key


@jit
def _recombine(
    old: DenovoCandidates, offsets: Array, mass: Array, near: int, most: int, new: DenovoCandidates
) -> int:
    count, known = 0, np.empty(len(old.length) + most, np.uint64)
    for spectrum in range(len(offsets) - 1):
        host, others = offsets[spectrum], offsets[spectrum + 1] - offsets[spectrum]
        for nth in range(others):
            known[nth] = _fingerprint(old.letters[host + nth], old.length[host + nth])
        listed = others
        for donor in range(host + 1, host + others):
            if old.window[donor] != old.window[host]:
                continue
            i = j = from_i = from_j = gap = 0
            while i < old.length[host] and j < old.length[donor] and listed < others + most:
                gap += mass[old.letters[host, i]] - mass[old.letters[donor, j]]
                i, j = i + 1, j + 1
                while abs(gap) > near and (i < old.length[host] if gap < 0 else j < old.length[donor]):
                    if gap < 0:
                        gap, i = gap + mass[old.letters[host, i]], i + 1
                    else:
                        gap, j = gap - mass[old.letters[donor, j]], j + 1
                length = old.length[host] - (i - from_i) + (j - from_j)
                differs = (
                    i - from_i + j - from_j > 2 or old.letters[host, from_i] != old.letters[donor, from_j]
                )
                ends_agree = (i == old.length[host]) == (j == old.length[donor])
                if differs and ends_agree and abs(gap) <= near and length <= LONGEST:
                    for at in range(length):
                        if from_i <= at < from_i + j - from_j:
                            new.letters[count, at] = old.letters[donor, at - from_i + from_j]
                        else:
                            source = at if at < from_i else at + old.length[host] - length
                            new.letters[count, at] = old.letters[host, source]
                    known[listed], nth = _fingerprint(new.letters[count], length), 0
                    while known[nth] != known[listed]:
                        nth += 1
                    if nth == listed:
                        new.spectrum[count], new.window[count] = spectrum, old.window[host]
                        new.length[count], count, listed = length, count + 1, listed + 1
                from_i, from_j, gap = i, j, 0
    return count
