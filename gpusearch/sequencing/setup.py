"""Builds the sequencer for spectra of one kind, choosing from a sample the settings that were not given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.scorer import Scorer
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.psms import sequence_by_dp
from gpusearch.sequencing.ranking import Sequencer
from gpusearch.spectra.stored import StoredSpectra

_SAMPLE_SPECTRA, _MIN_SPECTRA = 96, 8
_MIN_GAIN = 1.08
_GOOD_RESIDUES_PER_SPECTRUM = 6.5  # with this many confident residues, the first guess is kept
# The values to try for each setting, the likeliest first, at high (True) and low (False) resolution.
_GUESSES: dict[bool, dict[str, list[Any]]] = {
    True: {
        "fragment_tol": [Tolerance(da, "Da") for da in (0.02, 0.05, 0.1)],
        "precursor_tol": [Tolerance(20, "ppm"), Tolerance(50, "ppm"), Tolerance(1.5, "Da")],
        "fragmentation": ["hcd", "etd"],
    },
    False: {
        "fragment_tol": [Tolerance(0.5, "Da")],
        "precursor_tol": [Tolerance(1.5, "Da"), Tolerance(20, "ppm"), Tolerance(3, "Da")],
        "fragmentation": ["cid", "hcd", "etd"],
    },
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
        guesses = {name: each for name, each in _GUESSES[high_resolution].items() if not getattr(known, name)}
        best = self.assume(known._replace(**{name: values[0] for name, values in guesses.items()}))
        alternatives = [{name: value} for name, values in guesses.items() for value in values[1:]]
        if len(rows) < _MIN_SPECTRA or not self.refit:
            return best
        best = (
            self._best_of(best, alternatives, spectra, evenly(rows, _SAMPLE_SPECTRA))
            if alternatives
            else best
        )
        return best._replace(sequencer=best.sequencer.fitted_to(self.backend, spectra, rows))

    def _best_of(
        self, best: ChosenSequencer, alternatives: list[dict[str, Any]], spectra: StoredSpectra, sample: Array
    ) -> ChosenSequencer:
        residues = self._confident_residues(best, spectra, sample)
        for change in alternatives if residues < _GOOD_RESIDUES_PER_SPECTRUM * len(sample) else ():
            alternative = self.assume(best.acquisition._replace(**change))
            if (
                alternative_residues := self._confident_residues(alternative, spectra, sample)
            ) > _MIN_GAIN * residues + 3:
                best, residues = alternative, alternative_residues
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
        return float(np.sum(sequence_by_dp(batch, chosen.networks.confidence, 1).confidence ** 3))
