"""From each spectrum's best match to the table that accounts for every spectrum."""

import zlib

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.qvalues import error_probabilities, q_values
from gpusearch.confidence.rescoring import rescore
from gpusearch.results.columns import ACCEPTED, FEATURE_PREFIX
from gpusearch.scoring.precursors import list_queries
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.loci import GENOME_COLUMNS

_WORKING_COLUMNS = ["position", "shortfall", "first_start", "residue_support", "in_genome"]
_PERCENT_TEXT = np.array([f"{percent / 100:.2f};" for percent in range(101)], "S5")


def judge(matches: pd.DataFrame, groups: Array, decoys: int, refit: bool) -> pd.DataFrame:
    """Add rescore, q_value and error_probability. Each of `groups` has an error rate of its own."""
    columns = {name: np.zeros(len(matches)) for name in ("rescore", "q_value", "error_probability")}
    features = matches.filter(regex=f"^{FEATURE_PREFIX}").fillna(0.0).to_numpy(np.float64)
    # A peptide's spectra share a fold, or one could vouch for another.
    folds = np.array(
        [zlib.crc32(peptide.replace("I", "L").encode()) for peptide in matches["db_peptide"].tolist()]
    )
    for group in np.unique(groups):
        rows = groups == group
        score, is_decoy = matches["score"].to_numpy()[rows], matches["is_decoy"].to_numpy()[rows]
        if refit:
            score = rescore(score, features[rows], is_decoy, folds[rows], decoys)
        columns["rescore"][rows] = score
        columns["q_value"][rows] = q_values(score, is_decoy, decoys)
        columns["error_probability"][rows] = error_probabilities(score, is_decoy, decoys)
    return matches.assign(**columns)


def spectrum_table(
    spectra: StoredSpectra, matches: pd.DataFrame, fragmentation: Array, fdr: float
) -> pd.DataFrame:
    """One row for every spectrum, with its match if it has one, and its status."""
    rows = matches["row"].to_numpy(np.int64)
    table = (
        _written_out(matches).set_index("row").reindex(pd.RangeIndex(len(spectra)))
        if len(rows)
        else pd.DataFrame()
    )
    charge = np.array([listed[0] if len(listed) == 1 else 0 for listed in spectra.charges], np.int64)
    status = np.where(spectra.problem != "", spectra.problem, "precursor mass out of range")
    unmatched = np.setdiff1d(np.flatnonzero(spectra.problem == ""), rows)
    status[unmatched[list_queries(spectra, unmatched).spectrum]] = "no candidate"
    if len(rows):
        charge[rows] = matches["charge"]
        status[rows] = np.select(
            [matches["is_decoy"], matches["q_value"] <= fdr], ["decoy", ACCEPTED], "above the FDR"
        )
    names = ("file", "spectrum_index", "spectrum_id", "precursor_mz", "retention_time", "peak_count")
    return table.assign(
        **{name: getattr(spectra, name) for name in names},
        charge=charge,
        fragmentation=fragmentation,
        status=status,
    )


def with_genome_columns(table: pd.DataFrame, is_annotated: bool) -> pd.DataFrame:
    """They are filled for spectra with no match too."""
    filled = {
        name: table[name].fillna(empty).astype(type(empty)) if name in table else empty
        for name, empty in GENOME_COLUMNS.items()
    }
    return table.assign(**filled).drop(columns=[] if is_annotated else ["novel_class"])


def _written_out(matches: pd.DataFrame) -> pd.DataFrame:
    """With the columns that had to wait for the protein's position and the error probability."""
    is_right = 1 - matches["error_probability"].to_numpy()
    texts = {}
    for name in matches.columns.intersection(["changes", "alternatives"]):
        texts[name] = [
            ";".join(change.text(start) for change in changes) if isinstance(changes, tuple) else ""
            for changes, start in zip(matches[name], matches["first_start"], strict=True)
        ]
    for name, plain in (("aligned_peptide", "peptide"), ("aligned_db", "db_peptide")):
        texts[name] = matches[name].fillna(matches[plain]) if name in matches else matches[plain]
    confidence = matches["sequence_confidence"].to_numpy() * is_right
    return matches.drop(columns=_WORKING_COLUMNS).assign(
        **texts,
        sequence_confidence=confidence,
        residue_confidence=_residue_confidence(matches["residue_support"].tolist(), confidence),
    )


def _residue_confidence(support: list[bytes], confidence: Array) -> list[str]:
    """A residue is right if the whole sequence is, or else as far as its own breaks vouch for it."""
    lengths = np.array([len(percents) for percents in support])
    whole = np.repeat(confidence, lengths)
    percent = np.rint(100 * whole + (1 - whole) * np.frombuffer(b"".join(support), np.uint8)).astype(np.int64)
    text, ends = _PERCENT_TEXT[percent].tobytes().decode(), np.cumsum(5 * lengths).tolist()
    return [text[start : end - 1] for start, end in zip([0, *ends], ends, strict=False)]
