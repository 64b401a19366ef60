"""The top-down search of many spectra."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import Acceptance, accept_proteoforms
from gpusearch.confidence.decoy_count import TOPDOWN_COST, choose_decoys_per_target
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.candidates import Candidate, find_candidates
from gpusearch.proteoforms.identify import Match, identify
from gpusearch.proteoforms.proteins import FEW_PROTEINS, Proteins
from gpusearch.proteoforms.proteoform import Proteoform
from gpusearch.proteoforms.query import Accuracy, Query, prepare
from gpusearch.proteoforms.rules import Rules
from gpusearch.proteoforms.spectrum import AVERAGINE_STEP, MassSpectrum

_FEWEST_MASSES = 3  # fewer cannot tell proteins apart
_BATCH_SPECTRA = 2048
_CALIBRATION_SPECTRA = 80
_SURE_SCORE = 22.0
_FEWEST_FOR_SECOND_LOOK = 12  # fragments


class Drift(NamedTuple):
    fragment_ppm: float
    precursor_ppm: float


Calibration = dict[str, Drift]  # by file


class Outcome(NamedTuple):
    spectrum: MassSpectrum
    problem: str = ""  # why there is no match
    match: Match | None = None
    precursor_mass: float | None = None
    measured: bool = False  # the precursor's mass, rather than inferred
    peaks: tuple[Array, Array] | None = None  # those that the match's fragments count in


@dataclass(frozen=True)
class Search:
    proteins: Proteins
    rules: Rules
    accuracy: Accuracy
    backend: Backend
    mass_given: bool = False

    def decoys_for(self, spectra: Sequence[MassSpectrum]) -> int:
        """Return the default number of decoys per target, which is 0 for a database of few proteins."""
        if len(self.proteins) <= FEW_PROTEINS:
            return 0
        searched = sum(len(each.masses) >= _FEWEST_MASSES for each in spectra)
        return choose_decoys_per_target(searched, sum(map(len, self.proteins.sequences)), TOPDOWN_COST)

    def calibration(self, spectra: Sequence[MassSpectrum]) -> Calibration:
        """Each file's systematic errors, from the sure matches of its richest spectra, without decoys."""
        by_file = defaultdict(list)
        for spectrum in sorted(spectra, key=lambda spectrum: (-len(spectrum.masses), spectrum.content)):
            by_file[spectrum.file].append(spectrum)
        sample = [spectrum for own in by_file.values() for spectrum in own[:_CALIBRATION_SPECTRA]]
        errors: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        for spectrum, _, match, mass, measured, _ in self.run(sample, 0, {}, "Calibrating"):
            if match and match.score >= _SURE_SCORE and not match.proteoform.shift_da:
                fragments, precursors = errors[spectrum.file]
                fragments.append(float(np.median([each.error_ppm for each in match.proteoform.fragments])))
                if mass and measured:
                    precursors.append(
                        math.remainder(mass - match.proteoform.mass_da, AVERAGINE_STEP) / mass * 1e6
                    )
        return {file: Drift(*map(_clear_median, lists)) for file, lists in errors.items()}

    def run(
        self, spectra: Sequence[MassSpectrum], decoys: int, calibration: Calibration, name: str = "Searching"
    ) -> list[Outcome]:
        """One outcome for each spectrum, in their order."""
        few = not decoys and len(self.proteins) <= FEW_PROTEINS
        outcomes = [Outcome(spectrum, _problem(spectrum, few)) for spectrum in spectra]
        searched = [row for row, outcome in enumerate(outcomes) if not outcome.problem]
        with stage(name, len(searched)) as advance:
            for at in range(0, len(searched), _BATCH_SPECTRA):
                rows = searched[at : at + _BATCH_SPECTRA]
                batch = [_corrected(spectra[row], calibration.get(spectra[row].file)) for row in rows]
                queries = [prepare(spectrum, self.accuracy, self.mass_given) for spectrum in batch]
                found = find_candidates(queries, self.proteins, decoys, self.rules, self.backend, few)
                for row, spectrum, query, candidates in zip(rows, batch, queries, found, strict=True):
                    outcomes[row] = self._outcome(spectrum, query, candidates, try_whole=few)
                    advance(1)
        return outcomes

    def acceptance(self, outcomes: Sequence[Outcome], decoys: int, fdr: float) -> Acceptance:
        """Return the q-value and the status of each outcome that has a match, in their order."""
        matches = [outcome.match for outcome in outcomes if outcome.match]
        scores = np.array([match.score for match in matches])
        is_decoy = np.array([match.candidate.copy > 0 for match in matches], bool)
        return accept_proteoforms(scores, is_decoy, decoys, fdr, len(self.proteins))

    def _outcome(
        self, spectrum: MassSpectrum, query: Query, candidates: list[Candidate], try_whole: bool
    ) -> Outcome:
        context = (self.proteins, self.rules, self.accuracy.fragment, try_whole)
        match = identify(query, candidates, *context)
        if match and (better := self._second_look(spectrum, match.proteoform)):
            match = identify(better, [match.candidate], *context) or match
        precursor = query.precursor
        if precursor and not query.measured and not (match and precursor.allows(match.proteoform.mass_da)):
            precursor = None  # the pairs added up to a large fragment
        return Outcome(
            spectrum,
            "" if match else "no candidate",
            match,
            precursor.mass_da if precursor else None,
            query.measured,
            (query.evidence.masses, query.evidence.intensity),
        )

    def _second_look(self, spectrum: MassSpectrum, found: Proteoform) -> Query | None:
        """The spectrum weighed anew, if the ions of a modified match show its fragmentation or a mass error.

        Both can move a modification: a z ion two daltons high is a y ion without a methyl.
        """
        if not found.sites or len(found.fragments) < _FEWEST_FOR_SECOND_LOOK:
            return None
        error_ppm = float(np.median([fragment.error_ppm for fragment in found.fragments]))
        b, c = (sum(fragment.ion == ion for fragment in found.fragments) for ion in "bc")
        if not spectrum.fragmentation and max(b, c) >= 4 * (min(b, c) + 1):
            spectrum = replace(spectrum, fragmentation="cid" if b > c else "etd")
        elif abs(error_ppm) < 100 * self.accuracy.fragment.da_at(10_000.0) / 5:
            return None
        return prepare(spectrum, self.accuracy, self.mass_given, error_ppm)


def _problem(spectrum: MassSpectrum, few_proteins: bool) -> str:
    if spectrum.problem:
        return spectrum.problem
    if not len(spectrum.masses):
        return "no masses"
    return "too few masses" if len(spectrum.masses) < _FEWEST_MASSES and not few_proteins else ""


def _clear_median(errors_ppm: list[float]) -> float:
    """The median, where enough errors lie on one side of zero for it to be no chance."""
    lead = abs(float(np.sign(errors_ppm).sum()))
    return round(float(np.median(errors_ppm)), 1) if lead > 2.2 * math.sqrt(len(errors_ppm)) else 0.0


def _corrected(spectrum: MassSpectrum, drift: Drift | None) -> MassSpectrum:
    if drift is None:
        return spectrum
    return replace(
        spectrum,
        masses=spectrum.masses / (1 + drift.fragment_ppm / 1e6),
        precursor_mass=spectrum.precursor_mass / (1 + drift.precursor_ppm / 1e6),
    )
