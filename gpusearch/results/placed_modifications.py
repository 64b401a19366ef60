"""Lists all modifications of a PSM, each with its site and with the identity that the search gave it.

ProForma holds one summed mass for each residue. Its summands can only be the search's own modifications, the
PSM's mass shift, and the modifications that its `changes` name. `site_probabilities` then gives the name and
the site of each that is not fixed. Unimod is never searched for a mass.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.chemistry.unimod import UnimodEntry
from gpusearch.psms.site_probabilities import (
    LEAST_LISTED_PROBABILITY,
    Localisation,
    parse_site_probabilities,
    residue_index,
)

_ROUNDING_DA = 1.6e-4  # a residue's mass, a range's and `mass_shift` each have four decimals
_SAME_NAME_DA = 1e-3  # a user may give a mass to three decimals
_MOST_ON_A_SITE = 3  # apart from the fixed ones


class PlacedModification(NamedTuple):
    """Positions count from 1; 0 is the N terminus, and the length + 1 the C terminus."""

    position: int
    mass_da: float
    entry: UnimodEntry | None  # None for a mass with no name
    is_fixed: bool = False
    candidates: tuple[int, ...] = ()  # all the positions that may hold it, if its own is in doubt
    probabilities: tuple[float, ...] = ()  # of the candidates, if they are known

    @property
    def probability(self) -> float:
        """That of its own position, or 0 if that is in doubt and has none."""
        if self.probabilities:
            return self.probabilities[self.candidates.index(self.position)]
        return float(not self.candidates)


class _Summand(NamedTuple):
    mass_da: float
    entry: UnimodEntry | None
    is_fixed: bool = False


def place_modifications(
    fixed: Sequence[Modification], variable: Sequence[Modification], proforma: str, changes: str = "",
    mass_shift: float = 0.0, site_probabilities: str = "",
) -> tuple[PlacedModification, ...]:  # fmt: skip
    """Return a PSM's modifications by position. With no probabilities, a range fills its first free sites.

    >>> placed = place_modifications((), (), "A(ST)[+79.9663]K", "Phospho", 79.9663, "T3(Phospho):0.600")
    >>> [(one.position, one.entry.accession, one.probability) for one in placed]
    [(3, 21, 0.6)]
    """
    if "[" not in proforma:
        return ()
    return _PsmMasses(Peptidoform.parse(proforma), fixed, variable, changes, mass_shift).placed(
        site_probabilities
    )


def site_of(peptide: str, position: int) -> tuple[str, str]:
    """Return the residue at a position, and `nterm` or `cterm` if the position is that terminus."""
    end = "nterm" if position == 0 else "cterm" if position > len(peptide) else ""
    return peptide[residue_index(position, len(peptide))], end


class _PsmMasses:
    def __init__(
        self, peptidoform: Peptidoform, fixed: Sequence[Modification], variable: Sequence[Modification],
        changes: str, mass_shift: float,
    ) -> None:  # fmt: skip
        self._sequence, self._spans = peptidoform.sequence, peptidoform.spans
        self._deltas = [peptidoform.nterm, *peptidoform.deltas, peptidoform.cterm]
        self._fixed, self._variable = fixed, variable
        named = filter(None, map(unimod.by_name, changes.split(";"))) if changes else ()
        self._discovered = [_Summand(entry.mass_da, entry) for entry in named]
        self._shift = [_Summand(mass_shift, None)] if abs(mass_shift) > _ROUNDING_DA else []

    def placed(self, site_probabilities: str) -> tuple[PlacedModification, ...]:
        listed = parse_site_probabilities(self._sequence, site_probabilities)
        localisations = [sites for sites in listed if not sites[0].is_substitution]
        ranges: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
        for span in self._spans:
            for mass_da, candidates in self._candidates(span):
                reported = self._reported_positions(span, mass_da, localisations)
                position = min(reported or candidates, key=self._is_taken)
                self._deltas[position] += mass_da
                ranges.setdefault(position, []).append((mass_da, candidates))
        found = [
            self._localised(position, summand, localisations, ranges.get(position, []))
            for position, delta in enumerate(self._deltas)
            if delta
            for summand in self._summands(position, delta)
        ]
        return tuple(sorted(found, key=lambda modification: modification.position))

    def _candidates(self, span: Span) -> list[tuple[float, tuple[int, ...]]]:
        """Return each mass of a range with the positions that it fits, the most constrained first."""
        positions = tuple(range(span.start + 1, span.end + 1))
        parts = [
            (mass_da, tuple(at for at in positions if self._can_take(at, mass_da)) or positions)
            for mass_da in span.parts or [span.mass_da]
            if mass_da
        ]
        return sorted(parts, key=lambda part: len(part[1]))

    def _reported_positions(self, span: Span, mass_da: float, localisations: list[Localisation]) -> list[int]:
        """Return the residues of a range at which this mass is reported, be it net of fixed masses."""
        found = []
        for sites in localisations:
            at = self._residue_position(sites[0].position)
            masses = (mass_da, mass_da + sum(one.mass_da for one in self._searched(at, is_fixed=True)))
            if span.start < at <= span.end and any(_has_mass(sites, one) for one in masses):
                found.append(at)
        return found

    def _can_take(self, position: int, mass_da: float) -> bool:
        """Whether the mass makes a searched modification there, or a named one that Unimod allows there."""
        listed = [one for one in self._discovered if self._listed_site(position, one) is not None]
        options = [*self._searched(position, is_fixed=False), *listed]
        return self._sum_of(position, self._deltas[position] + mass_da, options) is not None

    def _is_taken(self, position: int) -> bool:
        fixed_da = sum(one.mass_da for one in self._searched(position, is_fixed=True))
        return abs(self._deltas[position] - fixed_da) > _ROUNDING_DA

    def _summands(self, position: int, delta: float) -> list[_Summand]:
        options = [*self._searched(position, is_fixed=False), *self._discovered, *self._shift]
        if (known := self._sum_of(position, delta, options)) is not None:
            return known
        fixed = self._searched(position, is_fixed=True)
        return [*fixed, _Summand(round(delta - sum(one.mass_da for one in fixed), 4), None)]

    def _sum_of(self, position: int, delta: float, options: list[_Summand]) -> list[_Summand] | None:
        for summands in self._sums(position, options):
            if abs(sum(one.mass_da for one in summands) - delta) <= _ROUNDING_DA:
                return summands
        return None

    def _sums(self, position: int, options: list[_Summand]) -> Iterator[list[_Summand]]:
        """Yield the simplest first. A variable modification is added to the fixed ones, or replaces some."""
        fixed = self._searched(position, is_fixed=True)
        for count in range(_MOST_ON_A_SITE + 1):
            for kept_count in range(len(fixed), -1, -1):
                for kept in combinations(fixed, kept_count):
                    yield from ([*kept, *added] for added in combinations(options, count))

    def _searched(self, position: int, *, is_fixed: bool) -> list[_Summand]:
        residue, end = site_of(self._sequence, position)
        return [
            _Summand(modification.mass_da, modification.unimod_entry, is_fixed)
            for modification in (self._fixed if is_fixed else self._variable)
            if modification.terminus[-5:] == end and modification.fits(residue)
        ]

    def _localised(
        self, position: int, summand: _Summand, localisations: list[Localisation],
        of_ranges: list[tuple[float, tuple[int, ...]]],
    ) -> PlacedModification:  # fmt: skip
        if summand.is_fixed:
            return PlacedModification(position, *summand)
        # The shift of a terminus is written on the end residue.
        reported = [
            sites
            for sites in localisations
            if position in (sites[0].position, self._residue_position(sites[0].position))
            and _has_mass(sites, summand.mass_da)
        ]
        if reported:
            return _as_reported(min(reported, key=lambda sites: sites[0].position != position), summand)
        _, candidates = min(of_ranges, key=lambda part: abs(part[0] - summand.mass_da), default=(0, ()))
        site, *sites = (self._usual_site(at, summand) for at in (position, *candidates))
        return PlacedModification(site, *summand, candidates=tuple(sites) if len(sites) > 1 else ())

    def _usual_site(self, position: int, summand: _Summand) -> int:
        if summand not in self._discovered or summand in self._searched(position, is_fixed=False):
            return position
        listed = self._listed_site(position, summand)
        return position if listed is None else listed

    def _listed_site(self, position: int, summand: _Summand) -> int | None:
        """Return this position if Unimod allows the modification there, or else its terminus if it does."""
        length = len(self._sequence)
        sites = [position, *[0] * (position == 1), *[length + 1] * (position == length)]
        return next(
            (at for at in sites if summand.entry and summand.entry.allows(*site_of(self._sequence, at))), None
        )

    def _residue_position(self, position: int) -> int:
        return residue_index(position, len(self._sequence)) + 1


def _has_mass(sites: Localisation, mass_da: float) -> bool:
    entry = unimod.by_name(sites[0].modification)
    return abs((entry.mass_da if entry else float(sites[0].modification)) - mass_da) < _SAME_NAME_DA


def _as_reported(sites: Localisation, summand: _Summand) -> PlacedModification:
    """Rivals that would be another modification, or a substitution, are no candidates for this one."""
    best = sites[0]
    placed = PlacedModification(best.position, summand.mass_da, unimod.by_name(best.modification))
    if len(sites) == 1 and best.probability > 1 - LEAST_LISTED_PROBABILITY:
        return placed
    positions, _, probabilities = zip(
        *sorted(one for one in sites if one.modification == best.modification), strict=True
    )
    return placed._replace(candidates=positions, probabilities=probabilities)
