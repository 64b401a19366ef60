"""The accepted PSMs of an experiment, reduced to what quantification needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import PROTON
from gpusearch.compiled import Array
from gpusearch.psms.columns import ColumnTable, column
from gpusearch.quantification.labels import Ms1Labels

REPORTER_PREFIX = "reporter_"
# The columns of a peptidoform's best PSM that the tables of quantities repeat, where the search has them.
DESCRIPTION = ("peptide", "proforma", "db_peptide", "proteins", "gene", "tier", "changes", "variants")
DESCRIPTION_FOR_STEPS = ("start", "contaminant", "peptide_mass", "mass_shift", "score", "site_probabilities")
PSM_COLUMNS = (
    *("file", "spectrum_index", "charge", "retention_time", "precursor_error_ppm", "rank"),
    *DESCRIPTION,
    *DESCRIPTION_FOR_STEPS,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class AcceptedPsms(ColumnTable):
    run: Array = column(np.int32, "The index of the PSM's run in the design.")
    spectrum_index: Array = column(np.int32, "The spectrum's position among the MS2 spectra of its file.")
    peptidoform: Array = column(np.int32, "Its row in `Identifications.peptidoforms`.")
    channel: Array = column(np.int8, "Its SILAC or dimethyl channel, or 0.")
    charge: Array = column(np.int8, "The precursor's charge.")
    time_s: Array = column(np.float32, "The spectrum's retention time.")
    error_ppm: Array = column(np.float32, "The precursor's mass error, or NaN.")
    is_first: Array = column(np.bool_, "Whether it is its spectrum's best accepted peptide.")


@dataclass(frozen=True, eq=False)
class Identifications:
    """The channels of a SILAC or dimethyl peptide count as one peptidoform, named by the light one."""

    peptidoforms: pd.DataFrame  # sorted by `proforma`, with the DESCRIPTION columns of the best PSM
    proformas: Array  # object [peptidoform, channel]
    mass_da: Array  # [peptidoform, channel]
    psms: AcceptedPsms  # sorted by run
    reporters: Array  # float32 [PSM, reporter channel], as the search read them
    unassigned_count: int  # of the PSMs that were left out because they belong to no one channel

    @classmethod
    def of(
        cls, chunks: Iterable[pd.DataFrame], files: Sequence[str], labels: Ms1Labels, reporters: Sequence[str]
    ) -> "Identifications":
        """Gather the PSMs of these files from the parts of the tables of PSMs, of which there must be one."""
        numbers: dict[str, int] = {}
        parts, intensities, best = [], [], pd.DataFrame()
        for chunk in chunks:
            chunk = chunk[chunk["file"].isin(files)]
            parts.append(_numbered(chunk, files, numbers))
            intensities.append(chunk[[REPORTER_PREFIX + name for name in reporters]].to_numpy(np.float32))
            described = chunk.filter([*DESCRIPTION, *DESCRIPTION_FOR_STEPS])
            if len(described) or not len(best):  # the columns of an empty table may have any type
                best = _best_of_each(pd.concat([best, described]) if len(best) else described)

        labelled = list(map(labels.of_peptide, best["proforma"].tolist(), best["mass_shift"].tolist()))
        assigned = [one for one in labelled if one]
        best = best[np.array([bool(one) for one in labelled], bool)].reset_index(drop=True)
        shape = len(assigned), len(labels.channels)
        proformas = np.array([one.proformas for one in assigned], object).reshape(shape)
        shifts_da = np.array([one.shifts_da for one in assigned]).reshape(shape)
        channel = np.array([one.channel for one in assigned], np.int8)
        mass_da = (
            shifts_da
            + (best["peptide_mass"].to_numpy(np.float64) - shifts_da[np.arange(len(best)), channel])[:, None]
        )
        light = _best_of_each(best.assign(proforma=pd.array(proformas[:, 0], str)))

        psms = AcceptedPsms.concatenate(parts)
        row = pd.Index(best["proforma"]).get_indexer(list(numbers))[psms.peptidoform]
        kept = np.flatnonzero(row >= 0)
        kept = kept[np.argsort(psms.run[kept], kind="stable")]
        light_row = pd.Index(light["proforma"]).get_indexer(proformas[:, 0])
        return cls(
            light.reset_index(drop=True),
            proformas[light.index],
            mass_da[light.index],
            replace(psms.take(kept), peptidoform=light_row[row[kept]], channel=channel[row[kept]]),
            np.concatenate(intensities)[kept],
            len(psms) - len(kept),
        )

    def rows_of_run(self, run: int) -> Array:
        return np.arange(*np.searchsorted(self.psms.run, np.array([run, run + 1], np.int32)))

    def mz(self, peptidoform: Array, channel: Array | int, charge: Array) -> Array:
        return np.asarray(self.mass_da[peptidoform, channel] / charge + PROTON)

    @cached_property
    def spectrum_counts(self) -> Array:
        return np.bincount(self.psms.peptidoform, minlength=len(self.peptidoforms))


def _numbered(chunk: pd.DataFrame, files: Sequence[str], numbers: dict[str, int]) -> AcceptedPsms:
    """Number the peptidoforms as they come, and add the new ones to `numbers`."""
    own, proformas = pd.factorize(chunk["proforma"])
    number = np.array([numbers.setdefault(text, len(numbers)) for text in proformas.tolist()], np.int32)
    return AcceptedPsms.of(
        run=pd.Index(files).get_indexer(chunk["file"]),
        spectrum_index=chunk["spectrum_index"].to_numpy(np.int32),
        peptidoform=number[own],
        channel=0,
        charge=chunk["charge"].to_numpy(np.int8),
        time_s=chunk["retention_time"].to_numpy(np.float32),
        error_ppm=chunk["precursor_error_ppm"].to_numpy(np.float32),
        is_first=chunk["rank"].to_numpy() == 1,
    )


def _best_of_each(described: pd.DataFrame) -> pd.DataFrame:
    """A match to the database as it is describes a peptide better than a reconstruction that equals it."""
    ranked = described.assign(is_changed=described["tier"] != "exact").sort_values(
        ["proforma", "is_changed", "score", "proteins"], ascending=[True, True, False, True]
    )
    return ranked.drop_duplicates("proforma").drop(columns="is_changed")
