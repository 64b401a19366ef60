"""Builds the sequencer for spectra of one kind, choosing from a sample the settings that were not given."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpusearch.backends import Backend
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.scorer import Scorer
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.psms import sequence_by_dp
from gpusearch.sequencing.ranking import Sequencer
from gpusearch.spectra.stored import StoredSpectra, sample_rows

_SAMPLE_SPECTRA, _MIN_SPECTRA = 96, 8
_MIN_GAIN = 1.08
_GOOD_RESIDUES_PER_SPECTRUM = 6.5  # with this many confident residues, the first guess is kept
# The first guess of each setting, at high (True) and low (False) resolution.
_FIRST_GUESS = {
    True: Acquisition("hcd", Tolerance(20, "ppm"), Tolerance(0.02, "Da")),
    False: Acquisition("cid", Tolerance(1.5, "Da"), Tolerance(0.5, "Da")),
}
# The values that are tried next, in this order. Each changes one setting of the best guess so far.
_ALTERNATIVES = {
    True: [
        Acquisition(None, None, Tolerance(0.05, "Da")),
        Acquisition(None, None, Tolerance(0.1, "Da")),
        Acquisition(None, Tolerance(50, "ppm"), None),
        Acquisition(None, Tolerance(1.5, "Da"), None),
        Acquisition("etd", None, None),
    ],
    False: [
        Acquisition(None, Tolerance(20, "ppm"), None),
        Acquisition(None, Tolerance(3, "Da"), None),
        Acquisition("hcd", None, None),
        Acquisition("etd", None, None),
    ],
}


class ChosenSequencer(NamedTuple):
    acquisition: Acquisition
    sequencer: Sequencer
    networks: Networks


@dataclass(frozen=True, eq=False)
class SequencerFactory:
    backend: Backend
    fixed: tuple[Modification, ...]
    variable: tuple[Modification, ...]
    alphabet: DenovoAlphabet
    max_isotope: int
    model: Model | None
    networks: Networks | None
    refit: bool  # whether anything is learned from the spectra

    def choose(
        self, spectra: StoredSpectra, rows: Array, known: Acquisition, high_resolution: bool
    ) -> ChosenSequencer:
        """Try the usual values of each unknown setting, and keep those that give clearly more confidence."""
        if self.model and not known.fragmentation:
            known = known._replace(fragmentation=self.model.fragmentation)
        best = self.assume(_filled_in(known, _FIRST_GUESS[high_resolution]))
        if len(rows) < _MIN_SPECTRA or not self.refit:
            return best
        changes = [change for change in _ALTERNATIVES[high_resolution] if _filled_in(known, change) != known]
        if changes:
            best = self._best_of(best, changes, spectra, sample_rows(spectra, rows, _SAMPLE_SPECTRA))
        return best._replace(sequencer=best.sequencer.fitted_to(self.backend, spectra, rows))

    def _best_of(
        self, best: ChosenSequencer, changes: list[Acquisition], spectra: StoredSpectra, sample: Array
    ) -> ChosenSequencer:
        best_residues = self._confident_residues(best, spectra, sample)
        if best_residues >= _GOOD_RESIDUES_PER_SPECTRUM * len(sample):
            return best
        for change in changes:
            alternative = self.assume(_filled_in(change, best.acquisition))
            residues = self._confident_residues(alternative, spectra, sample)
            if residues > _MIN_GAIN * best_residues + 3:
                best, best_residues = alternative, residues
        return best

    def assume(self, acquisition: Acquisition) -> ChosenSequencer:
        """Build the sequencer for an acquisition whose settings are all known."""
        fragmentation, precursor_tol, fragment_tol = acquisition
        assert fragmentation and precursor_tol and fragment_tol
        model = self.model or model_for(
            fragmentation, fragment_tol.is_high_resolution, self.fixed + self.variable
        )
        networks = self.networks or Networks.shipped(model)
        instrument = Instrument.assumed(precursor_tol, fragment_tol, self.max_isotope)
        scorer = Scorer(model, instrument, Alphabet.of(self.fixed, self.variable))
        return ChosenSequencer(acquisition, Sequencer(scorer, self.alphabet, networks.ranking), networks)

    def _confident_residues(self, chosen: ChosenSequencer, spectra: StoredSpectra, rows: Array) -> float:
        """Estimate the number of confident residues. Cubing keeps many doubtful ones from adding up."""
        batch = chosen.sequencer.open(self.backend, spectra, rows)
        confidence = sequence_by_dp(batch, chosen.networks.confidence, 1).confidence
        return math.fsum(confidence.ravel() ** 3)  # exact, and so the same in any order


def _filled_in(settings: Acquisition, defaults: Acquisition) -> Acquisition:
    """Return `settings`, with the value from `defaults` wherever it has None."""
    return Acquisition(
        settings.fragmentation or defaults.fragmentation,
        settings.precursor_tol or defaults.precursor_tol,
        settings.fragment_tol or defaults.fragment_tol,
    )
