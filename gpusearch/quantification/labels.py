"""SILAC and dimethyl labels: the channels that a search's modifications give, and that of each peptide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.quantification.channels import HEAVY, LABEL_FREE, LIGHT, MS1_CHANNELS

_NTERM = "nterm"
_DIMETHYL_DA = 28.0313
_HEAVY_DIMETHYL_DA = (4.025107, 6.031817, 6.037661, 8.04437)  # above the light form
_SAME_MASS_DA = 0.002


class _LabelledSite(NamedTuple):
    light_da: float  # what the light label adds, which is nothing in SILAC
    shifts_da: tuple[float, ...]  # what each channel adds to that


class LabelledPeptide(NamedTuple):
    channel: int
    proformas: tuple[str, ...]  # in each channel
    shifts_da: tuple[float, ...]  # of each channel, from the light one


@dataclass(frozen=True)
class Ms1Labels:
    sites: dict[str, _LabelledSite]  # by residue, or for the N terminus; empty in a label-free search
    channels: tuple[str, ...]
    other_masses_da: tuple[float, ...]  # of the modifications that may share a site with a label

    @classmethod
    def of(cls, fixed: Sequence[Modification], variable: Sequence[Modification]) -> "Ms1Labels":
        """Find the variable modifications that are heavy labels. The light channel has none of them."""
        dimethylated = {site for mod in fixed if _is(mod.mass_da, _DIMETHYL_DA) for site in _sites(mod)}
        shifts: dict[str, set[float]] = {}
        others = [mod.mass_da for mod in fixed]
        for mod in variable:
            as_dimethyl = [shift for shift in _HEAVY_DIMETHYL_DA if _is(mod.mass_da - _DIMETHYL_DA, shift)]
            for site in _sites(mod):
                on_dimethyl = site in dimethylated and any(_is(mod.mass_da, da) for da in _HEAVY_DIMETHYL_DA)
                if as_dimethyl and site in ("K", _NTERM):
                    dimethylated.add(site)
                    shifts.setdefault(site, set()).add(as_dimethyl[0])
                elif on_dimethyl or _is_heavy_residue(mod.mass_da, site):
                    shifts.setdefault(site, set()).add(round(mod.mass_da, 6))
                else:
                    others.append(mod.mass_da)
        count = max(map(len, shifts.values()), default=0)
        if count > 2:
            raise InputError("variable_mods: name at most two heavy labels for a residue, medium and heavy")
        sites = {
            site: _LabelledSite(_DIMETHYL_DA * (site in dimethylated), (0.0, min(own), max(own))[: count + 1])
            for site, own in shifts.items()
        }
        return cls(sites, ((LABEL_FREE,), (LIGHT, HEAVY), MS1_CHANNELS)[count], tuple(others))

    def is_label(self, mass_da: float) -> bool:
        """Whether a modification of this mass is one of the labels, or the difference between two."""
        masses = (
            base + shift
            for site in self.sites.values()
            for base in (0, site.light_da)
            for shift in site.shifts_da
        )
        return any(_is(mass_da, label_da) for label_da in masses)

    def of_peptide(self, proforma: str, mass_shift_da: float = 0.0) -> LabelledPeptide | None:
        """Return None for a peptide that has no labelled site, or whose sites are of different channels."""
        if not self.sites:
            return LabelledPeptide(0, (proforma,), (0.0,))
        peptide = Peptidoform.parse(proforma)
        deltas, others = [peptide.nterm, *peptide.deltas], (0.0, mass_shift_da, *self.other_masses_da)
        possible, labelled = set(range(len(self.channels))), {}
        for position, name in enumerate([_NTERM, *peptide.sequence]):
            if site := self.sites.get(name):
                rests = [deltas[position] - site.light_da - shift for shift in site.shifts_da]
                fitting = {at for at, rest in enumerate(rests) if any(_is(rest, other) for other in others)}
                if fitting or not site.light_da:  # an amine that is blocked takes no dimethyl
                    possible &= fitting
                    labelled[position] = site.shifts_da
        if len(possible) != 1:
            return None
        (channel,) = possible
        proformas = []
        for other in range(len(self.channels)):
            moved = list(deltas)
            for position, shifts in labelled.items():
                moved[position] += round(shifts[other], 4) - round(shifts[channel], 4)
            proformas.append(replace(peptide, nterm=moved[0], deltas=tuple(moved[1:])).proforma)
        return LabelledPeptide(
            channel, tuple(proformas), tuple(map(sum, zip(*labelled.values(), strict=True)))
        )


def _is(mass_da: float, other_da: float) -> bool:
    return abs(mass_da - other_da) < _SAME_MASS_DA


def _sites(mod: Modification) -> list[str]:
    return (
        [_NTERM] if mod.terminus == _NTERM and not mod.residues else [] if mod.terminus else [*mod.residues]
    )


def _is_heavy_residue(mass_da: float, residue: str) -> bool:
    """A label lighter than 3 Da would lie within the isotope envelope of the light peptide."""
    return mass_da > 3 and any(
        entry.name.startswith("Label:") and "+" not in entry.name and residue in entry.sites
        for entry in unimod.near(mass_da, _SAME_MASS_DA)
    )
