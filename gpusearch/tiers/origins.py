"""Maps each candidate to the proteins that hold its database peptide."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.backends import Backend
from gpusearch.compiled import Array
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.fasta import gene_name
from gpusearch.database.locate import Occurrences, PeptideSet
from gpusearch.database.sequences import Chunk, Entries
from gpusearch.execution.passes import Runner
from gpusearch.psms.columns import ArrowArray
from gpusearch.psms.schema import TEXT, Origins, Places, Tier
from gpusearch.records import stored_as
from gpusearch.tiers.ranking import equal_pairs

Located = tuple[Occurrences, Array]  # and the number of occurrences, by peptide and nonenzymatic ends

FLANKS = "-ABCDEFGHIJKLMNOPQRSTUVWXYZ"  # by residue code
ANY_ENDS = 2  # the number of nonenzymatic ends that allows every occurrence

_UNKNOWN_FLANK = FLANKS.index("X")


@stored_as("LocateTask")
@dataclass(frozen=True, eq=False)
class LocateTask:
    peptides: PeptideSet
    most: int = 1 << 62  # occurrences kept of a peptide
    bytes_per_residue: int = 2

    def __call__(self, backend: Backend, chunk: Chunk) -> Located:
        found, counts = self.peptides.find(chunk, self.most)
        return found.best(self.most), counts

    def merge(self, one: Located, other: Located) -> Located:
        return one[0].joined(other[0]).best(self.most), one[1] + other[1]


class ProteinMap(NamedTuple):
    origins: Origins
    gene: ArrowArray  # the distinct genes of a target's proteins, joined by `;`
    positions: Array  # the database offsets that `origins.proteins` lists, row after row
    bounds: Array  # where each row's begin

    def offsets(self, row: int) -> list[int]:
        return list(self.positions[self.bounds[row] : self.bounds[row + 1]].tolist())


def distinct_peptides(db_peptide: ArrowArray) -> tuple[Array, PeptideSet]:
    """Return the number of each row's sequence, with I and J equal to L, and the set of those sequences."""
    encoded = pc.dictionary_encode(pc.replace_substring(pc.replace_substring(db_peptide, "I", "L"), "J", "L"))
    return encoded.indices.to_numpy(), PeptideSet.of(encoded.dictionary.to_pylist())


def occurs_in(runner: Runner, db_peptide: ArrowArray) -> Array:
    """Return whether the database holds each sequence, between any residues."""
    peptide_of, peptides = distinct_peptides(db_peptide)
    _, counts = runner.run("proteins", LocateTask(peptides, most=1), decoys_per_target=0)
    return np.asarray(counts.sum(axis=1)[peptide_of] > 0)


def allowed_nonenzymatic_ends(tier: Array, nonenzymatic_ends: int | Array) -> Array:
    """The homology tier may end a peptide anywhere. The other tiers follow the digestion rules."""
    return np.where(tier == Tier.HOMOLOGY, ANY_ENDS, nonenzymatic_ends)


def map_to_proteins(
    runner: Runner, db_peptide: ArrowArray, scored: Places, allowed_ends: Array
) -> ProteinMap:
    """Find the proteins that hold each peptide with at most `allowed_ends` nonenzymatic ends.

    A sequence that any target holds is a target. The protein that was scored comes first, since the positions
    in `changes` refer to it.
    """
    entries, count = runner.database.entries, len(db_peptide)
    row, found = _occurrences(runner, db_peptide, allowed_ends)
    starts = np.array(entries.starts)
    in_decoy_entry = np.array(entries.is_decoy)[np.searchsorted(starts, found.position, side="right") - 1]
    is_target = np.bincount(row, ~in_decoy_entry, count) > 0
    listed = np.flatnonzero(~in_decoy_entry | ~is_target[row])

    # A shuffled decoy occurs nowhere, and is listed at the place where it was scored.
    shuffled = np.flatnonzero(np.bincount(row, minlength=count) == 0)
    unknown = np.full(len(shuffled), _UNKNOWN_FLANK)
    row = np.concatenate([row[listed], shuffled])
    position = np.concatenate([found.position[listed], scored.database_offset[shuffled]])
    before, after = (np.concatenate([flank[listed], unknown]) for flank in (found.before, found.after))
    entry = np.searchsorted(starts, position, side="right") - 1

    # The windows around the variants of a protein share its name, and each name is listed once.
    names = pc.dictionary_encode(pa.array(entries.names, TEXT))
    name = names.indices.to_numpy()[entry]
    order = np.lexsort((position, position != scored.database_offset[row], row))
    order = order[np.sort(np.unique((row * len(starts) + name)[order], return_index=True)[1])]
    bounds = np.searchsorted(row[order], np.arange(count + 1))
    first = order[bounds[:-1]]

    prefix = np.full(len(row), "", object)
    prefix[len(listed) :] = [decoy_prefix(copy) for copy in scored.decoy_copy[shuffled].tolist()]
    accessions = pc.binary_join_element_wise(
        pa.array(prefix[order], TEXT), names.dictionary.take(name[order]), ""
    )
    start = position - starts[entry] + np.array(entries.offsets)[entry] + 1
    is_contaminant = np.array(entries.is_contaminant)[entry]
    entry_start, entry_end = runner.database.entry_bounds(scored.database_offset)
    flanks = pa.array(list(FLANKS))
    origins = Origins(
        proteins=_joined(accessions, bounds),
        start=_joined(pa.array(start[order]).cast(TEXT), bounds),
        first_start=start[first],
        previous_residue=flanks.take(before[first]),
        next_residue=flanks.take(after[first]),
        is_decoy=~is_target,
        contaminant=np.bincount(row, is_contaminant, count) > 0,
        entry_start=entry_start,
        entry_end=entry_end,
    )
    of_targets = order[is_target[row[order]]]
    return ProteinMap(
        origins, _genes(entries, row[of_targets], entry[of_targets], count), position[order], bounds
    )


def _genes(entries: Entries, row: Array, entry: Array, count: int) -> ArrowArray:
    """Join the distinct genes of each row's entries. `row` ascends."""
    distinct, index = np.unique(entry, return_inverse=True)
    genes = pc.dictionary_encode(
        pa.array(
            [gene_name(entries.names[at], entries.descriptions[at]) or None for at in distinct.tolist()], TEXT
        )
    )
    gene = genes.indices.fill_null(-1).to_numpy()[index]
    listed = np.sort(np.unique(row * (len(distinct) + 1) + gene, return_index=True)[1])
    listed = listed[gene[listed] >= 0]
    return _joined(genes.dictionary.take(gene[listed]), np.searchsorted(row[listed], np.arange(count + 1)))


def _occurrences(runner: Runner, db_peptide: ArrowArray, allowed_ends: Array) -> tuple[Array, Occurrences]:
    """Return the allowed occurrences of each row's peptide, and the row that each is for."""
    peptide_of, peptides = distinct_peptides(db_peptide)
    found, _ = runner.run("proteins", LocateTask(peptides), decoys_per_target=0)
    row, which = equal_pairs(peptide_of, found.peptide)
    is_allowed = found.nonenzymatic_ends[which] <= allowed_ends[row]
    return row[is_allowed], Occurrences(*(column[which[is_allowed]] for column in found))


def _joined(texts: ArrowArray, bounds: Array) -> ArrowArray:
    return pc.binary_join(pa.ListArray.from_arrays(bounds.astype(np.int32), texts), ";")
