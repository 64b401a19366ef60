"""The homology tier: finds a related segment of the database, and reconstructs the true peptide from it."""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.confidence.neighbours import strong_offsets
from gpusearch.scoring.grid import make_changes
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.stored import SpectrumSource, sample_rows
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.exact import rank_peptidoforms, shortlisted_peptidoforms
from gpusearch.tiers.identified_proteins import IdentifiedProteins
from gpusearch.tiers.ranking import KEPT_CANDIDATES, ScoredCandidates
from gpusearch.tiers.relatives import describe_relatives
from gpusearch.tiers.scanning import model_profiles, ray_profiles, scanned_anchors
from gpusearch.tiers.seeding import seeded_anchors

USUAL_DIVERGENCE = 0.1

_LEAST_SEEDING_DIVERGENCE = 0.15
_LEAST_DIVERGENCE, _MOST_DIVERGENCE = 0.005, 0.4
_TIE_NATS = 0.1  # a peptide that an earlier tier finds as well stays in that tier
_SPECTRA_FOR_DIVERGENCE, _SPECTRA_FOR_PROTEINS = 150, 10_000
_STRONG_MARGIN_NATS = -1.0  # over the log of the database's size
_PRIOR_MATCHES, _TYPICAL_LENGTH = 2, 12
_TRUE_CHANGES_PER_OBSERVED = 1.7  # peptides with many changes are missed, and I for L is invisible
_UNCHANGED_IN_OWN_DATABASE = 0.85


@dataclass(frozen=True)
class Homology:
    matrix: SubstitutionMatrix
    divergence: float
    segment_source: str = "seeds"  # the option `candidates`
    identified: IdentifiedProteins | None = None

    def __call__(self, search: SearchContext, scored: ScoredSpectra) -> Candidates:
        database, scorer = search.runner.database, search.scorer
        aligner = Aligner.of(
            search.backend, scorer, search.space, scored, database.enzyme, self.matrix, self.divergence
        )
        anchors, position = self._anchors(search, aligner)
        # A short peptide has chance relatives as good as its true one, so identified proteins go first.
        prior = np.zeros(len(position))
        if self.identified and self.identified.database is database:
            prior = self.identified.prior_nats(position + anchors.residue)
        spectrum = scored.queries.spectrum[aligner.hypotheses.query[anchors.hypothesis]]
        aligned = aligner.candidates(anchors, spectrum, prior)
        anchor = aligned.found.anchor
        ranking = ScoredCandidates.of(
            search.backend, scorer, scored, aligned.pairs, aligned.window, aligned.prior_nats - _TIE_NATS
        ).ranked(KEPT_CANDIDATES, selection_prior=prior[anchor])
        places = search.places((position[anchor] + aligned.found.span[:, 0])[ranking.kept])
        peptides = describe_relatives(aligner, anchors, aligned, ranking, self.matrix, self.divergence)
        return Candidates.of(
            ranking.scores, peptides, places, row=ranking.row, residue_masses=ranking.residue_masses
        )

    def with_identified_proteins(
        self, search: SearchContext, spectra: SpectrumSource, rows: Array
    ) -> "Homology":
        """Add a prior for the proteins that an exact search of a sample of the spectra identifies."""
        targets_only, scored = _on_a_sample(search, spectra, rows, _SPECTRA_FOR_PROTEINS)
        shortlisted = shortlisted_peptidoforms(targets_only, scored, "proteins in the sample")
        ranking, best = rank_peptidoforms(targets_only, scored, shortlisted, most=1)
        database = search.runner.database
        strong = strong_offsets(ranking.scores.score, best.position, database)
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

    def _anchors(self, search: SearchContext, aligner: Aligner) -> tuple[Anchors, Array]:
        """Return where to start aligning, and the database position at which each anchor's segment starts."""
        # A seed's extension must be able to step over a change, however rare changes are.
        divergence = max(self.divergence, _LEAST_SEEDING_DIVERGENCE)
        if self.segment_source == "profile":
            return scanned_anchors(search, aligner, *model_profiles(aligner, self.matrix, divergence))
        if self.segment_source == "ray":
            return scanned_anchors(search, aligner, *ray_profiles(aligner))
        enzyme, is_specific = search.runner.database.enzyme, aligner.changes.nonenzymatic_end < 0
        lenient = make_changes(search.scorer.alphabet, self.matrix, divergence, enzyme, is_specific)
        return seeded_anchors(search, aligner, lenient)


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
