"""What quantification gives."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from gpusearch.quantification.ms1_quantities import TRANSFER_FDR
from gpusearch.results.columns import rounded
from gpusearch.results.folder import QUANTITY_NAMES, writing
from gpusearch.results.msstats import msstats_tables
from gpusearch.results.quantity_tables import QuantifiedExperiment
from gpusearch.results.runs import outlier_notes
from gpusearch.results.settings_file import write_settings
from gpusearch.results.site_quantities import site_quantities
from gpusearch.results.summary import counted, percent
from gpusearch.results.tables import write_csv, write_tsv


class QuantityResults:
    """The tables of quantities, as pandas DataFrames; docs/quantification.md describes their columns.

    Args:
        experiment: The design, and what was measured in each of its runs.
        sites: The search's table of sites, if it has one.
        runs: The search's table of runs.
        settings: The options that were used.
    """

    def __init__(
        self,
        experiment: QuantifiedExperiment,
        sites: pd.DataFrame | None,
        runs: pd.DataFrame,
        settings: dict[str, Any],
    ) -> None:
        self.settings = settings
        self._experiment, self._sites, self._searched_runs = experiment, sites, runs

    @cached_property
    def precursor_quantities(self) -> pd.DataFrame:
        """Each precursor in each run that identified it or was given it by a transfer, not normalised."""
        return pd.concat(self._experiment.precursor_tables(), ignore_index=True)

    @cached_property
    def peptide_quantities(self) -> pd.DataFrame:
        """The peptidoforms, with a column of normalised intensities for each sample."""
        return self._experiment.peptide_table()

    @cached_property
    def site_quantities(self) -> pd.DataFrame:
        """The modified sites, with a column of normalised intensities for each sample."""
        return site_quantities(self._experiment, self._sites)

    @cached_property
    def protein_quantities(self) -> pd.DataFrame:
        """The protein groups, with a column of normalised intensities for each sample."""
        return self._experiment.protein_table()

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The quality figures of each run, with those of quantification."""
        return self._experiment.run_table(self._searched_runs)

    def summary(self) -> str:
        """Return how much was quantified, and what was left out."""
        experiment, runs = self._experiment, self.runs
        design, samples = experiment.design, experiment.intensities.samples
        proteins = self.protein_quantities.iloc[:, -len(samples) :].notna()
        source = "reporter ions" if design.is_isobaric else "peaks in MS1"
        lines = [
            f"Quantified {counted(len(samples), 'sample')} in {counted(len(design.runs), 'run')} "
            f"from {source}: "
            f"{counted(len(experiment.intensities.ions), 'precursor')} and "
            f"{counted(int(proteins.any(axis=1).sum()), 'protein group')}, "
            f"with {int(proteins.all(axis=1).sum()):,} groups in every sample."
        ]
        if transferred := int(runs["transferred_precursors"].sum()):
            peaks = int(runs["quantified_precursors"].sum())
            lines.append(
                f"{transferred:,} of the {peaks:,} peaks are transfers, at {percent(TRANSFER_FDR)} FDR."
            )
        if unassigned := experiment.identifications.unassigned_count:
            lines.append(f"Left out for having no label, or mixed labels: {counted(unassigned, 'PSM')}.")
        if self._sites is None:
            lines.append(
                "No sites are quantified, since the search wrote no sites.tsv; search again for them."
            )
        return "\n".join([*lines, *experiment.measured.notes, *outlier_notes(runs)])

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Add the tables to a folder, which may hold the search's results: all of the files, or none.

        Args:
            folder: The output folder, which is made if it does not exist.
            overwrite: Whether to replace earlier quantities in that folder.
        """
        with writing(folder, overwrite, only=QUANTITY_NAMES) as staging:
            self._write_files(staging)
            write_tsv(self.runs, staging / "runs.tsv")

    def __repr__(self) -> str:
        samples = counted(len(self._experiment.intensities.samples), "sample")
        return f"<QuantityResults: {counted(len(self._experiment.design.runs), 'run')}, {samples}>"

    def _write_files(self, staging: Path) -> None:
        """Write the files of QUANTITY_NAMES. The precursors are written one run at a time."""
        write_tsv(map(rounded, self._experiment.precursor_tables()), staging / "precursor_quantities.tsv")
        for name in ("peptide_quantities", "site_quantities", "protein_quantities"):
            write_tsv(rounded(getattr(self, name)), staging / f"{name}.tsv")
        write_csv(msstats_tables(self._experiment), staging / "msstats.csv")
        write_settings(staging / "quantify.toml", "quantify", self.settings)
