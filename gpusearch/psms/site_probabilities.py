"""The column `site_probabilities`: where each modification of a PSM lies, and how probably.

A position counts residues from 1; 0 is the N terminus, and the peptide's length + 1 its C terminus.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.errors import InputError

N_TERMINUS, C_TERMINUS = "N-term", "C-term"
LEAST_LISTED_PROBABILITY = 0.01  # of a site other than the reported one

_SITE = re.compile(rf"({N_TERMINUS}|{C_TERMINUS}|[A-Z](\d+))\((.+)\):([01](?:\.\d+)?)")
_MASS = re.compile(r"[+-]\d+\.\d+")
_SUBSTITUTION = re.compile(r"[A-Z]->[A-Z]")


class SiteProbability(NamedTuple):
    position: int
    modification: str  # Unimod's name, a signed mass such as `+210.9865`, or a substitution such as `G->A`
    probability: float

    @property
    def is_substitution(self) -> bool:
        return bool(_SUBSTITUTION.fullmatch(self.modification))


# One modification of a peptide: the site that is reported, and then its rivals.
Localisation = tuple[SiteProbability, ...]


def mass_label(mass_da: float) -> str:
    return f"{mass_da:+.4f}"


def terminus_at(position: int, peptide: str) -> str:
    """Return N_TERMINUS, C_TERMINUS, or nothing for a side chain."""
    return N_TERMINUS if position == 0 else C_TERMINUS if position > len(peptide) else ""


def residue_index(position: int, length: int) -> int:
    """Return the index of the residue that bears a position. A terminus belongs to its end residue."""
    return min(max(position, 1), length) - 1


def site_probabilities_text(peptide: str, localisations: Iterable[Localisation]) -> str:
    """Join the modifications by `;`, in the order of their sites, and each one's sites by `|`.

    >>> phospho = SiteProbability(3, "Phospho", 0.7), SiteProbability(2, "Phospho", 0.3)
    >>> site_probabilities_text("ASTK", [phospho, (SiteProbability(0, "Acetyl", 1.0),)])
    'N-term(Acetyl):1.000;T3(Phospho):0.700|S2(Phospho):0.300'
    """

    def text(site: SiteProbability) -> str:
        place = terminus_at(site.position, peptide) or f"{peptide[site.position - 1]}{site.position}"
        return f"{place}({site.modification}):{site.probability:.3f}"

    return ";".join("|".join(map(text, sites)) for sites in sorted(localisations))


def parse_site_probabilities(peptide: str, text: str) -> list[Localisation]:
    """Read what `site_probabilities_text` wrote."""

    def site(part: str) -> SiteProbability:
        found = _SITE.fullmatch(part)
        if not found or int(found[2] or 0) > len(peptide) or not _is_a_label(found[3]):
            raise InputError(
                f"site_probabilities: {part!r} is not a site of {peptide}, such as S5(Phospho):0.98"
            )
        place, number, modification, probability = found.groups()
        position = int(number) if number else 0 if place == N_TERMINUS else len(peptide) + 1
        return SiteProbability(position, modification, float(probability))

    return [tuple(map(site, sites.split("|"))) for sites in text.split(";") if sites]


def _is_a_label(text: str) -> bool:
    return bool(unimod.by_name(text) or _MASS.fullmatch(text) or _SUBSTITUTION.fullmatch(text))
