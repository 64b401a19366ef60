"""The explanations of an unexpected mass shift, and their prior probabilities."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_SITE_FREQUENCY = RESIDUE_FREQUENCY | dict.fromkeys(["nterm", "cterm"], 1 / _TYPICAL_LENGTH)
_RARE_SITE = 0.005  # the frequency of a site such as `nterm-Q`
_DEAMIDATED_BEFORE_GLYCINE = 0.3  # Asn-Gly deamidates within the hours of a digestion
_LEAST_COMMON_SHARE = 5e-4  # several times that of any other entry of Unimod
_ISOTOPE = "Isotope"
_LABILE = (_ISOTOPE, "Cation:", "Phospho", "Sulfo", "Hex", "dHex")  # the starts of names
_LABILE_LOST_ODDS, _STABLE_LOST_ODDS = 0.3, 0.02
ANYWHERE = frozenset(RESIDUE_MASS)


class Explanation(NamedTuple):
    mass_da: float
    name: str  # empty for a mass that has none
    sites: frozenset[str]  # as in UnimodEntry, or `NG` for Asn before Gly
    share: float  # of all shifts
    becomes: str = ""  # the new residue, for a substitution

    @classmethod
    def at_rate(cls, mass_da: float, name: str, site: str, rate: float) -> "Explanation":
        """Describe a modification by the probability that one such site has it."""
        whole = cls(mass_da, name, frozenset([site]), 1.0)
        return whole._replace(share=rate / rate_at_a_site(whole))

    @property
    def is_isotope_error(self) -> bool:
        return self.name.startswith(_ISOTOPE)

    @property
    def is_common_modification(self) -> bool:
        is_modification = bool(self.name) and not self.becomes and not self.is_isotope_error
        return is_modification and self.share > _LEAST_COMMON_SHARE

    @property
    def lost_odds(self) -> float:
        """The odds that no fragment holds the shift, against their showing it at its site."""
        if self.becomes:
            return 0.0
        is_labile = not self.name or self.name.startswith(_LABILE)
        return _LABILE_LOST_ODDS if is_labile else _STABLE_LOST_ODDS


def _common() -> list[Explanation]:
    weights = sum(weight for _, weight in _COMMON.values())
    found = [
        Explanation(entry.mass_da, name, frozenset(sites.split()), COMMON_SHARE * 0.8 * weight / weights)
        for name, (sites, weight) in _COMMON.items()
        if (entry := unimod.by_name(name))
    ]
    deamidated = next(one for one in found if one.name == "Deamidated")
    rate = _DEAMIDATED_BEFORE_GLYCINE - rate_at_a_site(deamidated)
    return [*found, Explanation.at_rate(deamidated.mass_da, deamidated.name, "NG", rate)]


@cache
def explanations(fixed_da: tuple[tuple[str, float], ...] = ()) -> list[Explanation]:
    """Return all explanations, sorted by mass.

    `fixed_da` has the residues' fixed modifications, which change the mass of a substitution.
    """
    found = _common()
    found += [
        Explanation(step * ISOTOPE_STEP, f"{_ISOTOPE}{step:+d}", ANYWHERE, COMMON_SHARE * 0.2 / 6)
        for step in (-2, -1, 1, 2, 3, 4)
    ]
    fixed = dict(fixed_da)
    found += [
        Explanation(-mass, f"Unmodified {residue}", frozenset(residue), 0.01)
        for residue, mass in fixed.items()
        if mass
    ]
    rest = [entry for entry in unimod.entries() if entry.sites and not entry.kind]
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


def split_site(site: str) -> tuple[str, str]:
    """Return the terminus and the residues of a site, of which either may be empty.

    >>> split_site("nterm-Q"), split_site("cterm"), split_site("NG")
    (('nterm', 'Q'), ('cterm', ''), ('', 'NG'))
    """
    return (site[:5], site[6:]) if site[1:5] == "term" else ("", site)


def sites_in_a_peptide(site: str) -> float:
    """Return how many such sites a typical peptide has."""
    return _TYPICAL_LENGTH * _SITE_FREQUENCY.get(site, _RARE_SITE)


def site_frequency(explanation: Explanation) -> float:
    """The share of a typical peptide's residues that the explanation fits."""
    # Sorted, since the order of a set, and with it the rounding of the sum, changes from process to process.
    return min(sum(_SITE_FREQUENCY.get(site, _RARE_SITE) for site in sorted(explanation.sites)), 1.0)


def rate_at_a_site(explanation: Explanation) -> float:
    """Return the prior probability that one eligible residue has this shift."""
    return SHIFTED_SHARE * explanation.share / (site_frequency(explanation) * _TYPICAL_LENGTH)


def cluster_masses(mass_da: NDArray[np.float64], reach_da: float) -> NDArray[np.float64]:
    """Return the median of each mass's cluster. The mass with the most others within reach takes them first.

    >>> cluster_masses(np.array([1.0, 5.0, 1.1, 1.2, 1.45]), 0.15).tolist()
    [1.1, 5.0, 1.1, 1.1, 1.45]
    """
    order = np.argsort(mass_da, kind="stable")
    rising, medians = mass_da[order], np.full(len(mass_da), np.nan)
    first, last = rising.searchsorted(rising - reach_da), rising.searchsorted(rising + reach_da, side="right")
    for centre in np.argsort(first - last, kind="stable").tolist():
        if np.isnan(medians[order[centre]]):
            members = order[first[centre] : last[centre]]
            members = members[np.isnan(medians[members])]
            medians[members] = np.median(mass_da[members])
    return medians
