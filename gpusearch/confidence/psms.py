"""Assigns confidence to PSMs: rescoring, q-values and posterior error probabilities."""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.chance import ENZYMATIC_SHARE, TIER_EXCESS, chance_matches, least_error_probability
from gpusearch.confidence.fdr_groups import DecoyCounts, fdr_groups, in_groups, rescoring_groups
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.qvalues import RankedMatches, Repeats
from gpusearch.confidence.rescoring import rescore
from gpusearch.confidence.sequence_confidence import sequence_q_values
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.psms.schema import PeptideClass


@dataclass(frozen=True, eq=False, kw_only=True)
class PsmConfidence(ColumnTable):
    rescore: Array = column(np.float64, "The value by which the PSMs of an FDR group are ranked.")
    q_value: Array = column(np.float64, "The lowest FDR, within its group, at which the PSM is accepted.")
    error_probability: Array = column(np.float64, "The chance that a target with this value is false.")
    chance_matches: Array = column(
        np.float64, "The false targets that are expected to be as good, by its score or else by the decoys."
    )
    chance_in_protein: Array = column(np.float64, "The share of those that would fall in its own protein.")
    sequence_confidence: Array = column(
        np.float64, "The chance that the PSM is true and every residue right."
    )
    sequence_q_value: Array = column(
        np.float64, "The expected share of wrong sequences among the targets that are at least as confident."
    )


def assign_confidence(
    table: FeatureTable,
    content_key: Array,
    decoys_per_target: int | DecoyCounts,
    residues_by_class: Array,
    *,
    rescoring: bool,
    novel_apart: bool,
    is_enzymatic: bool = True,
) -> PsmConfidence:
    """Return the confidence of each row of `table.best`.

    Args:
        table: The PSMs that compete, and their features.
        content_key: For each spectrum of the search, the key by which training samples are drawn.
        decoys_per_target: How many decoys were searched for each target.
        residues_by_class: For each `PeptideClass`, the size of the databases that can give such a peptide,
            or NaN where the score does not bound its chance matches.
        rescoring: Whether to learn from the features. Without it, PSMs are ranked by their score.
        novel_apart: Whether novel peptides have an FDR of their own.
        is_enzymatic: Whether the score holds peptides to the enzyme's cleavage sites.
    """
    best = table.best
    is_pooled = (best.peptide_class == PeptideClass.NOVEL) & (not novel_apart)
    groups = fdr_groups(best.tier, np.where(is_pooled, PeptideClass.KNOWN, best.peptide_class), best.rank > 1)
    residues = residues_by_class[best.peptide_class]
    starts = residues * (ENZYMATIC_SHARE if is_enzymatic else 1)
    chance = chance_matches(best.score, len(content_key), starts) * TIER_EXCESS[best.tier]
    matches = RankedMatches(
        best.score, best.is_decoy, chance=chance, repeats=Repeats(best.sequence_hash, best.run)
    )
    if rescoring:
        psm_key = content_key[best.spectrum] + best.rank.astype(np.uint64)
        rescored_together = list(in_groups(matches, rescoring_groups(groups), decoys_per_target))
        matches = replace(matches, scores=rescore(table, rescored_together, psm_key))
    q_value, error_probability, as_good = np.ones((3, len(best)))
    for rows, group in in_groups(matches, groups, decoys_per_target):
        q_value[rows], error_probability[rows] = group.q_values(), group.error_probabilities()
        as_good[rows] = np.fmin(chance[rows], group.false_targets_above())
    error_probability = np.maximum(error_probability, least_error_probability(best.score))
    sequence_confidence = best.sequence_probability * (1 - error_probability)
    sequence_q_value = np.full(len(best), np.nan)
    sequence_q_value[~best.is_decoy] = sequence_q_values(sequence_confidence[~best.is_decoy])
    return PsmConfidence(
        rescore=matches.scores,
        q_value=q_value,
        error_probability=error_probability,
        chance_matches=as_good,
        chance_in_protein=as_good * np.maximum(best.entry_length, 1) / residues,
        sequence_confidence=sequence_confidence,
        sequence_q_value=sequence_q_value,
    )
