"""Enzymes and their cleavage sites."""

import re
from dataclasses import dataclass
from functools import cached_property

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


@dataclass(frozen=True)
class Enzyme:
    """Cuts at the end of each match of `rule`. With no rule, digestion is non-specific."""

    name: str
    rule: str

    @classmethod
    def parse(cls, text: "str | Enzyme") -> "Enzyme":
        """Read a name that pyteomics knows, `none`, or a regular expression."""
        if isinstance(text, Enzyme):
            return text
        name = str(text).strip().lower()
        if name in _USUAL_RULES:
            return cls(name, _USUAL_RULES[name])
        from pyteomics.parser import expasy_rules, psims_rules

        rules = {key.lower(): rule for key, rule in (expasy_rules | psims_rules).items()} | _USUAL_RULES
        if name in rules:
            return cls(name, rules[name])
        if not re.search(r"[\[(|]", text) and not re.fullmatch("[A-Z]{1,2}", text):
            raise InputError(
                f"enzyme: {text!r} is not a regular expression, nor one of {', '.join(sorted(rules))}"
            )
        try:
            re.compile(text)
        except re.error as error:
            raise InputError(f"enzyme: {text!r} is a broken regular expression: {error}") from None
        return cls(text, text)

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
        return _SEES_ONE_BOND.fullmatch(self.rule) is not None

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
