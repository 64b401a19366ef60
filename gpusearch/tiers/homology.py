"""The homology tier: finds a related segment of the database, and reconstructs the true peptide from it."""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.confidence.neighbours import strong_offsets
from gpusearch.scoring.grid import make_changes
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.sequencing.network import Network
from gpusearch.spectra.stored import SpectrumSource, sample_rows
from gpusearch.tiers.aligner import AlignedPeptides, Aligner
from gpusearch.tiers.cascade import deep_batches
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.exact import rank_peptidoforms, shortlisted_peptidoforms
from gpusearch.tiers.identified_proteins import IdentifiedProteins
from gpusearch.tiers.ordering import ordering_evidence
from gpusearch.tiers.paralogs import best_elsewhere
from gpusearch.tiers.ranking import KEPT_CANDIDATES, ScoredCandidates, best_of_each
from gpusearch.tiers.relatives import describe_relatives
from gpusearch.tiers.scanning import model_profiles, ray_profiles, scanned_anchors
from gpusearch.tiers.seeding import SEGMENTS, Placed, joined, seeded_anchors

USUAL_DIVERGENCE = 0.1

_LEAST_SEEDING_DIVERGENCE = 0.15
_LEAST_DIVERGENCE, _MOST_DIVERGENCE = 0.005, 0.4
_LEAST_DIVERGENCE_OF_A_RELATIVE = 0.08  # below it, enough peptides are unchanged to identify the proteins
_SEGMENTS_FOR_PROTEINS, _SEGMENTS_IN_IDENTIFIED_PROTEINS = 8, 20  # for each precursor hypothesis
_TIE_NATS = 0.1  # a peptide that an earlier tier finds as well stays in that tier
_SPECTRA_FOR_DIVERGENCE, _SPECTRA_FOR_PROTEINS = 150, 10_000
_STRONG_MARGIN_NATS = -1.0  # over the log of the database's size
_PRIOR_MATCHES, _TYPICAL_LENGTH = 2, 12
_TRUE_CHANGES_PER_OBSERVED = 1.7  # peptides with many changes are missed, and I for L is invisible
_UNCHANGED_IN_OWN_DATABASE = 0.85


