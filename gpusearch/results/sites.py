"""Lists the modified sites of a ProForma string, for the formats that cannot express ProForma's ranges."""

import re
from functools import lru_cache
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.chemistry.unimod import UnimodEntry

_ROUNDING_DA = 1e-4  # ProForma strings have four decimals
_ONLY_RESIDUES_MODIFIED = re.compile(r"(?:[A-Z]++\[[+-][\d.]+\])+[A-Z]*")


class Site(NamedTuple):
    """Positions count from 1; 0 is the N-terminus, and the length + 1 the C-terminus."""

    positions: tuple[int, ...]  # several if the modification is not localised
    mass_da: float
    entry: UnimodEntry | None


@lru_cache(maxsize=1 << 16)
def modified_sites(proforma: str) -> tuple[Site, ...]:
    """Return the sites in order. If Unimod knows the mass, a range narrows to the residues it allows."""
    if "[" not in proforma:
        return ()
    if _ONLY_RESIDUES_MODIFIED.fullmatch(proforma):
        return _residue_sites(proforma)
    parsed = Peptidoform.parse(proforma)
    sequence = parsed.sequence
    sites = [_site((i + 1,), delta, (sequence[i],)) for i, delta in enumerate(parsed.deltas) if delta]
    if parsed.nterm:
        sites.append(_site((0,), parsed.nterm, _terminal("nterm", sequence[0])))
    if parsed.cterm:
        sites.append(_site((len(sequence) + 1,), parsed.cterm, _terminal("cterm", sequence[-1])))
    for span in parsed.spans:
        if span.mass_da:
            positions = tuple(range(span.start + 1, span.end + 1))
            site = _site(positions, span.mass_da, tuple(sequence[span.start : span.end]))
            allowed = tuple(i for i in positions if not site.entry or sequence[i - 1] in site.entry.sites)
            sites.append(site._replace(positions=allowed))
    return tuple(sorted(sites, key=lambda site: site.positions))


def deltas_by_position(proforma: str) -> dict[int, float]:
    """Return the mass added at each position. An unlocalised mass goes to its first candidate site."""
    deltas: dict[int, float] = {}
    for site in modified_sites(proforma):
        deltas[site.positions[0]] = deltas.get(site.positions[0], 0.0) + site.mass_da
    return deltas


def without_ranges(peptide: str, proforma: str) -> str:
    """Return the ProForma string with each unlocalised mass on its first candidate site.

    >>> without_ranges("GASTK", "(?GA)(STK)[+79.9663]")
    'GAS[+79.9663]TK'
    """
    if "(" not in proforma:
        return proforma
    found = deltas_by_position(proforma)
    deltas = [found.get(position, 0.0) for position in range(len(peptide) + 2)]
    return Peptidoform(peptide, tuple(deltas[1:-1]), deltas[0], deltas[-1]).proforma


def entry_of(modification: Modification) -> UnimodEntry | None:
    if modification.name:
        return unimod.by_name(modification.name)
    specificities = (
        _terminal(modification.terminus[-5:], modification.residues[:1]) if modification.terminus else ()
    )
    return _entry(modification.mass_da, (*specificities, *modification.residues))


def _residue_sites(proforma: str) -> tuple[Site, ...]:
    """Parse a string in which only single residues are modified, several times faster than the parser."""
    sites, position = [], 0
    for part in proforma.split("]")[:-1]:
        residues, _, delta = part.partition("[")
        position += len(residues)
        sites.append(_site((position,), float(delta), (residues[-1],)))
    return tuple(sites)


def _terminal(end: str, residue: str) -> tuple[str, ...]:
    return end, f"protein-{end}", f"{end}-{residue}", f"protein-{end}-{residue}"


@lru_cache(maxsize=1 << 12)
def _site(positions: tuple[int, ...], mass_da: float, specificities: tuple[str, ...]) -> Site:
    entry = _entry(mass_da, specificities)
    return Site(positions, entry.mass_da if entry else mass_da, entry)


@lru_cache(maxsize=1 << 12)
def _entry(mass_da: float, specificities: tuple[str, ...]) -> UnimodEntry | None:
    near = unimod.near(mass_da, _ROUNDING_DA)
    return next((e for e in near if e.kind != "substitution" and not e.sites.isdisjoint(specificities)), None)
