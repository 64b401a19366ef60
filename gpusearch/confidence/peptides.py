"""Peptides and their q-values, from the matches that pass."""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import q_values

TIERS = ("exact", "shift", "homology")


def is_novel(matches: pd.DataFrame) -> Array:
    if "novel" not in matches:
        return np.zeros(len(matches), np.bool_)
    return matches["novel"].eq(True).to_numpy(np.bool_, na_value=False)


def rate_groups(matches: pd.DataFrame) -> Array:
    """Number the groups that each have an error rate of their own: the tiers, then their novel matches."""
    depth = sum(matches["tier"].eq(tier).to_numpy(np.bool_) * i for i, tier in enumerate(TIERS))
    return depth + len(TIERS) * is_novel(matches)


def rate_group_name(group: int) -> str:
    return ("novel " if group >= len(TIERS) else "") + TIERS[group % len(TIERS)]


def grouped_q_values(scores: Array, is_decoy: Array, groups: Array, decoys_per_target: int) -> Array:
    result = np.ones(len(scores))
    for group in np.unique(groups):
        inside = groups == group
        result[inside] = q_values(scores[inside], is_decoy[inside], decoys_per_target)
    return result


def rank_peptides(matches: pd.DataFrame, decoys_per_target: int) -> tuple[Array, Array, Array]:
    """Each match's peptide, as a number; and each peptide's best match, as a position, and its q-value.

    `matches` holds the targets and the decoys that pass. A peptide is a bare sequence, with I equal to L.
    It competes once, in the first tier that found it: were it counted in each, the modified forms of known
    peptides would hide the errors among those that only a deeper tier finds.
    """
    is_decoy = matches["is_decoy"].to_numpy(np.bool_)
    rescore = matches["rescore"].to_numpy(np.float64)
    groups = rate_groups(matches)
    sequence_of = pd.factorize(matches["peptide"].str.replace("I", "L").str.replace("J", "L"))[0]
    peptide_of = pd.factorize(2 * sequence_of + is_decoy)[0]
    order = np.lexsort((-rescore, groups))
    best = order[np.unique(peptide_of[order], return_index=True)[1]]
    return peptide_of, best, grouped_q_values(rescore[best], is_decoy[best], groups[best], decoys_per_target)
