"""Spectra of one fragmentation and resolution whose peptides are known."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON, UNITS_PER_DA
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.pairs import pairs_of
from gpusearch.scoring.scorer import Scorer
from gpusearch.sequencing.accuracy import mass_rows
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.isotopes import mean_isotope
from gpusearch.sequencing.network import Network
from gpusearch.sequencing.networks import peptide_keys
from gpusearch.sequencing.ranking import BATCH_SPECTRA, Sequencer, SequencingBatch
from gpusearch.spectra.stored import StoredSpectra

_MIN_FIXED_SHARE = 0.95  # a modification on this share of its sites counts as fixed
_MIN_VARIABLE_SHARE = 0.015  # a modification with fewer uses for each spectrum is not sequenced
_MAX_VARIABLE_MODS = 6
_PRECURSOR_TOLERANCES = [Tolerance.parse(text) for text in ("20ppm", "50ppm", "0.3Da", "1.5Da", "3Da")]
_FRAGMENT_TOLERANCES = [Tolerance.parse(text) for text in ("0.02Da", "0.05Da", "0.1Da")]
_STRONG_RANK = 20
_SIMULATED_ISOTOPE_RATE = 0.3

Mods = tuple[Modification, ...]


@dataclass(frozen=True, eq=False)
class LabelledSpectra:
    spectra: StoredSpectra
    rows: Array
    peptides: list[Peptidoform]  # one for each row; each of those spectra has exactly one charge
    instrument: Instrument
    enzyme: Enzyme

    @classmethod
    def measured(
        cls, spectra: StoredSpectra, rows: Array, peptides: list[Peptidoform], known: Acquisition,
        high_resolution: bool, enzyme: Enzyme,
    ) -> "LabelledSpectra":  # fmt: skip
        """Build the set. A tolerance that is not `known` is chosen to cover the labels' mass errors."""
        mass_da = np.array([peptide.mass_da for peptide in peptides])
        error_da = (spectra.precursor_mz[rows] - PROTON) * [z[0] for z in spectra.charges[rows]] - mass_da
        isotope = np.clip(np.rint(error_da / ISOTOPE_STEP), 0, 2)
        precursor_tol = known.precursor_tol or _narrowest_tolerance(
            _PRECURSOR_TOLERANCES, error_da - isotope * ISOTOPE_STEP, mass_da
        )
        widest = known.fragment_tol or (_FRAGMENT_TOLERANCES[-1] if high_resolution else Tolerance(0.5, "Da"))
        found = cls(spectra, rows, peptides, Instrument.assumed(precursor_tol, widest), enzyme)
        if known.fragment_tol or not high_resolution:
            return found
        examples = found.examples()
        example, peak, error = examples.nearest_peaks(model_for(known.fragmentation or "hcd", True).ions[1])
        is_ion = (np.abs(error) < widest.da * UNITS_PER_DA) & (
            examples.peaks.rank[example, peak] < _STRONG_RANK
        )
        fragment_tol = _narrowest_tolerance(_FRAGMENT_TOLERANCES, 1.5 * error[is_ion] / UNITS_PER_DA, 0.0)
        return replace(found, instrument=Instrument.assumed(precursor_tol, fragment_tol))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> Array:
        return peptide_keys(peptide.sequence for peptide in self.peptides)

    def take(self, chosen: Array) -> "LabelledSpectra":
        """Return the spectra that the boolean mask `chosen` selects."""
        return replace(
            self, rows=self.rows[chosen], peptides=[self.peptides[i] for i in np.flatnonzero(chosen)]
        )

    def with_isotope_errors(self) -> "LabelledSpectra":
        """Return the same spectra with simulated isotope errors, which are commonest in heavy precursors."""
        mass_da = np.array([peptide.mass_da for peptide in self.peptides])
        isotope = np.random.default_rng(0).poisson(
            mean_isotope(mass_da * UNITS_PER_DA, _SIMULATED_ISOTOPE_RATE)
        )
        mz = self.spectra.precursor_mz.copy()
        mz[self.rows] += isotope * ISOTOPE_STEP / [charges[0] for charges in self.spectra.charges[self.rows]]
        return replace(self, spectra=replace(self.spectra, precursor_mz=mz))

    def examples(self) -> Examples:
        charge = np.array([charges[0] for charges in self.spectra.charges[self.rows]])
        return Examples.of(
            self.spectra, self.rows, charge, pairs_of(self.rows, self.peptides), self.instrument
        )

    def batches(
        self, backend: Backend, model: Model, network: Network | None
    ) -> Iterator[tuple[SequencingBatch, Array]]:
        """Yield each batch, set up for the labels' modifications, with the labels' residue masses."""
        fixed, variable = usual_modifications(self.peptides)
        scorer = Scorer(model, self.instrument, Alphabet.of(fixed, variable))
        sequencer = Sequencer(scorer, DenovoAlphabet.of(fixed, variable, self.enzyme), network)
        sequencer = sequencer.fitted_to(backend, self.spectra, self.rows)
        for first in range(0, len(self), BATCH_SPECTRA):
            some = slice(first, first + BATCH_SPECTRA)
            labels = mass_rows([peptide.residue_masses for peptide in self.peptides[some]])
            yield sequencer.open(backend, self.spectra, self.rows[some]), labels


def usual_modifications(peptides: list[Peptidoform]) -> tuple[Mods, Mods]:
    """Infer the fixed and the variable modifications from how often the labels carry each."""
    sites: Counter[tuple[str, str]] = Counter()
    uses: Counter[Modification] = Counter()
    for peptide in peptides:
        places = [
            (residue, "", delta) for residue, delta in zip(peptide.sequence, peptide.deltas, strict=True)
        ]
        for residue, terminus, delta in [*places, ("", "nterm", peptide.nterm), ("", "cterm", peptide.cterm)]:
            sites[residue, terminus] += 1
            if delta and residue != "X":
                uses[Modification(residue, terminus, round(delta, 4))] += 1
    fixed = tuple(
        mod
        for mod, count in uses.items()
        if count >= _MIN_FIXED_SHARE * sites[mod.residues, mod.terminus] > 2
    )
    taken = {(mod.residues, mod.terminus) for mod in fixed}
    variable = [
        mod
        for mod, count in uses.most_common()
        if (mod.residues, mod.terminus) not in taken and count >= _MIN_VARIABLE_SHARE * len(peptides)
    ]
    return fixed, tuple(variable[:_MAX_VARIABLE_MODS])


def _narrowest_tolerance(tolerances: list[Tolerance], error_da: Array, mass_da: Array | float) -> Tolerance:
    """Return the first tolerance that covers 90% of the errors, or else the last."""
    wide_enough = (
        tolerance
        for tolerance in tolerances
        if np.sum(np.abs(error_da) <= tolerance.da_at(mass_da)) >= 0.9 * len(error_da)
    )
    return next(wide_enough, tolerances[-1])
