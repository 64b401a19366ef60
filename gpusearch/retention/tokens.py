"""Recognises modified residues by their masses, and turns peptides into the network's tokens."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.chemistry.masses import (
    CODE_MASK,
    CODES,
    RESIDUE_MASS,
    STANDARD_RESIDUES,
    by_code,
    code_of,
    to_units,
)
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array

NTERM = "nterm"
CARBAMIDOMETHYL_DA = 57.021464
MOST_LEARNED_TOKENS = 160  # with the stand-ins, a token still fits in a byte
_TOLERANCE_DA = 0.015  # this tells acetyl from trimethyl, and formyl from dimethyl
_FEWEST_PEPTIDES = 20  # that must carry a modification for it to be learned


class Token(NamedTuple):
    """A residue or the N terminus, with its modification."""

    site: str  # a residue, or NTERM
    mass_da: float = 0.0

    def is_near(self, other: "Token") -> bool:
        return self.site == other.site and abs(self.mass_da - other.mass_da) <= _TOLERANCE_DA


class StandIn(NamedTuple):
    """A token that was not learned behaves as `like` does, but is more hydrophobic by `hydrophobicity`
    times the difference between Leu and Gly."""

    token: Token
    like: Token
    hydrophobicity: float


class Tokenised(NamedTuple):
    tokens: Array  # uint8 [peptide, 1 + residue]: the N terminus comes first
    has_unknown_mass: Array  # bool: some residue or modification was not recognised


_ALKYLATED_CYS, _ACETYL = Token("C", CARBAMIDOMETHYL_DA), 42.010565
# Every model has these. Token 0 is the kernel's OUTSIDE_TOKEN. Nearly all training data has alkylated Cys.
BASIC_TOKENS = (
    Token(""),
    Token(NTERM),
    *(_ALKYLATED_CYS if residue == "C" else Token(residue) for residue in STANDARD_RESIDUES),
)
# The hydrophobicities below are estimates from chemistry: the training data has none of these modifications.
# TMT's was set so that the 13 peptides of one slice of a run, with one tag or two, get alike predictions.
_AMINE_TAGS = {
    **dict.fromkeys([224.152478, 229.162932], 0.75),  # TMT
    **dict.fromkeys([295.189592, 304.207146], 0.9),  # TMTpro, which 8-plex iTRAQ cannot be told from
    **dict.fromkeys([140.094963, 144.102063], 0.2),  # mTRAQ and 4-plex iTRAQ
}
_DIMETHYLS = (28.0313, 32.056407, 34.063117, 36.07567)
_HEAVY_ISOTOPES = {"K": (4.025107, 6.020129, 8.014199), "R": (6.020129, 10.008269), "L": (6.020129, 7.017164)}
# Free thiol, methylthio, carboxymethyl, propionamide and N-ethylmaleimide.
_CYSTEINES = {0.0: 0.35, 45.987721: 0.7, 58.005479: 0.1, 71.037114: 0.05, 125.047679: 0.6}
# Acetyl, carbamyl, formyl and the two pyroglutamates all take away the N terminus' charge.
_BLOCKED_TERMINI = (_ACETYL, 43.005814, 27.994915, -17.026549, -18.010565)
_STAND_INS = (
    *(StandIn(Token("C", mass), _ALKYLATED_CYS, more) for mass, more in _CYSTEINES.items()),
    *(
        StandIn(Token(site, mass), Token(site), more)
        for site in ("K", NTERM)
        for mass, more in _AMINE_TAGS.items()
    ),
    *(StandIn(Token("K", mass), Token("K", _DIMETHYLS[0]), 0.0) for mass in _DIMETHYLS),
    *(StandIn(Token(NTERM, mass), Token(NTERM), 0.05) for mass in _DIMETHYLS),
    *(StandIn(Token(NTERM, mass), Token(NTERM, _ACETYL), 0.0) for mass in _BLOCKED_TERMINI),
    *(
        StandIn(Token(site, mass), Token(site), 0.0)
        for site, all_ in _HEAVY_ISOTOPES.items()
        for mass in all_
    ),
    StandIn(Token("K", 43.005814), Token("K", _ACETYL), -0.05),
    StandIn(Token("M", 31.989829), Token("M", 15.994915), 0.05),
    *(StandIn(Token("W", mass), Token("W"), -0.5) for mass in (15.994915, 31.989829)),
    *(StandIn(Token(site, 203.079373), Token(site), -0.1) for site in "NST"),  # HexNAc
)
# The standard residue that each code is read as. Ala, of middling hydrophobicity, stands for X.
_KIN = {residue: residue for residue in STANDARD_RESIDUES} | dict(zip("JUOBZ", "LCKDE", strict=True))
_STANDARD_CODE = np.array([code_of(_KIN.get(chr(64 + code), "A")) for code in range(CODES)])
_RESIDUE_UNITS = to_units(by_code(RESIDUE_MASS))
_TOLERANCE = int(to_units(_TOLERANCE_DA))


class _MassTable:
    """Finds the token whose mass is nearest, among those filed under one code."""

    def __init__(self, entries: Iterable[tuple[int, float, int]]) -> None:
        codes, masses_da, tokens = (np.array(column) for column in zip(*entries, strict=True))
        self._keys, first = np.unique(self._key(codes, to_units(masses_da)), return_index=True)
        self._tokens = tokens[first]
        self._borders = (self._keys[:-1] + self._keys[1:]) // 2

    @staticmethod
    def _key(codes: Array | int, masses: Array) -> Array:
        return (np.asarray(codes, np.int64) << 40) + masses

    def nearest(self, codes: Array | int, masses: Array) -> tuple[Array, Array]:
        """Return the nearest tokens, and whether each is within the tolerance."""
        keys = self._key(codes, masses)
        found = np.searchsorted(self._borders, keys)
        return self._tokens[found], np.abs(self._keys[found] - keys) <= _TOLERANCE


class Vocabulary:
    """The tokens of one model: those that it learned, and then stand-ins for other common modifications."""

    def __init__(self, learned: Sequence[Token]) -> None:
        self.learned = tuple(learned)
        self.stand_ins = [one for one in _STAND_INS if not any(map(one.token.is_near, learned))]
        self.tokens = [*learned, *(one.token for one in self.stand_ins)]
        residues = [(t.site, t.mass_da, index) for index, t in enumerate(self.tokens) if len(t.site) == 1]
        self._termini = [(t.mass_da, index) for index, t in enumerate(self.tokens) if t.site == NTERM]
        self._side_chains = _MassTable((code_of(site), mass, index) for site, mass, index in residues)
        self._unmodified = self._side_chains.nearest(_STANDARD_CODE, np.zeros(CODES, int))[0].astype(np.uint8)
        self._substitutions = _MassTable(
            (0, RESIDUE_MASS[site] + mass, index)
            for site, mass, index in residues
            if site != "I" and (not mass or index < len(BASIC_TOKENS))
        )
        usual = (0.0, *_AMINE_TAGS)
        self._usual_side_chains = _MassTable(
            (code_of(site), mass, index)
            for site, mass, index in residues
            if index < len(BASIC_TOKENS) or np.isclose(mass, usual, atol=_TOLERANCE_DA).any()
        )
        self._usual_termini = _MassTable(
            (0, mass, index)
            for mass, index in self._termini
            if np.isclose(mass, usual, atol=_TOLERANCE_DA).any()
        )

    def extended_for(self, peptides: Iterable[Peptidoform]) -> "Vocabulary":
        """Return a vocabulary that also learns each modification that enough of these peptides carry."""
        counts: Counter[Token] = Counter()
        for peptide in peptides:
            if peptide.nterm or any(peptide.deltas) or "C" in peptide.sequence:
                sites = {(NTERM, peptide.nterm), *zip(peptide.sequence, peptide.deltas, strict=True)}
                counts.update(Token(site, mass) for site, mass in sites if mass or site == "C")
        learned = list(self.learned)
        for token in sorted(counts, key=lambda token: (-counts[token], token)):
            is_new = token.site in (NTERM, *STANDARD_RESIDUES) and not any(map(token.is_near, learned))
            if is_new and counts[token] >= _FEWEST_PEPTIDES and len(learned) < MOST_LEARNED_TOKENS:
                learned.append(token)
        return Vocabulary(learned)

    def index_of(self, token: Token) -> int:
        """The token's own index if it was learned, and else that of its site's basic token."""
        near = [index for index, learned in enumerate(self.learned) if token.is_near(learned)]
        return near[0] if near else [basic.site for basic in BASIC_TOKENS].index(token.site)

    def tokenise(self, peptides: Pairs) -> Tokenised:
        """A residue's mass is explained by the first of these that fits: a known modification of its side
        chain; at the first residue, one of the N terminus as well; the substitution of another residue.

        Any other mass is unknown. It is ignored, but for the alkylation or isobaric tag that it may include.
        """
        codes = peptides.codes & CODE_MASK
        tokens = np.empty((len(codes), codes.shape[1] + 1), np.uint8)
        tokens[:, 0], tokens[:, 1:] = BASIC_TOKENS.index(Token(NTERM)), self._unmodified.take(codes)
        is_filled = np.arange(codes.shape[1]) < peptides.length[:, None]
        # A code with no mass of its own, such as X, must never pass for unmodified.
        plain_masses = np.where(_RESIDUE_UNITS > 0, _RESIDUE_UNITS, -1).astype(np.int32).take(codes)
        peptide, position = np.nonzero(is_filled & (peptides.masses != plain_masses))

        code, mass = codes[peptide, position], peptides.masses[peptide, position].astype(np.int64)
        site, delta = _STANDARD_CODE[code], mass - _RESIDUE_UNITS[code]
        is_gap = _RESIDUE_UNITS[code] == 0
        token, is_known = self._side_chains.nearest(site, delta)
        is_known &= ~is_gap
        rows = np.flatnonzero(~is_known & ~is_gap & (position == 0))
        for terminus_da, terminus in self._termini[1:]:
            if not len(rows):
                break
            side_chain, fits = self._side_chains.nearest(site[rows], delta[rows] - to_units(terminus_da))
            tokens[peptide[rows[fits]], 0] = terminus
            token[rows[fits]], is_known[rows[fits]] = side_chain[fits], True
            rows = rows[~fits]
        rows = np.flatnonzero(~is_known)
        token[rows], is_known[rows] = self._substitutions.nearest(0, mass[rows])

        rows = np.flatnonzero(~is_known)
        token[rows] = self._usual_side_chains.nearest(site[rows], delta[rows])[0]
        rows = rows[(position[rows] == 0) & ~is_gap[rows]]
        tokens[peptide[rows], 0] = self._usual_termini.nearest(0, delta[rows])[0]
        tokens[peptide, position + 1] = token
        return Tokenised(tokens, np.bincount(peptide[~is_known], minlength=len(codes)) > 0)
