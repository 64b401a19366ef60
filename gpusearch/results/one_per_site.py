"""Modifications for the readers that take only one on each site, and know no ranges of sites."""

from collections.abc import Iterable
from typing import NamedTuple

from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.unimod import UnimodEntry
from gpusearch.results.placed_modifications import PlacedModification, site_of


class SiteMass(NamedTuple):
    """All that one site carries. Positions are those of `PlacedModification`."""

    position: int
    mass_da: float
    entry: UnimodEntry | None  # of a lone modification, on a site that Unimod lists for it
    description: str  # the names of its parts, or "" if none has a name


def one_per_site(peptide: str, modifications: Iterable[PlacedModification]) -> list[SiteMass]:
    """Sum the modifications of each site.

    Readers look a Unimod name up together with its site. Where they would not find it, they drop its mass.
    """
    by_position: dict[int, list[PlacedModification]] = {}
    for modification in modifications:
        by_position.setdefault(modification.position, []).append(modification)
    return [site_mass(peptide, position, parts) for position, parts in by_position.items()]


def site_mass(peptide: str, position: int, parts: list[PlacedModification]) -> SiteMass:
    entry = parts[0].entry if len(parts) == 1 else None
    if entry and entry.allows(*site_of(peptide, parts[0].position)) and not entry.is_cross_link_or_fragment:
        return SiteMass(position, parts[0].mass_da, entry, entry.name)
    names = [
        f"{part.entry.name} (UNIMOD:{part.entry.accession})" if part.entry else f"{part.mass_da:+}"
        for part in parts
    ]
    description = " and ".join(names) if any(part.entry for part in parts) else ""
    return SiteMass(position, round(sum(part.mass_da for part in parts), 6), None, description)


def without_ranges(peptide: str, modifications: Iterable[PlacedModification]) -> Peptidoform:
    """Return the peptidoform with each modification on its one position."""
    deltas = [0.0] * (len(peptide) + 2)
    for modification in modifications:
        deltas[modification.position] += modification.mass_da
    return Peptidoform(peptide, tuple(deltas[1:-1]), deltas[0], deltas[-1])
