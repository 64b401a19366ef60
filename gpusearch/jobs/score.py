"""`score`: given peptides against given spectra."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.chemistry.modifications import (
    DEFAULT_FIXED,
    DEFAULT_VARIABLE,
    Modification,
    parse_modifications,
)
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputError
from gpusearch.jobs.pairwise import Pairing, plain_scorer
from gpusearch.scoring.pairs import pairs_of
from gpusearch.scoring.precursors import HEAVIEST_DA, nearest_window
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

    A peptide is scored as written, except that a residue with no modification gets its fixed one. The score
    is that of `search` with refit=False, with no cost for missed cleavages or modifications.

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
    fixed, variable = parse_modifications(fixed_mods), parse_modifications(variable_mods)
    pairing = Pairing.of(spectra, peptides, "peptides")
    parsed = [_with_fixed(Peptidoform.parse(text), fixed) for text in pairing.texts]
    for text, peptide in zip(pairing.texts, parsed, strict=True):
        if (
            len(peptide.sequence) > _LONGEST
            or max(map(abs, peptide.prefix_masses)) > HEAVIEST_DA
            or peptide.prefix_masses[-1] <= 0
        ):
            raise InputError(
                f"peptides: {text!r}: the limits are {_LONGEST} residues and 0 to {HEAVIEST_DA:,.0f} Da"
            )
    scorer = plain_scorer(
        pairing.spectra, fixed, variable, precursor_tol=precursor_tol, fragment_tol=fragment_tol,
        fragmentation=fragmentation, max_isotope=max_isotope, model=model,
    )  # fmt: skip
    opened, parts = open_backend(backend, threads), []
    for scored in pairing.batches(opened, scorer):
        query, pair = pairing.crossed(scored.rows[scored.queries.spectrum])
        pairs = pairs_of(query, [parsed[index] for index in pair])
        whole = pairs.masses.sum(axis=1)
        candidate_scores = ScoredCandidates.of(
            opened, scorer, scored, pairs, nearest_window(scored.windows, query, whole), np.zeros(len(pair))
        )
        # Of a spectrum's charges, the one whose precursor is nearest counts.
        nearest = best_of_each(pair, -np.abs(scored.queries.mass[query] - whole) / UNITS_PER_DA)
        scores = candidate_scores.ranked(1, group=np.arange(len(pair))).scores.take(nearest)
        parts.append(pd.DataFrame({name: getattr(scores, name) for name in _COLUMNS}, index=pair[nearest]))
    return pairing.table("peptide", parts, _COLUMNS)


def _with_fixed(peptide: Peptidoform, fixed: Sequence[Modification]) -> Peptidoform:
    def mass_on(residue: str, terminus: str) -> float:
        return sum(mod.mass_da for mod in fixed if mod.terminus == terminus and mod.fits(residue))

    return replace(
        peptide,
        deltas=tuple(
            delta or mass_on(r, "") for r, delta in zip(peptide.sequence, peptide.deltas, strict=True)
        ),
        nterm=peptide.nterm or mass_on(peptide.sequence[0], "nterm"),
        cterm=peptide.cterm or mass_on(peptide.sequence[-1], "cterm"),
    )
