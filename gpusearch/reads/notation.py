"""Parses peptides and their modifications in the notations of de novo programs."""

import re
from functools import lru_cache
from typing import NamedTuple

from gpusearch.backends.interface.block_align import LONGEST_READ
from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import RESIDUE_MASS

_HEAVIEST_DA = 2000.0
_LIGHTEST_DA = 20.0
# Programs' own short names, beside those of Unimod.
_ALIASES = {
    "cam": "Carbamidomethyl",
    "carbamidomethylation": "Carbamidomethyl",
    "cm": "Carboxymethyl",
    "o": "Oxidation",
    "ox": "Oxidation",
    "de": "Deamidated",
    "deam": "Deamidated",
    "deamidation": "Deamidated",
    "p": "Phospho",
    "ph": "Phospho",
    "phosphorylation": "Phospho",
    "ac": "Acetyl",
    "acetylation": "Acetyl",
    "carbamylation": "Carbamyl",
    "pyro-cam": "Ammonia-loss",
}
_ALIASES_BY_RESIDUE = {
    "mod": {"C": "cam", "M": "ox", "N": "de", "Q": "de", "S": "ph", "T": "ph", "Y": "ph"},
    "pyro-glu": {"Q": "Gln->pyro-Glu", "E": "Glu->pyro-Glu"},
}
# A rounded mass such as +16 or +.98 stands for the first of these that rounds to it.
_COMMON = (
    *("Carbamidomethyl", "Carboxymethyl", "Oxidation", "Deamidated", "Phospho", "Acetyl", "Carbamyl"),
    *("Ammonia-loss", "Dehydrated", "Methyl", "Dimethyl", "TMT6plex", "TMTpro", "iTRAQ4plex"),
)

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_TAG = rf"\[[^\[\]]+\]|\((?!\?)(?:[^()]|\([^()]*\))+\)|[+-]{_NUMBER}|mod"
_TAGS = re.compile(_TAG)
_RESIDUE = re.compile(rf"([A-Z])((?:{_TAG})*)")
_WHOLE = re.compile(
    rf"(?:n(?=\[)|\^)?(?P<nterm>(?:{_TAG})*+)-?"
    rf"(?P<body>(?:[A-Z](?:{_TAG})*+)++)(?:[-$c](?P<cterm>(?:{_TAG})++))?(?:/\d+)?"
)
_FLANKED = re.compile(r"[A-Z_*-]?\.(?=[A-Z\[(n])(.+)\.[A-Z_*-]?|_(.+)_")
# ProForma's ranges: (?AB) is of unknown order, and (ST)[+80] holds a mass somewhere.
_RANGE = re.compile(r"\(\?((?:[A-Z](?:\[[^\[\]]+\])*+)++)\)|\(((?:[A-Z](?:\[[^\[\]]+\])*+){2,}+)\)(?=\[)")


class WrittenPeptide(NamedTuple):
    """A peptide as it was written, with the mass in Da of the modifications on each residue and terminus."""

    letters: str  # X for an unknown residue, or for a gap of known mass
    deltas: tuple[float, ...]
    nterm: float = 0.0
    cterm: float = 0.0


def parse_read(text: str) -> WrittenPeptide:
    """Parse one peptide, or raise a ValueError that gives the cause.

    >>> parse_read("+42.011M(ox)N(+.98)K")
    WrittenPeptide(letters='MNK', deltas=(15.994915, 0.984016, 0.0), nterm=42.010565, cterm=0.0)
    """
    if len(text) > 40 * LONGEST_READ:
        raise ValueError(f"the peptide is longer than {LONGEST_READ} residues")
    spelling = _parse(text)
    if len(spelling.letters) > LONGEST_READ:
        raise ValueError(f"the peptide is longer than {LONGEST_READ} residues")
    return spelling


def _parse(written: str) -> WrittenPeptide:
    text = re.sub(r"[\s,]+(?![^\[(]*[\])])", "", written).replace("−", "-")
    if flanked := _FLANKED.fullmatch(text):
        text = flanked[1] or flanked[2]
    if text.islower():
        text = re.sub(r"[a-z](?![^\[(]*[\])])", lambda letter: letter[0].upper(), text)
    found = _WHOLE.fullmatch(_RANGE.sub(lambda span: span[1] or span[2], text))
    if not found:
        raise ValueError(f"{written[:60]!r} is not a peptide")
    residues = _RESIDUE.findall(found["body"])
    letters = "".join(letter if letter in RESIDUE_MASS else "X" for letter, _ in residues)
    deltas = tuple(_mass_of(tags, letter) if tags else 0.0 for letter, tags in residues)
    nterm, cterm = _mass_of(found["nterm"], "", letters[0]), _mass_of(found["cterm"] or "", "", letters[-1])
    return WrittenPeptide(letters, deltas, float(nterm), float(cterm))


@lru_cache(maxsize=4096)
def _mass_of(tags: str, residue: str, beside: str = "") -> float:
    total = sum(_tag_mass(tag, residue, beside) for tag in _TAGS.findall(tags))
    carrier = RESIDUE_MASS.get(residue or beside, 0.0)
    if total and not _LIGHTEST_DA <= carrier + total <= _HEAVIEST_DA:
        raise ValueError(f"{residue}{tags[:40]} leaves a residue with a mass of {carrier + total:.0f} Da")
    return round(total, 6)


def _tag_mass(tag: str, residue: str, beside: str) -> float:
    name = (tag[1:-1] if tag[0] in "[(" else tag).partition("|")[0].strip()
    if re.fullmatch(rf"[+-]?{_NUMBER}", name):
        mass = float(name)
        if name[0] not in "+-" and tag[0] == "[" and mass > RESIDUE_MASS.get(residue, 1e9) - 20:
            mass -= RESIDUE_MASS[residue]  # C[160] gives the whole residue's mass
        return mass if residue == "X" else _unrounded(mass, len(name.partition(".")[2]))
    for short in (name, re.sub(r"\s*\(.*\)$|^N-term\s+|\s+from \w$", "", name)):
        short = _ALIASES_BY_RESIDUE.get(short.lower(), {}).get(residue or beside, short)
        if entry := unimod.by_name(_ALIASES.get(short.lower(), short)):
            return entry.mass_da
    raise ValueError(f"{name[:40]!r} is neither a mass nor a modification that we know")


def _unrounded(mass: float, decimals: int) -> float:
    """Return the exact mass of the common modification that rounds to `mass`, or else `mass` itself."""
    for name in _COMMON:
        entry = unimod.by_name(name)
        if entry and abs(entry.mass_da - mass) <= max(0.6 * 10.0**-decimals, 2e-4):
            return entry.mass_da
    return mass
