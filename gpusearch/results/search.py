"""What a search gives."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import DecoyCounts
from gpusearch.errors import InputError
from gpusearch.results import rollup
from gpusearch.results.columns import NOT_IN_PSMS, VARIANT_COLUMNS, rounded
from gpusearch.results.finished_search import FinishedSearch, Peaks, tolerance_in
from gpusearch.results.folder import writing
from gpusearch.results.formats import FILE_NAMES, check_formats
from gpusearch.results.modified_peptides import ModifiedPeptides, same_mass_da
from gpusearch.results.proteome import SampleProtein, change_table, sample_proteins, write_proteome
from gpusearch.results.result_table import ResultTable
from gpusearch.results.runs import RUN_PSM_COLUMNS, outlier_notes, run_table
from gpusearch.results.settings_file import plain_settings, write_settings
from gpusearch.results.site_table import ProteinSequences
from gpusearch.results.summary import summary_text
from gpusearch.results.tables import write_parquet, write_tsv

if TYPE_CHECKING:
    from gpusearch.results.quantities import QuantityResults
    from gpusearch.results.search_tables import SearchTables

_ROLLED_UP = ("peptides", "proteins", "peptidoforms", "sites", "modifications", "protein_changes")


class SearchResults:
    """The tables of a search, as pandas DataFrames; docs/output.md describes their columns.

    The results lie in a temporary file, and a table is loaded into memory when it is first used. `write` does
    not load the tables of PSMs and spectra.

    Args:
        spectra: One row for each spectrum, with its best PSM.
        settings: The settings that the search used.
        peaks: A function that returns the m/z and the intensities of the spectrum in a row of `spectra`.
        protein_info: The description and length of each protein, by its name.
        notes: Lines for the summary and the report.
        backend: What the search ran on.
        tier_decoys: The number of decoys for each target.
        extra_files: For each further file that `write` makes, a function that is called with its path.
        variants: The variants and junctions that accepted peptides show, if the search looked for any.
        protein_sequences: A function that returns a protein's sequence, or an empty text, given its name.
        peak_widths: The width of the chromatographic peaks of each file, or NaN. A file without spectra is
            known only from here.
    """

    def __init__(
        self,
        spectra: pd.DataFrame | ResultTable,
        settings: dict[str, Any],
        peaks: Peaks | None = None,
        protein_info: rollup.ProteinInfo | None = None,
        notes: Iterable[str] = (),
        backend: str = "cpu",
        tier_decoys: int | DecoyCounts | None = None,
        extra_files: dict[str, Callable[[Path], None]] | None = None,
        variants: pd.DataFrame | None = None,
        protein_sequences: ProteinSequences | None = None,
        peak_widths: Mapping[str, float] | None = None,
    ) -> None:
        self.settings = settings
        self.notes = list(notes)
        self.backend = backend
        self.extra_files = dict(extra_files or {})
        self._table = spectra if isinstance(spectra, ResultTable) else ResultTable.of_frame(spectra)
        self._psm_columns = [name for name in self._table.columns if name not in NOT_IN_PSMS]
        self._variants = variants
        self._protein_sequences = protein_sequences or _no_sequence
        self._peak_widths = dict(peak_widths or {})
        self._quantities: QuantityResults | None = None
        self._peaks = peaks or _no_peaks
        self._protein_info = {} if protein_info is None else protein_info
        self._decoys = DecoyCounts.of(tier_decoys or settings.get("decoys") or 1)
        self._fdr = float(settings.get("fdr", 0.01))

    @cached_property
    def spectra(self) -> pd.DataFrame:
        """Every MS2 spectrum, with its best PSM or the reason that it has none."""
        return pa.concat_tables(self._table.spectrum_blocks()).to_pandas(use_threads=False)

    @cached_property
    def psms(self) -> pd.DataFrame:
        """The best accepted peptide of each spectrum that has one, in the order of the input."""
        return self._table.frame(self._psm_columns, self._accepted["psms"])

    @cached_property
    def coisolated_psms(self) -> pd.DataFrame:
        """The further accepted peptides of those spectra, with the same columns and a `rank` from 2."""
        return self._table.frame(self._psm_columns, self._accepted["coisolated_psms"])

    @cached_property
    def peptides(self) -> pd.DataFrame:
        """The peptides of the accepted PSMs, each with a q-value of its own."""
        return rollup.peptide_table(self._passing, self._decoys, self._fdr)

    @cached_property
    def proteins(self) -> pd.DataFrame:
        """The fewest protein groups that explain the accepted PSMs, each with a q-value of its own."""
        return rollup.protein_table(self._passing, self._decoys.usual, self._fdr, self._protein_info)

    @cached_property
    def variants(self) -> pd.DataFrame:
        """The variants and splice junctions that accepted peptides show, with the best first."""
        if self._variants is None:
            return pd.DataFrame(columns=list(VARIANT_COLUMNS)).astype(VARIANT_COLUMNS)
        return self._variants

    @cached_property
    def peptidoforms(self) -> pd.DataFrame:
        """The forms of the peptides: a row for each set of modifications and sites that PSMs report."""
        return self._modified.peptidoforms()

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The modified positions of the leading proteins, each with a probability and a q-value."""
        return self._modified.sites(self.proteins, self._protein_sequences, self._fdr, self._decoys.usual)

    @cached_property
    def modifications(self) -> pd.DataFrame:
        """The variable modifications and the mass shifts of all tiers, with the commonest first."""
        return self._modified.modifications()

    @property
    def runs(self) -> pd.DataFrame:
        """The quality figures of each run."""
        return self._quantities.runs if self._quantities else self._searched_runs

    @property
    def precursor_quantities(self) -> pd.DataFrame:
        """The intensity of each precursor in each run; empty without `quantify`."""
        return self._quantities.precursor_quantities if self._quantities else pd.DataFrame()

    @property
    def peptide_quantities(self) -> pd.DataFrame:
        """The normalised intensity of each peptidoform in each sample; empty without `quantify`."""
        return self._quantities.peptide_quantities if self._quantities else pd.DataFrame()

    @property
    def site_quantities(self) -> pd.DataFrame:
        """The normalised intensity of each modified site in each sample; empty without `quantify`."""
        return self._quantities.site_quantities if self._quantities else pd.DataFrame()

    @property
    def protein_quantities(self) -> pd.DataFrame:
        """The normalised intensity of each protein group in each sample; empty without `quantify`."""
        return self._quantities.protein_quantities if self._quantities else pd.DataFrame()

    @cached_property
    def proteome(self) -> dict[str, str]:
        """The sequence of each accepted leading protein, with the changes that its peptides support."""
        return {protein.name: protein.sequence for protein in self._sample_proteins}

    @cached_property
    def protein_changes(self) -> pd.DataFrame:
        """The substitutions, insertions and deletions that their peptides show, with their support."""
        return change_table(self._sample_proteins)

    def summary(self) -> str:
        """Return what was found, what became of every other spectrum, and which settings were chosen."""
        last = [self._quantities.summary()] if self._quantities else outlier_notes(self.runs)
        return "\n".join([summary_text(self._finished()), *last])

    def plot(self, row: Any, ax: Any = None) -> Any:
        """Draw the annotated spectrum of a PSM. This needs the extra `plot`.

        Args:
            row: A position in `psms`, or a row of `psms`, `coisolated_psms` or `spectra`.
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib axes.
        """
        from gpusearch.results.plot import plot_match

        return plot_match(self._finished(), self._position(row), ax)

    def write(
        self, folder: str | os.PathLike[str], overwrite: bool = False, formats: str | Iterable[str] = ()
    ) -> None:
        """Write the tables, the report and the settings: all of the files, or none.

        Args:
            folder: The output folder, which is made if it does not exist.
            overwrite: Whether to replace the results of an earlier job in that folder.
            formats: Further formats to write: `mzid`, `mztab`, `pepxml`, `pin` or `library`, or `all`.
        """
        from gpusearch.results.report import write_report

        formats = check_formats(formats)
        # A table that the caller has loaded may have been edited since, and is written as it is now.
        loaded, table = vars(self), self._table
        with writing(folder, overwrite) as staging:
            search = self._finished()
            for name, rows in self._accepted.items():
                psms = [loaded[name]] if name in loaded else table.chunks(self._psm_columns, rows)
                write_tsv(map(rounded, psms), staging / f"{name}.tsv")
            for name in [*_ROLLED_UP, *["variants"] * (self._variants is not None)]:
                write_tsv(rounded(getattr(self, name)), staging / f"{name}.tsv")
            write_tsv(self.runs, staging / "runs.tsv")
            if self._quantities:
                self._quantities._write_files(staging)
            write_parquet(
                self.spectra if "spectra" in loaded else table.spectrum_blocks(), staging / "spectra.parquet"
            )
            write_proteome(self._sample_proteins, staging / "proteome.fasta")
            write_settings(staging / "settings.toml", "search", self.settings)
            write_report(search, staging / "report.html")
            for name in formats:
                import_module(f"gpusearch.results.{name}").write(search, staging / FILE_NAMES[name])
            for name, write_file in self.extra_files.items():
                write_file(staging / name)

    def __repr__(self) -> str:
        accepted, spectra = len(self._accepted["psms"]), self._table.spectrum_count
        return f"<SearchResults: {accepted:,} of {spectra:,} spectra accepted>"

    @cached_property
    def _accepted(self) -> dict[str, Array]:
        """The rows of each table of PSMs."""
        accepted = self._table.accepted
        is_first = self._table.is_first[accepted]
        return {"psms": accepted[is_first], "coisolated_psms": accepted[~is_first]}

    @property
    def _files(self) -> list[str]:
        return self._table.first_spectra["file"].tolist()

    @cached_property
    def _passing(self) -> rollup.PassingPsms:
        return rollup.PassingPsms.of(self._table, self._files, self._fdr)

    @cached_property
    def _modified(self) -> ModifiedPeptides:
        settings = plain_settings(self.settings)
        tolerances = (tolerance_in(settings, name) for name in ("precursor_tol", "fragment_tol"))
        return ModifiedPeptides(self._table, self._files, same_mass_da(*tolerances))

    @cached_property
    def _searched_runs(self) -> pd.DataFrame:
        counts = dict.fromkeys([*self._peak_widths, *self._files], 0)
        for chunk in self._table.chunks(["file"], np.flatnonzero(self._table.is_first)):
            for file, count in chunk["file"].value_counts().items():
                counts[file] += count
        psms = self._table.chunks(RUN_PSM_COLUMNS, self._table.accepted)
        return run_table(counts, psms, self.peptides, self.proteins, self._peak_widths)

    def _tables(self) -> "SearchTables":
        from gpusearch.results.search_tables import SearchTables

        table = self._table
        return SearchTables(
            self.settings,
            self._psm_columns,
            lambda columns: map(rounded, table.chunks(list(columns), table.accepted)),
            rounded(self.proteins),
            rounded(self.sites),
            self._searched_runs,
        )

    @cached_property
    def _sample_proteins(self) -> list[SampleProtein]:
        return sample_proteins(self._table, self.proteins, self._protein_sequences)

    def _finished(self) -> FinishedSearch:
        return FinishedSearch(
            table=self._table,
            peptides=self.peptides,
            proteins=self.proteins,
            protein_changes=self.protein_changes,
            sites=self.sites,
            modification_counts=self.modifications,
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
        accepted = self._accepted["psms"]
        if isinstance(row, int | np.integer):
            if not -len(accepted) <= row < len(accepted):
                raise InputError(f"row {row}: there are {len(accepted)} accepted matches")
            return int(accepted[row])
        if isinstance(row, pd.DataFrame) and len(row) == 1:
            row = row.iloc[0]
        fields = row._asdict() if hasattr(row, "_asdict") else row
        if isinstance(fields, dict | pd.Series) and "file" in fields and "spectrum_index" in fields:
            keys = self._table.frame(["file", "spectrum_index", "rank"])
            keys = keys[keys["rank"] == fields.get("rank", 1)]
            found = np.flatnonzero(
                keys["file"].eq(fields["file"]) & keys["spectrum_index"].eq(fields["spectrum_index"])
            )
            if len(found):
                return int(keys.index[found[0]])
        raise InputError("row: give a position in psms, or a row of psms, coisolated_psms or spectra")


def _no_peaks(_: int) -> tuple[Array, Array]:
    return np.zeros(0), np.zeros(0)


def _no_sequence(_: str) -> str:
    return ""
