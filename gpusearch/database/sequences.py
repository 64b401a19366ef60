"""A database as one long run of residue codes, kept on disk and read in chunks."""

import hashlib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import decode, encode
from gpusearch.compiled import Array
from gpusearch.database.decoys import LONGEST_SEGMENT, mark_sites
from gpusearch.database.entry_marks import is_contaminant_name
from gpusearch.database.fasta import Entry
from gpusearch.database.named_sequences import ProteinSource, read_entries
from gpusearch.errors import InputError, InputWarning
from gpusearch.spool import Spool

LONGEST_PEPTIDE = 100
# A chunk includes this many residues beyond those it owns, so no peptide, alignment or decoy is cut off.
MARGIN = 2 * LONGEST_PEPTIDE + LONGEST_SEGMENT
COPY_SHIFT = 44  # a position is copy << COPY_SHIFT | offset; copy 0 holds the targets

_BLOCK_RESIDUES = 1 << 20
_ENOUGH_DECOYS = 0.8
_TO_LETTER = decode(np.arange(256, dtype=np.uint8)).encode()


class Chunk(NamedTuple):
    """A stretch of the database with its margins. The chunk owns the peptides that start in the stretch."""

    start: int  # the database offset of the first residue owned
    targets: Array  # uint8: codes with the flags of `decoys.mark_sites`
    decoys_per_target: int  # how many shuffled copies go with it
    is_genome: bool = False  # separators are stop codons, and a protein may start at any Met

    @property
    def owned(self) -> range:
        """The range of indices that the chunk owns, within each copy."""
        return range(MARGIN, len(self.targets) - MARGIN)

    def positions(self, places: Array) -> Array:
        """Convert indices into the chunk's `Copies` to positions in the whole database."""
        copy, offset = np.divmod(places.astype(np.int64), len(self.targets))
        return np.asarray((copy << COPY_SHIFT) + offset - MARGIN + self.start)


class Copies(NamedTuple):
    """A chunk's targets, then each copy of its decoys."""

    residues: Array
    stride: int  # the length of a copy
    first: int  # in each copy, the chunk owns first:last
    last: int
    is_genome: bool

    @classmethod
    def of(cls, chunk: Chunk, residues: Array) -> "Copies":
        return cls(residues, len(chunk.targets), chunk.owned.start, chunk.owned.stop, chunk.is_genome)


@dataclass
class Entries:
    """What is known of each entry, in the order of the database."""

    names: list[str] = field(default_factory=list)
    descriptions: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)  # of a variant's first residue in its parent protein
    is_decoy: list[bool] = field(default_factory=list)
    is_contaminant: list[bool] = field(default_factory=list)

    def protein_info(self) -> dict[str, tuple[str, int]]:
        """Each name's description and length, from the first entry that bears it."""
        return dict(
            zip(self.names[::-1], zip(self.descriptions[::-1], self.lengths[::-1], strict=True), strict=True)
        )


