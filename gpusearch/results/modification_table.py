"""The summary of the modifications and substitutions that a sample has."""

from collections import defaultdict
from statistics import median

import numpy as np
import pandas as pd

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.compiled import Array
from gpusearch.confidence.localisation import LOCALISED_PROBABILITY
from gpusearch.psms.site_probabilities import N_TERMINUS
from gpusearch.results.candidate_sites import list_substitutions
from gpusearch.results.rollup import spectrum_counts

_KEY = ["modification", "mass", "residue", "substitution"]
_UNIMOD_RESIDUES = dict(
    zip(
        "ACDEFGHIJKLMNPQRSTVWY",
        [
            "Ala",
            "Cys",
            "Asp",
            "Glu",
            "Phe",
            "Gly",
            "His",
            "Xle",
            "Xle",
            "Lys",
            "Xle",
            "Met",
            "Asn",
            "Pro",
            "Gln",
            "Arg",
            "Ser",
            "Thr",
            "Val",
            "Trp",
            "Tyr",
        ],
        strict=True,
    )
)


def modification_table(modifications: pd.DataFrame, psms: pd.DataFrame, files: list[str]) -> pd.DataFrame:
    """Return a row for each modification on each kind of residue, with the commonest first.

    `modifications` are those that `list_modifications` finds in `psms`, which also hold the unmodified forms.
    """
    reported = modifications[modifications["is_reported"]]
    sites = reported[["modification", "residue", "terminus"]].itertuples(index=False)
    reported = reported.assign(residue=[_kind_of_site(*site) for site in sites], substitution=False)
    found = pd.concat([reported[["psm", *_KEY, "probability"]], _substitutions(psms)], ignore_index=True)
    found = found.astype({"residue": str}).assign(row=lambda rows: rows.groupby(_KEY).ngroup())
    table = found.drop_duplicates("row").sort_values("row")[_KEY].reset_index(drop=True)

    once = found.sort_values("probability", ascending=False).drop_duplicates(["psm", "row"])
    row, of_psm = once["row"].to_numpy(np.int64), psms.iloc[once["psm"]]
    counts = spectrum_counts(row, of_psm["file"], len(table), files)
    peptides = of_psm["db_peptide"].str.replace("I", "L").groupby(row).nunique()
    localised = np.bincount(row[once["probability"] >= LOCALISED_PROBABILITY], minlength=len(table))
    shift_seconds, pairs = _retention_shifts(found, psms, len(table))
    entries = map(unimod.by_name, table["modification"])
    table = table[_KEY[:-1]].assign(
        spectra=counts["spectra"],
        peptides=peptides.to_numpy(np.int64),
        localised_spectra=pd.Series(localised, dtype="Int64").mask(table["substitution"]),
        accession=pd.Series([f"UNIMOD:{entry.accession}" if entry else "" for entry in entries], dtype=str),
        substitution=table["substitution"],
        retention_shift=shift_seconds,
        retention_pairs=pairs,
    )
    table = pd.concat([table, counts.iloc[:, 1:]], axis=1)
    order = ["spectra", "peptides", "mass", "residue"]
    return table.sort_values(order, ascending=[False, False, True, True], kind="stable", ignore_index=True)


def _kind_of_site(name: str, residue: str, terminus: str) -> str:
    """A terminus counts as one kind of site, unless the modification needs one residue there."""
    entry, end = unimod.by_name(name), "nterm" if terminus == N_TERMINUS else "cterm"
    needs_the_residue = entry is not None and entry.allows(residue, end) and not entry.allows("X", end)
    return terminus if terminus and not needs_the_residue else residue


def _substitutions(psms: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for psm, old, new in list_substitutions(psms):
        entry = unimod.by_name(f"{_UNIMOD_RESIDUES.get(old)}->{_UNIMOD_RESIDUES.get(new)}")
        if entry:
            rows.append((psm, entry.name, round(RESIDUE_MASS[new] - RESIDUE_MASS[old], 6), old, True, np.nan))
    types = {"psm": int, **dict(zip(_KEY, (str, float, str, bool), strict=True)), "probability": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _retention_shifts(found: pd.DataFrame, psms: pd.DataFrame, row_count: int) -> tuple[Array, Array]:
    """Return the median shift of each row in seconds, and the number of pairs that it rests on.

    A pair is two forms of a peptide in one run, of which the second lacks one copy of the modification.
    """
    rows_of: list[list[int]] = [[] for _ in range(len(psms))]
    for psm, row in sorted(zip(found["psm"].tolist(), found["row"].tolist(), strict=True)):
        rows_of[psm].append(row)
    times = defaultdict(list)
    for file, peptide, rows, seconds in zip(
        psms["file"], psms["db_peptide"], rows_of, psms["retention_time"], strict=True
    ):
        if np.isfinite(seconds):
            times[file, peptide, tuple(rows)].append(seconds)
    shifts: list[list[float]] = [[] for _ in range(row_count)]
    for (file, peptide, form), seconds in times.items():
        for row, at in {row: at for at, row in enumerate(form)}.items():
            if without := times.get((file, peptide, form[:at] + form[at + 1 :])):
                shifts[row].append(median(seconds) - median(without))
    medians = [median(ones) if ones else np.nan for ones in shifts]
    return np.array(medians, np.float64), np.array(list(map(len, shifts)), np.int64)
