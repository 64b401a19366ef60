"""Weighs the substitutions of aligned peptides against the common modifications of the same mass."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import RESIDUE_MASS, code_of, to_units
from gpusearch.chemistry.shifts import Explanation
from gpusearch.compiled import Array
from gpusearch.psms.changes import Change
from gpusearch.scoring.modification_prior import ShiftOdds, kinds_in
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.placements import ShiftEvidence, shift_evidence
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.reconstruction import changes_of
from gpusearch.tiers.shift_names import explain_shift, rates_of
from gpusearch.tiers.sites import ModifiedPeptide, ScoringContext

_LEAST_RATE = 1e-12  # a matrix may forbid a substitution that the ions demand


class ExplainedPeptide(NamedTuple):
    """A reconstructed peptide, once each substitution has been weighed against the modifications."""

    peptide: ModifiedPeptide
    aligned: str  # its row of the alignment
    changes: tuple[Change, ...]
    alternatives: tuple[Change, ...] = ()
    probability: float = 1.0  # that every choice between a substitution and a modification is right


class _Contested(NamedTuple):
    """A substitution that a modification could stand for."""

    pair: int
    change: Change
    column: int  # in the alignment
    residue: int  # in the peptide
    mass_da: float


def weigh_substitutions(
    search: ScoringContext, scored: ScoredSpectra, pairs: Pairs, peptides: Sequence[ModifiedPeptide],
    alignments: Sequence[tuple[str, str]], substitution_rates: Array,
) -> list[ExplainedPeptide]:  # fmt: skip
    """Apply the likelier explanation of each change, given its prior and the ions around it.

    An alignment has the peptide's row and then the database's. The rates are indexed by old and new code.
    """
    found = [
        ExplainedPeptide(peptide, aligned, tuple(changes_of(aligned, known)))
        for peptide, (aligned, known) in zip(peptides, alignments, strict=True)
    ]
    contested = _contested(search, found, alignments)
    if not contested:
        return found
    bare = take_pairs(pairs, np.array([one.pair for one in contested]))
    mass_da = np.array([one.mass_da for one in contested])
    bare.masses[np.arange(len(contested)), [one.residue for one in contested]] -= to_units(mass_da)
    evidence = shift_evidence(search.backend, search.scorer, scored, bare, mass_da)
    for one, nats in zip(contested, evidence, strict=True):
        rate = substitution_rates[code_of(one.change.old), code_of(one.change.new)]
        found[one.pair] = _weighed(search, found[one.pair], one, nats, float(rate))
    return found


def _contested(
    search: ScoringContext, found: Sequence[ExplainedPeptide], alignments: Sequence[tuple[str, str]]
) -> list[_Contested]:
    rates, fixed_da, contested = rates_of(search), search.space.fixed_da, []
    for pair, (peptide, (aligned, known)) in enumerate(zip(found, alignments, strict=True)):
        columns = [column for column, old in enumerate(known) if old != "-"] if peptide.changes else []
        for change in peptide.changes:
            old, new = change.old, change.new
            if old in RESIDUE_MASS and new:
                mass_da = RESIDUE_MASS[new] + fixed_da[new] - RESIDUE_MASS[old] - fixed_da[old]
                if rates.has_a_common_name(mass_da, search.scorer.instrument.shift_sd_da):
                    column = columns[change.offset]
                    contested.append(
                        _Contested(pair, change, column, column - aligned.count("-", 0, column), mass_da)
                    )
    return contested


def _weighed(
    search: ScoringContext,
    found: ExplainedPeptide,
    contested: _Contested,
    evidence: ShiftEvidence,
    rate: float,
) -> ExplainedPeptide:
    change, column, at = contested.change, contested.column, contested.residue
    form, fixed_da = found.peptide.peptidoform, search.space.fixed_da
    if any(sites[0].position == at + 1 for sites in found.peptide.localisations):
        return found  # the new residue is itself modified
    sequence = form.sequence[:at] + change.old + form.sequence[at + 1 :]
    shift = explain_shift(sequence, _prior(search, sequence, contested, rate), evidence)
    alternatives = found.alternatives + tuple(one if one.name else change for one in shift.alternatives)
    deltas = (*form.deltas[:at], fixed_da[change.old], *form.deltas[at + 1 :])
    unchanged = found.peptide._replace(peptidoform=replace(form, sequence=sequence, deltas=deltas))
    residue = shift.explanation.becomes or change.old
    return ExplainedPeptide(
        shift.applied_to(unchanged, fixed_da),
        found.aligned[:column] + residue + found.aligned[column + 1 :],
        tuple(shift.changes[0] if one == change and residue == change.old else one for one in found.changes),
        alternatives,
        found.probability * shift.probability,
    )


def _prior(search: ScoringContext, sequence: str, contested: _Contested, rate: float) -> ShiftOdds:
    """The alignment has settled the mass, so only the common modifications and its own substitution count."""
    kinds = kinds_in(sequence)
    every = rates_of(search).odds(kinds, contested.mass_da, search.scorer.instrument.shift_sd_da)
    common = [row for row, one in enumerate(every.explanations) if one.is_common_modification]
    old, new = contested.change.old, contested.change.new
    own = np.zeros((2, len(kinds)))
    own[0, contested.residue + 1] = max(rate, _LEAST_RATE)
    return ShiftOdds(
        [
            *(every.explanations[row]._replace(mass_da=contested.mass_da) for row in common),
            Explanation(contested.mass_da, f"{old}->{new}", frozenset(old), 0.0, new),
            every.explanations[-1],
        ],
        np.concatenate([every.odds[common], own]),
    )
