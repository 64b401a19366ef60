"""The proteins of a top-down search, and their decoys."""

import math
import zlib
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gpusearch.database.fasta import read_fasta
from gpusearch.errors import InputError

FEW_PROTEINS = 20  # up to here there are no decoys, and every spectrum's best proteoform is reported
LONGEST_PROTEIN = 100_000

_DECOYS_WANTED = 4000  # spectra times decoys; few of a run's spectra match, and 1% needs hundreds
_RESIDUES_AFFORDED = 2_000_000
_MOST_DECOYS = 100


class Proteins:
    """Targets in the order of their files. Decoys that the files hold are left out: we make our own."""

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
        """Copy 0 is the target. The others are shuffles that keep a first Met and the residue after it.

        Reversing would not do: a reversed protein's b ions are the target's y ions less water.
        """
        target = self.sequences[protein]
        if not copy:
            return target
        kept = 2 if target.startswith(b"M") else 0
        random = np.random.default_rng([zlib.crc32(target), copy])
        return target[:kept] + random.permutation(np.array(bytearray(target[kept:]), np.uint8)).tobytes()

    def decoys_for(self, spectra: int) -> int:
        """More decoys for fewer spectra, as far as the database's size allows."""
        if len(self) <= FEW_PROTEINS:
            return 0
        wanted = math.ceil(_DECOYS_WANTED / max(spectra, 1))
        return max(1, min(wanted, _RESIDUES_AFFORDED // int(self._ends[-1]), _MOST_DECOYS))

    def holding(self, residues: bytes) -> list[str]:
        """The names of all targets that hold these residues."""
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
