"""The results of `topdown`."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.confidence.acceptance import ABOVE_FDR, ACCEPTED, Acceptance
from gpusearch.proteoforms.deconvolution import deconvolution_method
from gpusearch.proteoforms.matching import SpectrumOutcome
from gpusearch.proteoforms.proteins import TopdownDatabase
from gpusearch.proteoforms.search import Calibration
from gpusearch.results.folder import writing
from gpusearch.results.proteoform_page import proteoform_page
from gpusearch.results.settings_file import write_settings
from gpusearch.results.tables import write_parquet, write_tsv

_SPECTRUM = ("file", "spectrum_index", "spectrum_id", "charge", "precursor_mz", "retention_time")
_TYPES = {
    **dict(zip(_SPECTRUM, (str, "int64", str, "int64", float, float), strict=True)),
    **{"protein": str, "first_residue": "Int64", "last_residue": "Int64", "proforma": str, "mass": float},
    **{"matched_bonds": "Int64", "score": float, "q_value": float, "modifications": str},
    **{"unknown_shift": float, "precursor_mass": float, "precursor_source": str, "matched_masses": "Int64"},
    **{"mass_count": "int64", "proteins": str, "is_decoy": bool, "status": str},
}
_DIGITS = {"mass": 4, "score": 2, "q_value": 6, "unknown_shift": 4, "precursor_mass": 4}
_COMMON_SHIFT_SHARE = 0.3  # warn if more of the matches with Cys have a shift that looks like alkylation


class TopdownResults:
    """The results of `topdown`. The DataFrame `proteoforms` has the accepted matches.

    The DataFrame `spectra` has every spectrum, with its best match and its status.
    """

    def __init__(
        self,
        outcomes: Sequence[SpectrumOutcome],
        acceptance: Acceptance,
        proteins: TopdownDatabase,
        settings: dict[str, Any],
        calibration: Calibration,
        backend: str,
    ) -> None:
        self.settings, self.backend = settings, backend
        self._outcomes, self._calibration = outcomes, calibration
        has_raw_peaks = any(outcome.spectrum.centroids for outcome in outcomes)
        self._deconvolution = deconvolution_method() if has_raw_peaks else ""
        self.spectra = _table(outcomes, acceptance, proteins)
        self._accepted = np.flatnonzero(self.spectra["status"].eq(ACCEPTED))
        table = self.spectra.iloc[self._accepted].drop(columns=["is_decoy", "status"])
        containing = cache(lambda residues: ";".join(proteins.containing(residues.encode())))
        sequences = [
            match.proteoform.sequence for row in self._accepted.tolist() if (match := outcomes[row].match)
        ]
        table = table.assign(proteins=pd.array([containing(each) for each in sequences], dtype=str))
        self.proteoforms = table.astype({name: "int64" for name in table if _TYPES[name] == "Int64"})
        self.proteoforms = self.proteoforms.reset_index(drop=True)
        self.spectra = self.spectra.drop(columns="proteins")

    def summary(self) -> str:
        """Return a few lines on the accepted matches, the other spectra and the mass corrections."""
        return "\n".join([self._headline(), *self._notes(), f"Back end: {self.backend}"])

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write proteoforms.tsv, spectra.parquet, report.html and settings.toml: all of them, or none.

        Args:
            folder: The output folder, which is created if necessary.
            overwrite: Whether to replace earlier results in that folder.
        """
        accepted = [self._outcomes[row] for row in self._accepted.tolist()]
        with writing(folder, overwrite) as staging:
            write_tsv(self.proteoforms.round(_DIGITS), staging / "proteoforms.tsv")
            write_parquet(self.spectra, staging / "spectra.parquet")
            write_settings(staging / "settings.toml", "topdown", self.settings)
            page = proteoform_page(self.proteoforms, accepted, [self._headline(), *self._notes()])
            (staging / "report.html").write_bytes(page.encode(errors="replace"))

    def __repr__(self) -> str:
        return f"<TopdownResults: {len(self.proteoforms):,} of {len(self.spectra):,} spectra>"

    def _headline(self) -> str:
        found = f"{len(self.proteoforms):,} of {len(self.spectra):,} spectra"
        proteins = _counted(self.proteoforms["protein"].nunique(), "protein")
        decoys_per_target = self.settings["decoys"]
        basis = (
            f"{_counted(decoys_per_target, 'decoy')} for each target"
            if decoys_per_target
            else "from their scores alone, without decoys"
        )
        return f"{found} match {proteins} at {self.settings['fdr'] * 100:g}% FDR ({basis})."

    def _notes(self) -> list[str]:
        others = self.spectra.loc[self.spectra["status"] != ACCEPTED, "status"].value_counts()
        notes = []
        if len(others):
            notes.append("Other spectra: " + ", ".join(f"{n:,} {why}" for why, n in others.items()) + ".")
        if self._deconvolution:
            notes.append(f"The peaks were deconvolved by {self._deconvolution}.")
        notes += [
            f"{file}: corrected {fragments:+g} ppm in fragments and {precursors:+g} ppm in precursors."
            for file, (fragments, precursors) in self._calibration.items()
            if fragments or precursors
        ]
        failed = self.spectra.loc[self.spectra["status"] == ABOVE_FDR, "q_value"]
        if len(failed) and not len(self.proteoforms):
            notes.append(f"The lowest q-value is {failed.min():.2g}; spectra.parquet has every best match.")
        with_cys = self.proteoforms[self.proteoforms["proforma"].str.contains("C")]
        alkylations = with_cys["unknown_shift"].abs() / 57.021464
        alkylated = ((alkylations > 0.9) & ((alkylations - alkylations.round()).abs() < 0.02)).sum()
        if alkylated > _COMMON_SHIFT_SHARE * len(with_cys):
            notes.append("Many shifts are multiples of 57.02 Da: check --fixed-mod C+57.021464.")
        return notes


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _table(
    outcomes: Sequence[SpectrumOutcome], acceptance: Acceptance, proteins: TopdownDatabase
) -> pd.DataFrame:
    blank = {name: "" for name, kind in _TYPES.items() if kind is str} | {"is_decoy": False}
    rows = [blank | _row(outcome, proteins) for outcome in outcomes]
    matched = [row for row, outcome in zip(rows, outcomes, strict=True) if outcome.match]
    for row, q_value, status in zip(matched, acceptance.q_value, acceptance.status.tolist(), strict=True):
        row |= {"q_value": q_value, "status": status}
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def _row(outcome: SpectrumOutcome, proteins: TopdownDatabase) -> dict[str, Any]:
    row = {name: getattr(outcome.spectrum, name) for name in _SPECTRUM}
    row |= {"status": outcome.problem, "mass_count": len(outcome.spectrum.masses)}
    if outcome.precursor_mass:
        row["precursor_mass"] = outcome.precursor_mass
        row["precursor_source"] = "measured" if outcome.measured else "fragments"
    if (match := outcome.match) is None:
        return row
    proteoform, is_decoy = match.proteoform, match.candidate.copy > 0
    return row | {
        "protein": "decoy_" * is_decoy + proteins.names[match.candidate.protein],
        "first_residue": proteoform.first_residue,
        "last_residue": proteoform.first_residue + len(proteoform.sequence) - 1,
        "proforma": proteoform.proforma,
        "mass": proteoform.mass_da,
        "matched_bonds": proteoform.matched_bonds,
        "score": match.score,
        "modifications": ";".join(proteoform.modifications),
        "unknown_shift": proteoform.shift_da,
        "matched_masses": len({fragment.peak for fragment in proteoform.fragments}),
        "is_decoy": is_decoy,
    }
