"""Describes reconstructed peptides: their changes, other explanations of those, and uncertain residues."""

from collections import defaultdict
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry.exclusion import with_pyro_carbamidomethyl
from gpusearch.chemistry.masses import CODE_MASK, RESIDUE_MASS, SAME_MASS_CODE, UNITS_PER_DA
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.psms.schema import Peptides, Tier
from gpusearch.scoring.pairs import take_pairs
from gpusearch.tiers.aligner import AlignedPeptides, Aligner
from gpusearch.tiers.ranking import Ranking
from gpusearch.tiers.reconstruction import INSERTED, Reconstructions, changes_of
from gpusearch.tiers.residue_support import as_rows, flanking_ion_chances
from gpusearch.tiers.sites import PlacedMass, localise
from gpusearch.tiers.substitutions import weigh_substitutions

_LEAST_AGREEMENT = 0.8  # a residue on which the candidates agree less than this is marked as uncertain
_TEMPERATURE = 1.5  # competing candidates are likelier than their scores say


def describe_relatives(
    aligner: Aligner,
    anchors: Anchors,
    candidates: AlignedPeptides,
    ranking: Ranking,
    matrix: SubstitutionMatrix,
    divergence: float,
    score_elsewhere: Array | float = -np.inf,
) -> Peptides:
    """Describe the candidates that the ranking kept."""
    kept, fixed_da = ranking.kept, aligner.space.fixed_da
    found, pairs = candidates.found.take(kept), take_pairs(candidates.pairs, kept)
    agreement = _agreement(aligner, candidates, ranking)
    alignments = [
        found.alignment(row, pairs.codes[row], anchors.segments[found.anchor[row]])
        for row in range(len(kept))
    ]
    peptides = [
        _peptidoform(aligner, aligned.replace("-", ""), found.letters[row], found.terminals[row])
        for row, (aligned, _) in enumerate(alignments)
    ]
    placed = _variable_modifications(aligner, found)
    localised = localise(aligner, aligner.scored, pairs, dict(enumerate(peptides)), placed)
    explained = weigh_substitutions(
        aligner,
        aligner.scored,
        pairs,
        list(localised.values()),
        alignments,
        divergence * matrix.replacements(),
    )

    def mass_da(sequence: str) -> float:
        return sum(RESIDUE_MASS.get(residue, 0) + fixed_da.get(residue, 0) for residue in sequence)

    support, is_residue = flanking_ion_chances(ranking.site_support, pairs.length), pairs.codes > 0
    segment = anchors.segments[found.anchor[:, None], np.maximum(found.source, 0)] & CODE_MASK
    is_changed = is_residue & ((found.source == INSERTED) | (SAME_MASS_CODE[segment] != pairs.codes))
    return Peptides.of(
        tier=Tier.HOMOLOGY,
        peptide=[one.peptide.peptidoform.sequence for one in explained],
        proforma=[
            _with_uncertain_stretches(one.peptide.peptidoform, agreed).proforma
            for one, agreed in zip(explained, agreement, strict=True)
        ],
        site_probabilities=[one.peptide.site_probabilities for one in explained],
        db_peptide=[known.replace("-", "") for _, known in alignments],
        aligned_peptide=[one.aligned for one in explained],
        aligned_db=[known for _, known in alignments],
        mass_shift=np.array([mass_da(aligned) - mass_da(known) for aligned, known in alignments]),
        changes=[one.changes for one in explained],
        alternatives=[one.alternatives for one in explained],
        explanation_probability=np.array([one.probability for one in explained]),
        changed_residues=np.array([len(changes_of(*rows)) for rows in alignments]),
        missed_cleavages=candidates.missed_cleavages[kept],
        residue_support=as_rows(np.rint(100 * agreement * (0.5 + 0.5 * support)), pairs.length),
        unsupported_changes=np.sum(is_changed * (1 - support), axis=1),
        hidden_changes=divergence * np.sum(is_residue * (1 - support), axis=1),
        disputed_residues=np.sum(is_residue * (1 - agreement), axis=1),
        score_elsewhere=score_elsewhere,
        unsupported_start_change=is_changed[:, :2].any(axis=1) * (1 - support[:, 0]),
    )


def _agreement(aligner: Aligner, candidates: AlignedPeptides, ranking: Ranking) -> Array:
    """For each residue of a kept candidate, the posterior of all that have it at the same prefix mass."""
    codes, group = candidates.pairs.codes, ranking.group.astype(np.int64)
    ends = np.cumsum(aligner.space.rules.residue_mass[codes], axis=1, dtype=np.int64) // (UNITS_PER_DA // 2)
    best = ranking.kept[np.searchsorted(group[ranking.kept], group)]
    weight = np.exp((ranking.selection_score - ranking.selection_score[best]) / _TEMPERATURE)
    weight /= np.bincount(group, weight)[group]
    row, residue = np.nonzero(codes)
    place, _ = pd.factorize((group[row] << 32) + (ends[row, residue] << 5) + codes[row, residue])
    chance = np.zeros(codes.shape)
    chance[row, residue] = np.bincount(place, weight[row])[place]
    return np.asarray(np.minimum(chance[ranking.kept], 1.0))


def _peptidoform(aligner: Aligner, sequence: str, letters: Array, terminals: Array) -> Peptidoform:
    variable_da = aligner.scorer.alphabet.variable_da[letters[: len(sequence)]].tolist()
    deltas = (
        aligner.space.fixed_da[residue] + mass_da
        for residue, mass_da in zip(sequence, variable_da, strict=True)
    )
    nterm_da, cterm_da = (aligner.ends[side][terminals[side]].mass_da for side in range(2))
    peptide = Peptidoform(sequence, tuple(deltas), nterm_da, cterm_da)
    return with_pyro_carbamidomethyl(peptide, aligner.space.variable)


def _variable_modifications(aligner: Aligner, found: Reconstructions) -> dict[int, list[PlacedMass]]:
    variable_da, placed = aligner.scorer.alphabet.variable_da[found.letters], defaultdict(list)
    for pair, residue in np.argwhere(variable_da).tolist():
        placed[pair].append(PlacedMass(residue + 1, float(variable_da[pair, residue])))
    for pair, side in np.argwhere(found.terminals).tolist():
        mod = aligner.ends[side][found.terminals[pair, side]].mod
        if mod and mod not in aligner.space.fixed:
            placed[pair].append(PlacedMass(side * (int(found.length[pair]) + 1), mod.mass_da))
    return placed


def _with_uncertain_stretches(peptide: Peptidoform, agreement: Array) -> Peptidoform:
    """Mark the stretches in which competing candidates differ, unless they lie in a modification's range."""
    is_uncertain = agreement[: len(peptide.sequence)] < _LEAST_AGREEMENT
    for span in peptide.spans:
        is_uncertain[span.start : span.end] = False
    spans, start = list(peptide.spans), 0
    for uncertain, run in groupby(is_uncertain.tolist()):
        end = start + len(list(run))
        spans += [Span(start, end, unordered=True)] * uncertain
        start = end
    return replace(peptide, spans=tuple(sorted(spans)))
