"""pNovo's notation, in which a lower-case letter is a modified residue that its parameter file defines."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.textio import PathLike, read_text

UNKNOWN_RESIDUE = "X"

_DEFINITION = re.compile(r"(?m)^[ \t]*([a-z])[ \t]*=[ \t]*(\d+\.\d+)[ \t]+\S*\[(?:\S*-term)?([A-Z])\]")
_PEPTIDE = re.compile(r"\d?([A-Za-z]+)\d?")  # a digit marks a terminal modification
# pNovo hands out letters from a. Later ones are other programs' marks, as in pS or the m of PEPmTIDE.
_FIRST_LETTERS = frozenset("abcdefghijkl")


def letters_beside(path: PathLike) -> dict[str, str]:
    """Return the residues, in ProForma, that the parameter file of these results gives its letters."""
    folder = Path(os.path.abspath(path)).parent
    for parameters in (folder / "pNovo.param", folder.parent / "param" / "pNovo.param"):
        if os.path.isfile(parameters):
            return {
                letter: f"{residue}[{float(mass) - RESIDUE_MASS[residue]:+.6f}]"
                for letter, mass, residue in _DEFINITION.findall(read_text(parameters))
                if residue in RESIDUE_MASS
            }
    return {}


def spelled_out(text: str, letters: Mapping[str, str], is_pnovo: bool) -> tuple[str, set[str]]:
    """Return a peptide without pNovo's marks, and the marks that `letters` does not define.

    Text in another notation comes back as it is. `is_pnovo` says that the table is pNovo's own.

    >>> spelled_out("PEaTbDEK", {"a": "M[+15.9949]"}, is_pnovo=False)
    ('PEM[+15.9949]TXDEK', {'b'})
    """
    if (text.isupper() and text.isalpha()) or not (peptide := _PEPTIDE.fullmatch(text)):
        return text, set()
    marks = [mark for mark in text if not mark.isupper()]
    undefined = set(marks) - letters.keys()
    if not is_pnovo and (2 * len(marks) >= len(text) or not undefined <= _FIRST_LETTERS):
        return text, set()
    residues = (one if one.isupper() else letters.get(one, UNKNOWN_RESIDUE) for one in peptide[1])
    return "".join(residues), undefined
