"""Profiles: position-specific scores for each residue, along the mass of a spectrum's peptide."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpusearch.backends.interface.scan import HIGHEST_SCORE, MOST_COLUMNS
from gpusearch.chemistry.masses import CODES, RESIDUE_FREQUENCY, SAME_MASS_CODE, by_code, code_of
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import residue_masses
from gpusearch.compiled import Array, jit

GAP_NATS = 4.0

_TYPICAL_RESIDUE_DA = 112.0
_OVERLAP_DA = 20.0  # consecutive edges may overlap by this much, since their masses are imprecise
_MIN_PROBABILITY = 0.05
_BACKGROUND_SHARE = 0.1  # of each column goes to background frequencies, however good the spectrum
_UNKNOWN_NATS = -1.0


@dataclass(frozen=True, eq=False)
class Profiles:
    """Profile p has the columns `offsets[p]:offsets[p + 1]`. `scan(*profiles.arrays, ...)` takes them."""

    scores: Array  # int8 [column, residue code]: points
    offsets: Array  # int64
    gaps: Array  # int32 [profile, 2]: the points that a skipped residue and a skipped column cost
    prefix_mass_da: Array  # float64 [column]: the mass of the residues before it
    consensus: Array  # uint8 [column]: its likeliest residue, or 0
    scale: Array  # float64 [profile]: points for each unit of score; the most that fit a byte

    def __len__(self) -> int:
        return len(self.gaps)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.scores, self.offsets, self.gaps

    @classmethod
    def from_scores(
        cls,
        scores: Array,
        offsets: Array,
        prefix_mass_da: Array,
        consensus: Array,
        residue_gap: float,
        column_gap: float,
    ) -> "Profiles":
        """Round real `scores[column, code]` and gap costs, each profile at the finest scale that fits."""
        lengths = np.diff(offsets)
        owner = np.repeat(np.arange(len(lengths)), lengths)
        best = scores[:, 1:].max(axis=1, initial=0)
        largest = np.full(len(lengths), 1e-6)
        np.maximum.at(largest, owner, best)
        # Rounding can add half a point to each column.
        fitting = (HIGHEST_SCORE - lengths / 2) / np.maximum(np.bincount(owner, best, len(lengths)), 1e-6)
        scale = np.minimum(fitting, 127 / np.maximum(largest, column_gap))
        points = np.clip(np.rint(scores * scale[owner, None]), -128, 127).astype(np.int8)
        gaps = np.clip(np.rint(scale[:, None] * (residue_gap, column_gap)), (1, 0), 127).astype(np.int32)
        return cls(points, offsets.astype(np.int64), gaps, prefix_mass_da, consensus.astype(np.uint8), scale)

    @classmethod
    def concatenate(cls, parts: Sequence["Profiles"]) -> "Profiles":
        names = ("scores", "gaps", "prefix_mass_da", "consensus", "scale")
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        return cls(offsets=np.append(0, np.cumsum(lengths)), **joined)


def profiles_from_probabilities(
    offsets: Array,
    prefix_mass_da: Array,
    codes: Array,
    probability: Array,
    peptide_mass_da: Array,
    *,
    masses_da: Array | None = None,
    matrix: str | SubstitutionMatrix = "BLOSUM62",
    divergence: float = 0.2,
    residue_gap: float = GAP_NATS,
    column_gap: float = GAP_NATS,
) -> Profiles:
    """One profile for each spectrum, with a column for each residue, scored in nats.

    Spectrum i has the edges `offsets[i]:offsets[i + 1]`, in any order. An edge says that, with
    `probability`, the residue `codes` follows `prefix_mass_da`. `peptide_mass_da` is the sum of the
    spectrum's residues, and `masses_da` has the residues' masses by code.

    The likeliest chain of edges sets the columns. Every peptide has one residue over a column's middle,
    so the edges there give P(a), and the score of a database residue z is

        log of the sum over a of  P(a) · P(z | a) / frequency(z)

    where P(z | a) keeps a with probability 1 - `divergence`, and else follows the matrix.
    """
    masses_da = residue_masses() if masses_da is None else masses_da
    shares, starts = [np.zeros((0, CODES))], [np.zeros(0)]
    for (first, last), mass_da in zip(pairwise(offsets), peptide_mass_da, strict=True):
        code, weight = SAME_MASS_CODE[codes[first:last]], probability[first:last].astype(np.float64)
        begin = prefix_mass_da[first:last].astype(np.float64)
        end = begin + masses_da[code]
        bounds = _column_bounds(begin, end, weight, mass_da)
        middles = (bounds[:-1] + bounds[1:]) / 2
        # An edge adds to each column from the first middle that it covers to the last.
        steps = np.zeros((len(middles) + 1, CODES))
        np.add.at(steps, (np.searchsorted(middles, begin), code), weight)
        np.subtract.at(steps, (np.searchsorted(middles, end), code), weight)
        shares.append(np.maximum(np.cumsum(steps[:-1], axis=0), 0))
        starts.append(bounds[:-1])
    share = np.concatenate(shares)
    share *= (1 - _BACKGROUND_SHARE) / np.maximum(share.sum(axis=1, keepdims=True), 1)
    odds = _odds(SubstitutionMatrix.load(matrix), divergence)
    scores = np.log(np.einsum("ca,az->cz", share, odds) + 1 - share.sum(axis=1, keepdims=True))
    scores[:, ~odds.any(axis=0)] = _UNKNOWN_NATS
    consensus = np.where(share.max(axis=1) >= _MIN_PROBABILITY, share.argmax(axis=1), 0)
    columns = np.cumsum([len(part) for part in starts])
    return Profiles.from_scores(scores, columns, np.concatenate(starts), consensus, residue_gap, column_gap)


def _odds(matrix: SubstitutionMatrix, divergence: float) -> Array:
    """P(z | a) / frequency(z) at [a, z], with I, J and L as one residue."""
    frequency = by_code(RESIDUE_FREQUENCY)
    chance = (1 - divergence) * np.eye(CODES) + divergence * matrix.replacements()
    i, j, leucine = map(code_of, "IJL")
    chance[leucine] = np.average(chance[[i, leucine]], axis=0, weights=frequency[[i, leucine]])
    chance[:, [i, j, leucine]] = chance[:, [i, leucine]].sum(axis=1, keepdims=True)
    frequency[[i, j, leucine]] = frequency[i] + frequency[leucine]
    return np.asarray(np.divide(chance, frequency, out=np.zeros_like(chance), where=frequency > 0))


def _column_bounds(begin: Array, end: Array, weight: Array, mass_da: float) -> Array:
    """Return the fragmentation sites of the likeliest chain of edges, with typical residues in its gaps."""
    order = np.argsort(end, kind="stable")
    order = order[weight[order] >= _MIN_PROBABILITY]
    chain = order[_heaviest_chain(np.searchsorted(end[order], begin[order] + _OVERLAP_DA), weight[order])]
    bounds = [0.0]
    for start, stop in zip([*begin[chain], mass_da], [*end[chain], None], strict=True):
        hole = start - bounds[-1]
        count = max(round(hole / _TYPICAL_RESIDUE_DA), int(hole > 50))
        bounds += [bounds[-1] + hole * (step + 1) / count for step in range(count)]
        bounds += [] if stop is None else [stop]
    return np.array(bounds[: MOST_COLUMNS + 1])


@jit
def _heaviest_chain(earlier: Array, weight: Array) -> Array:
    """Return a mask of the chain of greatest weight, where edge e may follow only the first `earlier[e]`."""
    best = np.zeros(len(weight) + 1)
    for e in range(len(weight)):
        best[e + 1] = max(best[e], best[min(earlier[e], e)] + weight[e])
    taken = np.zeros(len(weight), np.bool_)
    e = len(weight) - 1
    while e >= 0:
        taken[e] = best[e + 1] > best[e]
        e = (min(earlier[e], e) if taken[e] else e) - 1
    return taken
