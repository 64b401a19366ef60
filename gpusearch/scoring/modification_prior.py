"""How probable each explanation of a mass shift is at each position of a peptide."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry import shifts
from gpusearch.chemistry.masses import CODES, RESIDUE_MASS, code_of, encode
from gpusearch.chemistry.shifts import Explanation
from gpusearch.compiled import Array

# The *kind* of a position is its residue's code, or one of these plus the code of the residue at that end.
_N_TERMINUS, _C_TERMINUS, KINDS = CODES, 2 * CODES, 3 * CODES
_ASN_BEFORE_GLY = 27  # a code that no residue has
# The first pass sees one shift on a peptide, so a residue that always has it shows a rate of 0.5 to 0.8.
_NEARLY_FIXED_RATE, _FEWEST_IF_FIXED = 0.3, 5
_LISTED = 5  # common modifications, in the summary
_BAND_DA = 0.35  # the masses of molecules fall within this much of each Da
_MASS_SD_FACTOR, _MASS_REACH_IN_SD = 1.5, 4.5  # a shift's error has heavier tails than a fragment's


class SiteOdds(NamedTuple):
    """How much a variable modification prefers a site, in the words of Unimod, to its other sites."""

    mass_da: float
    site: str
    odds: float


class CommonModification(NamedTuple):
    explanation: Explanation  # its rate is what the sample has beyond the usual one
    site: str
    peptides: float  # the expected number that showed it there

    @property
    def rate(self) -> float:
        return shifts.rate_at_a_site(self.explanation)


@dataclass(frozen=True)
class SampleModifications:
    """What a first pass found in the sample. The default is to know nothing of it."""

    common: tuple[CommonModification, ...] = ()  # the commonest first
    substitution_factor: float = 1.0  # how much more often than usual a residue is substituted
    variable_sites: tuple[SiteOdds, ...] = ()

    @property
    def nearly_fixed(self) -> list[CommonModification]:
        """Those that much of one kind of residue has, such as an alkylation that the user did not name."""
        found = [
            one
            for one in self.common
            if one.site in RESIDUE_MASS
            and one.rate >= _NEARLY_FIXED_RATE
            and one.peptides >= _FEWEST_IF_FIXED
        ]
        return list({one.site: one for one in reversed(found)}.values())

    def notes(self) -> list[str]:
        names = [
            f"{explanation.name or f'{explanation.mass_da:+.4f}'} on {site}"
            for explanation, site, _ in self.common
        ]
        more = f", and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        return [f"Learned to be common in this sample: {', '.join(names[:_LISTED])}{more}."] if names else []


class ShiftOdds(NamedTuple):
    """The explanations of one mass on one peptide. The last is that mass itself, with no name."""

    explanations: list[Explanation]
    odds: Array  # [explanation, position]: the prior, with the fit of the mass

    @property
    def unshifted_odds(self) -> Array:
        """The same for a shift that the fragments lose."""
        return np.asarray(self.odds * np.array([one.lost_odds for one in self.explanations])[:, None])

    def weights(self, placed: Array, lost: float) -> Array:
        """Multiply by the likelihood of each position, and that of the fragments having lost the shift."""
        return np.asarray(self.odds * placed + self.unshifted_odds * lost)


@dataclass(frozen=True, eq=False)
class ShiftRates:
    explanations: list[Explanation]  # by mass; a name may occur several times, and its rates then add up
    mass_da: Array
    rates: Array  # [explanation, kind]: the probability that a position of that kind has the shift

    def near(self, mass_da: float, sd_da: float) -> tuple[int, int]:
        """Return the range of the explanations that a measured mass allows."""
        reach_da = _MASS_REACH_IN_SD * sd_da
        first, last = self.mass_da.searchsorted([mass_da - reach_da, mass_da + reach_da]).tolist()
        return first, last

    def has_a_common_name(self, mass_da: float, sd_da: float) -> bool:
        return any(one.is_common_modification for one in self.explanations[slice(*self.near(mass_da, sd_da))])

    def of_a_mass(self, mass_da: float, sd_da: float) -> Array:
        """Return the probability that a position has this mass, for whatever reason, by its kind."""
        near = slice(*self.near(mass_da, sd_da))
        return np.asarray(
            (self.rates[near] * mass_fit(self.mass_da[near] - mass_da, sd_da)[:, None]).sum(axis=0)
        )

    def odds(self, kinds: Array, mass_da: float, sd_da: float) -> ShiftOdds:
        """Weigh the explanations of a measured mass, for a peptide with positions of these kinds."""
        first, last = self.near(mass_da, sd_da)
        odds = np.zeros((last - first + 1, len(kinds)))
        odds[:-1] = (
            self.rates[first:last, kinds] * mass_fit(self.mass_da[first:last] - mass_da, sd_da)[:, None]
        )
        odds[-1, 1:-1] = shifts.SHIFTED_SHARE * unnamed_shift_share(sd_da) / (len(kinds) - 2)
        return ShiftOdds(
            [*self.explanations[first:last], Explanation(mass_da, "", shifts.ANYWHERE, 0.0)], odds
        )


@lru_cache(maxsize=8)
def shift_rates(fixed_da: tuple[tuple[str, float], ...], sample: SampleModifications) -> ShiftRates:
    """`fixed_da` has the residues' fixed modifications, which change the mass of a substitution."""
    usual = [
        one._replace(share=one.share * sample.substitution_factor) if one.becomes else one
        for one in shifts.explanations(fixed_da)
    ]
    known = sorted([*usual, *(one.explanation for one in sample.common)], key=lambda one: one.mass_da)
    rates = np.array([shifts.rate_at_a_site(one) * _kinds_of_sites(one.sites) for one in known])
    return ShiftRates(known, np.array([one.mass_da for one in known]), rates)


