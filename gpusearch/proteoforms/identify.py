"""From a spectrum's candidates to its best proteoform."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.masses import WATER, encode
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.proteoforms.account import Account, simplest_best
from gpusearch.proteoforms.candidates import Candidate
from gpusearch.proteoforms.explain import Explainer
from gpusearch.proteoforms.proteins import Proteins
from gpusearch.proteoforms.proteoform import Proteoform, describe
from gpusearch.proteoforms.query import Query
from gpusearch.proteoforms.rules import Rules, has_met

_FINALISTS = 3
_BEHIND_BEST = 12.0
_OTHER_ENDS = 4


class Match(NamedTuple):
    candidate: Candidate
    score: float
    proteoform: Proteoform


def identify(
    query: Query,
    candidates: Sequence[Candidate],
    proteins: Proteins,
    rules: Rules,
    tolerance: Tolerance,
    try_whole: bool = False,
) -> Match | None:
    """Targets and decoys are treated alike. With `try_whole`, each protein is also tried at any mass."""
    trial = _Trial(query, proteins, rules, tolerance)
    whole = (
        [each for protein in range(len(proteins)) for each in trial.whole(protein, 0)] if try_whole else []
    )
    for candidate in [*candidates, *whole]:
        trial.look(candidate)
    if not trial.accounts:
        return None
    leader = trial.winner()
    if not (trial.accounts[leader].is_plain and query.measured):
        for candidate in trial.other_ends(leader):
            trial.look(candidate)
        leader = trial.winner()
    if not trial.accounts[leader].is_plain or (query.precursor and not trial.fits_precursor(leader)):
        least = trial.accounts[leader].score - _BEHIND_BEST
        finalists = [each for each in trial.ranked()[:_FINALISTS] if trial.accounts[each].score >= least]
        # Many modifications show their worth only when all are placed, so the whole protein always goes on.
        finalists += [each for each in trial.whole(*leader[:2]) if each in trial.explainers]
        for candidate in dict.fromkeys([leader, *finalists]):
            trial.look(candidate, thorough=True)
    protein, copy, first, last = best = trial.winner()
    account = trial.accounts[best]
    proteoform = describe(account, query.evidence, proteins.sequence(protein, copy), first, last, rules)
    return Match(best, account.score, proteoform)


class _Trial:
    def __init__(self, query: Query, proteins: Proteins, rules: Rules, tolerance: Tolerance) -> None:
        self._query, self._proteins, self._rules, self._tolerance = query, proteins, rules, tolerance
        self.explainers: dict[Candidate, Explainer] = {}
        self.accounts: dict[Candidate, Account] = {}

    def look(self, candidate: Candidate, thorough: bool = False) -> None:
        if candidate not in self.explainers:
            sequence = self._proteins.sequence(candidate.protein, candidate.copy)
            self.explainers[candidate] = Explainer(
                self._query, sequence, candidate.first, candidate.last, self._rules, self._tolerance
            )
        elif not thorough:
            return
        if account := self.explainers[candidate].best(thorough):
            self.accounts[candidate] = account

    def ranked(self) -> list[Candidate]:
        """At equal scores a decoy comes first, then the first protein of the database."""
        return sorted(
            self.accounts, key=lambda each: (-round(self.accounts[each].score, 6), -each.copy, each)
        )

    def winner(self) -> Candidate:
        ranked = self.ranked()
        forms = [each for each in ranked if each[:2] == ranked[0][:2]]
        best = simplest_best([self.accounts[each] for each in forms], self._query.evidence)
        return next(each for each in forms if self.accounts[each] is best)

    def fits_precursor(self, candidate: Candidate) -> bool:
        return self._query.precursor is not None and self._query.precursor.allows(
            self.accounts[candidate].mass_da
        )

    def whole(self, protein: int, copy: int) -> list[Candidate]:
        sequence = self._proteins.sequences[protein]
        return [Candidate(protein, copy, first, len(sequence)) for first in range(has_met(sequence) + 1)]

    def other_ends(self, leader: Candidate) -> Iterator[Candidate]:
        """The protein's own ends, and those at which one modification or none gives the precursor's mass."""
        sequence = self._proteins.sequence(leader.protein, leader.copy)
        prefixes = np.concatenate([[0.0], np.cumsum(self._rules.residue_da[encode(sequence)])])
        ends = [
            (first, last)
            for first in dict.fromkeys([leader.first, *range(has_met(sequence) + 1)])
            for last in dict.fromkeys([leader.last, len(sequence)])
            if first < last
        ]
        if (precursor := self._query.precursor) and self._query.measured:
            residues_da = precursor.mass_da - WATER - sum(self._rules.fixed_at_ends(sequence, *leader[2:]))
            spans = np.array(
                [(first, leader.last) for first in range(leader.last)]
                + [(leader.first, last) for last in range(leader.first + 1, len(sequence) + 1)]
            )
            missing = residues_da - (prefixes[spans[:, 1]] - prefixes[spans[:, 0]])
            singles = self._rules.sums.mass_da[self._rules.sums.count <= 1]
            odds = precursor.log_odds(precursor.mass_da - missing[:, None] + singles, False).max(axis=1)
            reach = self._rules.max_shift_da
            ends = [(i, j) for i, j in ends if abs(residues_da - prefixes[j] + prefixes[i]) <= reach]
            fitting = np.argsort(-odds, kind="stable")[:_OTHER_ENDS]
            ends += spans[fitting[odds[fitting] > 0]].tolist()
        return (leader._replace(first=first, last=last) for first, last in ends)
