"""The results of `match`."""

import os
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpusearch.confidence.acceptance import ACCEPTED, passes_fdr
from gpusearch.results.folder import writing
from gpusearch.results.settings_file import write_settings
from gpusearch.results.tables import write_parquet, write_tsv

_ROW_NAMES = ("read", "reconstruction", "database", "")
_LEGEND = "~ and [brackets]: a sequencing error.  *: a mutation.\n"
_USUAL_SEQUENCE_RATE = 0.05  # few reads alone are sure enough for 1%


@dataclass(frozen=True, eq=False, repr=False)
class MatchResults:
    """The results of `match`. `reads` has every read, with its best match and its status."""

    reads: pd.DataFrame  # every read, with its best match and its status
    settings: dict[str, Any]  # as in settings.toml
    _notes: list[str]

    @property
    def matches(self) -> pd.DataFrame:
        """The accepted matches, as a DataFrame with the columns of matches.tsv."""
        return self._accepted().drop(columns=["status", "alignment"]).reset_index(drop=True)

    def alignments(self, limit: int | None = None) -> str:
        """Draw each accepted read above its reconstruction and its homologue.

        Args:
            limit: How many alignments to draw, from the first. None draws all.

        Returns:
            The alignments as text, as in alignments.txt.
        """
        parts = [_LEGEND]
        for row in self._accepted().iloc[:limit].itertuples():
            protein = row.proteins.partition(";")[0]
            lines = [f"read {row.read_index}  {protein} from {row.start}  score {row.score}  {row.changes}"]
            lines += [
                f"  {name:<16}{line}"
                for name, line in zip(_ROW_NAMES, row.alignment.split("\n"), strict=True)
            ]
            parts.append("".join(f"{line.rstrip()}\n" for line in lines if line.strip()))
        return "\n".join(parts)

    def summary(self) -> str:
        """Return a few lines on the inputs, the tolerance, the decoys, and the reads that pass each rate."""
        accepted, fdr = self._accepted(), self.settings["fdr"]
        sure = " and ".join(
            f"{passes_fdr(accepted.sequence_q_value.to_numpy(), rate).sum():,} pass at {rate * 100:g}%"
            for rate in sorted({fdr, _USUAL_SEQUENCE_RATE})
        )
        return "\n".join(
            [
                *self._notes,
                f"Blocks are of the same mass within {self.settings['fragment_tol']}; "
                f"decoys for each target: {self.settings['decoys']}",
                f"{len(accepted):,} of {len(self.reads):,} reads accepted at {fdr * 100:g}% FDR: "
                f"{(accepted.sequencing_errors != '').sum():,} corrected, "
                f"{(accepted.changes != '').sum():,} with mutations",
                f"That rate is for the homologue. For the whole sequence (sequence_q_value), {sure}",
            ]
        )

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write matches.tsv, reads.parquet, alignments.txt and settings.toml: all of them, or none.

        Args:
            folder: The output folder, which is created if necessary.
            overwrite: Whether to replace earlier results in that folder.
        """
        with writing(folder, overwrite) as staging:
            write_tsv(self.matches, staging / "matches.tsv")
            write_parquet(self.reads, staging / "reads.parquet")
            (staging / "alignments.txt").write_text(self.alignments(), encoding="utf-8")
            write_settings(staging / "settings.toml", "match", self.settings)

    def __repr__(self) -> str:
        return self.summary()

    def _accepted(self) -> pd.DataFrame:
        return self.reads[self.reads.status == ACCEPTED]
