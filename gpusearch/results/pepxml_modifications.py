"""Modifications in pepXML, where a hit gives only masses, and the run's header says what each mass is."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gpusearch.chemistry.masses import HYDROGEN, RESIDUE_MASS, STANDARD_RESIDUES, WATER
from gpusearch.chemistry.modifications import Modification
from gpusearch.results.one_per_site import site_mass
from gpusearch.results.placed_modifications import PlacedModification, site_of
from gpusearch.results.standard import declared_residues, optional_attribute, xml_text

_TERMINAL_GROUP_DA = {"n": HYDROGEN, "c": WATER - HYDROGEN}

Psm = tuple[str, tuple[PlacedModification, ...]]  # a peptide and its modifications


class _ModifiedSite(NamedTuple):
    residue: str  # "" for a terminus itself
    end: str  # "n" or "c" for a terminus or for the residue there, and otherwise ""
    delta_da: float
    description: str

    @property
    def mass_da(self) -> float:
        return (RESIDUE_MASS[self.residue] if self.residue else _TERMINAL_GROUP_DA[self.end]) + self.delta_da


class PepXmlModifications:
    def __init__(self, fixed: Sequence[Modification], variable: Sequence[Modification]) -> None:
        self._fixed, self._variable = fixed, variable
        self._of_any_residue = [mod for mod in (*fixed, *variable) if mod.terminus and not mod.residues]

    def hit_xml(self, peptide: str, modifications: tuple[PlacedModification, ...]) -> str:
        if not modifications:
            return ""
        termini = residues = ""
        for position, site in self._sites(peptide, modifications).items():
            if site.residue:
                residues += f'<mod_aminoacid_mass position="{position}" mass="{site.mass_da:.6f}"/>'
            else:
                termini += f' mod_{site.end}term_mass="{site.mass_da:.6f}"'
        return f"<modification_info{termini}>{residues}</modification_info>"

    def header_xml(self, psms: Iterable[Psm]) -> list[str]:
        """Declare the modifications that were searched, and every other mass that these PSMs have."""
        static = self._static()
        declared = dict.fromkeys([*static.values(), *self._optional()])
        for peptide, modifications in psms:
            sites = self._sites(peptide, modifications)
            declared |= dict.fromkeys(sites.values())
            for key in [key for key in static if _lacks(peptide, sites, static[key])]:
                del static[key]
        # Readers take the first declaration of a mass, and one of a side chain fits at any position.
        ordered = sorted(declared, key=lambda site: (not site.residue, bool(site.end)))
        return [self._declaration(site, site in static.values()) for site in ordered if site.residue != "J"]

    def _sites(self, peptide: str, modifications: tuple[PlacedModification, ...]) -> dict[int, _ModifiedSite]:
        """As in X! Tandem's files, a terminal modification that depends on the residue is part of that."""
        on_termini = {one.position for one in modifications if self._is_of_any_residue(peptide, one)}
        by_position: dict[int, list[PlacedModification]] = {}
        for one in modifications:
            position = one.position if one.position in on_termini else min(max(one.position, 1), len(peptide))
            by_position.setdefault(position, []).append(one)
        sites = {}
        for position, parts in by_position.items():
            total = site_mass(peptide, position, parts)
            ends = {site_of(peptide, part.position)[1][:1] for part in parts}
            residue = "" if position in on_termini else peptide[position - 1]
            sites[position] = _ModifiedSite(residue, min(ends), total.mass_da, total.description)
        return sites

    def _is_of_any_residue(self, peptide: str, placed: PlacedModification) -> bool:
        _, end = site_of(peptide, placed.position)
        return any(mod.terminus[-5:] == end and mod.mass_da == placed.mass_da for mod in self._of_any_residue)

    def _static(self) -> dict[tuple[str, str], _ModifiedSite]:
        """Return the sum of the fixed modifications on each residue and terminus that always has them."""
        parts: dict[tuple[str, str], list[Modification]] = {}
        for mod in filter(_is_unconditional, self._fixed):
            for key in _sites_of(mod):
                parts.setdefault(key, []).append(mod)
        return {key: _searched_site(*key, mods) for key, mods in parts.items()}

    def _optional(self) -> Iterator[_ModifiedSite]:
        """One that shares its site with a static one is declared only as the PSMs have it."""
        static = self._static()
        for mod in [*(mod for mod in self._fixed if not _is_unconditional(mod)), *self._variable]:
            yield from (_searched_site(*key, [mod]) for key in _sites_of(mod) if key not in static)

    def _declaration(self, site: _ModifiedSite, is_static: bool) -> str:
        rest = (
            f'massdiff="{site.delta_da:+.6f}" mass="{site.mass_da:.6f}" '
            f'variable="{"N" if is_static else "Y"}"'
            f"{optional_attribute('description', xml_text(site.description))}"
        )
        if site.residue:
            terminus = optional_attribute("peptide_terminus", site.end)
            return f'<aminoacid_modification aminoacid="{site.residue}" {rest}{terminus}/>'
        termini = {mod.terminus for mod in self._of_any_residue if mod.mass_da == site.delta_da}
        of_protein = "Y" if f"protein-{site.end}term" in termini and f"{site.end}term" not in termini else "N"
        return f'<terminal_modification terminus="{site.end}" protein_terminus="{of_protein}" {rest}/>'


def _is_unconditional(mod: Modification) -> bool:
    return not mod.terminus or (mod.terminus in ("nterm", "cterm") and not mod.residues)


def _sites_of(mod: Modification) -> list[tuple[str, str]]:
    residues = declared_residues(mod) or ([""] if mod.terminus else STANDARD_RESIDUES)
    return [(residue, mod.terminus[-5:-4]) for residue in residues]


def _searched_site(residue: str, end: str, mods: list[Modification]) -> _ModifiedSite:
    position = {"n": 0, "": 1, "c": 2}[end]
    parts = [PlacedModification(position, mod.mass_da, mod.unimod_entry) for mod in mods]
    total = site_mass(residue or "X", position, parts)
    return _ModifiedSite(residue, end, total.mass_da, total.description)


def _lacks(peptide: str, sites: dict[int, _ModifiedSite], static: _ModifiedSite) -> bool:
    """Whether a reader would wrongly add a static modification, as it does wherever it finds no other.

    It may take another mass on the first residue for that of the terminus, and the residue for unmodified.
    """
    if not static.residue:
        return (0 if static.end == "n" else len(peptide) + 1) not in sites
    return static.residue in peptide and any(
        position not in sites or sites[position].end or (position == 1 and sites[position] != static)
        for position, residue in enumerate(peptide, 1)
        if residue == static.residue
    )
