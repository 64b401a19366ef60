"""Lets other spectra of a peptide, and overlapping peptides, vote on the residues of a reconstruction.

The votes only choose among a precursor's candidates. They are no rescoring feature, since a false match would
vouch for its own repeats. Decoys vote within their own copy of the database, as targets do in theirs.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import nlargest

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.sequences import COPY_SHIFT, LONGEST_PEPTIDE
from gpusearch.psms.changes import residues_by_position, with_leucine
from gpusearch.psms.schema import Psms, Tier
from gpusearch.psms.table import PsmTable

_SOURCE_SHIFT = COPY_SHIFT + 8
_LEAST_SCORE_TO_VOTE, _LEAST_SCORE_TO_ASK = 12.0, 4.0
_NATS_PER_VOTE = 3.0  # 2 to 4 did equally well on bcereus_hcd
_PLACE = ("source", "decoy_copy", "database_offset")


@dataclass(frozen=True, eq=False)
class SpectrumVotes:
    # By position and then by the residues proposed for it: the two surest votes, each with its spectrum.
    votes: dict[int, dict[str, list[tuple[float, int]]]]

    @classmethod
    def of(cls, table: PsmTable) -> "SpectrumVotes":
        """Collect the votes of the PSMs that lie near an aligned candidate."""
        asked = [np.zeros(0, np.int64)]
        for block in table.select("tier", "score", *_PLACE):
            tier, score, *place = (column.to_numpy() for column in block.columns)
            asked.append(_positions(*place)[(tier == Tier.HOMOLOGY) & (score > _LEAST_SCORE_TO_ASK)])
        starts = np.unique(np.concatenate(asked))
        votes: dict[int, dict[str, list[tuple[float, int]]]] = defaultdict(dict)
        for psms in map(table.read, table.blocks if len(starts) else ()):
            first = _positions(psms.source, psms.decoy_copy, psms.database_offset)
            is_near = np.searchsorted(starts, first - LONGEST_PEPTIDE) < np.searchsorted(
                starts, first + psms.length
            )
            is_voting = is_near & (psms.candidate_rank == 1) & (psms.score > _LEAST_SCORE_TO_VOTE)
            for row, position, residues, support, _ in _proposals(psms, is_voting):
                earlier = votes[position].get(residues, [])
                votes[position][residues] = nlargest(2, [*earlier, (support, int(psms.spectrum[row]))])
        return cls(dict(votes))

    def log_odds(self, psms: Psms) -> Array:
        """Credit each change that another spectrum shows, and charge for each residue that one contradicts.

        Only the surest other spectrum counts, since spectra of one peptide tend to lack the same ions.
        """
        precursor = np.cumsum(psms.candidate_rank == 1)
        is_aligned = (psms.tier == Tier.HOMOLOGY) & (psms.score > _LEAST_SCORE_TO_ASK)
        has_choice = np.isin(precursor, precursor[is_aligned]) & (np.bincount(precursor)[precursor] > 1)
        nats = np.zeros(len(psms))
        for row, position, residues, _, is_change in _proposals(psms, has_choice):
            others = {
                proposed: max(
                    (support for support, voter in some if voter != psms.spectrum[row]), default=0.0
                )
                for proposed, some in self.votes.get(position, {}).items()
            }
            agreeing = others.pop(residues, 0.0)
            nats[row] += _NATS_PER_VOTE * (agreeing * is_change - max(others.values(), default=0.0))
        return nats


def _positions(source: Array, decoy_copy: Array, database_offset: Array) -> Array:
    return np.asarray(
        (source.astype(np.int64) << _SOURCE_SHIFT)
        + (decoy_copy.astype(np.int64) << COPY_SHIFT)
        + database_offset
    )


def _proposals(psms: Psms, is_wanted: Array) -> Iterator[tuple[int, int, str, float, bool]]:
    """Yield the PSM's row, a position, the residues that it has there, their support, and if they are new."""
    rows = np.flatnonzero(is_wanted)
    firsts = _positions(psms.source, psms.decoy_copy, psms.database_offset)[rows].tolist()
    columns = (psms.aligned_peptide, psms.aligned_db, psms.residue_support)
    for row, first, aligned, known, percent in zip(
        rows.tolist(), firsts, *(column.take(rows).to_pylist() for column in columns), strict=True
    ):
        if len(aligned) == len(known):
            found = residues_by_position(with_leucine(aligned), known, [one / 100 for one in percent])
            for offset, old in enumerate(with_leucine(known.replace("-", ""))):
                yield row, first + offset, *found[offset], found[offset][0] != old
