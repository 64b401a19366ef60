"""A reconstructed read as it is reported: its peptidoform, mutations, sequencing errors and alignment."""

from typing import NamedTuple

from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.reads.readset import ResidueType
from gpusearch.reads.reconstruction import Block, Reconstruction


class MatchDescription(NamedTuple):
    peptidoform: Peptidoform
    changes: str  # mutations, such as "S52T;55insW"
    errors: str  # sequencing errors, such as "ED>DE"
    rows: tuple[str, ...]  # the alignment's lines: the read, the reconstruction, the database and the marks


class _Column(NamedTuple):
    new: str  # the reconstruction's residue, or "-" for a gap
    old: str  # the database's residue, or "-"
    position: int  # of the last database residue up to this column, from 1
    delta: float


def describe(
    found: Reconstruction, protein: str, origin: int, nterm: float, cterm: float
) -> MatchDescription:
    """Describe a reconstruction against `protein`, which starts at `origin` in the concatenated database."""
    columns = [_Column(residue.letter, "-", found.start - origin, residue.delta) for residue in found.head]
    cells = [(residue.letter, residue.letter, " ", " ") for residue in found.head]
    errors = []
    for block in found.blocks:
        position = block.start - origin
        if (
            block.read == block.true
            and len(block.read) == len(block.columns) == 1
            and block.columns[0][1] == 0
        ):
            (read, delta), old = block.read[0], protein[position]
            new = _as_in(read, old)
            columns.append(_Column(new, old, position + 1, delta))
            cells.append((read, new, old, " " if new == old else "*"))
            continue
        own = _columns(block, protein, position)
        columns += own
        cells.append(_cells(block, own))
        if block.is_error:
            errors.append(f"{_spelled(block.read)}>{''.join(column.new for column in own).replace('-', '')}")
    columns += [_Column(residue.letter, "-", found.end - origin, residue.delta) for residue in found.tail]
    cells += [(residue.letter, residue.letter, " ", " ") for residue in found.tail]

    residues = [column for column in columns if column.new != "-"]
    sequence = "".join([column.new for column in residues])
    return MatchDescription(
        Peptidoform(sequence, tuple([column.delta for column in residues]), nterm, cterm),
        _changes(columns),
        ";".join(errors),
        tuple("".join(row).rstrip() for row in zip(*cells, strict=True)),
    )


def _columns(block: Block, protein: str, position: int) -> list[_Column]:
    columns = []
    for true, place in block.columns:
        position += place >= 0
        old = protein[position - 1] if place >= 0 else "-"
        new, delta = block.true[true] if true >= 0 else ("-", 0.0)
        columns.append(_Column(_as_in(new, old), old, position, delta))
    return columns


def _cells(block: Block, columns: list[_Column]) -> tuple[str, str, str, str]:
    new, old = "".join(column.new for column in columns), "".join(column.old for column in columns)
    read = _spelled(block.read)
    marks = "".join(" " if column.new == column.old else "*" for column in columns)
    if not block.is_error:
        letters = iter(read)
        return "".join("-" if letter == "-" else next(letters) for letter in new), new, old, marks
    width = max(len(read), len(new))
    return f"[{read:{width}}]", f"[{new:{width}}]", f"[{old:{width}}]", f" {marks:{width}} ".replace(" ", "~")


def _changes(columns: list[_Column]) -> str:
    """A17V is a substitution, A17del a deletion, and 17insGG an insertion after residue 17."""
    changes: list[str] = []
    for new, old, position, _ in columns:
        if old == "-" and changes and changes[-1].startswith(f"{position}ins"):
            changes[-1] += new
        elif old == "-":
            changes.append(f"{position}ins{new}")
        elif new != old:
            changes.append(f"{old}{position}{'del' if new == '-' else new}")
    return ";".join(changes)


def _as_in(letter: str, old: str) -> str:
    """Return `letter`, or the database's residue if both are I or L, which reads cannot tell apart."""
    return old if letter in "IJL" and old in "IJL" else letter


def _spelled(residues: tuple[ResidueType, ...]) -> str:
    return "".join(residue.letter for residue in residues)
