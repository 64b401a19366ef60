"""Lists the modifications of a PSM, each with its site and with the identity that the search gave it.

ProForma holds one summed mass for each residue. Its summands can only be the search's own modifications, the
PSM's mass shift, and the modifications that its `changes` name. Unimod is never searched for a mass.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from gpusearch.chemistry import unimod
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform, Span
from gpusearch.chemistry.unimod import UnimodEntry

_ROUNDING_DA = 1.6e-4  # a residue's mass, a range's and `mass_shift` each have four decimals
_MOST_ON_A_SITE = 3  # apart from the fixed ones


class PlacedModification(NamedTuple):
    """Positions count from 1; 0 is the N terminus, and the length + 1 the C terminus."""

    position: int
    mass_da: float
    entry: UnimodEntry | None  # None for a mass with no name
    is_fixed: bool = False
    candidates: tuple[int, ...] = ()  # all the positions that may hold it, if it is not localised


class _Summand(NamedTuple):
    mass_da: float
    entry: UnimodEntry | None
    is_fixed: bool = False


def place_modifications(
    proforma: str,
    fixed: Sequence[Modification],
    variable: Sequence[Modification],
    changes: str = "",
    mass_shift: float = 0.0,
) -> tuple[PlacedModification, ...]:
    """Return a PSM's modifications by position. Those of a range take its first sites that are free.

    >>> from gpusearch.chemistry.modifications import parse_modifications
    >>> phospho = parse_modifications("STY:Phospho")
    >>> placed = place_modifications("Q[-17.0265](SAST)[+79.9663][+79.9663]K", (), phospho, "Gln->pyro-Glu")
    >>> [(one.position, one.entry.name, one.candidates) for one in placed]
    [(0, 'Gln->pyro-Glu', ()), (2, 'Phospho', (2, 4, 5)), (4, 'Phospho', (2, 4, 5))]
    """
    if "[" not in proforma:
        return ()
    return _Peptide(Peptidoform.parse(proforma), fixed, variable, changes, mass_shift).placed()


def site_of(peptide: str, position: int) -> tuple[str, str]:
    """Return the residue at a position, and `nterm` or `cterm` if the position is that terminus."""
    if position == 0:
        return peptide[0], "nterm"
    return (peptide[-1], "cterm") if position > len(peptide) else (peptide[position - 1], "")


class _Peptide:
    def __init__(
        self, peptidoform: Peptidoform, fixed: Sequence[Modification], variable: Sequence[Modification],
        changes: str, mass_shift: float,
    ) -> None:  # fmt: skip
        self._sequence, self._spans = peptidoform.sequence, peptidoform.spans
        self._deltas = [peptidoform.nterm, *peptidoform.deltas, peptidoform.cterm]
        self._fixed, self._variable = fixed, variable
        self._discovered = [entry for name in changes.split(";") if (entry := unimod.by_name(name))]
        self._shift = [_Summand(mass_shift, None)] if abs(mass_shift) > _ROUNDING_DA else []

    def placed(self) -> tuple[PlacedModification, ...]:
        ranges: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
        for span in self._spans:
            for mass_da, candidates in self._candidates(span):
                position = min(candidates, key=lambda at: (at in ranges, self._is_taken(at)))
                self._deltas[position] += mass_da
                ranges.setdefault(position, []).append((mass_da, candidates))
        found = []
        for position, delta in enumerate(self._deltas):
            for summand in self._summands(position, delta) if delta else ():
                of_ranges = [] if summand.is_fixed else ranges.get(position, [])
                _, candidates = min(
                    of_ranges, key=lambda part: abs(part[0] - summand.mass_da), default=(0, ())
                )
                sites = tuple(self._site(at, summand) for at in candidates) if len(candidates) > 1 else ()
                found.append(PlacedModification(self._site(position, summand), *summand, candidates=sites))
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

    def _can_take(self, position: int, mass_da: float) -> bool:
        """Whether the mass makes a searched modification there, or a named one that Unimod allows there."""
        options = [*self._searched(position, self._variable), *self._named(position, on_listed_sites=True)]
        return self._sum_of(position, self._deltas[position] + mass_da, options) is not None

    def _is_taken(self, position: int) -> bool:
        fixed_da = sum(one.mass_da for one in self._searched(position, self._fixed))
        return abs(self._deltas[position] - fixed_da) > _ROUNDING_DA

    def _summands(self, position: int, delta: float) -> list[_Summand]:
        options = [*self._searched(position, self._variable), *self._named(position), *self._shift]
        if (known := self._sum_of(position, delta, options)) is not None:
            return known
        fixed = self._fixed_at(position)
        return [*fixed, _Summand(round(delta - sum(one.mass_da for one in fixed), 4), None)]

    def _sum_of(self, position: int, delta: float, options: list[_Summand]) -> list[_Summand] | None:
        for summands in self._sums(position, options):
            if abs(sum(one.mass_da for one in summands) - delta) <= _ROUNDING_DA:
                return summands
        return None

    def _sums(self, position: int, options: list[_Summand]) -> Iterator[list[_Summand]]:
        """Yield the simplest first. A variable modification is added to the fixed ones, or replaces some."""
        fixed = self._fixed_at(position)
        for count in range(_MOST_ON_A_SITE + 1):
            for kept_count in range(len(fixed), -1, -1):
                for kept in combinations(fixed, kept_count):
                    yield from ([*kept, *added] for added in combinations(options, count))

    def _fixed_at(self, position: int) -> list[_Summand]:
        return [one._replace(is_fixed=True) for one in self._searched(position, self._fixed)]

    def _searched(self, position: int, modifications: Sequence[Modification]) -> list[_Summand]:
        residue, end = site_of(self._sequence, position)
        return [
            _Summand(modification.mass_da, modification.unimod_entry)
            for modification in modifications
            if modification.terminus[-5:] == end and modification.fits(residue)
        ]

    def _named(self, position: int, on_listed_sites: bool = False) -> list[_Summand]:
        return [
            _Summand(entry.mass_da, entry)
            for entry in self._discovered
            if not on_listed_sites or entry.allows(self._residue(position)) or self._terminus(position, entry)
        ]

    def _site(self, position: int, summand: _Summand) -> int:
        """The shift tier writes a terminal modification on the end residue; it belongs on the terminus."""
        entry = summand.entry
        if entry is None or summand.is_fixed or entry not in self._discovered:
            return position
        if entry.allows(self._residue(position)) or summand in self._searched(position, self._variable):
            return position
        return {"nterm": 0, "cterm": len(self._sequence) + 1}.get(self._terminus(position, entry), position)

    def _terminus(self, position: int, entry: UnimodEntry) -> str:
        end = {1: "nterm", len(self._sequence): "cterm"}.get(position, "")
        return end if end and entry.allows(self._residue(position), end) else ""

    def _residue(self, position: int) -> str:
        return site_of(self._sequence, position)[0]