@dataclass(frozen=True, eq=False)
class Homology:
    matrix: SubstitutionMatrix
    divergence: float
    segment_source: str = "seeds"  # the option `candidates`
    network: Network | None = None  # that of de novo sequencing, which orders the last few reconstructions
    identified: IdentifiedProteins | None = None

    def __call__(self, search: SearchContext, scored: ScoredSpectra) -> Candidates:
        aligner = self._aligner(search, scored)
        anchors, position = self._in_whole_database(search, aligner)
        prior = np.zeros(len(position))
        if self.identified and self.identified.database is search.runner.database:
            if self._is_a_relative and len(self.identified.strong_offsets):
                anchors, position = joined((anchors, position), self._in_identified_proteins(search, aligner))
            # A short peptide has chance relatives as good as its true one, so identified proteins go first.
            prior = self.identified.prior_nats(position + anchors.residue)
        aligned, candidates = _reconstructions(aligner, anchors, prior)
        anchor = aligned.found.anchor
        evidence = ordering_evidence(candidates, prior[anchor], self.network)
        ranking = candidates.ranked(KEPT_CANDIDATES, selection_prior=prior[anchor] + evidence)
        places = search.places((position[anchor] + aligned.found.span[:, 0])[ranking.kept])
        anchored = aligner.spectrum_of(anchors), position + anchors.residue, aligned.anchor_score
        elsewhere = best_elsewhere(*anchored, anchor[ranking.kept], ranking.scores.length)
        peptides = describe_relatives(
            aligner, anchors, aligned, ranking, self.matrix, self.divergence, elsewhere
        )
        return Candidates.of(
            ranking.scores, peptides, places, row=ranking.row, residue_masses=ranking.residue_masses
        )

    def with_identified_proteins(
        self, search: SearchContext, spectra: SpectrumSource, rows: Array
    ) -> "Homology":
        """Learn from a sample of the spectra which proteins are present.

        Exact matches show that, unless the database is a relative's: then most peptides must be aligned.
        """
        targets_only, scored = _on_a_sample(search, spectra, rows, _SPECTRA_FOR_PROTEINS)
        shortlisted = shortlisted_peptidoforms(targets_only, scored, "proteins in the sample")
        ranking, best = rank_peptidoforms(targets_only, scored, shortlisted, most=1)
        database = search.runner.database
        strong = strong_offsets(ranking.scores.score, best.position, database)
        if self._is_a_relative and not database.own_decoys:
            explained = ranking.row[np.isin(best.position, strong)]
            is_open = np.isfinite(scored.log_z) & ~np.isin(scored.rows, explained)
            for batch in deep_batches(targets_only, scored, is_open):
                strong = np.union1d(strong, self._strong_relatives(targets_only, batch))
        return replace(self, identified=IdentifiedProteins(database, strong))

    def with_learned_divergence(
        self, search: SearchContext, spectra: SpectrumSource, rows: Array
    ) -> "Homology":
        """Estimate the divergence from the strong PSMs of a sample of the spectra."""
        usual = replace(self, divergence=USUAL_DIVERGENCE, segment_source="seeds")
        found = usual(*_on_a_sample(search, spectra, rows, _SPECTRA_FOR_DIVERGENCE))
        is_strong = found.is_best & (found.score > np.log(search.runner.database.size) + _STRONG_MARGIN_NATS)
        return replace(
            self, divergence=_divergence(found.changed_residues[is_strong], found.length[is_strong])
        )

    @property
    def _is_a_relative(self) -> bool:
        return self.divergence >= _LEAST_DIVERGENCE_OF_A_RELATIVE

    @property
    def _seeding_divergence(self) -> float:
        """A seed's extension must be able to step over a change, however rare changes are."""
        return max(self.divergence, _LEAST_SEEDING_DIVERGENCE)

    def _aligner(self, search: SearchContext, scored: ScoredSpectra, blurred: bool = True) -> Aligner:
        enzyme = search.runner.database.enzyme
        return Aligner.of(
            search.backend, search.scorer, search.space, scored, enzyme, self.matrix, self.divergence, blurred
        )

    def _in_whole_database(self, search: SearchContext, aligner: Aligner) -> Placed:
        # Blurring would change this task, and so discard it from the checkpoints of earlier releases.
        sharp = self._aligner(search, aligner.scored, blurred=False)
        if self.segment_source == "profile":
            profiles = model_profiles(sharp, self.matrix, self._seeding_divergence)
            anchors, position = scanned_anchors(search, sharp, *profiles)
        elif self.segment_source == "ray":
            anchors, position = scanned_anchors(search, sharp, *ray_profiles(sharp))
        else:
            anchors, position = self._seeded(search, sharp, SEGMENTS)
        return aligner.on_own_grid(anchors, sharp.grid), position

    def _in_identified_proteins(self, search: SearchContext, aligner: Aligner) -> Placed:
        """Seed again in the proteins found and their decoys, where few chance hits crowd out a weak one."""
        assert self.identified
        excerpt = self.identified.excerpt
        within = replace(search, runner=replace(search.runner, database=excerpt))
        anchors, start = self._seeded(within, aligner, _SEGMENTS_IN_IDENTIFIED_PROTEINS)
        position = excerpt.in_whole(start + anchors.residue)
        # A protein that was identified by this peptide alone gives it no second chance.
        kept = self.identified.prior_nats(position) > 0
        return Anchors(*(column[kept] for column in anchors)), (position - anchors.residue)[kept]

    def _seeded(self, search: SearchContext, aligner: Aligner, most: int) -> Placed:
        enzyme, is_specific = search.runner.database.enzyme, aligner.changes.nonenzymatic_end < 0
        lenient = make_changes(
            search.scorer.alphabet, self.matrix, self._seeding_divergence, enzyme, is_specific
        )
        return seeded_anchors(search, aligner, lenient, most)

    def _strong_relatives(self, search: SearchContext, scored: ScoredSpectra) -> Array:
        """Return the offsets of the best alignments that score too high to be chance matches."""
        aligner = self._aligner(search, scored)
        anchors, position = self._seeded(search, aligner, _SEGMENTS_FOR_PROTEINS)
        aligned, candidates = _reconstructions(aligner, anchors, np.zeros(len(position)))
        best = best_of_each(scored.queries.spectrum[aligned.pairs.query], candidates.score)
        offset = position[aligned.found.anchor] + aligned.found.span[:, 0]
        return strong_offsets(candidates.score[best], offset[best], search.runner.database)


def _reconstructions(
    aligner: Aligner, anchors: Anchors, prior_nats: Array
) -> tuple[AlignedPeptides, ScoredCandidates]:
    aligned = aligner.candidates(anchors, aligner.spectrum_of(anchors), prior_nats)
    return aligned, ScoredCandidates.of(
        aligner.backend, aligner.scorer, aligner.scored, aligned.pairs, aligned.window,
        aligned.prior_nats - _TIE_NATS,
    )  # fmt: skip


def _on_a_sample(
    search: SearchContext, spectra: SpectrumSource, rows: Array, most: int
) -> tuple[SearchContext, ScoredSpectra]:
    """Prepare a search of a sample without decoys, so that what is learned from it cannot depend on them."""
    sample = spectra.take(sample_rows(spectra, rows, most))
    scored = search.scorer.score_spectra(search.backend, sample, np.arange(len(sample)))
    return replace(search, decoys_per_target=0), scored


def _divergence(changes: Array, length: Array) -> float:
    # A few matches at the usual divergence stand in where the sample has none.
    residues, matches = length.sum() + _TYPICAL_LENGTH * _PRIOR_MATCHES, len(length) + _PRIOR_MATCHES
    divergence = (
        _TRUE_CHANGES_PER_OBSERVED * changes.sum() + USUAL_DIVERGENCE * _TYPICAL_LENGTH * _PRIOR_MATCHES
    ) / residues
    unchanged = (np.sum(changes == 0) + 0.3 * _PRIOR_MATCHES) / matches
    # Even in the right database, some peptides seem changed: they are modified, or misread.
    beyond_those = -np.log(unchanged / _UNCHANGED_IN_OWN_DATABASE) * matches / residues
    divergence = min(divergence, 2 * _TRUE_CHANGES_PER_OBSERVED * beyond_those)
    return round(float(np.clip(divergence, _LEAST_DIVERGENCE, _MOST_DIVERGENCE)), 3)
