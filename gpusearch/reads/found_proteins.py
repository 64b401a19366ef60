"""Seeds for the second pass, in the proteins that the first has found and in their decoys."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.interface.block_align import ReadPlacements
from gpusearch.compiled import Array
from gpusearch.reads.cleavage import Flanks
from gpusearch.reads.mapping import find_candidates, join_pairs, take_pairs
from gpusearch.reads.mass_seeds import MassSeeds
from gpusearch.reads.protein_support import ProteinSupport
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.scoring import ReadScoring
from gpusearch.reads.text import ProteinText

_MOST_RESIDUES = 2_000_000  # with the decoys; beyond this, the proteins with the most peptides per residue
_LARGEST_SHARE = 0.5  # if more of the database is found, the second pass would only repeat the first
_BY_KMER, _BY_MASS = 150, 100  # placements of each read; by mass, so many of its start and of its end


@dataclass(frozen=True, eq=False)
class FoundProteins:
    support: ProteinSupport
    proteins: Array  # their indices in the database
    text: ProteinText
    shift: Array  # for each sequence of `text`: from a position there to that in the database
    mass_seeds: MassSeeds

    @classmethod
    def of(
        cls, database: ProteinText, support: ProteinSupport, scoring: ReadScoring, flanks: Flanks
    ) -> "FoundProteins | None":
        """Return None if a second pass cannot narrow the search."""
        found = np.flatnonzero(support.peptides)
        if not 0 < support.length_share[found].sum() < _LARGEST_SHARE:
            return None
        found = found[np.argsort(-support.peptides[found] / support.length_share[found], kind="stable")]
        residues = np.cumsum(support.length_share[found]) * len(database.codes)
        proteins = np.sort(found[: np.searchsorted(residues, _MOST_RESIDUES) + 1])
        text, shift = database.part(proteins)
        return cls(
            support, proteins, text, shift, MassSeeds.index(text, flanks.sites(text.codes), scoring.alphabet)
        )

    def placements(
        self, backend: Backend, reads: ReadSet, scoring: ReadScoring, tolerance_da: float
    ) -> ReadPlacements:
        """Return placements in the database, and only in proteins that another spectrum shows."""
        by_kmer = find_candidates(backend, reads, scoring, self.text, _BY_KMER, every_hit=True)
        pairs = join_pairs([by_kmer, self.mass_seeds.placements(reads, tolerance_da, _BY_MASS)])
        protein = self.proteins[self.text.protein_at(pairs.low)]
        pairs = take_pairs(pairs, self.support.other_peptides(reads.spectrum[pairs.read], protein) > 0)
        moved = self.shift[self.text.sequence_at(pairs.low)].astype(np.int32)
        return ReadPlacements(pairs.read, pairs.diagonal + moved, pairs.low + moved, pairs.high + moved)
