"""Finds the peptidoforms that are one ion under several names, so that its peak is counted once.

The spectra of one ion may differ in the site of a modification, in the last digits of a mass shift, or in the
residues that the homology tier reconstructs.
"""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.quantification.consensus import Sightings
from gpusearch.quantification.identifications import Identifications
from gpusearch.quantification.measured import pairs_within

_SAME_MASS = 10e-6
_SAME_APEX_WIDTHS = 0.5


def preferred_names(identifications: Identifications, known: Sightings, width_s: float) -> Array:
    """Return for each peptidoform the one that it is quantified as. `known` has their common times.

    Two database peptides of different sequences stay apart, even if they share their mass and their time.
    """
    described = identifications.peptidoforms
    is_exact = (described["tier"] == "exact").to_numpy()
    has_range = described["proforma"].str.contains("(", regex=False).to_numpy(bool)
    best_first = np.lexsort(
        (-described["score"].to_numpy(), -identifications.spectrum_counts, has_range, ~is_exact)
    )
    rank = np.argsort(best_first)
    sequence = described["peptide"].str.replace("I", "L").factorize()[0]

    log_mass = np.log(identifications.mass_da[known.peptidoform, 0])
    near = pairs_within(log_mass, log_mass, _SAME_MASS)
    coelutes = np.abs(known.time_s[near[0]] - known.time_s[near[1]]) <= _SAME_APEX_WIDTHS * width_s
    one, other = (known.peptidoform[rows[coelutes]] for rows in near)
    is_same = (sequence[one] == sequence[other]) | ~(is_exact[one] & is_exact[other])
    best_rank = rank.copy()
    np.minimum.at(best_rank, one[is_same], rank[other[is_same]])
    named_as = best_first[best_rank]
    while not np.array_equal(named_as, named_as[named_as]):
        named_as = named_as[named_as]
    return np.asarray(named_as)
