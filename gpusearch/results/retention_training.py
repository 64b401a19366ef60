"""What `train` returns for tables of retention times."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpusearch.results.folder import writing
from gpusearch.results.settings_file import write_settings
from gpusearch.retention.model import RETENTION_FILE, RetentionModel


class RetentionAccuracy(NamedTuple):
    """A predictor's accuracy on the held-out peptides of one table, or of one run in it."""

    name: str
    peptides: int
    r: float  # Pearson's, of the predictions with the times
    median_error: float  # in the table's own unit, about a cubic from the predictions to the times


@dataclass(frozen=True, eq=False, repr=False)
class RetentionTrainingResults:
    model: RetentionModel
    held_out: list[RetentionAccuracy]
    shipped: list[RetentionAccuracy]  # on the same peptides, which the shipped model never saw either
    settings: dict[str, Any]
    notes: list[str]

    def __repr__(self) -> str:
        return f"<RetentionTrainingResults: held-out r {_mean_r(self.held_out):.3f}>"

    def summary(self) -> str:
        """Return the text of training.txt: what was trained on, and the accuracy on held-out peptides."""
        lines = [
            *self.notes,
            "Accuracy on held-out peptides, with the median error in each table's own unit:",
        ]
        for own, shipped in zip(self.held_out, self.shipped, strict=True):
            lines += [
                f"  {own.name} ({own.peptides:,} peptides)",
                f"    this model: r {own.r:.3f}, median error {own.median_error:.3g}",
                f"    the shipped model: r {shipped.r:.3f}, median error {shipped.median_error:.3g}",
            ]
        if not self.held_out:
            lines.append("  No run has enough held-out peptides to measure it.")
        elif _mean_r(self.shipped) > _mean_r(self.held_out) + 0.001:
            lines.append("The shipped model does better here; more peptides would help.")
        return "\n".join(lines)

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write retention.npz, which is the model; training.txt, which is the summary; and settings.toml.

        Args:
            folder: The output folder, which is made if it does not exist.
            overwrite: Whether to replace other results in that folder.
        """
        with writing(folder, overwrite) as staging:
            self.model.save(staging / RETENTION_FILE)
            (staging / "training.txt").write_bytes(f"{self.summary()}\n".encode(errors="replace"))
            write_settings(staging / "settings.toml", "train", self.settings)


def _mean_r(accuracies: list[RetentionAccuracy]) -> float:
    peptides = sum(one.peptides for one in accuracies)
    return sum(one.r * one.peptides for one in accuracies) / peptides if peptides else float("nan")
