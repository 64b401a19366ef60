"""Unimod, from the table that ships with the package."""

import re
from bisect import bisect_left, bisect_right
from functools import cache
from importlib.resources import files
from typing import NamedTuple

_THREE_DECIMALS_DA = 5e-4
# What people mean by these masses, although Unimod lists rare isomers of them on the same residues.
_USUAL_ISOMERS = ("Carbamidomethyl", "Dimethyl", "Trimethyl", "Propionyl", "GG", "iTRAQ4plex")
_CROSS_LINK_OR_FRAGMENT = re.compile(r"^Xlink:[^\[]*$|-type-ion$")  # Xlink:DSS[156] is only a dead end


class UnimodEntry(NamedTuple):
    accession: int
    name: str
    mass_da: float
    kind: str  # "substitution", "label" or ""
    sites: frozenset[str]  # "S", "nterm", "nterm-Q", "protein-nterm"...

    @property
    def is_cross_link_or_fragment(self) -> bool:
        """Unimod lists these too, although they are no modifications of a single, whole peptide."""
        return _CROSS_LINK_OR_FRAGMENT.search(self.name) is not None

    def allows(self, residue: str, end: str = "") -> bool:
        """Whether Unimod lists it on the residue's side chain or, given `nterm` or `cterm`, on that end."""
        if not end:
            return residue in self.sites
        return any(site.removeprefix("protein-") in (end, f"{end}-{residue}") for site in self.sites)


@cache
def entries() -> list[UnimodEntry]:
    """Return every entry, sorted by mass."""
    lines = files(__package__).joinpath("unimod.tsv").read_text("utf-8").splitlines()[2:]
    rows = (line.split("\t") for line in lines)
    found = [
        UnimodEntry(int(number), name, float(mass), kind, frozenset(sites.split()))
        for number, name, mass, kind, sites in rows
    ]
    return sorted(found, key=lambda entry: (entry.mass_da, entry.accession))


@cache
def _names() -> dict[str, UnimodEntry]:
    return {key: entry for entry in entries() for key in (entry.name.lower(), f"unimod:{entry.accession}")}


def by_name(name: str) -> UnimodEntry | None:
    """Look up `Phospho`, `U:Phospho` or `UNIMOD:21`, in any case."""
    return _names().get(name.strip().lower().removeprefix("u:"))


def by_mass(mass_da: float, residues: str, terminus: str) -> UnimodEntry | None:
    """Return what a user means by a mass on these sites, if Unimod leaves no doubt about it."""
    fitting = [
        entry
        for entry in near(mass_da, _THREE_DECIMALS_DA)
        if entry.kind != "substitution"
        and not entry.is_cross_link_or_fragment
        and any(entry.allows(residue, terminus[-5:]) for residue in residues or "X")
    ]
    return fitting[0] if len(fitting) == 1 or (fitting and fitting[0].name in _USUAL_ISOMERS) else None


def near(mass_da: float, tolerance_da: float) -> list[UnimodEntry]:
    """The entries within the tolerance, oldest first: the common ones were registered early."""
    table = entries()
    first = bisect_left(table, mass_da - tolerance_da, key=lambda entry: entry.mass_da)
    last = bisect_right(table, mass_da + tolerance_da, key=lambda entry: entry.mass_da)
    return sorted(table[first:last], key=lambda entry: entry.accession)
