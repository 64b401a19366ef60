"""The homology tier: which database segment is a relative, and what is the true peptide?"""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.scoring.grid import make_changes
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.exact import rank_exact
from gpusearch.tiers.neighbours import IdentifiedProteins
from gpusearch.tiers.ranking import Columns, ScoredCandidates, SearchContext
from gpusearch.tiers.relatives import describe_relatives
from gpusearch.tiers.scanning import model_profiles, ray_profiles, scanned_anchors
from gpusearch.tiers.seeding import seeded_anchors

USUAL_DIVERGENCE = 0.1

_SEEKING_DIVERGENCE = 0.15
_LEAST_DIVERGENCE, _MOST_DIVERGENCE = 0.005, 0.4
_TIE_NATS = 0.1  # a peptide that an earlier tier finds as well stays there
_SAMPLE, _PROTEIN_SAMPLE = 150, 10_000
_CLEAR_NATS = -1.0
_PRIOR_MATCHES, _TYPICAL_LENGTH = 2, 12
_UNSEEN_CHANGES = 1.7  # peptides with many changes are missed, and I for L is invisible
_UNCHANGED_IN_OWN_DATABASE = 0.85


@dataclass(frozen=True)
class Homology:
    spectra: StoredSpectra
    matrix: SubstitutionMatrix
    divergence: float
    candidates: str = "seeds"
    shown: IdentifiedProteins | None = None

    def __call__(self, search: SearchContext, scored: ScoredSpectra) -> Columns:
        enzyme, scorer = search.runner.database.enzyme, search.scorer
        aligner = Aligner.of(
            search.backend, scorer, search.space, scored, enzyme, self.matrix, self.divergence
        )
        # Extension must step over a change, however rare changes are.
        divergence = max(self.divergence, _SEEKING_DIVERGENCE)
        lenient = make_changes(
            scorer.alphabet, self.matrix, divergence, enzyme, aligner.changes.nonenzymatic_end < 0
        )
        if self.candidates == "seeds":
            anchors, position = seeded_anchors(search, aligner, lenient)
        else:
            is_ray = self.candidates == "ray"
            profiles = (
                ray_profiles(aligner, self.spectra)
                if is_ray
                else model_profiles(aligner, self.matrix, divergence)
            )
            anchors, position = scanned_anchors(search, aligner, *profiles)
        # A short peptide has chance relatives as good as its own, so the proteins in the sample go first.
        favour = np.zeros(len(position))
        if self.shown and self.shown.database is search.runner.database:
            favour = self.shown.favour_nats(position + anchors.residue)
        spectrum = scored.queries.spectrum[aligner.hypotheses.query[anchors.hypothesis]]
        found = aligner.candidates(anchors, spectrum, favour)
        anchor = found.found.anchor
        candidate_scores = ScoredCandidates.of(
            search.backend, scorer, scored, found.pairs, found.window, found.prior_nats - _TIE_NATS
        )
        ranking = candidate_scores.ranked(spectrum[anchor], favour[anchor])
        position = position[anchor] + found.found.span[:, 0]
        columns = describe_relatives(aligner, anchors, found, ranking, self.matrix, self.divergence)
        return columns | {"tier": "homology", "position": position[ranking.winners]}

    def knowing_proteins(self, search: SearchContext, rows: Array) -> "Homology":
        """With the places that a sample's exact matches show."""
        scored = search.scorer.score_spectra(search.backend, self.spectra, evenly(rows, _PROTEIN_SAMPLE))
        ranking, peptidoforms = rank_exact(
            replace(search, decoys_per_target=0), scored, "proteins in the sample"
        )
        return replace(
            self,
            shown=IdentifiedProteins.by(
                ranking.columns["score"], peptidoforms.position, search.runner.database
            ),
        )

    def learned(self, search: SearchContext, rows: Array) -> "Homology":
        """With the divergence that a sample's clear matches show. No decoy is searched, so none is seen."""
        scored = search.scorer.score_spectra(search.backend, self.spectra, evenly(rows, _SAMPLE))
        columns = replace(self, divergence=USUAL_DIVERGENCE, candidates="seeds")(
            replace(search, decoys_per_target=0), scored
        )
        is_clear = columns["score"] > np.log(search.runner.database.size) + _CLEAR_NATS
        length = np.exp(columns["feature_log_length"][is_clear])
        return replace(self, divergence=_divergence(columns["feature_changes"][is_clear], length))


def _divergence(changes: Array, length: Array) -> float:
    # A few matches at the usual divergence stand in where the sample has none.
    residues, matches = length.sum() + _TYPICAL_LENGTH * _PRIOR_MATCHES, len(length) + _PRIOR_MATCHES
    divergence = (
        _UNSEEN_CHANGES * changes.sum() + USUAL_DIVERGENCE * _TYPICAL_LENGTH * _PRIOR_MATCHES
    ) / residues
    unchanged = (np.sum(changes == 0) + 0.3 * _PRIOR_MATCHES) / matches
    # Even in the right database, some peptides seem changed: they are modified, or misread.
    beyond_those = -np.log(unchanged / _UNCHANGED_IN_OWN_DATABASE) * matches / residues
    divergence = min(divergence, 2 * _UNSEEN_CHANGES * beyond_those)
    return round(float(np.clip(divergence, _LEAST_DIVERGENCE, _MOST_DIVERGENCE)), 3)
