"""The groups of PSMs that each have an FDR of their own.

Under one pooled FDR, the many true PSMs of an easy group would hide the errors of a hard one.
"""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values
from gpusearch.psms.schema import TIER_NAMES


def fdr_groups(tier: Array, is_novel: Array) -> Array:
    """Number the groups: the tiers, and then the novel peptides of each tier."""
    return np.asarray(tier + len(TIER_NAMES) * is_novel, np.int8)


def fdr_groups_of(psms: pd.DataFrame) -> Array:
    """Number the groups of a table of results."""
    tier = sum(psms["tier"].eq(name).to_numpy(np.bool_) * number for number, name in enumerate(TIER_NAMES))
    return fdr_groups(np.asarray(tier), is_novel(psms))


def fdr_group_name(group: int) -> str:
    return ("novel " if group >= len(TIER_NAMES) else "") + TIER_NAMES[group % len(TIER_NAMES)]


def is_novel(psms: pd.DataFrame) -> Array:
    """The results of a search without a genome have no column `novel`."""
    if "novel" not in psms:
        return np.zeros(len(psms), np.bool_)
    return psms["novel"].eq(True).to_numpy(np.bool_, na_value=False)


def grouped_q_values(scores: Array, is_decoy: Array, groups: Array, decoys_per_target: int) -> Array:
    result = np.ones(len(scores))
    for group in np.unique(groups):
        inside = groups == group
        result[inside] = q_values(scores[inside], is_decoy[inside], decoys_per_target)
    return result
