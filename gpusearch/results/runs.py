"""runs.tsv: the quality figures of each run, from which a failed injection stands out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gpusearch.quantification.alignment import SD_PER_MAD
from gpusearch.quantification.run_names import short_names

RUN_PSM_COLUMNS = (
    *("file", "rank", "charge", "precursor_error_ppm", "fragment_error_ppm"),
    *("missed_cleavages", "contaminant"),
)
_DECIMALS = 4
_HIGHEST_CHARGE = 4  # its column counts the higher ones too
_FEW_PSMS_SHARE, _WIDE_PEAKS_FACTOR, _MASS_OFFSET_PPM, _MANY_CONTAMINANTS = 0.3, 2.5, 5.0, 0.25


def run_table(
    spectrum_counts: Mapping[str, int],
    psm_chunks: Iterable[pd.DataFrame],
    peptides: pd.DataFrame,
    proteins: pd.DataFrame,
    peak_widths_s: Mapping[str, float],
) -> pd.DataFrame:
    """Return a row for each file of `spectrum_counts`. The chunks hold RUN_PSM_COLUMNS of accepted PSMs."""
    files = list(spectrum_counts)
    numbered = (chunk.assign(file=pd.Index(files).get_indexer(chunk["file"])) for chunk in psm_chunks)
    psms = pd.concat([chunk.astype(np.float32) for chunk in numbered], ignore_index=True)
    run = pd.Categorical.from_codes(psms["file"].astype(int), range(len(files)))

    def each_run(values: pd.Series) -> "pd.api.typing.SeriesGroupBy":
        return values.astype(np.float64).groupby(run, observed=False)

    def identified(table: pd.DataFrame) -> list[int]:
        return [int(np.count_nonzero(table.get(f"spectra:{file}", 0))) for file in files]

    spectra, first = pd.Series(spectrum_counts.values()), each_run(psms["rank"] == 1).sum().to_numpy(np.int64)
    columns = {
        "file": pd.Series(files, dtype=str),
        "run": pd.Series(short_names(files), dtype=str),
        "spectra": spectra,
        "psms": first,
        "identified_share": first / spectra.where(spectra > 0),
        "coisolated_psms": each_run(psms["rank"] > 1).sum().to_numpy(np.int64),
        "peptides": identified(peptides),
        "proteins": identified(proteins),
    }
    for name in ("precursor_error", "fragment_error"):
        errors = psms[f"{name}_ppm"].astype(np.float64)
        apart = (errors - each_run(errors).transform("median")).abs()
        columns[f"{name}_ppm"] = each_run(errors).median().to_numpy()
        columns[f"{name}_sd_ppm"] = SD_PER_MAD * each_run(apart).median().to_numpy()
    charge = psms["charge"].clip(upper=_HIGHEST_CHARGE)
    shares = {f"charge_{z}_share": charge == z for z in range(1, _HIGHEST_CHARGE + 1)}
    shares |= {
        "missed_cleavage_share": psms["missed_cleavages"] > 0,
        "contaminant_share": psms["contaminant"],
    }
    columns |= {name: each_run(values).mean().to_numpy() for name, values in shares.items()}
    columns["peak_width"] = [peak_widths_s.get(file, np.nan) for file in files]
    return with_outliers(pd.DataFrame(columns))


def with_outliers(runs: pd.DataFrame) -> pd.DataFrame:
    """Round the figures, and add the column that says in what a run differs from the median of the others."""
    offset_ppm = runs["precursor_error_ppm"].abs()
    signs = {
        "few PSMs": runs["psms"] < _FEW_PSMS_SHARE * _median_of_others(runs["psms"]),
        "wide peaks": runs["peak_width"] > _WIDE_PEAKS_FACTOR * _median_of_others(runs["peak_width"]),
        "mass offset": offset_ppm
        > _median_of_others(offset_ppm) + np.fmax(_MASS_OFFSET_PPM, runs["precursor_error_sd_ppm"]),
        "many contaminants": runs["contaminant_share"]
        > _MANY_CONTAMINANTS + _median_of_others(runs["contaminant_share"]),
    }
    outlier = [";".join(sign for sign, shown in signs.items() if shown.iloc[row]) for row in range(len(runs))]
    return runs.round(_DECIMALS).assign(outlier=pd.array(outlier, str))


def outlier_notes(runs: pd.DataFrame) -> Sequence[str]:
    outliers = runs[runs["outlier"] != ""]
    return [
        f"The run {name} stands out in runs.tsv: {signs.replace(';', ', ')}."
        for name, signs in zip(outliers["run"], outliers["outlier"], strict=True)
    ]


def _median_of_others(values: pd.Series) -> pd.Series:
    others = (values.drop(row).dropna() for row in values.index)
    return pd.Series([one.median() if len(one) else np.nan for one in others], values.index, float)
