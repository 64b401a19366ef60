"""Databases that can say where each of their peptides comes from: which bases, variants and junctions."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.fasta import Entry
from gpusearch.database.named_sequences import ProteinSource, read_entries
from gpusearch.database.peff import parse_variant_name
from gpusearch.database.peptide_origin import EntryKind, PeptideOrigin, ProteinChange
from gpusearch.database.sequences import Database
from gpusearch.spool import RecordSpool

if TYPE_CHECKING:
    from gpusearch.database.sample_proteome import SampleProteome


class MappedDatabase(Database, ABC):
    def origin(self, offset: int, length: int) -> PeptideOrigin:
        """Describe the target's `length` residues from a database offset."""
        entry = bisect_right(self.entries.starts, offset) - 1
        return self._origin(entry, offset - self.entries.starts[entry], length)

    @abstractmethod
    def _origin(self, entry: int, offset: int, length: int) -> PeptideOrigin: ...


class SampleEntries(MappedDatabase):
    """The entries of one kind that a genome spells with its annotation, variants and junctions."""

    def __init__(self, enzyme: Enzyme, proteome: "SampleProteome", kind: EntryKind) -> None:
        super().__init__(enzyme)
        self._proteome, self._kind = proteome, kind
        entries = proteome.entries(kind)
        if kind is EntryKind.NONCODING:
            self.is_genome = True  # these are open reading frames, and are digested as the six frames are
            # A transcript's protein may have the transcript's name, and these frames are no part of it.
            entries = (entry._replace(name=f"{entry.name}:noncoding") for entry in entries)
        self.add(entries)

    def _origin(self, entry: int, offset: int, length: int) -> PeptideOrigin:
        return self._proteome.origin(self._kind, entry, offset, length)


class PeffVariants(MappedDatabase):
    """The windows around the variants that PEFF files list for their target proteins."""

    def __init__(
        self, enzyme: Enzyme, paths: Sequence[ProteinSource], contaminants: Sequence[ProteinSource]
    ) -> None:
        super().__init__(enzyme)
        self._proteins: RecordSpool[str] = RecordSpool()
        self._variants: list[tuple[int, str]] = []  # for each entry: its protein's number, and its name
        for path in dict.fromkeys([*paths, *contaminants]):
            self.add(self._windows(path), path in contaminants)

    def _windows(self, path: ProteinSource) -> Iterator[Entry]:
        description, number = "", 0
        for entry in read_entries(path):
            if entry.variant and not entry.is_decoy:
                self._variants.append((number, entry.variant))
                yield entry._replace(description=description)
            elif "\\Variant" in entry.description:
                description, number = entry.description, self._proteins.append(entry.sequence.decode())

    def _origin(self, entry: int, offset: int, length: int) -> PeptideOrigin:
        (number, name), protein = self._variants[entry], self.entries.names[entry]
        reference, first = self._proteins[number], self.entries.offsets[entry] + offset
        start, end, new = parse_variant_name(name)
        inserted, stop, _ = new.partition("*")
        changes: tuple[ProteinChange, ...] = ()
        if first <= start + len(inserted) and start <= first + length:
            residues = range(max(start, first), min(start + len(inserted), first + length))
            if not new and first < start < first + length:
                residues = range(start - 1, start + 1)
            growth = len(new) - (end - start)
            consequence = "inframe_insertion" if growth > 0 else "inframe_deletion" if growth else "missense"
            variant = f"{protein}:{start + 1}:{reference[start:end]}>{new or '-'}"
            in_peptide = tuple(residue - first for residue in residues)
            changes = (
                ProteinChange(
                    name, "stop_gained" if stop else consequence, (variant,), start + 1, in_peptide
                ),
            )
        return PeptideOrigin("", "", (), "", "", protein, first + 1, changes, reference_protein=reference)
