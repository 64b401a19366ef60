"""`score`: given peptides against given spectra."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.exclusion import PYRO_CARBAMIDOMETHYL_DA, net_of_fixed
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.chemistry.modifications import (
    DEFAULT_FIXED,
    DEFAULT_VARIABLE,
    Modification,
    parse_modifications,
)
from gpusearch.chemistry.proforma import Peptidoform, UnknownResidueError
from gpusearch.errors import InputWarning
from gpusearch.jobs.pairwise import Pairing, plain_scorer
from gpusearch.scoring.pairs import pairs_of
from gpusearch.scoring.precursors import HEAVIEST_DA, nearest_window
from gpusearch.textio import excerpt
from gpusearch.tiers.ranking import ScoredCandidates, best_of_each

_COLUMNS = ("charge", "score", "matched_ions", "isotope_error", "precursor_error_ppm", "fragment_error_ppm")
_LONGEST = 150


def score(
    spectra: Any,
    peptides: str | Sequence[str | Sequence[str]],
    *,
    precursor_tol: str = "20ppm",
    fragment_tol: str | None = None,
    fragmentation: str | None = None,
    fixed_mods: str | Sequence[str] = DEFAULT_FIXED,
    variable_mods: str | Sequence[str] = DEFAULT_VARIABLE,
    max_isotope: int = 2,
    model: str | os.PathLike[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
) -> pd.DataFrame:
    """Score each spectrum against given peptides, with no database.

    A peptide is scored as written, except that a residue with no modification gets its fixed one. One with
    a residue of unknown mass, such as X, gets the score NaN and a warning.

    The score is that of `search` with refit=False, before its penalties for missed cleavages, modifications
    and changes. A default search also fits the mass errors and the model to its run, so its scores are
    usually several nats lower. Compare these scores with each other, not with a search's.

    Args:
        spectra: A file, a `SpectrumBatch`, or anything else that `read_spectra` takes.
        peptides: In ProForma: a peptide or a list of peptides for each spectrum, or one peptide for all.
        precursor_tol: The precursor mass tolerance, such as `20ppm` or `3Da`.
        fragment_tol: The fragment m/z tolerance. By default it is 0.02 or 0.5 Da, by the peaks' resolution.
        fragmentation: `hcd`, `cid`, `etd`, `ecd` or `ethcd`. By default it is taken from the spectra.
        fixed_mods: The fixed modifications, written as for `search`.
        variable_mods: The variable modifications, written as for `search`.
        max_isotope: The largest isotope error: 2 also tries the precursor mass less one and two ¹³C spacings.
        model: A model from `train`, to use in place of the shipped ones.
        backend: `auto` uses a GPU if one works, `cuda` insists on one, and `cpu` uses none.
        threads: The number of CPU threads, by default one for each core.

    Returns:
        One row for each pair of a spectrum and a peptide, with its score, matched ions and mass errors.
    """
    fixed = parse_modifications(fixed_mods)
    variable = net_of_fixed(parse_modifications(variable_mods), fixed)
    pairing = Pairing.of(spectra, peptides, "peptides")
    parsed = [_scorable(text, fixed) for text in pairing.texts]
    is_scorable = np.array([peptide is not None for peptide in parsed], bool)
    if not is_scorable.all():
        message = (
            f"peptides: {np.count_nonzero(~is_scorable):,} of {len(parsed):,} get no score, first "
            f"{excerpt(pairing.texts[int(is_scorable.argmin())])}: a peptide must have no X, B or Z, "
            f"at most {_LONGEST} residues, and a mass from 0 to {HEAVIEST_DA:,.0f} Da"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    scorer = plain_scorer(
        pairing.spectra, fixed, variable, precursor_tol=precursor_tol, fragment_tol=fragment_tol,
        fragmentation=fragmentation, max_isotope=max_isotope, model=model,
    )  # fmt: skip
    opened, parts = open_backend(backend, threads), []
    for scored in pairing.batches(opened, scorer):
        query, pair = pairing.crossed(scored.rows[scored.queries.spectrum])
        query, pair = query[is_scorable[pair]], pair[is_scorable[pair]]
        if not len(pair):
            continue
        pairs = pairs_of(query, [peptide for index in pair if (peptide := parsed[index])])
        whole = pairs.masses.sum(axis=1)
        candidate_scores = ScoredCandidates.of(
            opened, scorer, scored, pairs, nearest_window(scored.windows, query, whole), np.zeros(len(pair))
        )
        # Of a spectrum's charges, the one whose precursor is nearest counts.
        nearest = best_of_each(pair, -np.abs(scored.queries.mass[query] - whole) / UNITS_PER_DA)
        scores = candidate_scores.ranked(1, group=np.arange(len(pair))).scores.take(nearest)
        parts.append(pd.DataFrame({name: getattr(scores, name) for name in _COLUMNS}, index=pair[nearest]))
    return pairing.table("peptide", parts, _COLUMNS)


def _scorable(text: str, fixed: Sequence[Modification]) -> Peptidoform | None:
    """Return the peptide with its fixed modifications, or None if its mass is unknown or out of range."""
    try:
        peptide = _with_fixed(Peptidoform.parse(text), fixed)
    except UnknownResidueError:
        return None
    masses = peptide.prefix_masses
    is_within = len(masses) <= _LONGEST and max(map(abs, masses)) <= HEAVIEST_DA and masses[-1] > 0
    return peptide if is_within else None


def _with_fixed(peptide: Peptidoform, fixed: Sequence[Modification]) -> Peptidoform:
    def mass_on(residue: str, terminus: str) -> float:
        return sum(mod.mass_da for mod in fixed if mod.terminus == terminus and mod.fits(residue))

    deltas = [delta or mass_on(r, "") for r, delta in zip(peptide.sequence, peptide.deltas, strict=True)]
    if peptide.sequence[0] == "C" and abs(peptide.nterm - PYRO_CARBAMIDOMETHYL_DA) < 1e-3:
        deltas[0] = peptide.deltas[0]
    return replace(
        peptide,
        deltas=tuple(deltas),
        nterm=peptide.nterm or mass_on(peptide.sequence[0], "nterm"),
        cterm=peptide.cterm or mass_on(peptide.sequence[-1], "cterm"),
    )
