"""What a search gives."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.results import rollup
from gpusearch.results.columns import ACCEPTED, FEATURE_PREFIX, NOT_IN_PSMS, complete, rounded
from gpusearch.results.folder import writing
from gpusearch.results.formats import FILE_NAMES, check_formats
from gpusearch.results.run import Peaks, Run
from gpusearch.results.settings_file import plain_settings, write_settings
from gpusearch.results.summary import summary_text
from gpusearch.results.tables import write_parquet, write_tsv


class SearchResults:
    """The tables of a search, as pandas DataFrames; docs/output.md describes their columns.

    `peaks(i)` gives the m/z and intensities of the spectrum at position i of `spectra`. `tier_decoys` is the
    number of decoys for each target. Each of `extra_files` is called with the path of the file to write.
    """

    def __init__(
        self,
        spectra: pd.DataFrame,
        settings: dict[str, Any],
        peaks: Peaks | None = None,
        protein_info: rollup.ProteinInfo | None = None,
        notes: Iterable[str] = (),
        backend: str = "cpu",
        tier_decoys: int | None = None,
        extra_files: dict[str, Callable[[Path], None]] | None = None,
    ) -> None:
        spectra = complete(spectra)
        features = [name for name in spectra if name.startswith(FEATURE_PREFIX)]
        self.spectra = spectra.drop(columns=features)
        self.settings = settings
        self.notes = list(notes)
        self.backend = backend
        self.extra_files = dict(extra_files or {})
        self._features = spectra[features]
        self._peaks = peaks or (lambda _: (np.zeros(0), np.zeros(0)))
        self._protein_info = {} if protein_info is None else protein_info
        self._decoys = int(tier_decoys or settings.get("decoys") or 1)
        self._fdr = float(settings.get("fdr", 0.01))

    @cached_property
    def psms(self) -> pd.DataFrame:
        """The accepted target matches, in the order of the input."""
        return self.spectra.drop(columns=list(NOT_IN_PSMS)).iloc[self._accepted].reset_index(drop=True)

    @cached_property
    def peptides(self) -> pd.DataFrame:
        """The peptides of the accepted matches, each with a q-value of its own."""
        return rollup.peptide_table(self._passing(), self._files, self._decoys, self._fdr)

    @cached_property
    def proteins(self) -> pd.DataFrame:
        """The fewest protein groups that explain the accepted matches, each with a q-value of its own."""
        return rollup.protein_table(self._passing(), self._files, self._decoys, self._fdr, self._protein_info)

    def summary(self) -> str:
        """What was found, what became of every other spectrum, and what was chosen on the way."""
        return summary_text(self._run())

    def plot(self, row: Any, ax: Any = None) -> Any:
        """Draw a match's annotated spectrum, and return the Matplotlib axes. Needs the extra `plot`.

        `row` is a position in `psms`, or a row of `psms` or of `spectra`.
        """
        from gpusearch.results.plot import plot_match

        return plot_match(self._run(), self._position(row), ax)

    def write(
        self, folder: str | os.PathLike[str], overwrite: bool = False, formats: str | Iterable[str] = ()
    ) -> None:
        """Write all the files, or none. `formats` adds any of mzid, mztab, pepxml and pin."""
        from gpusearch.results.report import write_report

        formats = check_formats(formats)
        with writing(folder, overwrite) as staging:
            run = self._run()
            for name in ("psms", "peptides", "proteins"):
                write_tsv(rounded(getattr(self, name)), staging / f"{name}.tsv")
            write_parquet(self.spectra, staging / "spectra.parquet")
            write_settings(staging / "settings.toml", "search", self.settings)
            write_report(run, staging / "report.html")
            for name in formats:
                import_module(f"gpusearch.results.{name}").write(run, staging / FILE_NAMES[name])
            for name, write_file in self.extra_files.items():
                write_file(staging / name)

    def __repr__(self) -> str:
        return f"<SearchResults: {len(self._accepted):,} of {len(self.spectra):,} spectra accepted>"

    @cached_property
    def _accepted(self) -> Array:
        return np.flatnonzero(self.spectra["status"].eq(ACCEPTED) & ~self.spectra["is_decoy"])

    @cached_property
    def _files(self) -> list[str]:
        return self.spectra["file"].unique().tolist()

    def _passing(self) -> pd.DataFrame:
        """The accepted targets, and the decoys that score as well."""
        decoys = np.flatnonzero(self.spectra["is_decoy"] & (self.spectra["q_value"] <= self._fdr))
        rows = np.sort(np.concatenate([self._accepted, decoys]))
        return self.spectra.filter(rollup.NEEDED_COLUMNS).iloc[rows]

    def _run(self) -> Run:
        return Run(
            spectra=self.spectra,
            accepted=self._accepted,
            features=self._features,
            peptides=self.peptides,
            proteins=self.proteins,
            files=self._files,
            settings=plain_settings(self.settings),
            peaks=self._peaks,
            protein_info=self._protein_info,
            notes=self.notes,
            backend=self.backend,
            decoys=self._decoys,
            fdr=self._fdr,
        )

    def _position(self, row: Any) -> int:
        if isinstance(row, int | np.integer):
            if not -len(self._accepted) <= row < len(self._accepted):
                raise InputError(f"row {row}: there are {len(self._accepted)} accepted matches")
            return int(self._accepted[row])
        if isinstance(row, pd.DataFrame) and len(row) == 1:
            row = row.iloc[0]
        fields = row._asdict() if hasattr(row, "_asdict") else row
        if isinstance(fields, dict | pd.Series) and "file" in fields and "spectrum_index" in fields:
            same_file = self.spectra["file"].eq(fields["file"])
            found = np.flatnonzero(same_file & self.spectra["spectrum_index"].eq(fields["spectrum_index"]))
            if len(found):
                return int(found[0])
        raise InputError("row: give a position in psms, or one row of this search's psms or spectra")
