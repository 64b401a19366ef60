"""Takes one spectrum from its candidate proteins to the proteoform that is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.candidates import ProteinCandidate
from gpusearch.proteoforms.evidence import PeakEvidence
from gpusearch.proteoforms.identify import identify
from gpusearch.proteoforms.interpretation import Interpretation
from gpusearch.proteoforms.proteins import TopdownDatabase
from gpusearch.proteoforms.proteoform import Proteoform, describe
from gpusearch.proteoforms.query import PreparedSpectrum, TopdownTolerances, prepare
from gpusearch.proteoforms.rules import ProteoformRules
from gpusearch.proteoforms.spectrum import MassSpectrum
from gpusearch.proteoforms.targeted import missed_fragments, placed_again

CONFIDENT_SCORE = 22.0  # a match needs this score to calibrate, and to be looked for in the raw peaks
_FEWEST_FOR_REWEIGHING = 12  # matched fragments


class ProteoformMatch(NamedTuple):
    """A proteoform-spectrum match."""

    candidate: ProteinCandidate
    score: float
    proteoform: Proteoform


class SpectrumOutcome(NamedTuple):
    """What the search found for one spectrum."""

    spectrum: MassSpectrum
    problem: str = ""  # why there is no match
    match: ProteoformMatch | None = None
    precursor_mass: float | None = None
    measured: bool = False  # whether the precursor's mass was measured, and not inferred
    peaks: tuple[Array, Array] | None = None  # the masses and intensities that `MatchedFragment.peak` indexes


class _Answer(NamedTuple):
    """A match so far, with the spectrum as it was weighed for it."""

    match: ProteoformMatch
    interpretation: Interpretation
    spectrum: MassSpectrum
    evidence: PeakEvidence
    error_ppm: float  # of the fragments, which `evidence` allows for


@dataclass(frozen=True)
class SpectrumMatcher:
    proteins: TopdownDatabase
    rules: ProteoformRules
    tolerances: TopdownTolerances
    mass_given: bool
    try_whole: bool  # whether every protein is also tried at its full length

    def outcome(
        self, spectrum: MassSpectrum, query: PreparedSpectrum, candidates: Sequence[ProteinCandidate]
    ) -> SpectrumOutcome:
        match, evidence = None, query.evidence
        if answer := self._identified(spectrum, query, candidates):
            answer = self._with_missed_fragments(self._reweighed(answer))
            match, spectrum, evidence = answer.match, answer.spectrum, answer.evidence
        precursor = query.precursor
        if precursor and not query.measured and not (match and precursor.allows(match.proteoform.mass_da)):
            precursor = None  # the complementary pairs added up to a large fragment instead
        return SpectrumOutcome(
            spectrum,
            "" if match else "no candidate",
            match,
            precursor.mass_da if precursor else None,
            query.measured,
            (evidence.masses, evidence.intensity),
        )

    def _identified(
        self,
        spectrum: MassSpectrum,
        query: PreparedSpectrum,
        candidates: Sequence[ProteinCandidate],
        error_ppm: float = 0.0,
    ) -> _Answer | None:
        best = identify(
            query, candidates, self.proteins, self.rules, self.tolerances.fragment, self.try_whole
        )
        if best is None:
            return None
        candidate, interpretation = best
        match = self._match(candidate, interpretation, query.evidence)
        return _Answer(match, interpretation, spectrum, query.evidence, error_ppm)

    def _reweighed(self, answer: _Answer) -> _Answer:
        """Weigh the peaks again, if a modified match reveals their fragmentation or mass error.

        Both can move a modification: a z ion that is 2 Da too high has the mass of a y ion without a methyl.
        """
        spectrum, found = answer.spectrum, answer.match.proteoform
        if not found.sites or len(found.fragments) < _FEWEST_FOR_REWEIGHING:
            return answer
        error_ppm = float(np.median([fragment.error_ppm for fragment in found.fragments]))
        b, c = (sum(fragment.ion == ion for fragment in found.fragments) for ion in "bc")
        if not spectrum.fragmentation and max(b, c) >= 4 * (min(b, c) + 1):
            spectrum = replace(spectrum, fragmentation="cid" if b > c else "etd")
        elif abs(error_ppm) < 100 * self.tolerances.fragment.da_at(10_000.0) / 5:
            return answer
        query = prepare(spectrum, self.tolerances, self.mass_given, error_ppm)
        return self._identified(spectrum, query, [answer.match.candidate], error_ppm) or answer

    def _with_missed_fragments(self, answer: _Answer) -> _Answer:
        """Add the fragments that the raw peaks show for a confident match, and localise its sites again."""
        match, interpretation, spectrum, evidence, error_ppm = answer
        if spectrum.centroids is None or match.score < CONFIDENT_SCORE:
            return answer
        masses, intensity = missed_fragments(
            interpretation, evidence, spectrum.centroids.load(), spectrum.charge, self.tolerances.fragment
        )
        if not len(masses):
            return answer
        masses, intensity = np.append(spectrum.masses, masses), np.append(spectrum.intensity, intensity)
        order = np.argsort(masses, kind="stable")
        spectrum = replace(spectrum, masses=masses[order], intensity=intensity[order])
        evidence = prepare(spectrum, self.tolerances, self.mass_given, error_ppm).evidence
        interpretation = placed_again(interpretation, evidence)
        match = self._match(match.candidate, interpretation, evidence)
        return _Answer(match, interpretation, spectrum, evidence, error_ppm)

    def _match(
        self, candidate: ProteinCandidate, interpretation: Interpretation, evidence: PeakEvidence
    ) -> ProteoformMatch:
        sequence = self.proteins.sequence(candidate.protein, candidate.copy)
        proteoform = describe(interpretation, evidence, sequence, candidate.first, candidate.last, self.rules)
        return ProteoformMatch(candidate, interpretation.score, proteoform)
