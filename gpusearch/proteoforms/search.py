"""The top-down search of many spectra."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.confidence.acceptance import Acceptance, accept_at_fdr
from gpusearch.confidence.chance import chance_matches
from gpusearch.confidence.decoy_count import TOPDOWN_COST, choose_decoys_per_target
from gpusearch.confidence.qvalues import RankedMatches, Repeats
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.candidates import find_candidates, index_bytes
from gpusearch.proteoforms.evidence import MOST_PEAKS
from gpusearch.proteoforms.matching import CONFIDENT_SCORE, SpectrumMatcher, SpectrumOutcome
from gpusearch.proteoforms.proteins import FEW_PROTEINS, TopdownDatabase
from gpusearch.proteoforms.query import TopdownTolerances, prepare
from gpusearch.proteoforms.rules import ProteoformRules
from gpusearch.proteoforms.spectrum import AVERAGINE_STEP, MassSpectrum

_FEWEST_MASSES = 3  # fewer cannot tell proteins apart
_BATCH_SPECTRA = 2048
_BYTES_PER_MASS = 800  # of a prepared spectrum, with all the ions that the mass may be
_CALIBRATION_SPECTRA = 80  # for each file


class FileCalibration(NamedTuple):
    """A file's systematic mass errors."""

    fragment_ppm: float
    precursor_ppm: float


Calibration = dict[str, FileCalibration]  # by file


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
            if match and match.score >= CONFIDENT_SCORE and not match.proteoform.shift_da:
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
        matcher = SpectrumMatcher(self.proteins, self.rules, self.tolerances, self.mass_given, try_whole=few)
        with stage(name, len(searched)) as advance:
            for rows in self._batches(spectra, searched):
                batch = [_corrected(spectra[row], calibration.get(spectra[row].file)) for row in rows]
                queries = [prepare(spectrum, self.tolerances, self.mass_given) for spectrum in batch]
                found = find_candidates(
                    queries, self.proteins, decoys_per_target, self.rules, self.backend, few
                )
                for row, spectrum, query, candidates in zip(rows, batch, queries, found, strict=True):
                    outcomes[row] = matcher.outcome(spectrum, query, candidates)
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
            size += _BYTES_PER_MASS * min(len(masses), MOST_PEAKS)
            size += index_bytes(masses, self.tolerances.fragment)
            if len(batch) == _BATCH_SPECTRA or 2 * size >= self.rules.memory_bytes:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch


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
