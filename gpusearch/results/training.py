"""The results of `train`: a model, and its accuracy on held-out peptides."""

import os
from dataclasses import dataclass
from typing import Any

from gpusearch.results.folder import writing
from gpusearch.results.settings_file import write_settings
from gpusearch.scoring.model import MODEL_FILE, Model
from gpusearch.sequencing.accuracy import DenovoAccuracy
from gpusearch.sequencing.networks import Networks


@dataclass(frozen=True, eq=False, repr=False)
class TrainingResults:
    """What `train` returns.

    Attributes:
        model: The intensity model, trained on all the spectra.
        networks: The de novo networks, trained on all the spectra.
        held_out: The de novo accuracy on held-out peptides, of a model trained without them.
        shipped: The shipped model's accuracy on the same spectra, or None if it was trained on their
            peptides.
        rules: The first splits of the decision trees, as lines of text.
        settings: The settings that were used, as settings.toml holds them.
        notes: Lines of the summary that describe the training set.
    """

    model: Model
    networks: Networks
    held_out: DenovoAccuracy
    shipped: DenovoAccuracy | None
    rules: list[str]
    settings: dict[str, Any]
    notes: list[str]

    def __repr__(self) -> str:
        return f"<TrainingResults: held-out residue recall {self.held_out.residue_recall:.3f}>"

    def summary(self) -> str:
        """Return the text of training.txt: the training set, the held-out accuracy and the trees' rules."""

        def line(name: str, found: DenovoAccuracy) -> str:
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
        return "\n".join(
            [*lines, "The saved model was then trained on the held-out spectra too.", "", *self.rules]
        )

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write model.npz (for `--model`), training.txt and settings.toml.

        Args:
            folder: The output folder, which is created if need be.
            overwrite: Whether to replace results that the folder already holds.
        """
        with writing(folder, overwrite) as staging:
            self.model.save(staging / MODEL_FILE)
            self.networks.add_to(staging / MODEL_FILE)
            (staging / "training.txt").write_bytes(f"{self.summary()}\n".encode(errors="replace"))
            write_settings(staging / "settings.toml", "train", self.settings)
