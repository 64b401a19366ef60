"""The top-down search of many spectra."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import Acceptance, accept_at_fdr
from gpusearch.confidence.chance import chance_matches
from gpusearch.confidence.decoy_count import TOPDOWN_COST, choose_decoys_per_target
from gpusearch.confidence.qvalues import RankedMatches, Repeats
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.candidates import ProteinCandidate, find_candidates, index_bytes
from gpusearch.proteoforms.evidence import MOST_PEAKS, PeakEvidence
from gpusearch.proteoforms.identify import identify
from gpusearch.proteoforms.interpretation import Interpretation
from gpusearch.proteoforms.proteins import FEW_PROTEINS, TopdownDatabase
from gpusearch.proteoforms.proteoform import Proteoform, describe
from gpusearch.proteoforms.query import PreparedSpectrum, TopdownTolerances, prepare
from gpusearch.proteoforms.rules import ProteoformRules
from gpusearch.proteoforms.spectrum import AVERAGINE_STEP, MassSpectrum
from gpusearch.proteoforms.targeted import missed_fragments, placed_again

_FEWEST_MASSES = 3  # fewer cannot tell proteins apart
_BATCH_SPECTRA = 2048
_BYTES_PER_MASS = 800  # of a prepared spectrum, with all the ions that the mass may be
_CALIBRATION_SPECTRA = 80  # for each file
_CONFIDENT_SCORE = 22.0  # a match needs this score to calibrate, and to be looked for in the raw peaks
_FEWEST_FOR_REWEIGHING = 12  # matched fragments


class FileCalibration(NamedTuple):
    """A file's systematic mass errors."""

    fragment_ppm: float
    precursor_ppm: float


Calibration = dict[str, FileCalibration]  # by file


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


