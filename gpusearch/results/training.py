"""A trained model, with how well it did on peptides that it had not seen."""

import os
from dataclasses import dataclass
from typing import Any

from gpusearch.results.folder import writing
from gpusearch.results.settings_file import write_settings
from gpusearch.scoring.model import MODEL_FILE, Model
from gpusearch.sequencing.accuracy import Accuracy
from gpusearch.sequencing.networks import Networks


@dataclass(frozen=True, eq=False, repr=False)
class TrainingResults:
    model: Model
    networks: Networks
    held_out: Accuracy
    shipped: Accuracy | None  # on the same spectra; None where the shipped model has seen their peptides
    rules: list[str]
    settings: dict[str, Any]
    notes: list[str]

    def __repr__(self) -> str:
        return f"<TrainingResults: held-out residue recall {self.held_out.residue_recall:.3f}>"

    def summary(self) -> str:
        def line(name: str, found: Accuracy) -> str:
            return f"  {name}: residue recall {found.residue_recall:.3f}, peptides {found.peptide_recall:.1%}"

        lines = [
            *self.notes,
            f"Held-out accuracy, de novo, on {self.held_out.spectra:,} spectra of unseen peptides:",
            line("trained on the rest", self.held_out),
        ]
        if self.shipped:
            lines.append(line("the shipped model", self.shipped))
            if self.shipped.residue_recall > self.held_out.residue_recall:
                lines.append("  The shipped model does better here; more labelled spectra would help.")
        return "\n".join([*lines, "The saved model has learned from those spectra too.", "", *self.rules])

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """model.npz, for `--model`; training.txt, the summary; and settings.toml."""
        with writing(folder, overwrite) as staging:
            self.model.save(staging / MODEL_FILE)
            self.networks.add_to(staging / MODEL_FILE)
            (staging / "training.txt").write_bytes(f"{self.summary()}\n".encode(errors="replace"))
            write_settings(staging / "settings.toml", "train", self.settings)
