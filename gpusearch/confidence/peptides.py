"""Peptides and their q-values, from the PSMs that pass."""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.confidence.fdr_groups import DecoyCounts, fdr_groups_of, grouped_q_values
from gpusearch.confidence.qvalues import RankedMatches


def rank_peptides(psms: pd.DataFrame, decoys_per_target: int | DecoyCounts) -> tuple[Array, Array, Array]:
    """Return the number of each PSM's peptide, and for each peptide the row of its best PSM and its q-value.

    `psms` holds the targets and the decoys that pass. A peptide is a bare sequence, with I equal to L.
    It competes once, in the first tier that found it: were it counted in each, the modified versions of known
    peptides would hide the errors among those that only a deeper tier finds.
    """
    is_decoy = psms["is_decoy"].to_numpy(np.bool_)
    rescore = psms["rescore"].to_numpy(np.float64)
    groups = fdr_groups_of(psms)
    sequence_of = pd.factorize(psms["peptide"].str.replace("I", "L").str.replace("J", "L"))[0]
    peptide_of = pd.factorize(2 * sequence_of + is_decoy)[0]
    order = np.lexsort((-rescore, groups))
    best = order[np.unique(peptide_of[order], return_index=True)[1]]
    chance = np.full(len(best), np.nan)
    np.fmin.at(chance, peptide_of, psms["chance_matches"].to_numpy(np.float64))
    peptides = RankedMatches(rescore[best], is_decoy[best], chance=chance)
    return peptide_of, best, grouped_q_values(peptides, groups[best], decoys_per_target)
