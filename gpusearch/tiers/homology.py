"""The homology tier: which database segment is a relative, and what is the true peptide?"""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.scoring.grid import make_changes
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.scorer import Evidence
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.ranking import Columns, Search, rank
from gpusearch.tiers.relatives import describe_relatives
from gpusearch.tiers.scanning import model_profiles, ray_profiles, scanned_anchors
from gpusearch.tiers.seeding import seeded_anchors

USUAL_DIVERGENCE = 0.1

_SEEKING_DIVERGENCE = 0.15
_LEAST_DIVERGENCE, _MOST_DIVERGENCE = 0.005, 0.4
_SAMPLE = 150
_PRIOR_MATCHES = 2


@dataclass(frozen=True)
class Homology:
    spectra: StoredSpectra
    matrix: SubstitutionMatrix
    divergence: float
    candidates: str = "seeds"

    def __call__(self, search: Search, seen: Evidence) -> Columns:
        enzyme, scorer = search.runner.database.enzyme, search.scorer
        aligner = Aligner.of(search.backend, scorer, search.space, seen, enzyme, self.matrix, self.divergence)
        # Extension must step over a change, however rare changes are.
        divergence = max(self.divergence, _SEEKING_DIVERGENCE)
        lenient = make_changes(
            scorer.alphabet, self.matrix, divergence, enzyme, aligner.changes.loose_end < 0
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
        found = aligner.candidates(anchors, seen.queries.spectrum[aligner.readings.query[anchors.reading]])
        position = position[found.found.anchor] + found.found.span[:, 0]
        ranking = rank(search, seen, found.pairs, found.window, found.prior_nats, position)
        columns = describe_relatives(aligner, anchors, found, ranking, self.matrix, self.divergence)
        return columns | {"tier": "homology", "position": position[ranking.winners]}

    def learned(self, search: Search, rows: Array) -> "Homology":
        """With the divergence that a sample's clear matches show. No decoy is searched, so none is seen."""
        seen = search.scorer.observe(search.backend, self.spectra, evenly(rows, _SAMPLE))
        columns = replace(self, divergence=USUAL_DIVERGENCE, candidates="seeds")(
            replace(search, decoys=0), seen
        )
        is_clear = columns["score"] > np.log(search.runner.database.size) + 3
        changes, length = (
            columns["feature_changes"][is_clear],
            np.exp(columns["feature_log_length"][is_clear]),
        )
        prior_length = 12 * _PRIOR_MATCHES
        divergence = (changes.sum() + USUAL_DIVERGENCE * prior_length) / (length.sum() + prior_length)
        unchanged = (np.sum(changes == 0) + 0.3 * _PRIOR_MATCHES) / (len(changes) + _PRIOR_MATCHES)
        if unchanged > 0.5:  # then most changes are modifications, or precursors misread, in disguise
            divergence = min(
                divergence,
                -np.log(unchanged)
                / (length.sum() + prior_length)
                * (len(length) + _PRIOR_MATCHES)
                * (1 - unchanged)
                * 2,
            )
        return replace(
            self, divergence=round(float(np.clip(divergence, _LEAST_DIVERGENCE, _MOST_DIVERGENCE)), 3)
        )
