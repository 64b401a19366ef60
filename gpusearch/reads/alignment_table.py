"""Many reconstructions as flat arrays of their blocks and columns, which they may share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet, ResidueType
from gpusearch.reads.reconstruction import Block, Reconstruction

GAP = -1


@dataclass(frozen=True, eq=False)
class AlignmentTable:
    # For each block:
    match: Array  # the index of the match that it belongs to
    first_residue: Array  # its first residue among all those of the reads
    read_size: Array
    true_mass_da: Array
    is_as_read: Array  # its true residues are those of the read
    # For each column:
    block: Array
    true_code: Array  # or GAP
    position: Array  # in the database, or GAP
    # The blocks of all reconstructions, one after another, and where each reconstruction starts among them.
    members: Array
    first_member: Array

    @classmethod
    def of(cls, reads: ReadSet, read: Array, matches: Sequence[Sequence[Reconstruction]]) -> "AlignmentTable":
        """Each match has one of the reads and its reconstructions. An overhanging end is an insertion."""
        blocks: list[tuple[int, int, int, float, bool]] = []
        columns: list[tuple[int, int, int]] = []
        members: list[int] = []
        first_member = []
        for match, (offset, reconstructions) in enumerate(
            zip(reads.offsets[read].tolist(), matches, strict=True)
        ):
            rows: dict[tuple[int, Block], int] = {}
            for found in reconstructions:
                first_member.append(len(members))
                at = offset
                for block in (*_overhang(found.head), *found.blocks, *_overhang(found.tail)):
                    members.append(rows.setdefault((at, block), len(blocks)))
                    if members[-1] == len(blocks):
                        mass_da = sum(map(_mass_da, block.true))
                        columns += [
                            (
                                len(blocks),
                                _code(block.true[true]) if true >= 0 else GAP,
                                block.start + place if place >= 0 else GAP,
                            )
                            for true, place in block.columns
                        ]
                        blocks.append((match, at, len(block.read), mass_da, block.read == block.true))
                    at += len(block.read)
        fields = *zip(*blocks, strict=True), *zip(*columns, strict=True), members, first_member
        return cls(*map(np.array, fields))

    def over_columns(self, values: Array) -> Array:
        """Sum a value of each column over each block."""
        return np.bincount(self.block, values, len(self.match))

    def over_residues(self, values: Array) -> Array:
        """Sum a value of each residue of the reads over each block."""
        block = np.repeat(np.arange(len(self.match)), self.read_size)
        residue = (
            np.arange(len(block)) + (self.first_residue + self.read_size - np.cumsum(self.read_size))[block]
        )
        return np.bincount(block, values[residue], len(self.match))

    def over_blocks(self, values: Array) -> Array:
        """Sum a value of each block over each reconstruction."""
        return np.add.reduceat(values.astype(float)[self.members], self.first_member)


def _overhang(residues: tuple[ResidueType, ...]) -> tuple[Block, ...]:
    return (Block(residues, residues, 0, tuple((n, GAP) for n in range(len(residues)))),) if residues else ()


@cache
def _mass_da(residue: ResidueType) -> float:
    return residue.mass_da


@cache
def _code(residue: ResidueType) -> int:
    return residue.code
