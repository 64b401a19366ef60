"""What the `db` commands give."""

import os
from collections.abc import Callable
from pathlib import Path

from gpusearch.results.folder import writing

_LINE = 80


class FastaFiles:
    """Databases can be larger than memory, so the work is done while they are written."""

    def __init__(self, make: Callable[[Path], str]) -> None:
        self._make = make
        self._summary = "Not written yet."

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
        """Write all the files, or none. Returns the FASTA files."""
        with writing(folder, overwrite) as staging:
            self._summary = self._make(staging)
            names = sorted(path.name for path in staging.glob("*.fasta"))
        return [Path(folder, name) for name in names]

    def summary(self) -> str:
        return self._summary


def fasta_record(header: str, sequence: bytes) -> bytes:
    if len(sequence) > _LINE:
        sequence = b"\n".join([sequence[at : at + _LINE] for at in range(0, len(sequence), _LINE)])
    return b">%b\n%b\n" % (header.encode(), sequence)
