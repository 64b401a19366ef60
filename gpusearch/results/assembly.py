"""The results of `assemble`."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.reads.draft import INSERTED
from gpusearch.reads.support import AssembledChain
from gpusearch.results.assembly_page import assembly_page
from gpusearch.results.folder import writing
from gpusearch.results.settings_file import write_settings
from gpusearch.results.tables import write_tsv

_FASTA_WIDTH = 60
_DIFFERENCE_COLUMNS = (
    *("chain", "kind", "position", "residues"),
    *("reference_position", "reference_residues", "support", "confidence"),
)


@dataclass(frozen=True, eq=False, repr=False)
class AssemblyResults:
    """The results of `assemble`: the chains, the support of each residue, and the differences."""

    _chains: list[AssembledChain]
    settings: dict[str, Any]
    _notes: list[str]

    @property
    def chains(self) -> dict[str, str]:
        """Each chain's sequence, by the name of its reference. No read supports a lower-case residue."""
        return {chain.name: chain.sequence for chain in self._chains}

    @property
    def residues(self) -> pd.DataFrame:
        """A DataFrame with the read depth and the confidence of each residue, as in residues.tsv."""
        return pd.concat([_residues(chain) for chain in self._chains], ignore_index=True)

    @property
    def differences(self) -> pd.DataFrame:
        """A DataFrame of the chains' differences from their references, as in differences.tsv."""
        rows = []
        for chain in self._chains:
            for start, reference_start, new, old in chain.differences():
                # A deletion is as sure as the residues on its two sides, and needs reads that have both.
                here = slice(start, start + len(new)) if new else slice(max(start - 1, 0), start + 1)
                kind = "substitution" if new and old else "insertion" if new else "deletion"
                places = start + bool(new), new, reference_start + bool(old), old
                rows.append(
                    (
                        chain.name,
                        kind,
                        *places,
                        chain.support[here].min() if new else chain.junction_support[start],
                        chain.confidence[here].min().round(3),
                    )
                )
        return pd.DataFrame(rows, columns=_DIFFERENCE_COLUMNS)

    def summary(self) -> str:
        """Return a few lines on the inputs, and one on each chain's length, coverage and differences."""
        lines = [
            f"{chain.name}: {len(chain.sequence):,} residues, {np.count_nonzero(chain.support):,} sequenced; "
            f"median depth {np.median(chain.depth):.0f}; "
            f"{len(list(chain.differences()))} differences from the reference"
            for chain in self._chains
        ]
        return "\n".join(self._notes + lines)

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write assembly.fasta, residues.tsv, differences.tsv, report.html and settings.toml, or nothing.

        Args:
            folder: The output folder, which is created if necessary.
            overwrite: Whether to replace earlier results in that folder.
        """
        differences = self.differences
        with writing(folder, overwrite) as staging:
            (staging / "assembly.fasta").write_text("".join(map(_record, self._chains)), encoding="utf-8")
            write_tsv(self.residues, staging / "residues.tsv")
            write_tsv(differences, staging / "differences.tsv")
            page = assembly_page(self._chains, differences, self._notes)
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
            write_settings(staging / "settings.toml", "assemble", self.settings)

    def __repr__(self) -> str:
        return self.summary()


def _record(chain: AssembledChain) -> str:
    lines = (chain.sequence[at : at + _FASTA_WIDTH] for at in range(0, len(chain.sequence), _FASTA_WIDTH))
    return f">{chain.name} assembled; lower case is not sequenced\n" + "".join(f"{line}\n" for line in lines)


def _residues(chain: AssembledChain) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "chain": chain.name,
            "position": np.arange(1, len(chain.sequence) + 1),
            "residue": list(chain.sequence),
            "depth": chain.depth,
            "support": chain.support,
            "confidence": chain.confidence.round(3),
            "reference_position": pd.Series(chain.origin + 1, dtype="Int64").mask(chain.origin == INSERTED),
            "reference_residue": [
                "" if place == INSERTED else chain.reference[place] for place in chain.origin
            ],
        }
    )
