"""What the other reads say about the residues of the database, and how far the sample has diverged."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends.interface.block_align import LETTERS
from gpusearch.compiled import Array
from gpusearch.reads.alignment_table import GAP, AlignmentTable
from gpusearch.reads.readset import ReadSet

_PERCENT = 100  # votes are whole numbers, so that their sums do not depend on the order
_DOUBT_VOTES = 0.5  # added to the votes at each position, so that one read does not settle it
_PRIOR_RESIDUES = 50  # the stated divergence counts for as many aligned residues


@dataclass(frozen=True, eq=False)
class _VoteSums:
    """Sums of votes by an integer key."""

    keys: Array
    votes: Array

    @classmethod
    def of(cls, keys: Array, votes: Array) -> "_VoteSums":
        distinct, which = np.unique(keys, return_inverse=True)
        return cls(np.append(distinct, np.iinfo(np.int64).max), np.bincount(which, votes, len(distinct) + 1))

    def __getitem__(self, keys: Array) -> Array:
        at = np.searchsorted(self.keys, keys)
        return np.where(self.keys[at] == keys, self.votes[at], 0)


@dataclass(frozen=True, eq=False)
class ResidueVotes:
    """The votes of clear matches: a residue that was left as it was read votes with its confidence.

    A voter is a sequence. Identical reads repeat their errors, so they have one vote between them.
    """

    by_position: _VoteSums
    by_residue: _VoteSums
    own_by_position: _VoteSums
    own_by_residue: _VoteSums
    divergence: float  # the share of the votes that differ from the database

    @classmethod
    def count(
        cls, reads: ReadSet, table: AlignmentTable, voter: Array, db_codes: Array, stated_divergence: float
    ) -> "ResidueVotes":
        """`table` has one reconstruction for each match, and `voter` is -1 for a match that has no vote."""
        block = table.block
        votes = (table.position != GAP) & (table.is_as_read & (voter[table.match] >= 0))[block]
        votes &= table.read_size[block] == 1
        block, position, code = block[votes], table.position[votes], table.true_code[votes]
        weight = np.rint(_PERCENT * reads.confidence[table.first_residue[block]])
        own = _key(voter[table.match[block]], position)
        order = np.lexsort((code, -weight, own))
        surest = order[np.unique(own[order], return_index=True)[1]]
        own, position, code, weight = own[surest], position[surest], code[surest], weight[surest]
        prior = _PRIOR_RESIDUES * _PERCENT
        differing = weight[code != db_codes[position]].sum()
        return cls(
            _VoteSums.of(position, weight),
            _VoteSums.of(position * LETTERS + code, weight),
            _VoteSums.of(own, weight),
            _VoteSums.of(own * LETTERS + code, weight),
            float((differing + prior * stated_divergence) / (weight.sum() + prior)),
        )

    def dissent(self, voter: Array, position: Array, code: Array) -> Array:
        """Return the share of the votes at each position that are against the residue, but for `voter`'s."""
        own = _key(voter, position)
        everyone = self.by_position[position] - self.own_by_position[own]
        agreeing = self.by_residue[position * LETTERS + code] - self.own_by_residue[own * LETTERS + code]
        return np.asarray((everyone - agreeing) / (everyone + _DOUBT_VOTES * _PERCENT))


def _key(voter: Array, position: Array) -> Array:
    return np.asarray((voter.astype(np.int64) << 31) + position)
