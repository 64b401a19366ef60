"""The groups of PSMs that each have an FDR of their own.

Under one pooled FDR, the many true PSMs of an easy group would hide the errors of a hard one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import RankedMatches
from gpusearch.psms.schema import CLASS_NAMES, TIER_NAMES, PeptideClass, Tier


class DecoyCounts(NamedTuple):
    """The decoys for each target. Variant and junction peptides are few, and get more in the exact tier."""

    usual: int
    variant: int = 0
    junction: int = 0

    @classmethod
    def of(cls, given: "int | DecoyCounts") -> "DecoyCounts":
        return given if isinstance(given, DecoyCounts) else cls(int(given))

    def of_class(self, peptide_class: int) -> int:
        """Return the number in the exact tier."""
        more: dict[int, int] = {PeptideClass.VARIANT: self.variant, PeptideClass.JUNCTION: self.junction}
        return max(self.usual, more.get(peptide_class, 0))

    def of_group(self, group: int) -> int:
        peptide_class, tier = divmod(int(group) // 2, len(TIER_NAMES))
        return self.of_class(peptide_class) if tier == Tier.EXACT else self.usual


def fdr_groups(tier: Array, peptide_class: Array, is_coisolated: Array) -> Array:
    """Number the groups, from the easiest: the tiers of known peptides, and then those of each other class.

    In each, a spectrum's first peptide and its further ones are two groups, since the further ones are the
    best of more, and weaker, candidates.
    """
    return np.asarray(2 * (tier + len(TIER_NAMES) * peptide_class) + is_coisolated, np.int8)


def fdr_groups_of(psms: pd.DataFrame) -> Array:
    """Number the groups of a table of results."""
    tier = sum(psms["tier"].eq(name).to_numpy(np.bool_) * number for number, name in enumerate(TIER_NAMES))
    return fdr_groups(np.asarray(tier), peptide_classes(psms), _flag(psms, "is_coisolated"))


def first_peptide_group(group: Array) -> Array:
    """Return the group in which each PSM would be if it were its spectrum's first peptide."""
    return np.asarray(group - group % 2)


def rescoring_groups(group: Array) -> Array:
    """In a deeper tier, first and further peptides share one model, as either may be too few for one."""
    return np.where(tier_of_group(group) == Tier.EXACT, group, first_peptide_group(group))


def tier_of_group(group: Array) -> Array:
    return np.asarray(group // 2 % len(TIER_NAMES))


def fdr_group_name(group: int) -> str:
    peptide_class, tier = divmod(int(group) // 2, len(TIER_NAMES))
    named_class = f"{CLASS_NAMES[peptide_class]} " * (peptide_class != PeptideClass.KNOWN)
    return "co-isolated " * (int(group) % 2) + named_class + TIER_NAMES[tier]


def peptide_classes(psms: pd.DataFrame) -> Array:
    """Results have the column `peptide_class` only where it says more than `novel` does."""
    if "peptide_class" not in psms:
        return np.where(is_novel(psms), PeptideClass.NOVEL, PeptideClass.KNOWN)
    return np.asarray(
        np.maximum(pd.Index(CLASS_NAMES).get_indexer(psms["peptide_class"]), PeptideClass.KNOWN)
    )


def is_novel(psms: pd.DataFrame) -> Array:
    """The results of a search without a genome have no column `novel`."""
    return _flag(psms, "novel")


def _flag(psms: pd.DataFrame, name: str) -> Array:
    if name not in psms:
        return np.zeros(len(psms), np.bool_)
    return psms[name].eq(True).to_numpy(np.bool_, na_value=False)


def in_groups(
    matches: RankedMatches, groups: Array, decoys_per_target: int | DecoyCounts
) -> Iterator[tuple[Array, RankedMatches]]:
    """Yield the rows of each group, and its competition, with the group's own number of decoys."""
    counts = DecoyCounts.of(decoys_per_target)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        yield rows, matches.take(rows, counts.of_group(group))


def grouped_q_values(matches: RankedMatches, groups: Array, decoys_per_target: int | DecoyCounts) -> Array:
    result = np.ones(len(groups))
    for rows, group in in_groups(matches, groups, decoys_per_target):
        result[rows] = group.q_values()
    return result
