"""The tables of quantities: of precursors by run, and of peptidoforms and protein groups by sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.quantification.design import Design
from gpusearch.quantification.identifications import DESCRIPTION, REPORTER_PREFIX, Identifications
from gpusearch.quantification.labels import Ms1Labels
from gpusearch.quantification.measured import MeasuredRun, Measurements
from gpusearch.quantification.samples import SampleIntensities
from gpusearch.results.runs import with_outliers

_OF_PEAKS = ("peak_start", "peak_end", "peak_width", "transfer_q_value")


@dataclass(frozen=True, eq=False)
class QuantifiedExperiment:
    design: Design
    labels: Ms1Labels
    identifications: Identifications
    measured: Measurements
    intensities: SampleIntensities
    proteins: pd.DataFrame  # the search's protein groups

    @cached_property
    def group_of(self) -> Array:
        """Each peptidoform's row in `proteins`, or -1 unless exactly one of the groups holds it."""
        row_of = {leader: row for row, leader in enumerate(self.proteins["protein"].tolist())}
        holders, lists = pd.factorize(self.identifications.peptidoforms["proteins"])
        groups = ({row_of[name] for name in text.split(";") if name in row_of} for text in lists.tolist())
        return np.array([rows.pop() if len(rows) == 1 else -1 for rows in groups], np.int64)[holders]

    @cached_property
    def described(self) -> pd.DataFrame:
        """The columns that describe each peptidoform."""
        peptidoforms, named_as = self.identifications.peptidoforms, self.measured.named_as
        renamed = np.flatnonzero(named_as != np.arange(len(named_as)))
        others = peptidoforms["proforma"].iloc[renamed].groupby(named_as[renamed]).agg(";".join)
        leaders = np.append(self.proteins["protein"].to_numpy(object), "")
        return peptidoforms.filter(DESCRIPTION).assign(
            protein=pd.array(leaders[self.group_of], str),
            contaminant=peptidoforms["contaminant"].astype(bool),
            other_proformas=others.reindex(peptidoforms.index, fill_value="").astype(str),
        )

    def precursor_tables(self) -> Iterator[pd.DataFrame]:
        """Yield the rows of each run in turn."""
        return (self._precursor_table(number, run) for number, run in enumerate(self.measured.runs))

    def _precursor_table(self, number: int, run: MeasuredRun) -> pd.DataFrame:
        own, channels = run.precursors, self.measured.channels
        described = self.described.iloc[own.peptidoform].reset_index(drop=True)
        columns = {
            "file": pd.Series(self.design.runs[number].file, described.index, str),
            "proforma": pd.array(self.identifications.proformas[own.peptidoform, own.channel], str),
            "charge": own.charge.astype(np.int64),
            "precursor_mz": self.identifications.mz(own.peptidoform, own.channel, own.charge),
            "proteins": described["proteins"],
            **{
                name: getattr(own, name) for name in ("retention_time", "intensity", "transferred", "spectra")
            },
        }
        if self.design.is_isobaric:
            reporters = np.where(run.reporters > 0, run.reporters, np.nan)
            columns["purity"] = own.purity
            columns |= {REPORTER_PREFIX + name: reporters[:, at] for at, name in enumerate(channels)}
        else:
            samples = np.array([*(assay.sample for assay in self.design.assays), ""], object)
            columns["sample"] = pd.array(samples[self.measured.assay_of[number, own.channel]], str)
            if len(channels) > 1:
                columns["channel"] = pd.array(np.array(channels, object)[own.channel], str)
            columns |= {name: getattr(own, name) for name in _OF_PEAKS}
        return pd.DataFrame(columns | {name: described[name] for name in described if name not in columns})

    def peptide_table(self) -> pd.DataFrame:
        rows = np.unique(self.measured.named_as)
        return self.with_samples(self.described.iloc[rows], rows, np.arange(len(rows)))

    def protein_table(self) -> pd.DataFrame:
        unique = np.flatnonzero(self.group_of >= 0)
        described = self.proteins.filter(
            ["protein", "proteins", "description", "contaminant", "q_value", "accepted"]
        )
        return self.with_samples(described, unique, self.group_of[unique])

    def with_samples(self, described: pd.DataFrame, peptidoform: Array, row: Array) -> pd.DataFrame:
        """Add `precursors` and a column for each sample. Each `peptidoform[i]` counts for `row[i]`."""
        intensities, counts = self.intensities.rolled_up(peptidoform, row, len(described))
        described = described.reset_index(drop=True).assign(precursors=counts)
        names = [f"{name} (sample)" if name in described else name for name in self.intensities.samples]
        return pd.concat([described, pd.DataFrame(intensities.astype(np.float32), columns=names)], axis=1)

    def run_table(self, searched: pd.DataFrame) -> pd.DataFrame:
        """Add the figures of quantification to the search's table of runs."""
        figures = pd.DataFrame(
            map(_run_figures, self.measured.runs), [run.file for run in self.design.runs]
        ).reindex(searched["file"]).reset_index(drop=True)  # fmt: skip
        figures["peak_width"] = figures["peak_width"].fillna(searched["peak_width"])
        figures = figures.astype({"quantified_precursors": "Int64", "transferred_precursors": "Int64"})
        return with_outliers(searched.assign(**dict(figures.items())))


def _run_figures(run: MeasuredRun) -> dict[str, float]:
    own = pd.DataFrame(run.precursors.columns()).dropna(subset="intensity")
    widths = own["peak_width"][
        (own["intensity"] >= own["intensity"].median()) & (own["spectra"] > 0)
    ].dropna()
    return {
        "peak_width": float(widths.median()),
        "quantified_precursors": len(own),
        "transferred_precursors": int(own["transferred"].sum()),
        "median_intensity": float(own["intensity"].median()),
    }
