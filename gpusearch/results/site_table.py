"""The table of modified sites in proteins."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.confidence.acceptance import passes_fdr
from gpusearch.confidence.localisation import given_other_spectra, localisation_q_values
from gpusearch.results.rollup import spectrum_counts

ProteinSequences = Callable[[str], str]  # a protein's sequence by its name, or nothing if it is not known

SITE_KEY = ["protein", "position", "modification", "mass", "terminus"]
FLANK = 7  # the residues of `sequence_window` on either side of the site

_DECIMALS = 6  # of a probability; further ones would depend on the order of the spectra
_OF_THE_BEST_PSM = [
    "gene",
    "contaminant",
    "proforma",
    "site_probabilities",
    "score",
    "file",
    "spectrum_index",
]


def place_in_proteins(
    modifications: pd.DataFrame, psms: pd.DataFrame, proteins: pd.DataFrame
) -> pd.DataFrame:
    """Add `protein` and `position` to the rows of `list_modifications`, and drop those that have none.

    A shared peptide counts for the leading protein that has the most peptides. The SITE_KEY of a row with
    `is_reported` is that of a row of the table of sites.
    """
    leaders = proteins.sort_values("peptides", ascending=False, kind="stable")["protein"]
    rank = {name: number for number, name in reversed(list(enumerate(leaders)))}

    def leading(names: str, starts: str) -> tuple[str, int]:
        places = zip(names.split(";"), starts.split(";"), strict=False)
        name, start = min(places, key=lambda place: rank.get(place[0], len(rank)))
        return name, int(start or 0)

    of_rows = psms[["proteins", "start"]].iloc[modifications["psm"]].astype(str)
    places = [leading(*place) for place in of_rows.itertuples(index=False)]
    start = np.array([start for _, start in places], np.int64)
    placed = modifications.assign(
        protein=pd.Series([name for name, _ in places], modifications.index, str),
        position=start + modifications["offset"],
    )
    return placed[(start > 0) & (placed["offset"] >= 0)].reset_index(drop=True)


def site_table(
    placed: pd.DataFrame, psms: pd.DataFrame, files: list[str], sequences: ProteinSequences, flr: float
) -> pd.DataFrame:
    """Return a row for each site that a PSM reports.

    `placed` has the rows of `place_in_proteins`, each with the `error_probability` of its PSM.
    """
    site = placed.groupby(SITE_KEY).ngroup().to_numpy(np.int64)
    rivals = placed.groupby(["psm", "number"]).ngroup().to_numpy(np.int64)
    placed = placed.rename(columns={"probability": "localisation_probability"}).assign(site=site)
    is_there = given_other_spectra(placed["localisation_probability"].to_numpy(), rivals, site)
    placed["probability"] = (is_there * (1 - placed["error_probability"])).round(_DECIMALS)
    reported = placed[placed["is_reported"]].drop_duplicates(["psm", "site"])
    reported = reported.join(psms.drop(columns="error_probability"), on="psm")

    order = ["site", "probability", "score", "proforma"]
    best = reported.sort_values(order, ascending=[True, False, False, True]).drop_duplicates("site")
    best, q_value = best.reset_index(drop=True), np.ones(len(best))
    # Each modification has a rate of its own, or the certain sites of one would hide the errors of another.
    for rows in best.groupby(["modification", "mass"]).indices.values():
        q_value[rows] = localisation_q_values(best["probability"].to_numpy()[rows])

    counts = spectrum_counts(best["site"].searchsorted(reported["site"]), reported["file"], len(best), files)
    windows = [_sequence_window(row, sequences(row.protein)) for row in best.itertuples(index=False)]
    table = best[["protein", "position", "residue", "modification", "probability"]].assign(
        q_value=q_value,
        spectra=counts["spectra"],
        accepted=passes_fdr(q_value, flr),
        localisation_probability=reported.groupby("site")["localisation_probability"].max().to_numpy(),
        **best[["mass", "terminus"]],
        sequence_window=pd.Series(windows, dtype=str),
        **best[_OF_THE_BEST_PSM],
    )
    return pd.concat([table, counts.iloc[:, 1:]], axis=1)


def _sequence_window(site: Any, sequence: str) -> str:
    """Return the residues around a site, with `_` beyond the protein and `X` where they are not known."""
    first = site.position - 1 - site.offset
    if sequence[first : first + len(site.db_peptide)].replace("I", "L") == site.db_peptide.replace("I", "L"):
        before, after = (
            sequence[max(first - FLANK, 0) : first],
            sequence[first + len(site.db_peptide) :][:FLANK],
        )
        before, after = before.rjust(FLANK, "_"), after.ljust(FLANK, "_")
    else:
        before, after = (
            "_" * FLANK if flank == "-" else pad(flank, FLANK, "X")
            for flank, pad in ((site.previous_residue, str.rjust), (site.next_residue, str.ljust))
        )
    window = (before + site.db_peptide + after)[site.offset : site.offset + 2 * FLANK + 1]
    return str(window[:FLANK] + site.residue + window[FLANK + 1 :])