@dataclass(frozen=True)
class TopdownSearch:
    proteins: TopdownDatabase
    rules: ProteoformRules
    tolerances: TopdownTolerances
    backend: Backend
    mass_given: bool = False

    def default_decoys_per_target(self, spectra: Sequence[MassSpectrum]) -> int:
        """Return the default number of decoys per target, which is 0 for a database of few proteins."""
        if len(self.proteins) <= FEW_PROTEINS:
            return 0
        searched = sum(len(each.masses) >= _FEWEST_MASSES for each in spectra)
        return choose_decoys_per_target(searched, sum(map(len, self.proteins.sequences)), TOPDOWN_COST)

    def calibration(self, spectra: Sequence[MassSpectrum]) -> Calibration:
        """Return each file's systematic mass errors, from a search without decoys.

        It uses the confident matches of the spectra with the most masses.
        """
        by_file = defaultdict(list)
        for spectrum in sorted(spectra, key=lambda spectrum: (-len(spectrum.masses), spectrum.content)):
            by_file[spectrum.file].append(spectrum)
        sample = [spectrum for own in by_file.values() for spectrum in own[:_CALIBRATION_SPECTRA]]
        errors: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        for spectrum, _, match, mass, measured, _ in self.run(sample, 0, {}, "Calibrating"):
            if match and match.score >= _CONFIDENT_SCORE and not match.proteoform.shift_da:
                fragments, precursors = errors[spectrum.file]
                fragments.append(float(np.median([each.error_ppm for each in match.proteoform.fragments])))
                if mass and measured:
                    precursors.append(
                        math.remainder(mass - match.proteoform.mass_da, AVERAGINE_STEP) / mass * 1e6
                    )
        return {file: FileCalibration(*map(_significant_median, lists)) for file, lists in errors.items()}

    def run(
        self,
        spectra: Sequence[MassSpectrum],
        decoys_per_target: int,
        calibration: Calibration,
        name: str = "Searching",
    ) -> list[SpectrumOutcome]:
        """Return one result for each spectrum, in their order. `name` labels the progress bar."""
        few = not decoys_per_target and len(self.proteins) <= FEW_PROTEINS
        outcomes = [SpectrumOutcome(spectrum, _problem(spectrum, few)) for spectrum in spectra]
        searched = [row for row, outcome in enumerate(outcomes) if not outcome.problem]
        with stage(name, len(searched)) as advance:
            for rows in self._batches(spectra, searched):
                batch = [_corrected(spectra[row], calibration.get(spectra[row].file)) for row in rows]
                queries = [prepare(spectrum, self.tolerances, self.mass_given) for spectrum in batch]
                found = find_candidates(
                    queries, self.proteins, decoys_per_target, self.rules, self.backend, few
                )
                for row, spectrum, query, candidates in zip(rows, batch, queries, found, strict=True):
                    outcomes[row] = self._outcome(spectrum, query, candidates, try_whole=few)
                    advance(1)
        return outcomes

    def acceptance(
        self, outcomes: Sequence[SpectrumOutcome], decoys_per_target: int, fdr: float
    ) -> Acceptance:
        """Return the q-value and the status of each result that has a match, in their order."""
        matches = [outcome.match for outcome in outcomes if outcome.match]
        scores = np.array([match.score for match in matches])
        is_decoy = np.array([match.candidate.copy > 0 for match in matches], bool)
        chance = chance_matches(scores, len(outcomes), sum(map(len, self.proteins.sequences)))
        repeats = Repeats.of(
            [match.proteoform.sequence for match in matches],
            [outcome.spectrum.file for outcome in outcomes if outcome.match],
        )
        return accept_at_fdr(RankedMatches(scores, is_decoy, decoys_per_target, chance, repeats), fdr)

    def _batches(self, spectra: Sequence[MassSpectrum], rows: list[int]) -> Iterator[list[int]]:
        """Split the rows into batches that take at most half of the memory budget."""
        batch: list[int] = []
        size = 0
        for row in rows:
            masses = spectra[row].masses
            batch.append(row)
            size += _BYTES_PER_MASS * min(len(masses), MOST_PEAKS) + index_bytes(
                masses, self.tolerances.fragment
            )
            if len(batch) == _BATCH_SPECTRA or 2 * size >= self.rules.memory_bytes:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _outcome(
        self,
        spectrum: MassSpectrum,
        query: PreparedSpectrum,
        candidates: list[ProteinCandidate],
        try_whole: bool,
    ) -> SpectrumOutcome:
        match, evidence = None, query.evidence
        context = (self.proteins, self.rules, self.tolerances.fragment, try_whole)
        if found := identify(query, candidates, *context):
            match, error_ppm = self._match(*found, evidence), 0.0
            if revealed := self._revealed(spectrum, match.proteoform):
                better = prepare(revealed[0], self.tolerances, self.mass_given, revealed[1])
                if again := identify(better, [match.candidate], *context):
                    found, evidence, (spectrum, error_ppm) = again, better.evidence, revealed
                    match = self._match(*found, evidence)
            if fuller := self._with_missed_fragments(spectrum, found[1], evidence):
                spectrum = fuller
                evidence = prepare(spectrum, self.tolerances, self.mass_given, error_ppm).evidence
                match = self._match(match.candidate, placed_again(found[1], evidence), evidence)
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

    def _match(
        self, candidate: ProteinCandidate, interpretation: Interpretation, evidence: PeakEvidence
    ) -> ProteoformMatch:
        sequence = self.proteins.sequence(candidate.protein, candidate.copy)
        proteoform = describe(interpretation, evidence, sequence, candidate.first, candidate.last, self.rules)
        return ProteoformMatch(candidate, interpretation.score, proteoform)

    def _with_missed_fragments(
        self, spectrum: MassSpectrum, interpretation: Interpretation, evidence: PeakEvidence
    ) -> MassSpectrum | None:
        """Return the spectrum with the further fragments that its raw peaks show for a confident match."""
        if spectrum.centroids is None or interpretation.score < _CONFIDENT_SCORE:
            return None
        masses, intensity = missed_fragments(
            interpretation, evidence, spectrum.centroids.load(), spectrum.charge, self.tolerances.fragment
        )
        if not len(masses):
            return None
        masses, intensity = np.append(spectrum.masses, masses), np.append(spectrum.intensity, intensity)
        order = np.argsort(masses, kind="stable")
        return replace(spectrum, masses=masses[order], intensity=intensity[order])

    def _revealed(self, spectrum: MassSpectrum, found: Proteoform) -> tuple[MassSpectrum, float] | None:
        """Return the spectrum with its fragmentation, and its error in ppm, if a modified match shows either.

        Both can move a modification: a z ion that is 2 Da too high has the mass of a y ion without a methyl.
        """
        if not found.sites or len(found.fragments) < _FEWEST_FOR_REWEIGHING:
            return None
        error_ppm = float(np.median([fragment.error_ppm for fragment in found.fragments]))
        b, c = (sum(fragment.ion == ion for fragment in found.fragments) for ion in "bc")
        if not spectrum.fragmentation and max(b, c) >= 4 * (min(b, c) + 1):
            spectrum = replace(spectrum, fragmentation="cid" if b > c else "etd")
        elif abs(error_ppm) < 100 * self.tolerances.fragment.da_at(10_000.0) / 5:
            return None
        return spectrum, error_ppm


def _problem(spectrum: MassSpectrum, few_proteins: bool) -> str:
    if spectrum.problem:
        return spectrum.problem
    if not len(spectrum.masses):
        return "no masses"
    return "too few masses" if len(spectrum.masses) < _FEWEST_MASSES and not few_proteins else ""


def _significant_median(errors_ppm: list[float]) -> float:
    """Return the median error, or 0 unless a sign test shows that the errors are systematic."""
    excess = abs(float(np.sign(errors_ppm).sum()))
    return round(float(np.median(errors_ppm)), 1) if excess > 2.2 * math.sqrt(len(errors_ppm)) else 0.0


def _corrected(spectrum: MassSpectrum, errors: FileCalibration | None) -> MassSpectrum:
    if errors is None:
        return spectrum
    return replace(
        spectrum,
        masses=spectrum.masses / (1 + errors.fragment_ppm / 1e6),
        precursor_mass=spectrum.precursor_mass / (1 + errors.precursor_ppm / 1e6),
        centroids=spectrum.centroids and spectrum.centroids._replace(error_ppm=errors.fragment_ppm),
    )
