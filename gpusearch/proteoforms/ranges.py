"""Localises modifications to the ranges of residues that the ions allow (Shen 2005, 2.3.2)."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT, PeakEvidence
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import Backbone, Placement, PlacementLattice
from gpusearch.proteoforms.sums import ModificationStates

_MARGIN = 2 * UNITS_PER_NAT  # how much worse every other placement must score
_EVEN_COST = 5 * UNITS_PER_NAT  # the cost of any modification, at any site
_ISOBARIC_DA = 0.1  # acetyl and trimethyl count as the same mass for localisation


def site_ranges(
    backbone: Backbone, states: ModificationStates, placement: Placement, evidence: PeakEvidence
) -> list[tuple[int, int, Array]]:
    """Return each range of sites that holds modifications, as (first site, last site, options).

    A node is fixed when every placement with another mass before it is clearly worse, and a range runs from
    one fixed node to the next. This must hold both for the main ion types without isotope errors and for all
    ions, with every modification at the same cost. So neither a minor ion nor a prior narrows a range.
    """
    costs = np.where(backbone.costs == FORBIDDEN, FORBIDDEN, _EVEN_COST).astype(np.int32)
    costs[:, 0] = 0
    alike = np.abs(states.mass_da - states.mass_da[placement.path, None]) < _ISOBARIC_DA
    clear = np.ones(len(alike), bool)
    for assignments in (evidence.main_ions, evidence.assignments):
        through = PlacementLattice(
            Backbone(backbone.prefixes, costs), states, assignments, len(evidence.masses)
        ).best_through()
        chosen, other = (np.where(which, through, -FORBIDDEN).max(axis=1) for which in (alike, ~alike))
        clear &= chosen - other >= _MARGIN
    fixed = np.flatnonzero(clear)

    modified = np.flatnonzero(placement.options)
    stretch = np.searchsorted(fixed, modified, "right")
    return [
        (int(fixed[at - 1]), int(fixed[at]) - 1, placement.options[modified[stretch == at]])
        for at in np.unique(stretch)
    ]
