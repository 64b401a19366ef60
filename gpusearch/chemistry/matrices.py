"""Substitution matrices, as scores and as probabilities."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpusearch.chemistry.masses import CODES, RESIDUE_FREQUENCY, STANDARD_RESIDUES, by_code, encode
from gpusearch.errors import InputError
from gpusearch.textio import read_text

_STANDARD = np.ix_(encode(STANDARD_RESIDUES), encode(STANDARD_RESIDUES))


@dataclass(frozen=True, eq=False)
class SubstitutionMatrix:
    name: str
    scores: NDArray[np.float64]  # by residue codes, in the matrix's units; unknown residues score lowest

    @classmethod
    def load(cls, source: "str | os.PathLike[str] | SubstitutionMatrix") -> "SubstitutionMatrix":
        """A BLOSUM or PAM matrix by name, `identity`, or a file in NCBI's format."""
        if isinstance(source, SubstitutionMatrix):
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"matrix: expected a name such as BLOSUM62 or a file, not {type(source).__name__}; save your "
                "own scores in NCBI's format, which names the residue of each row and column"
            )
        standard = _named(str(source).upper())
        if standard is None:
            if not os.path.exists(source):
                raise InputError(
                    f"matrix: {source} is not a file, nor a name such as BLOSUM62, PAM30 or identity"
                )
            standard = _read_ncbi(Path(source))
        scores = np.full((CODES, CODES), standard.min())
        scores[_STANDARD] = standard
        return cls(str(source), scores)

    def log_odds(self) -> NDArray[np.float64]:
        """The scores in nats: scaled so that the odds average 1 over random pairs (Karlin and Altschul)."""
        frequency = by_code(RESIDUE_FREQUENCY)
        unit = self.scores / np.abs(self.scores).max()
        if frequency @ unit @ frequency >= 0:  # not log odds yet: a 0/1 identity, say
            unit = unit - unit.mean(where=np.outer(frequency, frequency) > 0) - 0.25
        low, high = 1e-3, 30.0
        for _ in range(50):
            scale = (low + high) / 2
            low, high = (scale, high) if frequency @ np.exp(scale * unit) @ frequency < 1 else (low, scale)
        return np.asarray(low * unit)

    def replacements(self) -> NDArray[np.float64]:
        """P(new residue | old residue, given that it changed), with the old one's code as the row."""
        weights = np.exp(self.log_odds()) * by_code(RESIDUE_FREQUENCY)
        np.fill_diagonal(weights, 0)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _named(name: str) -> NDArray[np.float64] | None:
    if name == "IDENTITY":
        return np.eye(len(STANDARD_RESIDUES)) * 2 - 1
    from scoring_matrices import ScoringMatrix

    if not re.fullmatch(r"(BLOSUM|PAM)\d+", name):
        return None
    try:
        matrix = ScoringMatrix.from_name(name)
    except ValueError:
        return None
    return np.array(
        [[matrix[old, new] for new in STANDARD_RESIDUES] for old in STANDARD_RESIDUES], np.float64
    )


def _read_ncbi(path: Path) -> NDArray[np.float64]:
    columns: list[str] = []
    cells: dict[tuple[str, str], float] = {}
    for number, line in enumerate(read_text(path).upper().splitlines(), 1):
        cells_in_line = line.partition("#")[0].split()
        if cells_in_line and not columns:
            columns = cells_in_line
        elif cells_in_line:
            try:
                cells |= {
                    (cells_in_line[0], new): float(cell)
                    for new, cell in zip(columns, cells_in_line[1:], strict=True)
                }
            except ValueError:
                raise InputError(
                    f"{path}: line {number}: expected a residue and {len(columns)} scores"
                ) from None
    try:
        scores = np.array([[cells[old, new] for new in STANDARD_RESIDUES] for old in STANDARD_RESIDUES])
    except KeyError as pair:
        raise InputError(f"{path}: no score for the pair {pair}; is it in NCBI's matrix format?") from None
    if not np.isfinite(scores).all() or scores.max() <= 0 or scores.max() == scores.min():
        raise InputError(f"{path}: scores must be finite, not all the same, and some of them positive")
    return scores