def mass_fit(error_da: Array | float, sd_da: float) -> Array:
    """Return how well an explanation's mass fits a measured shift, from 0 to 1."""
    return np.asarray(np.exp(-0.5 * (error_da / (_MASS_SD_FACTOR * sd_da)) ** 2))


def unnamed_shift_share(sd_da: float) -> float:
    """Return the share of unnamed shifts that cannot be told from a given mass, in a range of 750 Da."""
    return shifts.NAMELESS_SHARE * min(2.5 * sd_da / _BAND_DA, 1.0) / 750


def position_kinds(codes: Array, length: Array) -> Array:
    """Return the kind of each position of each peptide, with both termini, and 0 beyond them."""
    kinds, each = np.zeros((len(codes), codes.shape[1] + 2), np.int64), np.arange(len(codes))
    kinds[:, 1:-1] = codes
    kinds[:, :-1][(kinds[:, :-1] == code_of("N")) & (kinds[:, 1:] == code_of("G"))] = _ASN_BEFORE_GLY
    kinds[:, 0] = _N_TERMINUS + codes[:, 0]
    kinds[each, length + 1] = _C_TERMINUS + codes[each, length - 1]
    return kinds


def kinds_in(peptide: str) -> Array:
    return np.asarray(position_kinds(encode(peptide)[None], np.array([len(peptide)]))[0])


@cache
def kinds_of_site(site: str) -> Array:
    """Return which kinds of position a site such as `S`, `NG`, `nterm` or `nterm-Q` stands for."""
    is_meant = np.zeros(KINDS, np.bool_)
    end, residue = shifts.split_site(site)
    first = {"": 0, "nterm": _N_TERMINUS, "cterm": _C_TERMINUS}[end]
    if residue == "NG":
        is_meant[_ASN_BEFORE_GLY] = True
    elif residue:
        is_meant[first + code_of(residue)] = True
        is_meant[_ASN_BEFORE_GLY] = site == "N"
    else:
        is_meant[first + 1 : first + CODES] = True
    return is_meant


@cache
def _kinds_of_sites(sites: frozenset[str]) -> Array:
    return np.asarray(np.any([np.zeros(KINDS, np.bool_), *map(kinds_of_site, sites)], axis=0))
