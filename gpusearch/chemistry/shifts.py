"""The explanations of an unexpected mass shift, and their prior probabilities."""

from bisect import bisect_left, bisect_right
from functools import cache
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import (
    ISOTOPE_STEP,
    RESIDUE_FREQUENCY,
    RESIDUE_MASS,
    STANDARD_RESIDUES,
    code_of,
)
from gpusearch.chemistry.matrices import SubstitutionMatrix

SHIFTED_SHARE = 0.2  # the prior share of peptides that have a mass shift
# The prior share of shifts of each kind. The remainder is for masses that have no name.
COMMON_SHARE, SUBSTITUTION_SHARE, UNIMOD_SHARE = 0.45, 0.15, 0.1
NAMELESS_SHARE = 1 - COMMON_SHARE - SUBSTITUTION_SHARE - UNIMOD_SHARE

# The commonest artefacts and biological modifications, with their usual sites and a rough weight.
_COMMON = {
    "Oxidation": ("M W P H C", 4),
    "Deamidated": ("N Q", 4),
    "Carbamidomethyl": ("C nterm K H M E D", 2),
    "Acetyl": ("nterm K", 2),
    "Phospho": ("S T Y", 2),
    "Carbamyl": ("nterm K R", 2),
    "Gln->pyro-Glu": ("nterm-Q", 2),
    "Glu->pyro-Glu": ("nterm-E", 1),
    "Ammonia-loss": ("N nterm-C", 1),
    "Dehydrated": ("D S T", 1),
    "Formyl": ("nterm K S T", 1),
    "Methyl": ("K R E D H", 1),
    "Dimethyl": ("K R nterm", 1),
    "Trimethyl": ("K", 0.3),
    "Dioxidation": ("W M C", 1),
    "Cation:Na": ("D E cterm", 1),
    "Cation:K": ("D E cterm", 0.5),
    "Cation:Fe[III]": ("D E cterm", 0.5),
    "Cation:Fe[II]": ("D E cterm", 0.5),
    "Cation:Ca[II]": ("D E cterm", 0.5),
    "Dethiomethyl": ("M", 0.5),
    "GG": ("K", 0.5),
    "HexNAc": ("S T N", 0.5),
    "Hex": ("K nterm", 0.3),
}
_TYPICAL_LENGTH = 14
ANYWHERE = frozenset(RESIDUE_MASS)


class Explanation(NamedTuple):
    mass_da: float
    name: str
    sites: frozenset[str]  # as in UnimodEntry
    share: float
    becomes: str = ""  # the new residue, for a substitution

    def fits(self, sequence: str, at: int) -> bool:
        residue = sequence[at]
        termini = ["nterm"] * (at == 0) + ["cterm"] * (at == len(sequence) - 1)
        return residue in self.sites or any(
            end in self.sites or f"{end}-{residue}" in self.sites for end in termini
        )


@cache
def common() -> list[Explanation]:
    """Return the common modifications, sorted by mass."""
    weights = sum(weight for _, weight in _COMMON.values())
    found = [
        Explanation(entry.mass_da, name, frozenset(sites.split()), COMMON_SHARE * 0.8 * weight / weights)
        for name, (sites, weight) in _COMMON.items()
        if (entry := unimod.by_name(name))
    ]
    return sorted(found, key=lambda explanation: explanation.mass_da)


@cache
def explanations(fixed_da: tuple[tuple[str, float], ...] = ()) -> list[Explanation]:
    """Return all explanations, sorted by mass.

    `fixed_da` has the residues' fixed modifications, which change the mass of a substitution.
    """
    found = list(common())
    found += [
        Explanation(step * ISOTOPE_STEP, f"Isotope{step:+d}", ANYWHERE, COMMON_SHARE * 0.2 / 6)
        for step in (-2, -1, 1, 2, 3, 4)
    ]
    fixed = dict(fixed_da)
    found += [
        Explanation(-mass, f"Unmodified {residue}", frozenset(residue), 0.01)
        for residue, mass in fixed.items()
        if mass
    ]
    rest = [entry for entry in unimod.entries() if not entry.kind]
    found += [
        Explanation(
            e.mass_da,
            e.name,
            frozenset(site.removeprefix("protein-") for site in e.sites),
            UNIMOD_SHARE / len(rest),
        )
        for e in rest
    ]
    chance = SubstitutionMatrix.load("BLOSUM62").replacements()
    mass = {residue: RESIDUE_MASS[residue] + fixed.get(residue, 0.0) for residue in STANDARD_RESIDUES}
    found += [
        Explanation(
            mass[new] - mass[old], f"{old}->{new}", frozenset(old),
            SUBSTITUTION_SHARE * RESIDUE_FREQUENCY[old] * float(chance[code_of(old), code_of(new)]), new,
        )
        for old in STANDARD_RESIDUES
        for new in STANDARD_RESIDUES
        if mass[new] != mass[old]
    ]  # fmt: skip
    return sorted(found, key=lambda explanation: explanation.mass_da)


def near(known: list[Explanation], mass_da: float, tolerance_da: float) -> list[Explanation]:
    first = bisect_left(known, mass_da - tolerance_da, key=lambda explanation: explanation.mass_da)
    return known[
        first : bisect_right(known, mass_da + tolerance_da, key=lambda explanation: explanation.mass_da)
    ]


def site_frequency(explanation: Explanation) -> float:
    """The share of a typical peptide's residues that the explanation fits."""
    return min(
        sum(RESIDUE_FREQUENCY.get(site, 0.07 if len(site) == 5 else 0.005) for site in explanation.sites), 1.0
    )


def rate_at_a_site(explanation: Explanation) -> float:
    """Return the prior probability that one eligible residue has this shift."""
    return SHIFTED_SHARE * explanation.share / (site_frequency(explanation) * _TYPICAL_LENGTH)
