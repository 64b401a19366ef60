"""Proteins that a caller gives as a mapping of names to sequences, in place of a FASTA file."""

from collections.abc import Iterator, Mapping
from typing import Any

from gpusearch.database.entry_marks import DecoyNames
from gpusearch.database.fasta import Entry, protein_letters, read_fasta
from gpusearch.errors import InputError
from gpusearch.textio import PathLike, excerpt


class NamedSequences:
    """The entries of a mapping. Messages call it `option`, the keyword under which it was given."""

    def __init__(self, sequences: Mapping[Any, Any], option: str) -> None:
        self._option = option
        # `;` separates the proteins of a peptide in the results.
        names = [" ".join(str(name).replace(";", "_").split()) for name in sequences]
        if not names:
            raise InputError(f"{option}: the mapping holds no sequences")
        if not all(names) or len(set(names)) < len(names):
            raise InputError(f"{option}: every sequence needs a name of its own")
        decoys = DecoyNames(lambda: names)
        self.entries = [
            Entry(name, "", protein_letters(sequence, f"{option}: entry {excerpt(name)}"), name in decoys)
            for name, sequence in zip(names, sequences.values(), strict=True)
        ]

    def __str__(self) -> str:
        return self._option


ProteinSource = PathLike | NamedSequences


def read_entries(source: ProteinSource, variants: bool = True) -> Iterator[Entry]:
    """Yield the entries of a mapping, or what `read_fasta` yields for a file."""
    return (
        iter(source.entries) if isinstance(source, NamedSequences) else read_fasta(source, variants=variants)
    )
