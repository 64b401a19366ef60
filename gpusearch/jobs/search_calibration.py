"""Calibrates each kind of spectra of a search, and finds the fixed modifications if none were named."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from gpusearch.chemistry.reporters import reporter_set
from gpusearch.errors import InputWarning
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.scoring.acquisition import Acquisition, kinds_of_spectra
from gpusearch.spectra.store import SpectrumStore
from gpusearch.tiers.calibration_pass import Calibrated, CalibrationPass
from gpusearch.tiers.sample_chemistry import (
    ALKYLATIONS,
    Modifications,
    find_cysteine_state,
    find_tag,
    lacks_cysteine,
)

Reader = Callable[[SearchSettings], SpectrumStore]

_NOTED_OFFSET_PPM = 15.0


@dataclass(frozen=True, eq=False)
class CalibratedSearch:
    settings: SearchSettings  # with the fixed modifications that were found
    spectra: SpectrumStore
    calibration: CalibrationPass
    kinds: list[Calibrated]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, settings: SearchSettings, spectra: SpectrumStore, calibration: CalibrationPass
    ) -> "CalibratedSearch":
        given = Acquisition(settings.fragmentation, settings.precursor_tol, settings.fragment_tol)
        kinds = []
        for known, high_resolution, rows in kinds_of_spectra(spectra, given):
            if settings.refit:
                kinds += calibration.learn(spectra, rows, known, high_resolution)
            else:
                kinds.append(calibration.assume(rows, known, high_resolution))
        return cls(settings, spectra, calibration, kinds)

    def with_found_modifications(self, read_again: Reader | None) -> "CalibratedSearch":
        """Return the search as it would be if the user had named what the data show.

        `read_again` is None for input that can be read only once.
        """
        settings = self.settings
        if settings.names_fixed_mods or not settings.refit or not self.kinds:
            return self
        # Variable tags, or variable modifications of Cys, show that the user has thought of the matter.
        search = self if reporter_set(settings.variable_mods) else self._with_found_tag(read_again)
        has_cys_mods = any("C" in mod.residues and not mod.terminus for mod in settings.variable_mods)
        return search if has_cys_mods else search._with_found_cysteine_state()

    def _with_found_tag(self, read_again: Reader | None) -> "CalibratedSearch":
        def with_tag(tag: Modifications) -> SearchSettings:
            return replace(self.settings, fixed_mods=self.settings.fixed_mods + tag)

        kind = self._largest_kind
        assert kind.trial
        tag = find_tag(
            self.calibration.search, kind.trial, kind.known, lambda tag: with_tag(tag).peptide_space()
        )
        if not tag:
            return self
        spectra = self.spectra
        if read_again:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user has seen them
                spectra = read_again(with_tag(tag))
        else:
            warnings.warn(
                f"spectra: a pipe cannot be read again for the reporter ions of {tag[0].name}; to get them, "
                "name the tag and the modification of Cys with --fixed-mod",
                InputWarning,
                stacklevel=2,
            )
        sites = "Lys and the N terminus carry" if len(tag) > 1 else "The N terminus carries"
        return self._again(with_tag(tag), spectra, f"{sites} {tag[0].name}")

    def _with_found_cysteine_state(self) -> "CalibratedSearch":
        trial = self._largest_kind.trial
        if not trial or not lacks_cysteine(trial):
            return self
        tag = tuple(mod for mod in self.settings.fixed_mods if mod.residues != "C")
        any_state = replace(self.settings, fixed_mods=tag, variable_mods=ALKYLATIONS, max_mods=2)
        state = find_cysteine_state(replace(self.calibration.search, space=any_state.peptide_space()), trial)
        if state is None or any(mod.name == "Carbamidomethyl" for mod in state):
            return self
        finding = f"Cys carries {state[0].name}" if state else "Cys is not alkylated"
        return self._again(replace(self.settings, fixed_mods=state + tag), self.spectra, finding)

    def _again(self, settings: SearchSettings, spectra: SpectrumStore, finding: str) -> "CalibratedSearch":
        search = replace(self.calibration.search, space=settings.peptide_space())
        again = CalibratedSearch.of(settings, spectra, replace(self.calibration, search=search))
        note = f"{finding} (found from the data; --fixed-mod overrides it)."
        return replace(again, notes=[*self.notes, note])

    @property
    def _largest_kind(self) -> Calibrated:
        return max(self.kinds, key=lambda kind: (len(kind.rows), str(kind.acquisition)))


def calibration_notes(kind: Calibrated, spectra: SpectrumStore) -> list[str]:
    """Return the summary's lines on one kind of spectra: its settings, and any large offset of its m/z."""
    instrument = kind.scorer.instrument
    fitted = (
        f"; re-fitted on {kind.trial.tally.targets:,} precursors"
        if kind.trial and None in instrument.bias
        else ""
    )
    notes = [f"{kind.acquisition.note(len(kind.rows), kind.known)}{fitted}."]
    files = sorted(set(spectra.file[kind.rows]))
    for file in files if instrument.bias else ():
        bias, offsets = instrument.bias.get(file) or instrument.bias.get(None), []
        if bias and abs(bias.precursor_ppm) >= max(_NOTED_OFFSET_PPM, 2 * instrument.precursor_errors.ppm):
            offsets.append(f"precursors {bias.precursor_ppm:+.0f} ppm")
        fragment_ppm = bias.fragment_da_at(700.0) / 700e-6 if bias else 0.0
        if abs(fragment_ppm) >= _NOTED_OFFSET_PPM and instrument.fragment_tol.is_high_resolution:
            offsets.append(f"fragments {fragment_ppm:+.0f} ppm at m/z 700")
        if offsets:
            notes.append(f"Corrected a mass offset{f' in {file}' * (len(files) > 1)}: {', '.join(offsets)}.")
    return notes
