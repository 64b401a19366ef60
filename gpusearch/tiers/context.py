"""What a tier is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gpusearch.backends import Backend
from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import encode
from gpusearch.compiled import Array
from gpusearch.database.sequences import COPY_SHIFT
from gpusearch.execution.passes import Runner
from gpusearch.psms.columns import ArrowArray, column
from gpusearch.psms.schema import NO_CHANGES, Peptides, Places, Scores, Source, Tier
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.tiers.peptidoforms import PeptideSpace


@dataclass(frozen=True, eq=False)
class SearchContext:
    """One database, and how spectra are searched against it."""

    runner: Runner
    scorer: Scorer
    space: PeptideSpace
    decoys_per_target: int
    source: Source = Source.PROTEINS

    @property
    def backend(self) -> Backend:
        return self.runner.backend

    def places(self, positions: Array) -> Places:
        """Unpack positions in this database, as a shortlist holds them."""
        copy, offset = np.divmod(positions, 1 << COPY_SHIFT)
        return Places.of(source=self.source, decoy_copy=copy, database_offset=offset)


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidates(Places, Peptides, Scores):
    """A tier's best few peptides for each spectrum of a batch, sorted by spectrum, the best first."""

    row: Array = column(np.int64, "The spectrum's row in the batch.")
    residue_masses: ArrowArray = column(
        pa.list_(pa.int32()), "The mass of each residue as it was scored, with modifications, in mass units."
    )

    def pairs(self) -> Pairs:
        """Return the peptides as the kernels take them, each with a query of its own."""
        filled = np.arange(self.length.max(initial=1)) < self.length[:, None]
        codes, masses = np.zeros(filled.shape, np.uint8), np.zeros(filled.shape, np.int32)
        codes[filled] = encode("".join(self.peptide.to_pylist()))
        masses[filled] = self.residue_masses.flatten().to_numpy()
        return Pairs(np.arange(len(self), dtype=np.int32), self.length.astype(np.int32), codes, masses)

    @property
    def is_best(self) -> Array:
        return np.asarray(np.diff(self.row, prepend=-1) != 0)


TierSearch = Callable[[SearchContext, ScoredSpectra], Candidates]


def unaligned_peptides(
    tier: Tier, peptide: Sequence[str], db_peptide: Sequence[str], **columns: Any
) -> Peptides:
    """Describe peptides that were found without an alignment. `columns` gives the other fields."""
    unchanged = {"changes": NO_CHANGES, "alternatives": NO_CHANGES}
    return Peptides.of(
        tier=tier,
        peptide=peptide,
        db_peptide=db_peptide,
        aligned_peptide=peptide,
        aligned_db=db_peptide,
        unsupported_changes=0.0,
        hidden_changes=0.0,
        disputed_residues=0.0,
        score_elsewhere=-np.inf,
        unsupported_start_change=0.0,
        **unchanged | columns,
    )
