"""Finds segments to align by scanning profiles along the whole database, for relatives that share no tag."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE, Best
from gpusearch.backends.interface.align import Anchors
from gpusearch.backends.interface.scan import scan
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.masses import CODE_MASK, UNITS_PER_DA
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.database.sequences import Chunk
from gpusearch.records import stored_as
from gpusearch.scoring.residues import residue_probabilities
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.context import SearchContext
from gpusearch.tiers.profiles import Profiles, profiles_from_probabilities
from gpusearch.tiers.ray.profile import HEAVIEST_DA, RaySettings, ray_of_queries
from gpusearch.tiers.seeding import flank_for, walled
from gpusearch.tiers.shortlist import Shortlist

SEGMENTS = 60

_TYPICAL_RESIDUE_DA = 111.0


@stored_as("ScanTask")
@dataclass(frozen=True, eq=False)
class ScanTask:
    scores: Array
    offsets: Array
    gaps: Array
    flank: int
    bytes_per_residue: int = 2

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        """Each copy has its own best hits, or ties, which go to the lower position, would favour targets."""
        copies = backend.run(shuffle, chunk).residues.reshape(chunk.decoys_per_target + 1, -1)
        parts = []
        for copy, residues in enumerate(copies):
            hits = backend.run(
                scan,
                self.scores,
                self.offsets,
                self.gaps,
                residues,
                max(SEGMENTS // len(copies), 10),
                chunk.owned,
            )
            start = np.maximum(hits.position - self.flank, 0) + copy * len(residues)
            best = Best(
                np.where(hits.score > 0, hits.score, NO_SCORE),
                chunk.positions(start),
                start,
                hits.column.astype(np.int64),
            )
            parts.append(
                Shortlist.of(best, chunk, copies.ravel(), start, np.zeros_like(start), 2 * self.flank)
            )
        return Shortlist(*map(np.concatenate, zip(*parts, strict=True)))

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def model_profiles(aligner: Aligner, matrix: SubstitutionMatrix, divergence: float) -> tuple[Array, Profiles]:
    """Return the precursor hypothesis of each profile, and the profiles."""
    edges = residue_probabilities(aligner.backend, aligner.scored, aligner.hypotheses, aligner.grid)
    masses_da = aligner.space.rules.residue_mass / UNITS_PER_DA
    made = profiles_from_probabilities(*edges, masses_da=masses_da, matrix=matrix, divergence=divergence)
    return np.arange(len(made)), made


def ray_profiles(aligner: Aligner) -> tuple[Array, Profiles]:
    usable = np.flatnonzero(aligner.hypotheses.mass < HEAVIEST_DA * UNITS_PER_DA)
    scored, query = aligner.scored, aligner.hypotheses.query[usable]
    rows, charge = scored.source_rows[scored.queries.spectrum[query]], scored.queries.charge[query]
    spectra = scored.spectra
    peaks = [spectra.peaks.spectrum(row) for row in rows]
    batch = SpectrumBatch.from_arrays(
        [mz for mz, _ in peaks], [height for _, height in peaks], spectra.precursor_mz[rows]
    )
    owner, made = ray_of_queries(
        batch, np.arange(len(rows)), charge, aligner.hypotheses.mass[usable] / UNITS_PER_DA,
        aligner.scorer.instrument.fragment_tol, aligner.space.rules.residue_mass / UNITS_PER_DA,
        RaySettings(), None,
    )  # fmt: skip
    made.prefix_mass_da[:] -= aligner.scorer.alphabet.nterm_da
    return usable[owner], made


def scanned_anchors(
    search: SearchContext, aligner: Aligner, owner: Array, made: Profiles
) -> tuple[Anchors, Array]:
    """A profile's columns give no exact mass, so the anchors are at the peptide's ends: wherever the
    database's own masses put them, give or take a residue."""
    flank = flank_for(search.space.rules.max_length)
    shortlist = search.runner.run("homology", ScanTask(*made.arrays, flank), search.decoys_per_target)
    row, column = shortlist.filled()
    order = np.argsort(owner[row % max(len(made), 1)], kind="stable")
    filled, profile = (row[order], column[order]), row[order] % max(len(made), 1)
    hypothesis, segments = owner[profile], walled(shortlist.residues[filled])

    masses_da = search.space.rules.residue_mass[segments & CODE_MASK] / UNITS_PER_DA
    edges_da = np.cumsum(np.where(masses_da > 0, masses_da, _TYPICAL_RESIDUE_DA), axis=1)
    start_da = edges_da[:, flank - 1] - made.prefix_mass_da[made.offsets[profile] + shortlist.detail[filled]]
    end_da = start_da + aligner.hypotheses.mass[hypothesis] / UNITS_PER_DA - aligner.scorer.alphabet.nterm_da
    ends = np.column_stack([np.abs(edges_da - at[:, None]).argmin(axis=1) + 1 for at in (start_da, end_da)])
    residue = np.clip(np.repeat(ends, 3, axis=1) + np.tile([-1, 0, 1], 2), 3, 2 * flank - 3).astype(np.int32)
    point = np.repeat(np.column_stack(aligner.end_points(hypothesis)), 3, axis=1)
    hit = np.repeat(np.arange(len(hypothesis)), 6)
    return Anchors(
        hypothesis[hit].astype(np.int32), point.ravel(), residue.ravel(), segments[hit]
    ), shortlist.position[filled][hit]
