"""The result of the `db` commands."""

import os
from collections.abc import Callable
from pathlib import Path

from gpusearch.results.folder import writing

_RESIDUES_PER_LINE = 80


class FastaFiles:
    """FASTA files that are yet to be written. They may not fit in memory, so `write` does all the work."""

    def __init__(self, make: Callable[[Path], str]) -> None:
        self._make = make
        self._summary = "Not written yet."

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
        """Write all the files, or none if anything fails.

        Args:
            folder: The output folder, which is made if it does not exist.
            overwrite: Whether to replace results that the folder already holds.

        Returns:
            The paths of the FASTA files, sorted by name.
        """
        with writing(folder, overwrite) as staging:
            self._summary = self._make(staging)
            names = sorted(path.name for path in staging.glob("*.fasta"))
        return [Path(folder, name) for name in names]

    def summary(self) -> str:
        """Return a description of what `write` wrote."""
        return self._summary


def fasta_record(header: str, sequence: bytes) -> bytes:
    if len(sequence) > _RESIDUES_PER_LINE:
        sequence = b"\n".join(
            [sequence[at : at + _RESIDUES_PER_LINE] for at in range(0, len(sequence), _RESIDUES_PER_LINE)]
        )
    return b">%b\n%b\n" % (header.encode(), sequence)
