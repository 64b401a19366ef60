"""The columns of a search's tables: their order, their empty values and their digits."""

from typing import Any

import numpy as np
import pandas as pd

from gpusearch.spectra.native_ids import native_id_in, scan_number_in, scan_or_position

FEATURE_PREFIX = "feature_"

# In the order of the output, each with the value that stands where a search has none.
_EMPTY: dict[str, Any] = {
    **{"file": "", "spectrum_index": 0, "spectrum_id": "", "charge": 0},
    **dict.fromkeys(["precursor_mz", "retention_time"], np.nan),
    **dict.fromkeys(["peptide", "proforma", "db_peptide", "proteins", "start", "tier"], ""),
    **{"mass_shift": np.nan, "changes": "", "alternatives": ""},
    **dict.fromkeys(["score", "rescore", "q_value", "error_probability", "sequence_confidence"], np.nan),
    "residue_confidence": "",
    **dict.fromkeys(["peptide_mass", "isotope_error", "precursor_error_ppm", "fragment_error_ppm"], np.nan),
    **dict.fromkeys(["matched_ions", "missed_cleavages"], np.nan),
    **dict.fromkeys(["previous_residue", "next_residue", "aligned_peptide", "aligned_db"], ""),
    **{"fragmentation": "", "contaminant": False, "peak_count": 0, "is_decoy": False, "status": ""},
}
SPECTRUM_COLUMNS = tuple(_EMPTY)
# These follow the loci and the reporter ions.
LATER_COLUMNS = (
    "rank",
    "predicted_retention_time",
    "gene",
    "scan",
    "site_probabilities",
    "sequence_q_value",
    "sure_proforma",
)
# For the writers alone: the spectrum's place in the input, whether the PSM was scored on the peaks that
# another peptide left, and the precursor that the file gives.
HIDDEN_COLUMNS: tuple[str, ...] = ("spectrum", "is_coisolated", "precursor_mz_as_read", "charge_as_read")
# Also for the writers: the scan number that the file gives, or -1, and the native id, or "".
# `spectra.native_ids.native_id_format` gives the PSI-MS term of a native id.
HIDDEN_COLUMNS += ("scan_as_read", "native_id")
CHANCE_COLUMNS = ("chance_matches", "chance_in_protein")  # of `PsmConfidence`, for peptides and proteins
HIDDEN_COLUMNS += CHANCE_COLUMNS
HIDDEN_COLUMNS += ("predicted_irt", "fragment_tolerance")  # for the spectral library
HIDDEN_COLUMNS += ("place_probability",)  # for the sample's proteome
NOT_IN_PSMS = (
    *("previous_residue", "next_residue", "aligned_peptide", "aligned_db"),
    *("peak_count", "is_decoy", "status"),
)
# The columns of variants.tsv, with their types. The last two are missing for a junction.
VARIANT_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(["variant", "consequence", "gene", "protein", "change", "peptides"], str),
    **{"spectra": np.int64, "score": np.float64, "q_value": np.float64, "flanking_ions": bool},
    **{"alternatives": str, "reference_seen": "boolean", "reference_spectra": "Int64"},
}
_DECIMALS = {
    **dict.fromkeys(["precursor_error_ppm", "fragment_error_ppm"], 2),
    **dict.fromkeys(
        [
            "retention_time",
            "predicted_retention_time",
            "mass_shift",
            "score",
            "rescore",
            "sequence_confidence",
            "coverage",
            "probability",
            "retention_shift",
        ],
        4,
    ),
    **dict.fromkeys(["precursor_mz", "peptide_mass", "ion_mobility"], 6),
    **dict.fromkeys(["q_value", "error_probability", "sequence_q_value"], 8),
}


def complete(spectra: pd.DataFrame) -> pd.DataFrame:
    """Return every known column, in order and with no missing text or flag, and then the other columns."""
    spectra = spectra.reset_index(drop=True)
    columns = {}
    for name, empty in _EMPTY.items():
        column = spectra[name] if name in spectra else pd.Series(empty, spectra.index)
        if isinstance(empty, str):
            column = (column.fillna("") if column.hasnans else column).astype(str)
        elif isinstance(empty, bool):
            column = column.eq(True).fillna(False).astype(bool)
        elif column.dtype == object:
            column = pd.to_numeric(column)
        columns[name] = column
    columns |= {name: spectra[name] for name in spectra if name not in _EMPTY}
    rank = columns.setdefault("rank", pd.Series(1, spectra.index)).astype(int)
    names = columns["spectrum_id"]
    scan = columns["scan"] if "scan" in columns else names.map(scan_number_in).astype(np.int64)
    of_plain_spectra = {
        "predicted_retention_time": np.nan,
        "gene": "",
        "site_probabilities": "",
        "sequence_q_value": np.nan,
        "sure_proforma": "",
        "place_probability": 1.0,
        "scan": scan_or_position(scan.to_numpy(), columns["spectrum_index"].to_numpy()),
        "spectrum": (rank == 1).cumsum() - 1,
        "is_coisolated": rank > 1,
        **dict.fromkeys(CHANCE_COLUMNS, np.nan),
        "precursor_mz_as_read": columns["precursor_mz"],
        "charge_as_read": columns["charge"],
        "scan_as_read": scan,
        "native_id": names.map(native_id_in).astype(str),
    }
    return pd.DataFrame(
        columns | {name: of_plain_spectra[name] for name in of_plain_spectra if name not in columns}
    )


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table without the digits that mean nothing, for text files."""
    names = [name for name in _DECIMALS if name in table]
    # Adding zero turns -0.0 into 0.0.
    return table.assign(
        **{name: table[name].to_numpy(np.float64).round(_DECIMALS[name]) + 0.0 for name in names}
    )
