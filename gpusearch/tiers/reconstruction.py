"""Joins the halves of alignments into whole peptides, each aligned to its database sequence."""

from dataclasses import dataclass, fields

import numpy as np

from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.interface.align import Anchors, Halves
from gpusearch.backends.interface.lattice import Changes, Grid, end_points
from gpusearch.chemistry.masses import CODE_MASK, decode
from gpusearch.compiled import Array, hot
from gpusearch.psms.changes import Change

INSERTED = -1


@dataclass(frozen=True, eq=False)
class Reconstructions:
    anchor: Array
    length: Array
    letters: Array  # uint8 [peptide, residue]
    source: Array  # int16 [peptide, residue]: its column in the anchor's segment, or INSERTED
    terminals: Array  # [peptide, side]
    span: Array  # [peptide, 2]: the first column of the segment used, and the one after the last
    prior: Array  # log P(y | z) in points, but for missed cleavages

    @classmethod
    def of(
        cls, anchors: Anchors, halves: Halves, grid: Grid, changes: Changes, chosen: Array, most: int = 1
    ) -> "Reconstructions":
        """For each chosen anchor, the `most` best pairs of a left and a right path that are not too long."""
        keep, width = halves.letters.shape[2:]
        score, length = halves.score[chosen].astype(np.int64), halves.length[chosen].astype(np.int64)
        totals, lengths = (
            (side[:, 0, :, None] + side[:, 1, None, :]).reshape(-1, keep * keep) for side in (score, length)
        )
        totals[(lengths > width) | (lengths < 2)] = NO_SCORE
        best = np.argsort(-totals, axis=1, kind="stable")[:, :most]
        row, column = np.nonzero(np.take_along_axis(totals, best, axis=1) > NO_SCORE // 2)
        anchor, paths = chosen[row].astype(np.int64), np.column_stack(np.divmod(best[row, column], keep))
        found = cls(
            anchor,
            lengths[row, best[row, column]].astype(np.int32),
            np.zeros((len(row), width), np.uint8),
            np.full((len(row), width), INSERTED, np.int16),
            halves.terminal[anchor[:, None], [0, 1], paths],
            np.zeros((len(row), 2), np.int64),
            np.zeros(len(row), np.int64),
        )
        _join(
            anchors,
            halves,
            grid,
            changes,
            anchor,
            paths,
            found.letters,
            found.source,
            found.span,
            found.prior,
        )
        return found

    def take(self, rows: Array) -> "Reconstructions":
        return Reconstructions(*(getattr(self, column.name)[rows] for column in fields(self)))

    def joined(self, other: "Reconstructions") -> "Reconstructions":
        return Reconstructions(
            *(np.concatenate([getattr(self, c.name), getattr(other, c.name)]) for c in fields(self))
        )

    def alignment(self, row: int, codes: Array, segment: Array) -> tuple[str, str]:
        """The peptide and the database's, with `-` in gaps. The peptide takes the database's I or L."""
        known, peptide, database = decode(segment), "", ""
        at = int(self.span[row, 0])
        for residue, column in zip(
            decode(codes[: self.length[row]]), self.source[row].tolist(), strict=False
        ):
            if column == INSERTED:
                peptide, database = peptide + residue, database + "-"
                continue
            peptide += "-" * (column - at) + (
                known[column] if residue == "L" and known[column] == "I" else residue
            )
            database += known[at : column + 1]
            at = column + 1
        rest = known[at : self.span[row, 1]]
        return peptide + "-" * len(rest), database + rest


def changes_of(peptide: str, database: str) -> list[Change]:
    """Return the differences between the two rows of an alignment."""
    found, offset = [], 0
    for new, old in zip(peptide, database, strict=True):
        if new != old and (old, new) != ("J", "L"):
            found.append(Change(offset, old.strip("-"), new.strip("-")))
        offset += old != "-"
    return found


@hot
def _join(
    anchors: Anchors, halves: Halves, grid: Grid, changes: Changes, chosen: Array, paths: Array,
    letters: Array, source: Array, span: Array, prior: Array,
) -> None:  # fmt: skip
    for row, anchor in enumerate(chosen):
        segment, before = anchors.segments[anchor], np.int64(halves.length[anchor, 0, paths[row, 0]])
        for side in range(2):
            path, direction = paths[row, side], 1 if side else -1
            column = anchors.residue[anchor] - side  # the last one used
            for step in range(halves.length[anchor, side, path]):
                at = before + step if side else before - 1 - step
                letter, move = (
                    halves.letters[anchor, side, path, step],
                    np.int64(halves.moves[anchor, side, path, step]),
                )
                column += direction * move
                letters[row, at] = letter
                if move:
                    source[row, at] = column
                    prior[row] += (
                        changes.delete[move - 1] + changes.replace[segment[column] & CODE_MASK, letter]
                    )
                else:
                    prior[row] += changes.insert + grid.prior[letter]
            span[row, side] = column + side
            prior[row] += grid.terminal_points[side, halves.terminal[anchor, side, path]]
        last = before + halves.length[anchor, 1, paths[row, 1]] - 1
        prior[row] += end_points(changes, segment, 0, span[row, 0] - 1, grid.code[letters[row, 0]])
        prior[row] += end_points(changes, segment, 1, span[row, 1], grid.code[letters[row, last]])
