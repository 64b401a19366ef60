"""Assigns confidence to PSMs: rescoring, q-values and posterior error probabilities."""

from dataclasses import dataclass

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import DecoyCounts, fdr_groups, grouped_q_values
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.qvalues import error_probabilities
from gpusearch.confidence.rescoring import rescore
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.psms.schema import PeptideClass


@dataclass(frozen=True, eq=False, kw_only=True)
class PsmConfidence(ColumnTable):
    rescore: Array = column(np.float64, "The value by which the PSMs of an FDR group are ranked.")
    q_value: Array = column(np.float64, "The lowest FDR, within its group, at which the PSM is accepted.")
    error_probability: Array = column(np.float64, "The chance that a target with this value is false.")


def assign_confidence(
    table: FeatureTable,
    content_key: Array,
    decoys_per_target: int | DecoyCounts,
    *,
    rescoring: bool,
    novel_apart: bool,
) -> PsmConfidence:
    """Return the confidence of each row of `table.best`.

    Args:
        table: The PSMs that compete, and their features.
        content_key: For each spectrum of the search, the key by which training samples are drawn.
        decoys_per_target: How many decoys were searched for each target.
        rescoring: Whether to learn from the features. Without it, PSMs are ranked by their score.
        novel_apart: Whether novel peptides have an FDR of their own.
    """
    best, counts = table.best, DecoyCounts.of(decoys_per_target)
    is_pooled = (best.peptide_class == PeptideClass.NOVEL) & (not novel_apart)
    groups = fdr_groups(best.tier, np.where(is_pooled, PeptideClass.KNOWN, best.peptide_class), best.rank > 1)
    values = (
        rescore(table, groups, content_key[best.spectrum] + best.rank.astype(np.uint64), counts)
        if rescoring
        else best.score
    )
    error_probability = np.zeros(len(best))
    for group in np.unique(groups):
        rows = groups == group
        error_probability[rows] = error_probabilities(
            values[rows], best.is_decoy[rows], counts.of_group(group)
        )
    q_value = grouped_q_values(values, best.is_decoy, groups, counts)
    return PsmConfidence(rescore=values, q_value=q_value, error_probability=error_probability)
