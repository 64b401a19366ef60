"""The results of de novo sequencing."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.results.columns import rounded
from gpusearch.results.folder import writing
from gpusearch.results.mztab import write_mztab
from gpusearch.results.settings_file import write_settings
from gpusearch.results.tables import write_tsv
from gpusearch.spectra.stored import StoredSpectra

SEQUENCED = "sequenced"
# The columns of a PSM, with the values that they have for a spectrum with no peptide.
PSM_COLUMNS = {
    "rank": 1,
    "peptide": "",
    "proforma": "",
    "score": np.nan,
    "residue_confidence": "",
    "mean_confidence": np.nan,
    "peptide_mass": np.nan,
}


@dataclass(frozen=True, eq=False, repr=False)
class DenovoResults:
    """What `denovo` returns.

    Attributes:
        peptides: The table of denovo.tsv. Every spectrum has a row of rank 1, even if it has no peptide.
        settings: The settings that were used, as settings.toml holds them.
        notes: Lines of the summary that name the chosen settings and the back end.
    """

    peptides: pd.DataFrame
    settings: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(
        cls,
        spectra: StoredSpectra,
        psms: pd.DataFrame,
        status: Array,
        settings: dict[str, Any],
        notes: list[str],
    ) -> "DenovoResults":
        """Build the results from the PSMs of a job.

        Args:
            spectra: All the spectra that were read.
            psms: A table of `row` (in `spectra`), `charge` and the PSM_COLUMNS.
            status: For each spectrum, the status to report if it has no PSM.
            settings: The settings that were used.
            notes: Lines to add to the summary.

        Returns:
            The results, in the order of the spectra.
        """
        without_psm = np.setdiff1d(np.arange(len(spectra)), psms["row"])
        charge = np.array(
            [listed[0] if len(listed) == 1 else 0 for listed in spectra.charges[without_psm]], np.int64
        )
        unsequenced = pd.DataFrame(
            {"row": without_psm, "charge": charge, **PSM_COLUMNS, "status": status[without_psm]}
        )
        parts = [part for part in (psms.assign(status=SEQUENCED), unsequenced) if len(part)]
        table = pd.concat(parts).sort_values(["row", "rank"], ignore_index=True)
        rows = table.pop("row").to_numpy()
        before = {name: getattr(spectra, name)[rows] for name in ("file", "spectrum_index", "spectrum_id")}
        after = {name: getattr(spectra, name)[rows] for name in ("precursor_mz", "retention_time")}
        about = pd.DataFrame(before | {"charge": table.pop("charge")} | after)
        return cls(rounded(pd.concat([about, table], axis=1)), settings, notes)

    def __repr__(self) -> str:
        return f"<DenovoResults: {self.summary().splitlines()[0]}>"

    def summary(self) -> str:
        """Return a few lines that count the sequenced spectra, and say why the others have no peptide."""
        best = self.peptides[self.peptides["rank"] == 1]
        counts = best["status"].value_counts()
        confident = int((best["mean_confidence"] >= 0.8).sum())
        return "\n".join(
            [
                f"{counts.get(SEQUENCED, 0):,} of {len(best):,} spectra sequenced, "
                f"{confident:,} with a mean confidence of 0.8 or more",
                *(
                    f"No peptide for {count:,}: {status}"
                    for status, count in counts.items()
                    if status != SEQUENCED
                ),
                *self.notes,
            ]
        )

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write denovo.tsv, denovo.mzTab and settings.toml.

        Args:
            folder: The output folder, which is created if need be.
            overwrite: Whether to replace results that the folder already holds.
        """
        with writing(folder, overwrite) as staging:
            write_tsv(self.peptides, staging / "denovo.tsv")
            write_mztab(self.peptides, staging / "denovo.mzTab", self.settings)
            write_settings(staging / "settings.toml", "denovo", self.settings)
