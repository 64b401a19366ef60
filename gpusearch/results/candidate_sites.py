"""Lists the candidate sites of the modifications of PSMs, from which the tables of sites are made."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpusearch.chemistry import unimod
from gpusearch.chemistry.shifts import cluster_masses
from gpusearch.psms.site_probabilities import parse_site_probabilities, residue_index, terminus_at

# What `list_modifications` reads of a PSM. They are all columns of psms.tsv.
PSM_COLUMNS = ("peptide", "db_peptide", "start", "changes", "site_probabilities")

_DELETION, _INSERTION = re.compile(r"[A-Z](\d+)del"), re.compile(r"(\d+)ins[A-Z]")
_SUBSTITUTION = re.compile(r"([A-Z])(\d+)([A-Z])")


class _Candidate(NamedTuple):
    """A site that may hold one of a PSM's modifications."""

    number: int  # of the modification, among those of its PSM
    is_reported: bool  # whether this is the modification's most probable site
    label: str  # as in `site_probabilities`
    residue: str
    terminus: str  # `N-term`, `C-term`, or nothing for a side chain
    peptide_position: int  # of the residue, from 1
    offset: int  # of the residue in the database's peptide, from 0; -1 if it is inserted there
    probability: float


def list_modifications(psms: pd.DataFrame, same_mass_da: float) -> pd.DataFrame:
    """Return a row for each candidate site of each modification of these PSMs, which have PSM_COLUMNS.

    The rows have the fields of `_Candidate`, the PSM's position as `psm`, Unimod's name as `modification`,
    and `mass`. Masses with no name are clustered within `same_mass_da`, and get their cluster's median.
    """
    modified = np.flatnonzero(psms["site_probabilities"].fillna("") != "")
    described = psms[list(PSM_COLUMNS)].iloc[modified].fillna("").astype(str).itertuples(index=False)
    rows = [
        (psm, *one) for psm, row in zip(modified.tolist(), described, strict=True) for one in _candidates(row)
    ]
    types = {"psm": int, **_Candidate.__annotations__}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)

    label_of, labels = pd.factorize(table["label"])
    entries = [unimod.by_name(label) for label in labels]
    names = np.array([entry.name if entry else "" for entry in entries], object)[label_of]
    mass_da = np.array(
        [one.mass_da if one else float(label) for one, label in zip(entries, labels, strict=True)]
    )
    mass_da, is_unnamed = mass_da[label_of], names == ""
    mass_da[is_unnamed] = cluster_masses(mass_da[is_unnamed], same_mass_da).round(4)
    return table.assign(modification=pd.Series(names, dtype=str), mass=mass_da)


def list_substitutions(psms: pd.DataFrame) -> Iterator[tuple[int, str, str]]:
    """Yield the position of a PSM, the database's residue and the peptide's, for each substitution."""
    changed = np.flatnonzero(psms["peptide"] != psms["db_peptide"])
    for psm, row in zip(changed.tolist(), psms.iloc[changed].itertuples(index=False), strict=True):
        for old, position, new in _matching(_SUBSTITUTION, row.changes):
            # A change that the database's peptide already has is a known variant, and no mass shift.
            at = int(position) - _first_start(row)
            if at >= 0 and row.db_peptide[at : at + 1] == old:
                yield psm, old, new


def _candidates(psm: Any) -> Iterator[_Candidate]:
    peptide, offsets = psm.peptide, _database_offsets(psm)
    for number, sites in enumerate(parse_site_probabilities(peptide, psm.site_probabilities)):
        for site in () if sites[0].is_substitution else sites:
            if not site.is_substitution:
                at = residue_index(site.position, len(peptide))
                place = peptide[at], terminus_at(site.position, peptide), at + 1, offsets[at]
                yield _Candidate(number, site is sites[0], site.modification, *place, site.probability)


def _database_offsets(psm: Any) -> list[int]:
    """Return where each residue of the peptide lies in the database's, or -1 if it is inserted."""
    plain = list(range(len(psm.peptide)))
    if psm.peptide == psm.db_peptide:
        return plain
    start = _first_start(psm)
    deleted = [int(position) - start for (position,) in _matching(_DELETION, psm.changes)]
    inserted_before = [int(position) + 1 - start for (position,) in _matching(_INSERTION, psm.changes)]
    offsets = []
    for at in range(len(psm.db_peptide) + 1):
        offsets += [-1] * inserted_before.count(at) + [at] * (at not in deleted)
    return offsets[:-1] if len(offsets) == len(plain) + 1 else [-1] * len(plain)


def _matching(pattern: re.Pattern[str], changes: str) -> Iterable[tuple[str, ...]]:
    return [found.groups() for change in changes.split(";") if (found := pattern.fullmatch(change))]


def _first_start(psm: Any) -> int:
    return int(str(psm.start).partition(";")[0] or 1)
