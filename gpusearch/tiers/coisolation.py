"""Finds the peptides of a batch of spectra one after another, each on the peaks that the earlier ones leave.

Each round scores the precursors that are left, takes each spectrum's best peptide, and subtracts its peaks.
No step looks at whether a peptide is a decoy. docs/methods/coisolation.md gives the reasons.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.scoring.instrument import THETA
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.scoring.subtraction import without_explained_peaks
from gpusearch.spectra.stored import PrecursorKind, StoredSpectra
from gpusearch.tiers.cascade import Cascade, is_conclusive
from gpusearch.tiers.context import Candidates
from gpusearch.tiers.precursors import HIGHEST_SELECTED_ISOTOPE, Precursors, isotopes_apart
from gpusearch.tiers.ranking import best_of_each, rank_within

# These were set on human-hcd, hela_narrow_dia and the BSA runs; the yield changes little over a wide range.
_CREDIBLE_SCORE = 12.0  # about what a PSM needs to be accepted
_LEAST_SCORE_TO_GO_ON = 6.0  # after a weaker peptide, the spectrum is not searched for another
_LEAST_SCORE_TO_RESCORE = -1.0  # a precursor that scores less once a peptide is subtracted is given up
_LEAST_SHARE_AT_FIRST = 0.3  # of the window's ion current, for an ion that was not aimed at
_LEAST_SHARE_FOR_DEEPER_TIERS = 0.2
# The prior by which precursors compete. An ion that was not aimed at also pays the log of its share.
_NO_ENVELOPE_NATS, _UNSELECTED_NATS, _LEAST_SHARE = -2.0, -1.0, 0.05


class Round(NamedTuple):
    """The candidates for one peptide of some spectra. Their `row` is an index into the precursors."""

    candidates: Candidates
    rank: Array  # for each candidate: one more than the number of peptides that its spectrum gave before


class CoisolationSearch:
    """The state of a batch between rounds. A spectrum with a single precursor takes a single round."""

    def __init__(self, cascade: Cascade, spectra: StoredSpectra, precursors: Precursors, most: int) -> None:
        self._cascade, self._precursors, self._most = cascade, precursors, most
        self._residual = spectra
        self._shortlists = cascade.shortlists()
        self._is_unexplained = np.ones(len(precursors), np.bool_)
        self._is_promising = np.ones(len(precursors), np.bool_)
        # Weak precursors meet the database only in the second round, when the strongest peptide is gone.
        strongest = best_of_each(precursors.spectrum, precursors.envelope_share)
        self._is_deferred = ~precursors.is_selected_ion & (precursors.envelope_share < _LEAST_SHARE_AT_FIRST)
        self._is_deferred[strongest] = False
        self._peptide_count = np.zeros(len(spectra), np.int8)
        self._found: set[tuple[int, str]] = set()  # spectra, each with a sequence that it has given

    def rounds(self) -> Iterator[Round]:
        """The deeper tiers are slow, so spectra wait for them until the exact tier can do no more."""
        is_active = np.ones(len(self._residual), np.bool_)
        is_waiting = np.zeros_like(is_active)
        while is_active.any():
            taken, is_active = self._exact_round(
                is_active, is_waiting if self._cascade.goes_beyond_exact else None
            )
            yield taken
        if is_waiting.any():
            targets = self._deep_targets(is_waiting)
            self._is_promising[targets] = True
            scored, exact = self._score(is_waiting)
            found = self._cascade.deepen(scored, exact, np.isin(scored.rows, targets))
            taken, is_active = self._take_best(self._without_repeats(found))
            yield taken
        while is_active.any():
            taken, is_active = self._exact_round(is_active, None)
            yield taken

    def _exact_round(self, is_active: Array, is_waiting: Array | None) -> tuple[Round, Array]:
        """If `is_waiting` is given, spectra that need the deeper tiers are marked in it, and give nothing."""
        scored, exact = self._score(is_active)
        spectrum, best = self._precursors.spectrum, self._best(Candidates.concatenate(exact))
        # A spectrum whose strong precursors give no credible peptide tries again, with its weak ones too.
        tries_again = np.bincount(spectrum, self._is_deferred, len(is_active)) > 0
        tries_again[spectrum[best.row[best.score >= _CREDIBLE_SCORE]]] = False
        self._is_deferred[:] = False
        takes_one = is_active & ~tries_again
        if is_waiting is not None:
            is_waiting |= self._needs_deeper_tiers(best, takes_one)
            takes_one &= ~is_waiting
        # Only each database's best precursor can win, so no other is worth weighing against known peptides.
        rows = np.concatenate([self._best(one).row for one in exact])
        exact = [one.take(np.isin(one.row, rows[takes_one[spectrum[rows]]])) for one in exact]
        found = self._cascade.deepen(scored, exact, np.zeros(len(scored.rows), np.bool_))
        del scored, exact  # the largest things in memory
        taken, goes_on = self._take_best(found)
        return taken, goes_on | tries_again

    def _score(self, is_active: Array) -> tuple[ScoredSpectra, list[Candidates]]:
        """Score these spectra's open precursors on the peaks that are left, in each database."""
        spectrum, first = self._precursors.spectrum, self._cascade.searches[0]
        rows = np.flatnonzero(
            is_active[spectrum] & self._is_unexplained & self._is_promising & ~self._is_deferred
        )
        spectra = self._precursors.take(rows).as_spectra(self._residual)
        scored = first.scorer.score_spectra(first.backend, spectra, np.arange(len(rows))).numbered(rows)
        exact = [self._without_repeats(shortlist.candidates(scored)) for shortlist in self._shortlists]
        self._is_promising[rows] = self._peptide_count[spectrum[rows]] == 0
        for one in exact:
            self._is_promising[one.row[one.score > _LEAST_SCORE_TO_RESCORE]] = True
        return scored, exact

    def _without_repeats(self, found: Candidates) -> Candidates:
        if not self._found:
            return found
        spectra = self._precursors.spectrum[found.row].tolist()
        is_repeat = [
            (spectrum, peptide) in self._found or (spectrum, db_peptide) in self._found
            for spectrum, peptide, db_peptide in zip(spectra, *_sequences(found), strict=True)
        ]
        return found.take(~np.array(is_repeat, np.bool_))

    def _best(self, found: Candidates) -> Candidates:
        """Return each spectrum's best candidate, of whichever precursor."""
        precursors = self._precursors
        lacks_envelope = precursors.window_has_envelopes[found.row] & ~precursors.has_envelope(found)
        share = np.maximum(precursors.envelope_share[found.row], _LEAST_SHARE, dtype=np.float64)
        prior = found.selection_prior + _NO_ENVELOPE_NATS * lacks_envelope
        prior += np.where(precursors.is_selected_ion[found.row], 0.0, np.log(share) + _UNSELECTED_NATS)
        spectrum, score = precursors.spectrum[found.row], found.score + prior
        # A score is relative to all sequences of its precursor's mass, and more fit the true mass,
        # so it would favour a homologue at another mass. Credible peptides compete by their ions instead.
        is_credible = score >= _CREDIBLE_SCORE
        evidence = (
            found.fragment_score + THETA * found.intensity_score + found.peptide_prior + found.precursor_prior
        )
        order = np.lexsort((-np.where(is_credible, evidence + prior, score), ~is_credible, spectrum))
        return found.take(np.sort(order[rank_within(spectrum[order]) == 0]))

    def _deep_targets(self, is_wanted: Array) -> Array:
        """Return the precursor of each spectrum that the deeper tiers should try, if one is unexplained."""
        precursors = self._precursors
        is_worthy = precursors.is_main | (precursors.envelope_share >= _LEAST_SHARE_FOR_DEEPER_TIERS)
        rows = np.flatnonzero(self._is_unexplained & is_worthy & is_wanted[precursors.spectrum])
        has_envelope = precursors.envelope_charge[rows] > 0
        preference = 2 * (precursors.is_main[rows] & has_envelope) + precursors.envelope_share[rows]
        return rows[best_of_each(precursors.spectrum[rows], preference)]

    def _needs_deeper_tiers(self, best: Candidates, is_active: Array) -> Array:
        """Whether each spectrum must wait, rather than give its best exact peptide now.

        A conclusive peptide is given at once. So is a credible one of another ion than the deeper tiers would
        try: it then leaves them a cleaner spectrum, and cannot come back as a peptide with a mass shift.
        A peptide from a whole window has no precursor to show that it is unmodified, and always waits.
        """
        precursors = self._precursors
        targets, spectrum = self._deep_targets(is_active), precursors.spectrum[best.row]
        target_of = np.full(len(is_active), -1)
        target_of[precursors.spectrum[targets]] = targets
        target = target_of[spectrum]
        is_same_ion = (best.row == target) | (
            precursors.is_selected_ion[best.row] & precursors.is_selected_ion[target]
        )
        is_final = is_conclusive(best) | (~is_same_ion & (best.score >= _CREDIBLE_SCORE))
        must_wait = target_of >= 0
        must_wait[spectrum[is_final & (precursors.kind[best.row] != PrecursorKind.WHOLE_WINDOW)]] = False
        return must_wait

    def _take_best(self, found: Candidates) -> tuple[Round, Array]:
        """Give each spectrum its best peptide, and return which spectra go on to look for another."""
        precursors, best = self._precursors, self._best(found)
        spectrum = precursors.spectrum[best.row]
        self._peptide_count[spectrum] += 1
        self._is_unexplained[best.row] = precursors.kind[best.row] == PrecursorKind.WHOLE_WINDOW
        self._is_unexplained[self._other_isotopes(best.take(best.score >= _CREDIBLE_SCORE))] = False
        goes_on = np.zeros(len(self._residual), np.bool_)
        goes_on[spectrum] = (best.score >= _LEAST_SCORE_TO_GO_ON) & (
            self._peptide_count[spectrum] < self._most
        )
        goes_on &= np.bincount(precursors.spectrum, self._is_unexplained, len(goes_on)) > 0
        if len(explained := best.take(goes_on[spectrum])):
            rows, first = precursors.spectrum[explained.row], self._cascade.searches[0]
            self._residual = without_explained_peaks(
                first.backend, first.scorer, self._residual, rows, explained.pairs(), explained.charge
            )
            for sequences in _sequences(explained):
                self._found.update(zip(rows.tolist(), sequences, strict=True))
        taken = found.take(np.isin(found.row, best.row))
        return Round(taken, self._peptide_count[precursors.spectrum[taken.row]]), goes_on

    def _other_isotopes(self, peptides: Candidates) -> Array:
        """Return the precursors that are isotope peaks of these peptides, each from another spectrum."""
        precursors = self._precursors
        peptide_of = np.full(len(self._residual), -1)
        peptide_of[precursors.spectrum[peptides.row]] = np.arange(len(peptides))
        rows = np.flatnonzero(self._is_unexplained & (peptide_of[precursors.spectrum] >= 0))
        peptide = peptide_of[precursors.spectrum[rows]]
        charge, is_an_ion = peptides.charge[peptide], precursors.kind[rows] != PrecursorKind.WHOLE_WINDOW
        mz = precursors.evidence(peptides).precursor_mz[peptide]
        has_charge = [
            z in listed for z, listed in zip(charge.tolist(), precursors.charges[rows], strict=True)
        ]
        isotope = isotopes_apart(mz, precursors.precursor_mz[rows], charge)
        return rows[
            np.array(has_charge, np.bool_) & (np.abs(isotope) <= HIGHEST_SELECTED_ISOTOPE) & is_an_ion
        ]


def _sequences(found: Candidates) -> list[list[str]]:
    """Return the peptides and the database peptides, with I equal to L."""
    return [
        pc.replace_substring(column, "I", "L").to_pylist() for column in (found.peptide, found.db_peptide)
    ]
