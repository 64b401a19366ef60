"""The tables that say which modifications a sample has, and where."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import passes_fdr
from gpusearch.confidence.localisation import modified_error_probabilities
from gpusearch.psms.site_probabilities import mass_label
from gpusearch.results.candidate_sites import PSM_COLUMNS, list_modifications
from gpusearch.results.modification_table import modification_table
from gpusearch.results.result_table import ResultTable
from gpusearch.results.rollup import spectrum_counts
from gpusearch.results.site_table import ProteinSequences, place_in_proteins, site_table

_COLUMNS = (
    *PSM_COLUMNS,
    *("file", "spectrum_index", "retention_time", "proforma", "proteins", "gene", "contaminant"),
    *("score", "error_probability", "previous_residue", "next_residue"),
)
_OF_THE_BEST_PSM = ["proforma", "site_probabilities", "proteins", "start", "tier", "score", "retention_time"]


def same_mass_da(precursor_tol: Tolerance, fragment_tol: Tolerance) -> float:
    """Return how far apart two measurements of one mass shift may lie, given the search's tolerances."""
    return float(min(precursor_tol.da_at(1000.0), fragment_tol.da_at(1000.0))) / 2


@dataclass(frozen=True, eq=False)
class ModifiedPeptides:
    """Holds in memory only the accepted PSMs of the peptides that have a modified or changed form."""

    table: ResultTable
    files: list[str]
    same_mass_da: float

    def sites(
        self, proteins: pd.DataFrame, sequences: ProteinSequences, fdr: float, decoys_per_target: int
    ) -> pd.DataFrame:
        """`fdr` is the rate at which the PSMs were accepted, and serves as the FLR too."""
        found = self._modifications.assign(
            error_probability=self._error_probabilities(fdr, decoys_per_target)
        )
        return site_table(
            place_in_proteins(found, self._psms, proteins), self._psms, self.files, sequences, fdr
        )

    def modifications(self) -> pd.DataFrame:
        return modification_table(self._modifications, self._psms, self.files)

    def peptidoforms(self) -> pd.DataFrame:
        """Return a row for each peptide with each set of reported sites, the unmodified one included."""
        forms, parts = self._forms(), []
        for chunk in self.table.chunks(["peptide", "score", "file"], self.table.accepted):
            key = chunk["peptide"].str.replace("I", "L") + " " + forms.reindex(chunk.index, fill_value="")
            identity = pd.util.hash_pandas_object(key, index=False).to_numpy()
            parts.append((identity, chunk["score"].to_numpy(np.float64), chunk["file"].astype("category")))
        identity, score, file = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(-score, kind="stable")
        distinct, first = np.unique(identity[order], return_index=True)
        rows = np.sort(order[first])
        best = self.table.frame(["peptide", *_OF_THE_BEST_PSM], self.table.accepted[rows])
        best.insert(1, "modifications", forms.reindex(self.table.accepted[rows], fill_value="").array)
        counts = spectrum_counts(np.searchsorted(distinct, identity), file, len(distinct), self.files)
        counts = counts.iloc[np.searchsorted(distinct, identity[rows])].reset_index(drop=True)
        return pd.concat([best, counts], axis=1).sort_values(["peptide", "modifications"], ignore_index=True)

    @cached_property
    def _rows(self) -> Array:
        table, changed = self.table, set()
        for chunk in table.chunks(["peptide", "db_peptide", "site_probabilities"], table.accepted):
            differs = (chunk["site_probabilities"] != "") | (chunk["peptide"] != chunk["db_peptide"])
            changed.update(chunk["db_peptide"][differs])
        chunks = table.chunks(["db_peptide"], table.accepted)
        return np.concatenate([chunk.index[chunk["db_peptide"].isin(changed)] for chunk in chunks])

    @cached_property
    def _psms(self) -> pd.DataFrame:
        return self.table.frame(_COLUMNS, self._rows)

    @cached_property
    def _modifications(self) -> pd.DataFrame:
        return list_modifications(self._psms, self.same_mass_da)

    def _error_probabilities(self, fdr: float, decoys_per_target: int) -> Array:
        """Return for each row of the modifications the chance that its PSM is false."""
        every = self.table.frame(["is_decoy", "q_value"])
        passing = np.flatnonzero(every["is_decoy"] & passes_fdr(every["q_value"], fdr))
        decoys = list_modifications(self.table.frame(PSM_COLUMNS, passing), self.same_mass_da)
        false_counts = decoys.groupby("modification")["psm"].nunique() / decoys_per_target
        of_psm = self._psms["error_probability"].fillna(0.0).to_numpy(np.float64)
        found = np.zeros(len(self._modifications))
        for name, rows in self._modifications.groupby("modification").indices.items():
            psms, psm = np.unique(self._modifications["psm"].to_numpy()[rows], return_inverse=True)
            found[rows] = modified_error_probabilities(of_psm[psms], false_counts.get(name, 0.0))[psm]
        return found

    def _forms(self) -> pd.Series:
        """Return text such as `S5(Phospho);M7(Oxidation)` for each modified row of the results."""
        reported = self._modifications[self._modifications["is_reported"]]
        forms: dict[int, list[str]] = {}
        for row, site in zip(self._rows[reported["psm"]].tolist(), reported.itertuples(), strict=True):
            place = site.terminus or f"{site.residue}{site.peptide_position}"
            forms.setdefault(row, []).append(f"{place}({site.modification or mass_label(site.mass)})")
        return pd.Series([";".join(sites) for sites in forms.values()], np.array(list(forms), np.int64), str)
