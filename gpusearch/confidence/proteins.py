"""Protein groups: parsimony, then picked competition between each protein and its decoy copies."""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import grouped_q_values, peptide_classes
from gpusearch.confidence.qvalues import RankedMatches
from gpusearch.database.entry_marks import target_name
from gpusearch.psms.schema import PeptideClass

_SMALLEST_ERROR_PROBABILITY = 1e-6
# Error probabilities come in steps; within one, the better PSM still has to rank first.
_TIE_BREAK = 1e-6
_NEGLIGIBLE_CHANCE = 1e-6
_OVERLAP_RESIDUES = 5


@dataclass(slots=True)
class ProteinGroup:
    """Proteins that hold the same peptides. Peptides are numbered as in `ProteinGroups.best`."""

    names: list[str]
    is_decoy: bool
    peptides: list[int]
    unique_count: int = 0  # of the peptides that no other group holds
    score: float = 0.0
    q_value: float = 1.0


@dataclass(frozen=True)
class ProteinGroups:
    groups: list[ProteinGroup]
    group_of: Array  # for each PSM, the group that it counts for; -1 where it names no protein
    best: Array  # for each database peptide, the position of its best PSM


def group_proteins(psms: pd.DataFrame, decoys_per_target: int) -> ProteinGroups:
    """Explain the targets and the decoys that pass, of every tier, by as few proteins as will do.

    A group scores the sum of −log10(error probability) over the best PSM of each of its database
    peptides. A shared peptide counts for one group alone: the first that parsimony takes.

    The columns `chance_matches` and `chance_in_protein` are those of `PsmConfidence`.
    """
    is_decoy = psms["is_decoy"].to_numpy(np.bool_)
    error = psms["error_probability"].fillna(1.0).to_numpy(np.float64)
    weight = -np.log10(np.maximum(error, _SMALLEST_ERROR_PROBABILITY))
    weight += _TIE_BREAK * psms["rescore"].to_numpy(np.float64)
    sequence_of, holders_of = (pd.factorize(psms[name])[0] for name in ("db_peptide", "proteins"))
    peptide_of = pd.factorize((sequence_of * len(psms) + holders_of) * 2 + is_decoy)[0]
    order = np.argsort(-weight, kind="stable")
    best = order[np.unique(peptide_of[order], return_index=True)[1]]

    candidates = _indistinguishable(psms["proteins"].iloc[best].tolist(), is_decoy[best].tolist())
    groups = _parsimonious(candidates, weight[best].tolist())
    owner = _razor_owners(groups, len(best))
    scores = np.bincount(owner + 1, weight[best], len(groups) + 1)[1:]
    is_annotated = np.isin(peptide_classes(psms)[best], [PeptideClass.KNOWN, PeptideClass.VARIANT])
    novel = np.bincount(owner + 1, is_annotated, len(groups) + 1)[1:] == 0
    for group, score in zip(groups, scores.tolist(), strict=True):
        group.score = score

    picked = _picked(groups)
    picked_decoy = np.array([groups[i].is_decoy for i in picked], np.bool_)
    chance = _chance_proteins(psms.iloc[best], owner, len(groups))
    proteins = RankedMatches(scores[picked], picked_decoy, chance=chance[picked])
    rates = grouped_q_values(proteins, novel[picked], decoys_per_target)
    for i, rate in zip(picked, rates.tolist(), strict=True):
        groups[i].q_value = rate
    return ProteinGroups(groups, owner[peptide_of], best)


def _indistinguishable(holders: list[str], is_decoy: list[bool]) -> list[ProteinGroup]:
    peptides_of: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for peptide, (names, decoy) in enumerate(zip(holders, is_decoy, strict=True)):
        for name in dict.fromkeys(names.split(";")) if names else ():
            peptides_of[name, decoy].append(peptide)
    groups: dict[tuple[int, ...], ProteinGroup] = {}
    for (name, decoy), peptides in peptides_of.items():
        groups.setdefault(tuple(peptides), ProteinGroup([], decoy, peptides)).names.append(name)
    return list(groups.values())


def _parsimonious(candidates: list[ProteinGroup], weight: list[float]) -> list[ProteinGroup]:
    """Greedy set cover: always take the group with most peptides left, then with the best ones."""
    covered = [False] * len(weight)

    def priority(i: int) -> tuple[int, float, int]:
        left = [weight[peptide] for peptide in candidates[i].peptides if not covered[peptide]]
        return -len(left), -sum(left), i

    queue = sorted(map(priority, range(len(candidates))))
    taken = []
    while queue:
        queued = heapq.heappop(queue)
        current = priority(queued[2])
        if current[0] == queued[0]:
            taken.append(candidates[queued[2]])
            for peptide in taken[-1].peptides:
                covered[peptide] = True
        elif current[0]:
            heapq.heappush(queue, current)
    return _without_redundant(taken)


def _without_redundant(groups: list[ProteinGroup]) -> list[ProteinGroup]:
    """Drop each group that was chosen early, if later ones hold all of its peptides."""
    holder_count = Counter(peptide for group in groups for peptide in group.peptides)
    needed = []
    for group in reversed(groups):
        if any(holder_count[peptide] == 1 for peptide in group.peptides):
            needed.append(group)
        else:
            holder_count.subtract(group.peptides)
    for group in needed:
        group.unique_count = [holder_count[peptide] for peptide in group.peptides].count(1)
    return needed[::-1]


def _razor_owners(groups: list[ProteinGroup], peptide_count: int) -> Array:
    """Return for each peptide the first group that holds it, or -1."""
    owner = [-1] * peptide_count
    for i in reversed(range(len(groups))):
        for peptide in groups[i].peptides:
            owner[peptide] = i
    return np.array(owner, np.int64)


def _chance_proteins(peptides: pd.DataFrame, owner: Array, group_count: int) -> Array:
    """Return for each group the most absent proteins that are expected to have peptides as good as its own.

    The best peptide could have fallen anywhere, but each further one had to fall in the same protein. Those
    that overlap a better one are left out, since their spectra share ions with its spectrum.
    """
    anywhere, in_protein = (
        peptides[name].to_numpy(np.float64) for name in ("chance_matches", "chance_in_protein")
    )
    sequences = peptides["db_peptide"].tolist()
    chance = [math.nan] * group_count
    stretches: dict[int, set[str]] = defaultdict(set)
    order = np.argsort(anywhere, kind="stable")
    for peptide, group in zip(order.tolist(), owner[order].tolist(), strict=True):
        if group < 0 or chance[group] < _NEGLIGIBLE_CHANCE:
            continue
        sequence = sequences[peptide].replace("I", "L")
        own = {sequence[at : at + _OVERLAP_RESIDUES] for at in range(len(sequence) - _OVERLAP_RESIDUES + 1)}
        if group not in stretches:
            chance[group] = anywhere[peptide]
        elif in_protein[peptide] < 1 and own.isdisjoint(stretches[group]):
            chance[group] *= in_protein[peptide]
        stretches[group] |= own
    return np.array(chance, np.float64)


def _picked(groups: list[ProteinGroup]) -> list[int]:
    """Of a protein and its K decoy copies only the best goes on; a decoy wins a tie.

    An absent protein wins once in K + 1 times, so K decoy winners stand for one false target.
    """
    claimed: set[str] = set()
    picked = []
    for i in sorted(range(len(groups)), key=lambda i: (-groups[i].score, not groups[i].is_decoy)):
        names = groups[i].names
        if groups[i].is_decoy:
            names = [target_name(name) for name in names]
        if claimed.isdisjoint(names):
            picked.append(i)
            claimed.update(names)
    return picked
