"""Builds the table that accounts for every spectrum, from the PSM table and the PSMs' confidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import ACCEPTED, status_at_fdr
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.psms import PsmConfidence
from gpusearch.confidence.sequence_confidence import place_probability, residue_confidence, residue_percent
from gpusearch.psms.changes import changes_as_text
from gpusearch.psms.schema import CLASS_NAMES, TEXT, TIER_NAMES, Psms
from gpusearch.psms.table import SPECTRA_PER_BLOCK
from gpusearch.results.columns import (
    CHANCE_COLUMNS,
    FEATURE_PREFIX,
    HIDDEN_COLUMNS,
    LATER_COLUMNS,
    SPECTRUM_COLUMNS,
)
from gpusearch.results.sure_stretches import sure_proformas
from gpusearch.results.tables import as_text
from gpusearch.scoring.precursors import list_queries
from gpusearch.spectra.native_ids import scan_or_position
from gpusearch.spectra.store import SpectrumStore
from gpusearch.spectra.stored import StoredSpectra

_NO_PSM = {TEXT: "", pa.bool_(): False, pa.float64(): np.nan}
_AS_READ = ("spectrum_index", "retention_time", "peak_count")
_OF_THE_SPECTRUM = ("file", "spectrum_id", "fragmentation", "status", *_AS_READ)
_OF_THE_PSM = [name for name in SPECTRUM_COLUMNS if name not in _OF_THE_SPECTRUM]
_OF_THE_PSM += ["predicted_retention_time", "gene", "is_coisolated", "predicted_irt", *CHANCE_COLUMNS]
_OF_THE_PSM += ["site_probabilities", "sequence_q_value", "sure_proforma", "place_probability"]
_COUNTS = ("isotope_error", "matched_ions", "missed_cleavages")


@dataclass(frozen=True, eq=False)
class SpectrumTable:
    """Yields blocks of rows in the order of the input.

    Every spectrum has a row of rank 1, with its best PSM if it has one. Its other PSMs follow: first those
    that are accepted, then those that are not.
    """

    spectra: SpectrumStore
    fragmentation: Array  # for each spectrum, as it was searched
    fragment_tolerance: Array  # the same, as text
    features: FeatureTable
    confidence: PsmConfidence
    fdr: float
    locus_columns: Sequence[str]  # those of `Loci` that the results show
    claim_columns: Sequence[str]  # further ones, which come last

    def __iter__(self) -> Iterator[pa.Table]:
        # In pandas, whole numbers become fractions once any is missing, and all blocks must agree on that.
        any_unmatched = np.sum(self.features.best.rank == 1) < len(self.spectra)
        for block, first in enumerate(range(0, len(self.spectra), SPECTRA_PER_BLOCK)):
            rows = np.arange(first, min(first + SPECTRA_PER_BLOCK, len(self.spectra)))
            columns = self._block(block, rows)
            if any_unmatched:
                columns |= {name: columns[name].cast(pa.float64()).fill_null(np.nan) for name in _COUNTS}
            yield pa.table(columns)

    def _block(self, block: int, rows: Array) -> dict[str, Any]:
        spectra = self.spectra.take(rows)
        psms, confidence, features = self._best_psms(block)
        psm_status = status_at_fdr(confidence.q_value, psms.is_decoy, self.fdr)
        unmatched = np.setdiff1d(np.arange(len(rows)), psms.spectrum - rows[0])
        spectrum = np.concatenate([psms.spectrum - rows[0], unmatched])
        status = np.concatenate([psm_status, _why_no_psm(spectra, unmatched)])
        order = np.lexsort((status != ACCEPTED, spectrum))
        spectrum, status, psm = spectrum[order], status[order], pa.array(order, mask=order >= len(psms))
        rank = 1 + np.arange(len(order)) - np.searchsorted(spectrum, spectrum)

        described = _psm_columns(psms, confidence, psm_status == ACCEPTED) | features
        described["predicted_retention_time"] = pa.array(
            self.features.experiment.retention.predicted_seconds(psms)
        )
        described["place_probability"] = pa.array(place_probability(psms, self.features.experiment))
        columns = {
            name: _of_rows(described[name], psm)
            for name in [*_OF_THE_PSM, *self.locus_columns, *self.claim_columns, *features]
        }
        if "locus_count" in columns:
            columns["locus_count"] = columns["locus_count"].fill_null(0)
        texts = {
            "file": spectra.file,
            "spectrum_id": spectra.spectrum_id,
            "native_id": spectra.native_id,
            "fragmentation": self.fragmentation[rows],
            "fragment_tolerance": self.fragment_tolerance[rows],
        }
        columns |= {name: _text(values).take(spectrum) for name, values in texts.items()}
        mobility_fields = self.spectra.mobility_fields
        columns |= {name: getattr(spectra, name)[spectrum] for name in (*_AS_READ, *mobility_fields)}
        columns["scan_as_read"] = spectra.scan[spectrum]
        columns["scan"] = scan_or_position(spectra.scan, spectra.spectrum_index)[spectrum]
        columns |= {"status": _text(status), "rank": rank, "spectrum": rows[spectrum]}

        mz, stated = spectra.precursor_mz[spectrum], _stated_charges(spectra)[spectrum]
        charge = columns["charge"].fill_null(0).to_numpy().astype(np.int64)
        columns["charge"] = np.where(charge > 0, charge, stated)
        columns["charge_as_read"] = np.where(stated > 0, stated, charge)
        columns["precursor_mz"] = np.where(charge > 0, columns["precursor_mz"].to_numpy(), mz)
        columns["precursor_mz_as_read"] = mz
        # Reporter ions belong to the spectrum as a whole, and stand only in its first row.
        reporters = np.where((rank == 1)[:, None], spectra.reporters[spectrum], np.nan).astype(
            spectra.reporters.dtype
        )
        names = [f"reporter_{name}" for name in self.spectra.reporter_names]
        columns |= dict(zip(names, reporters.T, strict=True))
        listed = [*SPECTRUM_COLUMNS, *self.locus_columns, *names, *LATER_COLUMNS, *self.claim_columns]
        listed += [*mobility_fields, *HIDDEN_COLUMNS, *features]
        return {name: columns[name] for name in listed}

    def _best_psms(self, block: int) -> tuple[Psms, PsmConfidence, dict[str, pa.Array]]:
        names = self.features.names
        if block not in self.features.rows_of_block:
            no_features = {FEATURE_PREFIX + name: pa.array([], pa.float64()) for name in names}
            return Psms.concatenate([]), PsmConfidence.concatenate([]), no_features
        rows = np.arange(*self.features.rows_of_block[block].indices(len(self.confidence)))
        features = self.features.read(block)
        return (
            self.features.psms(block),
            self.confidence.take(rows),
            {FEATURE_PREFIX + name: features[name].combine_chunks() for name in names},
        )


def _of_rows(values: pa.Array, psm: pa.Array) -> pa.Array:
    """Return a column of the PSMs for the rows of the results, with an empty value where there is no PSM."""
    return values.take(psm).fill_null(_NO_PSM[values.type]) if values.type in _NO_PSM else values.take(psm)


def _text(values: Array) -> pa.Array:
    return as_text(pd.Series(values, dtype=object))


def _stated_charges(spectra: StoredSpectra) -> Array:
    return np.array([listed[0] if len(listed) == 1 else 0 for listed in spectra.charges], np.int64)


def _psm_columns(psms: Psms, confidence: PsmConfidence, is_accepted: Array) -> dict[str, pa.Array]:
    percent = residue_percent(psms, confidence.sequence_confidence, confidence.error_probability)
    changes = changes_as_text(psms.changes, psms.first_start)
    columns = psms.columns() | confidence.columns()
    columns |= {
        "tier": pa.array(TIER_NAMES).take(psms.tier),
        "peptide_class": pa.array(CLASS_NAMES).take(psms.peptide_class),
        "changes": pc.utf8_trim(pc.binary_join_element_wise(psms.variant_changes, changes, ";"), ";"),
        "alternatives": changes_as_text(psms.alternatives, psms.first_start),
        "is_coisolated": psms.rank > 1,
        "matched_ions": psms.matched_ions,
        "residue_confidence": residue_confidence(psms, percent),
        "sure_proforma": sure_proformas(psms, percent, is_accepted),
    }
    return {
        name: pa.array(values) if isinstance(values, np.ndarray) else values
        for name, values in columns.items()
    }


def _why_no_psm(spectra: StoredSpectra, unmatched: Array) -> Array:
    status = spectra.problem[unmatched]
    searchable = np.flatnonzero(status == "")
    status[searchable] = "precursor mass out of range"
    status[searchable[list_queries(spectra, unmatched[searchable]).spectrum]] = "no candidate"
    return status