class Database:
    """Sequences separated by code 0, with the enzyme's cleavage sites marked."""

    is_genome = False

    def __init__(self, enzyme: Enzyme) -> None:
        self.enzyme = enzyme
        self.entries = Entries()
        self.own_decoys = 0  # decoys for each target, where the FASTA brings them
        self._spool = Spool()

    @property
    def size(self) -> int:
        return self._spool.size

    @cached_property
    def checksum(self) -> str:
        """A hash of everything that the chunks contain. It is cached, so the database must be complete."""
        digest = hashlib.sha256(f"{self.is_genome} {self.own_decoys}".encode())
        for offset in range(0, self.size, _BLOCK_RESIDUES):
            digest.update(self._spool.read(offset, _BLOCK_RESIDUES))
        return digest.hexdigest()

    @classmethod
    def from_fasta(
        cls,
        paths: Sequence[ProteinSource],
        enzyme: Enzyme,
        contaminants: Sequence[ProteinSource] = (),
        keep_decoys: bool = True,
    ) -> "Database":
        """Decoys in the files are kept if they about match the targets in size, else left out.

        The variants of a PEFF file are left to `PeffVariants`.
        """
        database = cls(enzyme)
        for path in dict.fromkeys([*paths, *contaminants]):
            database.add(
                (entry for entry in read_entries(path, variants=False) if keep_decoys or not entry.is_decoy),
                path in contaminants,
            )
        lengths, is_decoy = np.array(database.entries.lengths), np.array(database.entries.is_decoy, np.bool_)
        names = ", ".join(map(str, paths))
        if paths and is_decoy.all():
            raise InputError(f"{names}: every entry is a decoy")
        ratio = lengths[is_decoy].sum() / max(lengths[~is_decoy].sum(), 1)
        if 0 < ratio < _ENOUGH_DECOYS:
            message = (
                f"{names}: {is_decoy.sum()} decoy entries are too few for the targets; new ones replace them"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            return cls.from_fasta(paths, enzyme, contaminants, keep_decoys=False)
        database.own_decoys = int(ratio + 1 - _ENOUGH_DECOYS + 1e-9)
        return database

    def add(self, entries: Iterable[Entry], is_contaminant: bool = False) -> None:
        block: list[bytes] = []
        filled = 0
        for entry in entries:
            # An X beside the end of a variant's window keeps it from counting as a protein terminus.
            head, tail = b"X" * entry.open_start, b"X" * entry.open_end + b"*"
            self.entries.names.append(entry.name)
            self.entries.descriptions.append(entry.description)
            self.entries.starts.append(self.size + filled + len(head))
            self.entries.lengths.append(len(entry.sequence))
            self.entries.offsets.append(entry.offset)
            self.entries.is_decoy.append(entry.is_decoy)
            self.entries.is_contaminant.append(
                is_contaminant or is_contaminant_name(entry.name, entry.is_decoy)
            )
            block += (head, entry.sequence, tail)
            filled += len(head) + len(entry.sequence) + len(tail)
            if filled >= _BLOCK_RESIDUES:
                self._append(encode(b"".join(block)))
                block, filled = [], 0
        self._append(encode(b"".join(block)))

    def _append(self, codes: Array) -> None:
        self._spool.append(mark_sites(codes, self.enzyme).data)

    def letters(self, position: int, length: int) -> bytes:
        return self._spool.read(position, length).translate(_TO_LETTER)

    def sequence_of(self, name: str) -> str:
        """Return the first entry of this name, or nothing if there is none or it is a window of a protein."""
        entries, entry = self.entries, self._entry_numbers.get(name)
        if entry is None or entries.offsets[entry]:
            return ""
        return self.letters(entries.starts[entry], entries.lengths[entry]).decode()

    @cached_property
    def _entry_numbers(self) -> dict[str, int]:
        return {name: number for number, name in reversed(list(enumerate(self.entries.names)))}

    def entry_bounds(self, offsets: Array) -> tuple[Array, Array]:
        """Return the offsets at which the entry around each offset starts, and at which the next one does."""
        starts = np.append(self.entries.starts, self.size)
        entry = np.clip(np.searchsorted(starts, offsets, side="right") - 1, 0, len(starts) - 2)
        return starts[entry], starts[entry + 1]

    def holds_decoy(self, positions: Array) -> Array:
        """Whether each position is in a shuffled copy, or in a decoy entry."""
        entry = np.searchsorted(self.entries.starts, positions % (1 << COPY_SHIFT), side="right") - 1
        return np.asarray((positions >> COPY_SHIFT > 0) | np.array(self.entries.is_decoy)[entry])

    def bounds(self, residues: int, start: int = 0, end: int | None = None) -> list[tuple[int, int]]:
        """Stretches of equal size, none longer than `residues`, that cover the database, or a part of it."""
        size = (self.size if end is None else end) - start
        count = max(-(-size // residues), 1)
        return list(pairwise(start + size * part // count for part in range(count + 1)))

    def chunk(self, start: int, end: int, decoys_per_target: int) -> Chunk:
        """Read a chunk. It gets `decoys_per_target` shuffled copies, unless the database has its own
        decoys.
        """
        targets = np.zeros(end - start + 2 * MARGIN, np.uint8)
        first = max(start - MARGIN, 0)
        self._spool.read_into(first, targets[first - start + MARGIN :])
        return Chunk(start, targets, 0 if self.own_decoys else decoys_per_target, self.is_genome)
