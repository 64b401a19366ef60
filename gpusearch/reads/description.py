"""A reconstruction in words: its peptide, its mutations, its sequencing errors and its alignment."""

from typing import NamedTuple

from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.reads.readset import Form
from gpusearch.reads.reconstruction import Block, Reconstruction


class Description(NamedTuple):
    peptidoform: Peptidoform
    changes: str
    errors: str
    rows: tuple[str, ...]  # the read, the reconstruction, the database, and marks


class _Column(NamedTuple):
    new: str  # "-" for a gap
    old: str
    position: int  # of the last residue of the protein so far, from 1
    delta: float


def describe(found: Reconstruction, protein: str, origin: int, nterm: float, cterm: float) -> Description:
    """In the terms of a protein whose first residue is at `origin` in the text."""
    columns = [_Column(form.letter, "-", found.start - origin, form.delta) for form in found.head]
    cells = [(form.letter, form.letter, " ", " ") for form in found.head]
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
    columns += [_Column(form.letter, "-", found.end - origin, form.delta) for form in found.tail]
    cells += [(form.letter, form.letter, " ", " ") for form in found.tail]

    residues = [column for column in columns if column.new != "-"]
    sequence = "".join([column.new for column in residues])
    return Description(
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
    """Reads cannot tell I from L, so the database decides where it can."""
    return old if letter in "IJL" and old in "IJL" else letter


def _spelled(forms: tuple[Form, ...]) -> str:
    return "".join(form.letter for form in forms)
