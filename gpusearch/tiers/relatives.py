"""Describes each winning reconstruction: its changes, what else could explain them, and how sure it is."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry import shifts
from gpusearch.chemistry.masses import CODE_MASK, RESIDUE_MASS, SAME_MASS_CODE, UNITS_PER_DA, code_of
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.compiled import Array
from gpusearch.scoring.pairs import take_pairs
from gpusearch.tiers.aligner import Aligner, Candidates
from gpusearch.tiers.certainty import certainty
from gpusearch.tiers.changes import Change
from gpusearch.tiers.ranking import Columns, Ranking
from gpusearch.tiers.reconstruction import INSERTED, changes_of
from gpusearch.tiers.residue_support import as_rows, break_chances
from gpusearch.tiers.sites import Movable, loosen, open_sites

_DEAMIDATED_BEFORE_GLYCINE = 0.3  # Asn-Gly deamidates within the hours of a digestion
_SETTLED = 0.8  # a residue less sure than this is marked
_TEMPERATURE = 1.5  # rivals are likelier than their scores say


def describe_relatives(
    aligner: Aligner,
    anchors: Anchors,
    candidates: Candidates,
    ranking: Ranking,
    matrix: SubstitutionMatrix,
    divergence: float,
) -> Columns:
    winners, fixed_da = ranking.winners, aligner.space.fixed_da
    found, pairs = candidates.found.take(winners), take_pairs(candidates.pairs, winners)
    agreement = _agreement(aligner, candidates, ranking)
    rows = [
        found.alignment(row, pairs.codes[row], anchors.segments[found.anchor[row]])
        for row in range(len(winners))
    ]
    peptides = [
        _peptidoform(aligner, aligned.replace("-", ""), found.letters[row], found.terminals[row])
        for row, (aligned, _) in enumerate(rows)
    ]
    movables = _movables(aligner, peptides, found.letters)
    for movable, sites in zip(movables, open_sites(aligner, aligner.scored, pairs, movables), strict=True):
        peptides[movable.pair] = loosen(peptides[movable.pair], [(movable.site, movable.mass_da, sites)])

    rival = _ModificationRival(matrix, divergence, fixed_da, 2.5 * aligner.scorer.instrument.shift_sd_da)
    names = (
        "peptide",
        "proforma",
        "db_peptide",
        "aligned_peptide",
        "aligned_db",
        "changes",
        "alternatives",
        "mass_shift",
        "share",
    )
    described = []
    for row, ((aligned, known), peptide) in enumerate(zip(rows, peptides, strict=True)):
        shift_da = sum(RESIDUE_MASS.get(r, 0) + fixed_da.get(r, 0) for r in aligned) - sum(
            RESIDUE_MASS.get(r, 0) + fixed_da.get(r, 0) for r in known
        )
        peptide, aligned, changes, alternatives, share = rival.weigh(peptide, aligned, known)
        peptide = _with_doubts(peptide, agreement[row])
        described.append(
            (
                peptide.sequence,
                peptide.proforma,
                known.replace("-", ""),
                aligned,
                known,
                changes,
                alternatives,
                shift_da,
                share,
            )
        )
    columns = ranking.columns | {
        name: [row[column] for row in described] for column, name in enumerate(names)
    }
    support = break_chances(ranking.support, pairs.length)
    segment = anchors.segments[found.anchor[:, None], np.maximum(found.source, 0)] & CODE_MASK
    is_changed = (pairs.codes > 0) & ((found.source == INSERTED) | (SAME_MASS_CODE[segment] != pairs.codes))
    named_rightly = np.array(columns.pop("share"))
    columns |= {
        "feature_changes": np.array([len(changes_of(*row)) for row in rows], np.float64),
        "feature_weak_changes": np.sum(is_changed * (1 - support), axis=1),
        "feature_hidden_changes": divergence * np.sum((pairs.codes > 0) * (1 - support), axis=1),
        "feature_agreement": np.sum((pairs.codes > 0) * (1 - agreement), axis=1),
        "feature_changed_start": is_changed[:, :2].any(axis=1) * (1 - support[:, 0]),
    }
    return columns | {
        "missed_cleavages": candidates.missed_cleavages[winners],
        "sequence_confidence": certainty("homology", columns) * named_rightly,
        "residue_support": as_rows(np.rint(100 * agreement * (0.5 + 0.5 * support)), pairs.length),
    }


def _agreement(aligner: Aligner, candidates: Candidates, ranking: Ranking) -> Array:
    """For each residue of a winner, the posterior of the candidates that have it at the same prefix mass."""
    codes = candidates.pairs.codes
    ends = np.cumsum(aligner.space.rules.residue_mass[codes], axis=1, dtype=np.int64) // (UNITS_PER_DA // 2)
    winner = np.searchsorted(ranking.group[ranking.winners], ranking.group)
    weight = np.exp((ranking.score - ranking.score[ranking.winners][winner]) / _TEMPERATURE)
    weight /= np.bincount(winner, weight)[winner]
    row, residue = np.nonzero(codes)
    place, _ = pd.factorize((winner[row] << 32) + (ends[row, residue] << 5) + codes[row, residue])
    chance = np.zeros(codes.shape)
    chance[row, residue] = np.bincount(place, weight[row])[place]
    return np.asarray(np.minimum(chance[ranking.winners], 1.0))


def _peptidoform(aligner: Aligner, sequence: str, letters: Array, terminals: Array) -> Peptidoform:
    variable_da = aligner.scorer.alphabet.variable_da[letters[: len(sequence)]].tolist()
    deltas = (
        aligner.space.fixed_da[residue] + mass_da
        for residue, mass_da in zip(sequence, variable_da, strict=True)
    )
    return Peptidoform(
        sequence, tuple(deltas), *(aligner.ends[side][terminals[side]].mass_da for side in range(2))
    )


def _movables(aligner: Aligner, peptides: list[Peptidoform], letters: Array) -> list[Movable]:
    variable_da = aligner.scorer.alphabet.variable_da[letters]
    movables = []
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
            movables.append(Movable(int(pair), int(site), float(variable_da[pair, site]), others))
    return movables


def _with_doubts(peptide: Peptidoform, agreement: Array) -> Peptidoform:
    """Mark the stretches that rivals read otherwise, but for those inside a modification's range."""
    is_doubtful = agreement[: len(peptide.sequence)] < _SETTLED
    for span in peptide.spans:
        is_doubtful[span.start : span.end] = False
    spans, start = list(peptide.spans), 0
    for doubtful, run in groupby(is_doubtful.tolist()):
        end = start + len(list(run))
        spans += [Span(start, end, unordered=True)] * doubtful
        start = end
    return replace(peptide, spans=tuple(sorted(spans)))


class _ModificationRival:
    """Weighs each substitution against the common modifications of the same mass."""

    def __init__(
        self, matrix: SubstitutionMatrix, divergence: float, fixed_da: dict[str, float], tolerance_da: float
    ) -> None:
        self._chance = divergence * matrix.replacements()
        self._fixed_da = fixed_da
        self._tolerance_da = tolerance_da

    def weigh(
        self, peptide: Peptidoform, aligned: str, known: str
    ) -> tuple[Peptidoform, str, tuple[Change, ...], tuple[Change, ...], float]:
        """The peptide and its row of the alignment, as the likelier explanations have them; those; the
        others; and the chance that all were chosen rightly."""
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
        return peptide, aligned, tuple(changes), tuple(alternatives), float(share)

    def _mass(self, residue: str) -> float:
        return RESIDUE_MASS[residue] + self._fixed_da[residue]
