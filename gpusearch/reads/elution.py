"""Weighs reconstructed peptides by the retention times of their reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.reads.readset import ReadSet
from gpusearch.reads.reconstruction import Reconstruction
from gpusearch.retention.calibration import FEWEST_PEPTIDES, RetentionCalibration, calibrate
from gpusearch.retention.model import Predictions, RetentionModel
from gpusearch.scoring.pairs import pairs_of


@dataclass(frozen=True, eq=False)
class Elution:
    """A calibration of the retention time predictor for each run of the reads that allows one."""

    backend: Backend
    reads: ReadSet
    calibrations: dict[int, RetentionCalibration]

    @classmethod
    def fit(
        cls, backend: Backend, reads: ReadSet, read: Array, found: Sequence[Reconstruction], is_clear: Array
    ) -> "Elution":
        """Calibrate on the clear matches, targets and decoys alike. The others show what chance gives."""
        timed = np.flatnonzero(np.isfinite(reads.retention_seconds[read]))
        if is_clear[timed].sum() < FEWEST_PEPTIDES:
            return cls(backend, reads, {})
        read, is_clear = read[timed], is_clear[timed]
        irt = _predict(backend, reads, read, [found[n] for n in timed.tolist()]).irt
        calibrations = {}
        for run in np.unique(reads.run[read[is_clear]]).tolist():
            clear, chance = ((reads.run[read] == run) & wanted for wanted in (is_clear, ~is_clear))
            fitted = calibrate(irt[clear], reads.retention_seconds[read[clear]], irt[chance])
            if isinstance(fitted, RetentionCalibration):
                calibrations[run] = fitted
        return cls(backend, reads, calibrations)

    def log_odds(self, read: Array, found: Sequence[Reconstruction]) -> Array:
        """Return how much likelier each read's time is for this peptide than for another; 0 if unknown."""
        values = np.zeros(len(read))
        for run, calibration in self.calibrations.items():
            if len(rows := np.flatnonzero(self.reads.run[read] == run)):
                irt, is_unknown = _predict(
                    self.backend, self.reads, read[rows], [found[n] for n in rows.tolist()]
                )
                seconds = self.reads.retention_seconds[read[rows]]
                values[rows] = calibration.log_likelihood_ratio(irt, seconds, is_unknown)
        return values


def _predict(backend: Backend, reads: ReadSet, read: Array, found: Sequence[Reconstruction]) -> Predictions:
    peptides = []
    for one, nterm, cterm in zip(found, reads.nterm[read].tolist(), reads.cterm[read].tolist(), strict=True):
        letters, deltas = zip(*one.residues, strict=True)
        peptides.append(Peptidoform("".join(letters), deltas, nterm, cterm))
    return RetentionModel.load().predict(backend, pairs_of(read, peptides))
