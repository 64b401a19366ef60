"""A proteoform as it is reported, with its ProForma string and its localised modifications."""

from dataclasses import dataclass
from typing import NamedTuple

from gpusearch.chemistry.masses import RESIDUE_MASS, encode
from gpusearch.proteoforms.evidence import PeakEvidence
from gpusearch.proteoforms.fragments import MatchedFragment, matched_fragments
from gpusearch.proteoforms.interpretation import Interpretation
from gpusearch.proteoforms.ranges import site_ranges
from gpusearch.proteoforms.rules import ProteoformRules

UNKNOWN = "unknown"


class ModifiedRange(NamedTuple):
    """Modifications within positions `first` to `last`: 0 is the N-terminus, n + 1 the C-terminus."""

    first: int
    last: int
    masses_da: tuple[float, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Proteoform:
    sequence: str
    first_residue: int  # in the FASTA entry, from 1
    # The fixed modification of the N-terminus, of each residue and of the C-terminus.
    fixed_da: tuple[float, ...]
    sites: tuple[ModifiedRange, ...]
    shift_da: float  # the unknown mass shift, or 0
    unplaced: bool  # the precursor has the shift, and no fragment has
    mass_da: float
    fragments: tuple[MatchedFragment, ...]

    @property
    def matched_bonds(self) -> int:
        return len({fragment.bond for fragment in self.fragments})

    def residues(self, site: ModifiedRange) -> tuple[int, int]:
        """Return the range's first and last residue, from 1."""
        return min(max(site.first, 1), len(self.sequence)), min(max(site.last, 1), len(self.sequence))

    def terminus(self, site: ModifiedRange) -> str:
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
        """Each modification as in `Acetyl@S2-K6`, with positions counted in the FASTA entry."""
        listed = [f"{name}@{self.place(site)}" for site in self.sites for name in site.names]
        return listed + [f"{UNKNOWN}{self.shift_da:+.4f}@?"] * self.unplaced

    def place(self, site: ModifiedRange) -> str:
        ends = (f"{self.sequence[at - 1]}{at + self.first_residue - 1}" for at in self.residues(site))
        return self.terminus(site) or "-".join(dict.fromkeys(ends))


def describe(
    interpretation: Interpretation,
    evidence: PeakEvidence,
    sequence: bytes,
    first: int,
    last: int,
    rules: ProteoformRules,
) -> Proteoform:
    """Return the proteoform of an interpretation, with each modification localised to a range."""
    options = [
        (0.0, ""),
        *((mod.mass_da, mod.name or f"Mass{mod.mass_da:+.4f}") for mod in rules.variable),
        (interpretation.shift_da, f"{UNKNOWN}{interpretation.shift_da:+.4f}"),
    ]
    ranges = []
    if interpretation.placement.options.any():
        ranges = site_ranges(
            interpretation.backbone, interpretation.states, interpretation.placement, evidence
        )
    sites = [
        ModifiedRange(
            low, high, tuple(options[at][0] for at in chosen), tuple(options[at][1] for at in chosen)
        )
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
        interpretation.shift_da,
        interpretation.unplaced,
        interpretation.mass_da,
        matched_fragments(interpretation.prefixes, evidence),
    )


def _tags(*masses_da: float) -> str:
    return "".join(f"[{mass:+.4f}]" for mass in masses_da if mass)
