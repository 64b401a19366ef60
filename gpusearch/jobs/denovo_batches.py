"""Sequences spectra batch by batch, and turns their PSMs into rows of denovo.tsv."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, CpuBackend
from gpusearch.chemistry.masses import UNITS_PER_DA, WATER
from gpusearch.compiled import Array
from gpusearch.results.denovo import PSM_COLUMNS
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.psms import DenovoPsms, sequence_by_dp, sequence_two_way, to_peptidoforms
from gpusearch.sequencing.setup import ChosenSequencer
from gpusearch.sequencing.two_way import TwoWayRules
from gpusearch.spectra.stored import StoredSpectra

_MAX_BATCH = {"cpu": 128, "cuda": 4096}
_THOUSANDTHS = [f"{share / 1000:.3f}" for share in range(1001)]


@dataclass(frozen=True, eq=False)
class BatchRunner:
    spectra: StoredSpectra
    top: int
    min_confidence: float
    two_way: TwoWayRules | None

    @cached_property
    def status(self) -> Array:
        """The status of each spectrum should it end with no peptide. `run` updates it as it gets further."""
        return np.where(self.spectra.problem != "", self.spectra.problem, "precursor mass out of range")

    def run(
        self,
        backend: Backend,
        chosen: ChosenSequencer,
        rows: Array,
        spectra_in_memory: int,
        advance: Callable[[int], None],
    ) -> list[pd.DataFrame]:
        """Sequence the spectra of `rows`, and return a table of PSMs for each batch that has any.

        On the CPU each thread takes whole batches, so that one thread's Python overlaps another's kernels.
        """
        workers = backend.threads if backend.name == "cpu" else 1
        size = min(
            max(spectra_in_memory // workers, 1),
            -(-len(rows) // workers),
            _MAX_BATCH.get(backend.name, spectra_in_memory),
        )
        own, status = CpuBackend(1) if workers > 1 else backend, self.status

        def work(some: Array) -> list[pd.DataFrame]:
            batch, confidence = chosen.sequencer.open(own, self.spectra, some), chosen.networks.confidence
            if self.two_way:
                psms = sequence_two_way(batch, confidence, self.top, self.two_way)
            else:
                psms = sequence_by_dp(batch, confidence, self.top)
            status[some[batch.scored.queries.spectrum]] = "no peptide fits"
            status[some[psms.candidates.spectrum]] = "no residue is sure enough"
            advance(len(some))
            return _table(psms, some, chosen.sequencer.alphabet, self.min_confidence)

        batches = [rows[first : first + size] for first in range(0, len(rows), size)]
        if workers == 1:
            return list(chain.from_iterable(map(work, batches)))
        pool = ThreadPoolExecutor(workers)
        try:
            return list(chain.from_iterable(pool.map(work, batches)))
        finally:
            pool.shutdown(cancel_futures=True)


def _table(
    psms: DenovoPsms, rows: Array, alphabet: DenovoAlphabet, min_confidence: float
) -> list[pd.DataFrame]:
    """Return the batch's table in a list, or an empty list. PSMs that are equal after trimming are merged."""
    found, records = psms.candidates, []
    mass_da = found.values(alphabet.mass).sum(axis=1) / UNITS_PER_DA + WATER
    columns = rows[found.spectrum], psms.charge, psms.score, mass_da
    listed_by_row: dict[int, set[str]] = {}
    for sequenced, row, charge, score, mass in zip(
        to_peptidoforms(psms, alphabet.entries, min_confidence),
        *(column.tolist() for column in columns),
        strict=True,
    ):
        own = listed_by_row.setdefault(row, set())
        if sequenced is None or (proforma := sequenced.peptide.proforma) in own:
            continue
        own.add(proforma)
        text = ";".join([_THOUSANDTHS[round(1000 * share)] for share in sequenced.confidence])
        mean = round(sum(sequenced.confidence) / len(sequenced.confidence), 3)
        records.append(
            (row, charge, len(own), sequenced.peptide.sequence, proforma, score, text, mean, round(mass, 4))
        )
    return [pd.DataFrame(records, columns=["row", "charge", *PSM_COLUMNS])] if records else []
