"""Unimod, from the table that ships with the package."""

from bisect import bisect_left, bisect_right
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class UnimodEntry(NamedTuple):
    accession: int
    name: str
    mass_da: float
    kind: str  # "substitution", "label" or ""
    sites: frozenset[str]  # "S", "nterm", "nterm-Q", "protein-nterm"...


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


def near(mass_da: float, tolerance_da: float) -> list[UnimodEntry]:
    """The entries within the tolerance, oldest first: the common ones were registered early."""
    table = entries()
    first = bisect_left(table, mass_da - tolerance_da, key=lambda entry: entry.mass_da)
    last = bisect_right(table, mass_da + tolerance_da, key=lambda entry: entry.mass_da)
    return sorted(table[first:last], key=lambda entry: entry.accession)
