"""Parses modifications as users write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import RESIDUE_MASS, by_code
from gpusearch.chemistry.unimod import UnimodEntry
from gpusearch.errors import InputError
from gpusearch.records import stored_as

DEFAULT_FIXED = ("C+57.021464",)
DEFAULT_VARIABLE = ("M+15.994915",)

_LARGEST_DA = 5000.0
_LIGHTEST_RESIDUE_DA = 20.0
_SYNTAX = re.compile(
    r"(?P<terminus>(?:protein[-_ ]?)?[nc]-?term|\^|\$)?-?(?P<residues>[a-z]*)\s*"
    r"(?::?\s*(?P<mass>[+-](?:\d+\.?\d*|\.\d+))|:\s*(?P<name>.+))",
    re.IGNORECASE,
)


@stored_as("Modification")
@dataclass(frozen=True)
class Modification:
    residues: str  # empty for any residue
    terminus: str  # "", "nterm", "cterm", "protein-nterm" or "protein-cterm"
    mass_da: float
    name: str = ""  # Unimod's name, if it was given by name

    # The identity is derived from the fields, because checkpoints hash those.
    @property
    def is_given_as_mass(self) -> bool:
        return not self.name

    @cached_property
    def unimod_entry(self) -> UnimodEntry | None:
        """The name and accession that every table and export gives it, or None if it is only a mass."""
        if self.name:
            return unimod.by_name(self.name)
        return unimod.by_mass(self.mass_da, self.residues, self.terminus)

    def fits(self, residue: str) -> bool:
        return not self.residues or residue in self.residues

    def __str__(self) -> str:
        site = "-".join(filter(None, [self.terminus, self.residues])) or "X"
        return f"{site}:{self.name}" if self.name else f"{site}{self.mass_da:+.6f}".rstrip("0").rstrip(".")


def parse_modification(text: str) -> Modification:
    """Read `STY+79.966331`, `C:Carbamidomethyl`, `nterm+229.162932`, `nterm-Q-17.0265` or `X+42.0106`."""
    found = _SYNTAX.fullmatch(text.strip())
    if not found or not (found["terminus"] or found["residues"]):
        raise InputError(
            f"modification {text!r}: write a site and a mass or Unimod name, "
            "such as M+15.994915, STY:Phospho or protein-nterm:Acetyl"
        )
    residues = set(found["residues"].upper())
    if unknown := sorted(residues - {*RESIDUE_MASS, "X"}):
        raise InputError(f"modification {text!r}: {unknown[0]} is not a residue")
    if residues & set("IJL"):
        residues |= set("IJL")
    mass_da, name = (float(found["mass"]), "") if found["mass"] else _look_up(found["name"], text)
    if not 0 < abs(mass_da) <= _LARGEST_DA:
        raise InputError(f"modification {text!r}: its mass must not be 0, nor beyond {_LARGEST_DA:.0f} Da")
    sites = "" if "X" in residues else "".join(sorted(residues))
    if min(RESIDUE_MASS[residue] for residue in sites or "G") + mass_da < _LIGHTEST_RESIDUE_DA:
        raise InputError(f"modification {text!r}: it takes away nearly all of the residue's mass, or more")
    return Modification(sites, _terminus(found["terminus"] or ""), mass_da, name)


def parse_modifications(texts: str | Iterable[str | Modification] | None) -> tuple[Modification, ...]:
    """Read a list, or one text with commas or semicolons; `none` is the empty list."""
    found = []
    for text in [texts] if isinstance(texts, str) else texts or ():
        if isinstance(text, Modification):
            found.append(text)
            continue
        parts = [part.strip() for part in re.split(r";|,(?=\s*[A-Za-z^$])", str(text))]
        found += [parse_modification(part) for part in parts if part.lower() not in ("", "none")]
    return tuple(dict.fromkeys(found))


def residue_masses(fixed: Iterable[Modification] = ()) -> NDArray[np.float64]:
    """Masses by residue code with the fixed side-chain modifications; 0 where the mass is unknown."""
    side_chain = [mod for mod in fixed if not mod.terminus]
    return by_code(
        {
            residue: mass + sum(mod.mass_da for mod in side_chain if mod.fits(residue))
            for residue, mass in RESIDUE_MASS.items()
        }
    )


def _terminus(text: str) -> str:
    letters = re.sub(r"[-_ ]", "", text.lower())
    return {"^": "nterm", "$": "cterm"}.get(letters, letters.replace("protein", "protein-"))


def _look_up(name: str, text: str) -> tuple[float, str]:
    if entry := unimod.by_name(name):
        return entry.mass_da, entry.name
    close = get_close_matches(name.capitalize(), [entry.name for entry in unimod.entries()], n=1)
    advice = f"did you mean {close[0]}?" if close else "give its mass instead, as in M+15.994915"
    raise InputError(f"modification {text!r}: {name!r} is not a Unimod name; {advice}")
