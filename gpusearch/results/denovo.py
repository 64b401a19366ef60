"""The results of de novo sequencing."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.results.columns import rounded
from gpusearch.results.folder import writing
from gpusearch.results.mztab import write_mztab
from gpusearch.results.settings_file import write_settings
from gpusearch.results.tables import write_tsv
from gpusearch.spectra.stored import StoredSpectra

SEQUENCED = "sequenced"
# What a row holds where a spectrum has no answer.
ANSWER_COLUMNS = {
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
    peptides: pd.DataFrame  # denovo.tsv: every spectrum has a row of rank 1
    settings: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(
        cls,
        spectra: StoredSpectra,
        answers: pd.DataFrame,
        status: Any,
        settings: dict[str, Any],
        notes: list[str],
    ) -> "DenovoResults":
        """`answers` has row, charge and the ANSWER_COLUMNS; `status` says why a spectrum has none."""
        silent = np.setdiff1d(np.arange(len(spectra)), answers["row"])
        charge = np.array(
            [listed[0] if len(listed) == 1 else 0 for listed in spectra.charges[silent]], np.int64
        )
        unanswered = pd.DataFrame(
            {"row": silent, "charge": charge, **ANSWER_COLUMNS, "status": status[silent]}
        )
        parts = [part for part in (answers.assign(status=SEQUENCED), unanswered) if len(part)]
        table = pd.concat(parts).sort_values(["row", "rank"], ignore_index=True)
        rows = table.pop("row").to_numpy()
        before = {name: getattr(spectra, name)[rows] for name in ("file", "spectrum_index", "spectrum_id")}
        after = {name: getattr(spectra, name)[rows] for name in ("precursor_mz", "retention_time")}
        about = pd.DataFrame(before | {"charge": table.pop("charge")} | after)
        return cls(rounded(pd.concat([about, table], axis=1)), settings, notes)

    def __repr__(self) -> str:
        return f"<DenovoResults: {self.summary().splitlines()[0]}>"

    def summary(self) -> str:
        best = self.peptides[self.peptides["rank"] == 1]
        counts = best["status"].value_counts()
        sure = int((best["mean_confidence"] >= 0.8).sum())
        return "\n".join(
            [
                f"{counts.get(SEQUENCED, 0):,} of {len(best):,} spectra sequenced, "
                f"{sure:,} with a mean confidence of 0.8 or more",
                *(
                    f"No answer for {count:,}: {status}"
                    for status, count in counts.items()
                    if status != SEQUENCED
                ),
                *self.notes,
            ]
        )

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """denovo.tsv, denovo.mzTab and settings.toml."""
        with writing(folder, overwrite) as staging:
            write_tsv(self.peptides, staging / "denovo.tsv")
            write_mztab(self.peptides, staging / "denovo.mzTab", self.settings)
            write_settings(staging / "settings.toml", "denovo", self.settings)
