"""The peptides that a search allows, and the way from packed peptidoforms to masses and ProForma."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, reduce

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Best, Pairs
from gpusearch.backends.interface.digest import digest
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.exclusion import with_pyro_carbamidomethyl
from gpusearch.chemistry.masses import CODE_MASK, RESIDUE_MASS, code_of, decode
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import (
    COST_SHIFT,
    LENGTH_BITS,
    LENGTH_MASK,
    MOD_BITS,
    MOD_MASK,
    PEPTIDOFORM,
    SLOT_BITS,
    SLOTS,
    SLOTS_MASK,
    DigestionRules,
    PeptideIndex,
    numbered,
)
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.shortlist import Shortlist

# An index is built from a buffer as large as itself, and holds a peptidoform for every two residues at most.
DIGEST_BYTES_PER_RESIDUE = 2 + PEPTIDOFORM.itemsize
_FEWEST_PEPTIDOFORMS = 1 << 18


@stored_as("PeptideSpace")
@dataclass(frozen=True, eq=False)
class PeptideSpace:
    fixed: tuple[Modification, ...]
    variable: tuple[Modification, ...]  # from `net_of_fixed`, so each mass is added to the fixed ones
    rules: DigestionRules

    @cached_property
    def numbered(self) -> list[Modification]:
        return numbered(self.fixed, self.variable)

    @cached_property
    def fixed_da(self) -> dict[str, float]:
        masses = residue_masses(self.fixed)
        return {residue: float(masses[code_of(residue)] - mass) for residue, mass in RESIDUE_MASS.items()}

    def shortlist(
        self, backend: Backend, chunk: Chunk, wanted: Array, kernel: Callable[[PeptideIndex], Best]
    ) -> Shortlist:
        """Digest the chunk, and keep what the kernel picks from each piece of the index."""

        def pieces() -> Iterator[Shortlist]:
            copies, done = backend.run(shuffle, chunk), 0
            most_peptidoforms = max(len(copies.residues) // 2, _FEWEST_PEPTIDOFORMS)
            while done < len(copies.residues):
                index, done = backend.run(digest, copies, self.rules, wanted, done, most_peptidoforms)
                best = kernel(index)
                del index  # so that two pieces are never in memory at once
                start, length = best.place >> LENGTH_BITS, best.place & LENGTH_MASK
                yield Shortlist.of(best, chunk, copies.residues, start, length, self.rules.max_length)

        return reduce(Shortlist.merge, pieces())

    def plain_proforma(self, sequence: str) -> str:
        """Return the ProForma of a peptide that has only the fixed side-chain modifications."""
        return sequence.translate(self._tags)

    def peptidoform(self, sequence: str, marks: int) -> Peptidoform:
        deltas = [self.fixed_da[residue] for residue in sequence]
        ends = {"nterm": 0.0, "cterm": 0.0}
        for residue, mod in self.placed(marks):
            if mod.terminus:
                ends[mod.terminus[-5:]] += mod.mass_da
            else:
                deltas[residue] += mod.mass_da
        peptide = Peptidoform(sequence, tuple(deltas), ends["nterm"], ends["cterm"])
        return with_pyro_carbamidomethyl(peptide, self.variable)

    def placed(self, marks: int) -> Iterator[tuple[int, Modification]]:
        slots = marks & SLOTS_MASK
        while slots:
            yield slots >> MOD_BITS & LENGTH_MASK, self.numbered[(slots & MOD_MASK) - 1]
            slots >>= SLOT_BITS

    @cached_property
    def _tags(self) -> dict[int, str]:
        return {
            ord(r): Peptidoform(r, (delta,)).proforma
            for r, delta in self.fixed_da.items()
            if abs(delta) > 1e-6
        }


@dataclass(frozen=True, eq=False)
class Peptidoforms:
    """The peptides of a shortlist, one in each row."""

    pairs: Pairs
    position: Array
    marks: Array
    missed_cleavages: Array

    @classmethod
    def of(cls, shortlist: Shortlist, rules: DigestionRules) -> "Peptidoforms":
        filled = shortlist.filled()
        length, marks = shortlist.length[filled].astype(np.int32), shortlist.detail[filled]
        width = int(length.max(initial=1))
        residues = shortlist.residues[filled][:, :width] * (np.arange(width) < length[:, None])
        codes = residues & CODE_MASK
        masses = rules.residue_mass[codes]
        for slot in range(SLOTS):
            slots = (marks & SLOTS_MASK) >> slot * SLOT_BITS
            rows = np.flatnonzero(slots)
            masses[rows, slots[rows] >> MOD_BITS & LENGTH_MASK] += rules.mod_mass[slots[rows] & MOD_MASK]
        pairs = Pairs(filled[0].astype(np.int32), length, codes, masses)
        return cls(pairs, shortlist.position[filled], marks, np.sum(residues[:, 1:] >= CUT, axis=1))

    @property
    def prior_nats(self) -> Array:
        """log P(y | z) for the cleavages and the named modifications."""
        return np.asarray(-(self.marks >> COST_SHIFT) / POINTS_PER_NAT)

    @classmethod
    def concatenate(cls, parts: Sequence["Peptidoforms"]) -> "Peptidoforms":
        width = max(part.pairs.codes.shape[1] for part in parts)

        def joined(arrays: Sequence[Array]) -> Array:
            padded = (
                np.pad(one, [(0, 0), (0, width - one.shape[1])]) if one.ndim > 1 else one for one in arrays
            )
            return np.concatenate(list(padded))

        pairs = Pairs(*map(joined, zip(*(part.pairs for part in parts), strict=True)))
        return cls(pairs, *(joined([getattr(part, one.name) for part in parts]) for one in fields(cls)[1:]))

    def take(self, rows: Array) -> "Peptidoforms":
        pairs = Pairs(*(array[rows] for array in self.pairs))
        return Peptidoforms(pairs, self.position[rows], self.marks[rows], self.missed_cleavages[rows])


def sequences_of(codes: Array, length: Array) -> list[str]:
    letters, width = decode(np.ascontiguousarray(codes)), codes.shape[1]
    return [letters[row * width : row * width + count] for row, count in enumerate(length.tolist())]
