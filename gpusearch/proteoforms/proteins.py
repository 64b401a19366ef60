"""The proteins of a top-down search, and their decoys."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gpusearch.confidence.protein_decoys import shuffled_proteins
from gpusearch.database.fasta import read_fasta
from gpusearch.errors import InputError

FEW_PROTEINS = 20  # up to this many, there are no decoys, and every protein is tried at its full length
LONGEST_PROTEIN = 100_000


class TopdownDatabase:
    """The targets, in the order of their files. The files' own decoys are left out, since we make ours."""

    def __init__(self, files: Iterable[str]) -> None:
        self.names: list[str] = []
        self.sequences: list[bytes] = []
        for file in files:
            entries = [e for e in read_fasta(file, variants=False) if e.sequence and not e.is_decoy]
            if not entries:
                raise InputError(f"{file}: holds no target protein")
            for entry in entries:
                if len(entry.sequence) > LONGEST_PROTEIN:
                    raise InputError(f"{file}: {entry.name}: is longer than {LONGEST_PROTEIN:,} residues")
                self.names.append(entry.name)
                self.sequences.append(entry.sequence)

    def __len__(self) -> int:
        return len(self.names)

    def sequence(self, protein: int, copy: int = 0) -> bytes:
        """Return the protein's target sequence for copy 0, and otherwise its decoy of that number."""
        return self.with_decoys(protein, copy)[copy]

    def with_decoys(self, protein: int, decoys_per_target: int) -> list[bytes]:
        """Return the protein's target sequence, followed by its decoys."""
        target = self.sequences[protein]
        return [target, *shuffled_proteins([target], decoys_per_target, keep_first_met=True)]

    def containing(self, residues: bytes) -> list[str]:
        """Return the names of all targets that contain this sequence."""
        found, at = [], self._text.find(residues)
        while at >= 0:
            protein = int(np.searchsorted(self._ends, at, "right"))
            found.append(self.names[protein])
            at = self._text.find(residues, self._ends[protein])
        return found

    @cached_property
    def _text(self) -> bytes:
        return b"\n".join(self.sequences)

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.cumsum([len(sequence) + 1 for sequence in self.sequences])
