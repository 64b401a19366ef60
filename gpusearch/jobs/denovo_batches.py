"""Sequences spectra batch by batch, into rows of the table."""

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
from gpusearch.results.denovo import ANSWER_COLUMNS
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.psms import DenovoPsms, sequence_by_dp, sequence_two_way, to_peptidoforms
from gpusearch.sequencing.setup import ChosenSequencer
from gpusearch.sequencing.two_way import TwoWayRules
from gpusearch.spectra.stored import StoredSpectra

_LARGEST_BATCH = {"cpu": 128, "cuda": 4096}
_THOUSANDTHS = [f"{share / 1000:.3f}" for share in range(1001)]


@dataclass(frozen=True, eq=False)
class BatchRunner:
    spectra: StoredSpectra
    top: int
    min_confidence: float
    two_way: TwoWayRules | None

    @cached_property
    def status(self) -> Array:
        """Why each spectrum has no answer, should it have none: how far it got."""
        return np.where(self.spectra.problem != "", self.spectra.problem, "precursor mass out of range")

    def read(
        self,
        backend: Backend,
        chosen: ChosenSequencer,
        rows: Array,
        at_once: int,
        advance: Callable[[int], None],
    ) -> list[pd.DataFrame]:
        """On the CPU each thread takes whole batches, so that one's Python runs beside another's kernels."""
        lanes = backend.threads if backend.name == "cpu" else 1
        size = min(
            max(at_once // lanes, 1), -(-len(rows) // lanes), _LARGEST_BATCH.get(backend.name, at_once)
        )
        own, status = CpuBackend(1) if lanes > 1 else backend, self.status

        def work(some: Array) -> list[pd.DataFrame]:
            batch, confidence = chosen.sequencer.open(own, self.spectra, some), chosen.networks.confidence
            if self.two_way:
                answers = sequence_two_way(batch, confidence, self.top, self.two_way)
            else:
                answers = sequence_by_dp(batch, confidence, self.top)
            status[some[batch.seen.queries.spectrum]] = "no peptide fits"
            status[some[answers.candidates.spectrum]] = "no residue is sure enough"
            advance(len(some))
            return _table(answers, some, chosen.sequencer.letters, self.min_confidence)

        batches = [rows[first : first + size] for first in range(0, len(rows), size)]
        if lanes == 1:
            return list(chain.from_iterable(map(work, batches)))
        pool = ThreadPoolExecutor(lanes)
        try:
            return list(chain.from_iterable(pool.map(work, batches)))
        finally:
            pool.shutdown(cancel_futures=True)


def _table(
    answers: DenovoPsms, rows: Array, letters: DenovoAlphabet, min_confidence: float
) -> list[pd.DataFrame]:
    """The batch's table, if it has any answer. Answers that differ only in doubtful ends become one."""
    found, records = answers.candidates, []
    mass_da = found.values(letters.mass).sum(axis=1) / UNITS_PER_DA + WATER
    columns = rows[found.spectrum], answers.charge, answers.score, mass_da
    listed: dict[int, set[str]] = {}
    for read, row, charge, score, mass in zip(
        to_peptidoforms(answers, letters.each, min_confidence),
        *(column.tolist() for column in columns),
        strict=True,
    ):
        own = listed.setdefault(row, set())
        if read is None or (proforma := read.peptide.proforma) in own:
            continue
        own.add(proforma)
        text = ";".join([_THOUSANDTHS[round(1000 * share)] for share in read.confidence])
        mean = round(sum(read.confidence) / len(read.confidence), 3)
        records.append(
            (row, charge, len(own), read.peptide.sequence, proforma, score, text, mean, round(mass, 4))
        )
    return [pd.DataFrame(records, columns=["row", "charge", *ANSWER_COLUMNS])] if records else []
