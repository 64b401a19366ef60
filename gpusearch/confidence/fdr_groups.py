"""The groups of PSMs that each have an FDR of their own.

Under one pooled FDR, the many true PSMs of an easy group would hide the errors of a hard one.
"""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values
from gpusearch.psms.schema import TIER_NAMES, Tier


def fdr_groups(tier: Array, is_novel: Array, is_coisolated: Array) -> Array:
    """Number the groups, from the easiest: the tiers, and then the tiers again for novel peptides.

    In the exact tier, a spectrum's first peptide and its further ones are two groups, since the further ones
    are the best of many more, and weaker, candidates. A deeper tier tries one precursor of a spectrum,
    whether or not a peptide was subtracted before, and has too few PSMs to be split.
    """
    return np.asarray(
        2 * (tier + len(TIER_NAMES) * is_novel) + (is_coisolated & (tier == Tier.EXACT)), np.int8
    )


def fdr_groups_of(psms: pd.DataFrame) -> Array:
    """Number the groups of a table of results."""
    tier = sum(psms["tier"].eq(name).to_numpy(np.bool_) * number for number, name in enumerate(TIER_NAMES))
    return fdr_groups(np.asarray(tier), is_novel(psms), _flag(psms, "is_coisolated"))


def first_peptide_group(group: Array) -> Array:
    """Return the group in which each PSM would be if it were its spectrum's first peptide."""
    return np.asarray(group - group % 2)


def tier_of_group(group: Array) -> Array:
    return np.asarray(group // 2 % len(TIER_NAMES))


def fdr_group_name(group: int) -> str:
    novel, tier = divmod(int(group) // 2, len(TIER_NAMES))
    return "co-isolated " * (int(group) % 2) + "novel " * novel + TIER_NAMES[tier]


def is_novel(psms: pd.DataFrame) -> Array:
    """The results of a search without a genome have no column `novel`."""
    return _flag(psms, "novel")


def _flag(psms: pd.DataFrame, name: str) -> Array:
    if name not in psms:
        return np.zeros(len(psms), np.bool_)
    return psms[name].eq(True).to_numpy(np.bool_, na_value=False)


def grouped_q_values(scores: Array, is_decoy: Array, groups: Array, decoys_per_target: int) -> Array:
    result = np.ones(len(scores))
    for group in np.unique(groups):
        inside = groups == group
        result[inside] = q_values(scores[inside], is_decoy[inside], decoys_per_target)
    return result
