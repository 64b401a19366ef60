"""Calibrates predicted retention on each run of a search, and weighs each PSM's retention time by it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gpusearch.compiled import Array
from gpusearch.psms.schema import Psms
from gpusearch.psms.table import PsmTable
from gpusearch.retention.calibration import RetentionCalibration, Uncalibrated, calibrate

# Over the log of the database's size. A few false PSMs do a robust fit no harm, and small runs need them all.
_CALIBRATING_MARGIN_NATS = -3.0
_CHANCE_SCORE = 6.0


@dataclass(frozen=True, eq=False)
class RunRetention:
    """The calibrating PSMs are chosen by score alone, so a false target gains no more than a decoy."""

    calibrations: dict[int, RetentionCalibration | Uncalibrated]  # by run

    @classmethod
    def fit(cls, psms: PsmTable, database_residues: int) -> "RunRetention":
        names = ("run", "retention_time", "predicted_irt")
        strong: list[pa.Table] = []
        chance: list[pa.Table] = []
        runs: set[int] = set()
        for block in psms.select(*names, "score", "candidate_rank", "has_unknown_mass"):
            score, rank, is_unknown = (column.to_numpy() for column in block.columns[len(names) :])
            is_strong = (score > np.log(database_residues) + _CALIBRATING_MARGIN_NATS) & ~is_unknown
            strong.append(block.select(names).filter(is_strong & (rank == 1)))
            chance.append(
                block.select(["run", "predicted_irt"]).filter((score < _CHANCE_SCORE) & (rank == 1))
            )
            runs.update(block["run"].unique().to_pylist())
        if not runs:
            return cls({})
        run, seconds, irt = (column.to_numpy() for column in pa.concat_tables(strong).columns)
        chance_run, chance_irt = (column.to_numpy() for column in pa.concat_tables(chance).columns)
        return cls(
            {
                n: calibrate(irt[run == n], seconds[run == n], chance_irt[chance_run == n])
                for n in sorted(runs)
            }
        )

    @property
    def is_used(self) -> bool:
        return any(isinstance(one, RetentionCalibration) for one in self.calibrations.values())

    def log_odds(self, psms: Psms) -> Array:
        """Return how much likelier each time is for a true peptide than for a chance match; 0 if unknown."""
        values = np.zeros(len(psms))
        for rows, calibration in self._by_run(psms):
            values[rows] = calibration.log_likelihood_ratio(
                psms.predicted_irt[rows], psms.retention_time[rows], psms.has_unknown_mass[rows]
            )
        return values

    def predicted_seconds(self, psms: Psms) -> Array:
        values = np.full(len(psms), np.nan)
        for rows, calibration in self._by_run(psms):
            values[rows] = calibration.predicted_seconds(psms.predicted_irt[rows])
        return values

    def notes(self, files: list[str]) -> list[str]:
        """Return lines for the summary: in how many files times are used, and why not in the others."""
        used = [one for one in self.calibrations.values() if isinstance(one, RetentionCalibration)]
        notes = []
        if used:
            error_irt = np.median([one.median_error_irt for one in used])
            where = f" in {len(used)} of {len(files)} files" * (len(files) > 1)
            notes.append(f"Retention times are used{where}; the median error is {error_irt:.1f} iRT units.")
        unused: dict[str, list[str]] = {}
        for run, one in self.calibrations.items():
            if isinstance(one, Uncalibrated):
                unused.setdefault(one.reason, []).append(files[run])
        for reason, names in unused.items():
            where = f" in {', '.join(names)}" * (len(names) < len(files))
            notes.append(f"Retention times are not used{where}: {reason}.")
        return notes

    def _by_run(self, psms: Psms) -> list[tuple[Array, RetentionCalibration]]:
        present = ((run, self.calibrations.get(run)) for run in np.unique(psms.run).tolist())
        return [(psms.run == run, one) for run, one in present if isinstance(one, RetentionCalibration)]
