"""Chooses a spectrum's best proteoform among its candidate proteins."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpusearch.chemistry.masses import WATER, encode
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.proteoforms.candidates import ProteinCandidate
from gpusearch.proteoforms.interpretation import Interpretation, simplest_best
from gpusearch.proteoforms.interpreter import Interpreter
from gpusearch.proteoforms.proteins import TopdownDatabase
from gpusearch.proteoforms.query import PreparedSpectrum
from gpusearch.proteoforms.rules import ProteoformRules, has_met

_FINALISTS = 3  # the most candidates that get the thorough placement
_BEHIND_BEST = 12.0  # a finalist scores within this many nats of the best
_OTHER_ENDS = 4  # the most truncations that are tried because they fit the precursor's mass


def identify(
    query: PreparedSpectrum,
    candidates: Sequence[ProteinCandidate],
    proteins: TopdownDatabase,
    rules: ProteoformRules,
    tolerance: Tolerance,
    try_whole: bool = False,
) -> tuple[ProteinCandidate, Interpretation] | None:
    """Return the best match, target or decoy. With `try_whole`, also try each full-length protein."""
    tried = _CandidateScores(query, proteins, rules, tolerance)
    whole = (
        [each for protein in range(len(proteins)) for each in tried.whole(protein, 0)] if try_whole else []
    )
    for candidate in [*candidates, *whole]:
        tried.evaluate(candidate)
    if not tried.interpretations:
        return None
    top = tried.winner()
    if not (tried.interpretations[top].is_unmodified and query.measured):
        for candidate in tried.other_ends(top):
            tried.evaluate(candidate)
        top = tried.winner()
    if not tried.interpretations[top].is_unmodified or (query.precursor and not tried.fits_precursor(top)):
        least = tried.interpretations[top].score - _BEHIND_BEST
        finalists = [
            each for each in tried.ranked()[:_FINALISTS] if tried.interpretations[each].score >= least
        ]
        # Many modifications score well only when all are placed, so the full length is always tried.
        finalists += [each for each in tried.whole(*top[:2]) if each in tried.interpreters]
        for candidate in dict.fromkeys([top, *finalists]):
            tried.evaluate(candidate, thorough=True)
    best = tried.winner()
    return best, tried.interpretations[best]


def _is_too_heavy(query: PreparedSpectrum, residues: bytes, rules: ProteoformRules) -> bool:
    """Return whether no modifications and no shift can bring the residues down to the precursor's mass."""
    if not (query.precursor and query.measured):
        return False
    most_lost_da = rules.max_shift_da - rules.sums.mass_da[0] + sum(abs(mod.mass_da) for mod in rules.fixed)
    return bool(rules.residue_da[encode(residues)].sum() - most_lost_da > query.precursor.span_da[1])


class _CandidateScores:
    """The candidates that have been tried for one spectrum, with the best interpretation of each."""

    def __init__(
        self, query: PreparedSpectrum, proteins: TopdownDatabase, rules: ProteoformRules, tolerance: Tolerance
    ) -> None:
        self._query, self._proteins, self._rules, self._tolerance = query, proteins, rules, tolerance
        self.interpreters: dict[ProteinCandidate, Interpreter] = {}
        self.interpretations: dict[ProteinCandidate, Interpretation] = {}

    def evaluate(self, candidate: ProteinCandidate, thorough: bool = False) -> None:
        if candidate not in self.interpreters:
            sequence = self._proteins.sequence(candidate.protein, candidate.copy)
            if _is_too_heavy(self._query, sequence[candidate.first : candidate.last], self._rules):
                return
            self.interpreters[candidate] = Interpreter(
                self._query, sequence, candidate.first, candidate.last, self._rules, self._tolerance
            )
        elif not thorough:
            return
        if interpretation := self.interpreters[candidate].best(thorough):
            self.interpretations[candidate] = interpretation

    def ranked(self) -> list[ProteinCandidate]:
        """Return the candidates, best first. Ties go to a decoy, and then to the database's first protein."""
        return sorted(
            self.interpretations,
            key=lambda each: (-round(self.interpretations[each].score, 6), -each.copy, each),
        )

    def winner(self) -> ProteinCandidate:
        ranked = self.ranked()
        proteoforms = [each for each in ranked if each[:2] == ranked[0][:2]]
        best = simplest_best([self.interpretations[each] for each in proteoforms], self._query.evidence)
        return next(each for each in proteoforms if self.interpretations[each] is best)

    def fits_precursor(self, candidate: ProteinCandidate) -> bool:
        return self._query.precursor is not None and self._query.precursor.allows(
            self.interpretations[candidate].mass_da
        )

    def whole(self, protein: int, copy: int) -> list[ProteinCandidate]:
        """Return the full-length protein, with and without an initial Met."""
        sequence = self._proteins.sequences[protein]
        return [
            ProteinCandidate(protein, copy, first, len(sequence)) for first in range(has_met(sequence) + 1)
        ]

    def other_ends(self, top: ProteinCandidate) -> Iterator[ProteinCandidate]:
        """Yield other termini: the protein's own, and those that fit the precursor's mass.

        A fit may include one modification.
        """
        sequence = self._proteins.sequence(top.protein, top.copy)
        prefixes = np.concatenate([[0.0], np.cumsum(self._rules.residue_da[encode(sequence)])])
        ends = [
            (first, last)
            for first in dict.fromkeys([top.first, *range(has_met(sequence) + 1)])
            for last in dict.fromkeys([top.last, len(sequence)])
            if first < last
        ]
        if (precursor := self._query.precursor) and self._query.measured:
            residues_da = precursor.mass_da - WATER - sum(self._rules.fixed_at_ends(sequence, *top[2:]))
            spans = np.array(
                [(first, top.last) for first in range(top.last)]
                + [(top.first, last) for last in range(top.first + 1, len(sequence) + 1)]
            )
            missing = residues_da - (prefixes[spans[:, 1]] - prefixes[spans[:, 0]])
            singles = self._rules.sums.mass_da[self._rules.sums.count <= 1]
            odds = precursor.log_odds(precursor.mass_da - missing[:, None] + singles, False).max(axis=1)
            reach = self._rules.max_shift_da
            ends = [(i, j) for i, j in ends if abs(residues_da - prefixes[j] + prefixes[i]) <= reach]
            fitting = np.argsort(-odds, kind="stable")[:_OTHER_ENDS]
            ends += spans[fitting[odds[fitting] > 0]].tolist()
        return (top._replace(first=first, last=last) for first, last in ends)
