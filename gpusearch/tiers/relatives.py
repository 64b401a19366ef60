"""Describes reconstructed peptides: their changes, other explanations of those, and uncertain residues."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry import shifts
from gpusearch.chemistry.exclusion import with_pyro_carbamidomethyl
from gpusearch.chemistry.masses import CODE_MASK, RESIDUE_MASS, SAME_MASS_CODE, UNITS_PER_DA, code_of
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.psms.changes import Change
from gpusearch.psms.schema import Peptides, Tier
from gpusearch.scoring.pairs import take_pairs
from gpusearch.tiers.aligner import AlignedPeptides, Aligner
from gpusearch.tiers.ranking import Ranking
from gpusearch.tiers.reconstruction import INSERTED, changes_of
from gpusearch.tiers.residue_support import as_rows, flanking_ion_chances
from gpusearch.tiers.sites import PlacedMass, plausible_sites, with_site_ranges

_DEAMIDATED_BEFORE_GLYCINE = 0.3  # Asn-Gly deamidates within the hours of a digestion
_LEAST_AGREEMENT = 0.8  # a residue on which the candidates agree less than this is marked as uncertain
_TEMPERATURE = 1.5  # competing candidates are likelier than their scores say


class _Explained(NamedTuple):
    """A reconstructed peptide, once each substitution has been weighed against the modifications."""

    peptide: Peptidoform
    aligned: str  # its row of the alignment
    changes: tuple[Change, ...]
    alternatives: tuple[Change, ...]
    probability: float  # that every choice between a substitution and a modification is right


def describe_relatives(
    aligner: Aligner,
    anchors: Anchors,
    candidates: AlignedPeptides,
    ranking: Ranking,
    matrix: SubstitutionMatrix,
    divergence: float,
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
    masses = _variable_modifications(aligner, peptides, found.letters)
    for placed, sites in zip(masses, plausible_sites(aligner, aligner.scored, pairs, masses), strict=True):
        peptides[placed.pair] = with_site_ranges(
            peptides[placed.pair], [(placed.site, placed.mass_da, sites)]
        )

    tolerance_da = 2.5 * aligner.scorer.instrument.shift_sd_da
    choice = _ModificationOrSubstitution(matrix, divergence, fixed_da, tolerance_da)
    explained = [choice.weigh(peptide, *rows) for peptide, rows in zip(peptides, alignments, strict=True)]

    def mass_da(sequence: str) -> float:
        return sum(RESIDUE_MASS.get(residue, 0) + fixed_da.get(residue, 0) for residue in sequence)

    support, is_residue = flanking_ion_chances(ranking.site_support, pairs.length), pairs.codes > 0
    segment = anchors.segments[found.anchor[:, None], np.maximum(found.source, 0)] & CODE_MASK
    is_changed = is_residue & ((found.source == INSERTED) | (SAME_MASS_CODE[segment] != pairs.codes))
    return Peptides.of(
        tier=Tier.HOMOLOGY,
        peptide=[one.peptide.sequence for one in explained],
        proforma=[
            _with_uncertain_stretches(one.peptide, agreed).proforma
            for one, agreed in zip(explained, agreement, strict=True)
        ],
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


def _variable_modifications(
    aligner: Aligner, peptides: list[Peptidoform], letters: Array
) -> list[PlacedMass]:
    variable_da = aligner.scorer.alphabet.variable_da[letters]
    masses = []
    for pair, site in zip(*np.nonzero(variable_da), strict=True):
        mods = [
            mod
            for mod in aligner.space.variable
            if mod.mass_da == variable_da[pair, site] and not mod.terminus
        ]
        sequence = peptides[pair].sequence
        others = [
            at
            for at, residue in enumerate(sequence)
            if not variable_da[pair, at] and any(mod.fits(residue) for mod in mods)
        ]
        if others:
            masses.append(PlacedMass(int(pair), int(site), float(variable_da[pair, site]), others))
    return masses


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


class _ModificationOrSubstitution:
    """Weighs each substitution against the common modifications of the same mass."""

    def __init__(
        self, matrix: SubstitutionMatrix, divergence: float, fixed_da: dict[str, float], tolerance_da: float
    ) -> None:
        self._chance = divergence * matrix.replacements()
        self._fixed_da = fixed_da
        self._tolerance_da = tolerance_da

    def weigh(self, peptide: Peptidoform, aligned: str, known: str) -> _Explained:
        """Apply the likelier explanation of each change. `aligned` and `known` are the alignment's rows."""
        changes, alternatives, share = [], [], 1.0
        columns = [column for column, old in enumerate(known) if old != "-"]
        for change in changes_of(aligned, known):
            if change.old not in RESIDUE_MASS or not change.new:
                changes.append(change)
                continue
            column = columns[change.offset]
            at = column - aligned.count("-", 0, column)
            mass_da = self._mass(change.new) - self._mass(change.old)
            unchanged = peptide.sequence[:at] + change.old + peptide.sequence[at + 1 :]
            nearby = range(max(at - 1, 0), min(at + 2, len(unchanged)))
            mods = [
                mod
                for mod in shifts.near(shifts.common(), mass_da, self._tolerance_da)
                if any(mod.fits(unchanged, site) for site in nearby)
            ]
            here = max(
                (mod for mod in mods if mod.fits(unchanged, at)), key=shifts.rate_at_a_site, default=None
            )
            mod_chance, own_chance = (
                shifts.rate_at_a_site(here) if here else 0.0,
                self._chance[code_of(change.old), code_of(change.new)],
            )
            if here and here.name == "Deamidated" and unchanged[at : at + 2] == "NG":
                mod_chance = _DEAMIDATED_BEFORE_GLYCINE
            share *= max(mod_chance, own_chance) / max(mod_chance + own_chance, 1e-12)
            options = [change, *(Change(0, name=mod.name) for mod in mods)]
            chosen = Change(0, name=here.name) if here and mod_chance > own_chance else change
            if chosen != change:
                deltas = list(peptide.deltas)
                deltas[at] += RESIDUE_MASS[change.new] - RESIDUE_MASS[change.old]
                peptide = replace(peptide, sequence=unchanged, deltas=tuple(deltas))
                aligned = aligned[:column] + change.old + aligned[column + 1 :]
            changes.append(chosen)
            alternatives += [option for option in options if option != chosen]
        return _Explained(peptide, aligned, tuple(changes), tuple(alternatives), float(share))

    def _mass(self, residue: str) -> float:
        return RESIDUE_MASS[residue] + self._fixed_da[residue]
