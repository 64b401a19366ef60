"""The subset of ProForma 2.0 that gpusearch writes, and that the labels of spectra use."""

import re
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import RESIDUE_MASS, WATER
from gpusearch.errors import InputError


class UnknownResidueError(InputError):
    """A peptide is well formed, but has a residue of unknown mass: B, Z, or an X without a mass."""


class Span(NamedTuple):
    """An ambiguous range of residues, `start:end`: either their order or the site of `mass_da` is unknown."""

    start: int
    end: int
    mass_da: float = 0.0
    unordered: bool = False
    parts: tuple[float, ...] = ()  # the single masses, where `mass_da` sums several modifications


@dataclass(frozen=True)
class Peptidoform:
    """A peptide with its modifications. A gap of known mass is an X with a delta.

    >>> Peptidoform.parse("AM[Oxidation](ST)[+79.9663]K").proforma
    'AM[+15.9949](ST)[+79.9663]K'
    """

    sequence: str
    deltas: tuple[float, ...]  # one for each residue
    nterm: float = 0.0
    cterm: float = 0.0
    spans: tuple[Span, ...] = ()  # in order, and never overlapping

    @property
    def residue_masses(self) -> list[float]:
        """Each residue's mass. A terminal modification is added to its end residue, a span's to its first."""
        masses = [
            RESIDUE_MASS.get(r, 0.0) + delta for r, delta in zip(self.sequence, self.deltas, strict=True)
        ]
        masses[0] += self.nterm
        masses[-1] += self.cterm
        for span in self.spans:
            masses[span.start] += span.mass_da
        return masses

    @property
    def prefix_masses(self) -> list[float]:
        return list(accumulate(self.residue_masses))

    @property
    def mass_da(self) -> float:
        return sum(self.residue_masses) + WATER

    @property
    def proforma(self) -> str:
        parts = [residue + _tag(delta) for residue, delta in zip(self.sequence, self.deltas, strict=True)]
        for span in self.spans:
            parts[span.start] = ("(?" if span.unordered else "(") + parts[span.start]
            parts[span.end - 1] += ")" + "".join(map(_tag, span.parts or [span.mass_da]))
        head, tail = _tag(self.nterm), _tag(self.cterm)
        return (head and head + "-") + "".join(parts) + (tail and "-" + tail)

    @classmethod
    def parse(cls, text: str) -> "Peptidoform":
        found = _WHOLE.fullmatch(text.strip())
        if not found:
            raise InputError(f"peptide {text!r}: not ProForma, such as [+42.0106]-PEPM[Oxidation]K")
        residues: list[str] = []
        deltas: list[float] = []
        spans = []
        opened = Span(0, 0)
        for symbol, tags in _TOKEN.findall(found["body"]):
            if symbol.startswith("("):
                opened = Span(len(residues), 0, unordered=symbol == "(?")
            elif symbol == ")":
                parts = tuple(_mass_of(tag, text) for tag in re.findall(_TAG, tags))
                mass_da, several = sum(parts, 0.0), parts if len(parts) > 1 else ()
                spans.append(opened._replace(end=len(residues), mass_da=mass_da, parts=several))
            else:
                residues.append(symbol.upper())
                deltas.append(_mass_of(tags, text))
                if residues[-1] not in RESIDUE_MASS and not (residues[-1] == "X" and tags):
                    raise UnknownResidueError(
                        f"peptide {text!r}: residue {len(residues)}, {symbol}, has no known mass"
                    )
        nterm, cterm = (_mass_of(found[end] or "", text) for end in ("nterm", "cterm"))
        return cls("".join(residues), tuple(deltas), nterm, cterm, tuple(spans))


_TAG = r"\[[^\[\]]+\]"
_RESIDUE = rf"[A-Za-z](?:{_TAG})*"
_WHOLE = re.compile(
    rf"(?:(?P<nterm>(?:{_TAG})+)-)?(?P<body>(?:{_RESIDUE}|\(\??(?:{_RESIDUE})+\)(?:{_TAG})*)+)"
    rf"(?:-(?P<cterm>(?:{_TAG})+))?(?:/\d+)?"
)
_TOKEN = re.compile(rf"([A-Za-z)]|\(\??)((?:{_TAG})*)")


def _tag(mass_da: float) -> str:
    return f"[{mass_da:+.4f}]" if abs(mass_da) >= 5e-5 else ""


def _mass_of(tags: str, text: str) -> float:
    total = 0.0
    for tag in re.findall(r"\[([^|\]]*)", tags):
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", tag):
            total += float(tag)
        elif entry := unimod.by_name(tag):
            total += entry.mass_da
        else:
            raise InputError(f"peptide {text!r}: {tag!r} is neither a mass nor a Unimod name")
    return total
