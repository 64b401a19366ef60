"""A proteoform as we report it."""

from dataclasses import dataclass
from typing import NamedTuple

from gpusearch.chemistry.masses import RESIDUE_MASS, encode
from gpusearch.proteoforms.account import Account
from gpusearch.proteoforms.evidence import Evidence
from gpusearch.proteoforms.fragments import Fragment, matched_fragments
from gpusearch.proteoforms.ranges import site_ranges
from gpusearch.proteoforms.rules import Rules

UNKNOWN = "unknown"


class Site(NamedTuple):
    """Modifications within positions `first` to `last`: 0 is the N-terminus, n + 1 the C-terminus."""

    first: int
    last: int
    masses_da: tuple[float, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Proteoform:
    sequence: str
    first_residue: int  # in the FASTA entry, from 1
    fixed_da: tuple[float, ...]  # for each position
    sites: tuple[Site, ...]
    shift_da: float  # the unknown one, or 0
    unplaced: bool
    mass_da: float
    fragments: tuple[Fragment, ...]

    @property
    def matched_bonds(self) -> int:
        return len({fragment.bond for fragment in self.fragments})

    def residues(self, site: Site) -> tuple[int, int]:
        """The site's first and last residue, from 1."""
        return min(max(site.first, 1), len(self.sequence)), min(max(site.last, 1), len(self.sequence))

    def terminus(self, site: Site) -> str:
        return "N-term" if site.last == 0 else "C-term" if site.first > len(self.sequence) else ""

    @property
    def proforma(self) -> str:
        letters = ["", *(letter if letter in RESIDUE_MASS else "X" for letter in self.sequence), ""]
        parts = [letter + _tags(mass) for letter, mass in zip(letters, self.fixed_da, strict=True)]
        for site in self.sites:
            first, last = (site.first, site.last) if self.terminus(site) else self.residues(site)
            if first < last:
                parts[first], parts[last] = "(" + parts[first], parts[last] + ")"
            parts[last] += _tags(*site.masses_da)
        head, tail = parts[0] and parts[0] + "-", parts[-1] and "-" + parts[-1]
        return (_tags(self.shift_da) + "?" if self.unplaced else "") + head + "".join(parts[1:-1]) + tail

    @property
    def modifications(self) -> list[str]:
        """Such as `Acetyl@S2-K6`, counted in the FASTA entry."""
        listed = [f"{name}@{self.place(site)}" for site in self.sites for name in site.names]
        return listed + [f"{UNKNOWN}{self.shift_da:+.4f}@?"] * self.unplaced

    def place(self, site: Site) -> str:
        ends = (f"{self.sequence[at - 1]}{at + self.first_residue - 1}" for at in self.residues(site))
        return self.terminus(site) or "-".join(dict.fromkeys(ends))


def describe(
    account: Account, evidence: Evidence, sequence: bytes, first: int, last: int, rules: Rules
) -> Proteoform:
    options = [
        (0.0, ""),
        *((mod.mass_da, mod.name or f"Mass{mod.mass_da:+.4f}") for mod in rules.variable),
        (account.shift_da, f"{UNKNOWN}{account.shift_da:+.4f}"),
    ]
    ranges = []
    if account.placement.options.any():
        ranges = site_ranges(account.chain, account.states, account.placement, evidence)
    sites = [
        Site(low, high, tuple(options[at][0] for at in chosen), tuple(options[at][1] for at in chosen))
        for low, high, chosen in ranges
    ]
    residues = sequence[first:last].decode()
    on_residues = rules.residue_da[encode(residues)] - [RESIDUE_MASS.get(letter, 0.0) for letter in residues]
    nterm, cterm = rules.fixed_at_ends(sequence, first, last)
    return Proteoform(
        residues,
        first + 1,
        (nterm, *on_residues.round(6).tolist(), cterm),
        tuple(sites),
        account.shift_da,
        account.unplaced,
        account.mass_da,
        matched_fragments(account.prefixes, evidence),
    )


def _tags(*masses_da: float) -> str:
    return "".join(f"[{mass:+.4f}]" for mass in masses_da if mass)
