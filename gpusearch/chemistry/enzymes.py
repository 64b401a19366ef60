"""Enzymes and their cleavage sites."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusearch.chemistry.masses import CODES, decode
from gpusearch.errors import InputError

# The common enzymes are listed here, so that most runs avoid the slow import of pyteomics.
_USUAL_RULES = {
    "trypsin": "(?<=[KR])(?!P)",
    "trypsin/p": "(?<=[KR])",
    "lys-c": "(?<=K)(?!P)",
    "lys-n": "(?=K)",
    "glu-c": "(?<=E)(?!P)",
    "none": "",
}
_RESIDUE_SET = r"(?:[A-Z]|\[\^?[A-Z]+\])"
_SEES_ONE_BOND = re.compile(rf"(?:\(\?<=({_RESIDUE_SET})\))?(?:\(\?[=!]{_RESIDUE_SET}\))?")
_LOOKAROUND = re.compile(r"\(\?<?[=!][^()]*\)")
_LOWER_CASE_WORD = re.compile(r"[a-z]{3}")  # part of a name, since a rule's residues are in upper case


@dataclass(frozen=True)
class Enzyme:
    """Cuts at the end of each match of `rule`. With no rule, digestion is non-specific."""

    name: str
    rule: str

    @classmethod
    def parse(cls, given: "str | Sequence[str] | Enzyme") -> "Enzyme":
        """Read a name that pyteomics knows, `none` or a regular expression, or several that all cleave.

        >>> Enzyme.parse(["Trypsin", "GluC"]) == Enzyme.parse("trypsin|glu-c")
        True
        """
        if isinstance(given, Enzyme):
            return given
        texts: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        if not texts or not all(isinstance(text, str) for text in texts):
            raise InputError(f"enzyme: {given!r} is neither a name nor a list of names")
        enzymes = list(dict.fromkeys(enzyme for text in texts for enzyme in _listed_in(text)))
        if len(enzymes) == 1:
            return enzymes[0]
        if not all(enzyme.rule for enzyme in enzymes):
            raise InputError("enzyme: none cleaves everywhere, and cannot be combined with an enzyme")
        # A rule that matches a residue would hide the site before it from the rules that follow.
        rules = sorted((enzyme.rule for enzyme in enzymes), key=_matches_residues)
        return cls("|".join(enzyme.name for enzyme in enzymes), "|".join(rules))

    @cached_property
    def bonds(self) -> NDArray[np.bool_]:
        """Whether the enzyme cuts between two residues, by their codes, whatever surrounds them."""
        table = np.zeros((CODES, CODES), np.bool_)
        if self.rule:
            pattern = re.compile(self.rule)
            for left in range(1, 27):
                for right in range(1, 27):
                    context = f"AAAA{chr(64 + left)}{chr(64 + right)}AAAA"
                    table[left, right] = any(found.end() == 5 for found in pattern.finditer(context))
        return table

    @property
    def sees_one_bond(self) -> bool:
        """Whether the rule depends only on the two residues beside a bond, so that `bonds` is complete."""
        return all(map(_SEES_ONE_BOND.fullmatch, _split(self.rule, "|")))

    def cuts(self, codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return whether the enzyme cuts before each residue. Code 0 separates sequences."""
        before = np.zeros(len(codes) + 1, np.bool_)
        if self.sees_one_bond:
            before[1:-1] = self.bonds.ravel()[codes[:-1].astype(np.uint16) * CODES + codes[1:]]
        else:
            pattern, start = re.compile(self.rule), 0
            for sequence in decode(codes).split("*"):
                ends = [found.end() for found in pattern.finditer(sequence)]
                before[[start + end for end in ends if 0 < end < len(sequence)]] = True
                start += len(sequence) + 1
        return before[:-1]


def _listed_in(text: str) -> list[Enzyme]:
    if named := _named(text):
        return [named]
    for separator in "|,+;/":
        parts = _split(text, separator)
        if len(parts) > 1 and any(_named(part) or _LOWER_CASE_WORD.search(part) for part in parts):
            return [enzyme for part in parts for enzyme in _listed_in(part.strip())]
    return [_of_expression(text)]


def _named(text: str) -> Enzyme | None:
    """Look a name up, whatever its case and with or without its hyphen."""
    name = text.strip().lower()
    if name in _USUAL_RULES:
        return Enzyme(name, _USUAL_RULES[name])
    rules = _all_rules()
    spellings = (known for known in (name, *_USUAL_RULES, *rules) if known in rules)
    found = next((known for known in spellings if _plain(known) == _plain(name)), None)
    return None if found is None else Enzyme(found, rules[found])


def _all_rules() -> dict[str, str]:
    from pyteomics.parser import expasy_rules, psims_rules

    return {key.lower(): rule for key, rule in (expasy_rules | psims_rules).items()} | _USUAL_RULES


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name)


def _of_expression(text: str) -> Enzyme:
    if not re.search(r"[\[(|]", text) and not re.fullmatch("[A-Z]{1,2}", text):
        names = ", ".join(sorted(_all_rules()))
        raise InputError(f"enzyme: {text!r} is not a regular expression, nor one of {names}")
    try:
        re.compile(text)
    except re.error as error:
        raise InputError(f"enzyme: {text!r} is a broken regular expression: {error}") from None
    return Enzyme(text, text)


def _split(text: str, separator: str) -> list[str]:
    """Split the text where the separator stands outside of all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == separator and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _matches_residues(rule: str) -> bool:
    return bool(_LOOKAROUND.sub("", rule).strip("(|)"))
