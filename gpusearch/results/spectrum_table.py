"""Builds the table that accounts for every spectrum, from the PSM table and the PSMs' confidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gpusearch.compiled import Array
from gpusearch.confidence.acceptance import status_at_fdr
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.psms import PsmConfidence
from gpusearch.confidence.sequence_confidence import residue_confidence, sequence_confidence
from gpusearch.psms.changes import changes_as_text
from gpusearch.psms.schema import TEXT, TIER_NAMES, Psms
from gpusearch.psms.table import SPECTRA_PER_BLOCK, PsmTable
from gpusearch.results.columns import FEATURE_PREFIX, SPECTRUM_COLUMNS
from gpusearch.results.tables import as_text
from gpusearch.scoring.precursors import list_queries
from gpusearch.spectra.store import SpectrumStore
from gpusearch.spectra.stored import StoredSpectra

_NO_PSM = {TEXT: "", pa.bool_(): False, pa.float64(): np.nan}


@dataclass(frozen=True, eq=False)
class SpectrumTable:
    """Yields blocks of rows in the order of the input: a spectrum, its best PSM if any, and a status."""

    spectra: SpectrumStore
    fragmentation: Array  # for each spectrum, as it was searched
    psms: PsmTable
    features: FeatureTable
    confidence: PsmConfidence
    fdr: float
    locus_columns: Sequence[str]  # those of `Loci` that the results show

    def __iter__(self) -> Iterator[pa.Table]:
        for block, first in enumerate(range(0, len(self.spectra), SPECTRA_PER_BLOCK)):
            yield self._block(block, np.arange(first, min(first + SPECTRA_PER_BLOCK, len(self.spectra))))

    def _block(self, block: int, rows: Array) -> pa.Table:
        spectra = self.spectra.take(rows)
        psms, confidence, features = self._best_psms(block)
        matched = psms.spectrum - rows[0]
        psm_of = np.full(len(rows), -1)
        psm_of[matched] = np.arange(len(psms))
        described = _psm_columns(psms, confidence) | features
        columns = {
            name: values.fill_null(_NO_PSM[values.type]) if values.type in _NO_PSM else values
            for name in [*SPECTRUM_COLUMNS, *self.locus_columns, *features]
            if name in described
            for values in [described[name].take(pa.array(psm_of, mask=psm_of < 0))]
        }
        charge = np.array([listed[0] if len(listed) == 1 else 0 for listed in spectra.charges], np.int64)
        charge[matched] = psms.charge
        status = _why_no_psm(spectra, np.flatnonzero(psm_of < 0))
        status[matched] = status_at_fdr(confidence.q_value, psms.is_decoy, self.fdr)
        texts = {"file": spectra.file, "spectrum_id": spectra.spectrum_id, "status": status}
        texts["fragmentation"] = self.fragmentation[rows]
        columns |= {name: as_text(pd.Series(values, dtype=object)) for name, values in texts.items()}
        columns |= {name: getattr(spectra, name) for name in _AS_READ} | {"charge": charge}
        if "locus_count" in columns:
            columns["locus_count"] = columns["locus_count"].fill_null(0)
        if len(self.features.best) < len(self.spectra):
            # In pandas, whole numbers become fractions once any is missing; all blocks must agree on that.
            columns |= {name: columns[name].cast(pa.float64()).fill_null(np.nan) for name in _COUNTS}
        reporters = dict(zip(self.spectra.reporter_names, spectra.reporters.T, strict=True))
        return pa.table(
            {name: columns[name] for name in [*SPECTRUM_COLUMNS, *self.locus_columns]}
            | {f"reporter_{name}": values for name, values in reporters.items()}
            | {name: columns[name] for name in features}
        )

    def _best_psms(self, block: int) -> tuple[Psms, PsmConfidence, dict[str, pa.Array]]:
        names = self.features.names
        if block not in self.features.rows_of_block:
            no_features = {FEATURE_PREFIX + name: pa.array([], pa.float64()) for name in names}
            return Psms.concatenate([]), PsmConfidence.concatenate([]), no_features
        rows = np.arange(*self.features.rows_of_block[block].indices(len(self.confidence)))
        features = self.features.read(block)
        return (
            self.psms.read(block).take(self.features.best.row_in_block[rows]),
            self.confidence.take(rows),
            {FEATURE_PREFIX + name: features[name].combine_chunks() for name in names},
        )


_AS_READ = ("spectrum_index", "precursor_mz", "retention_time", "peak_count")
_COUNTS = ("isotope_error", "matched_ions", "missed_cleavages")


def _psm_columns(psms: Psms, confidence: PsmConfidence) -> dict[str, pa.Array]:
    whole_sequence = sequence_confidence(psms, confidence.error_probability)
    columns = psms.columns() | confidence.columns()
    columns |= {
        "tier": pa.array(TIER_NAMES).take(psms.tier),
        "changes": changes_as_text(psms.changes, psms.first_start),
        "alternatives": changes_as_text(psms.alternatives, psms.first_start),
        "matched_ions": psms.matched_ions,
        "sequence_confidence": whole_sequence,
        "residue_confidence": residue_confidence(psms, whole_sequence),
    }
    return {
        name: pa.array(values) if isinstance(values, np.ndarray) else values
        for name, values in columns.items()
    }


def _why_no_psm(spectra: StoredSpectra, unmatched: Array) -> Array:
    status = spectra.problem.copy()
    searchable = unmatched[spectra.problem[unmatched] == ""]
    status[searchable] = "precursor mass out of range"
    status[searchable[list_queries(spectra, searchable).spectrum]] = "no candidate"
    return status
