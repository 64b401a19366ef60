"""Where a modification can lie, as far as the ions say (Shen 2005, 2.3.2)."""

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT, Evidence
from gpusearch.proteoforms.lattice import FORBIDDEN
from gpusearch.proteoforms.programme import Chain, Lattice, Placement
from gpusearch.proteoforms.sums import States

_MARGIN = 2 * UNITS_PER_NAT
_EVEN_COST = 5 * UNITS_PER_NAT
_ISOBARIC_DA = 0.1  # whether it is acetyl or trimethyl is no question of place


def site_ranges(
    chain: Chain, states: States, placement: Placement, evidence: Evidence
) -> list[tuple[int, int, Array]]:
    """Each stretch of sites that holds modifications, as (first site, last site, options).

    A node is fixed when every placement with another mass before it is clearly worse, and a stretch runs
    from one fixed node to the next. That has to hold for the leading ions at their own mass as well as
    for all ions, with every modification at the same cost: neither a supporting ion nor the usual site
    narrows a range.
    """
    costs = np.where(chain.costs == FORBIDDEN, FORBIDDEN, _EVEN_COST).astype(np.int32)
    costs[:, 0] = 0
    alike = np.abs(states.mass_da - states.mass_da[placement.path, None]) < _ISOBARIC_DA
    clear = np.ones(len(alike), bool)
    for readings in (evidence.leading, evidence.readings):
        lattice = Lattice(Chain(chain.prefixes, costs), states, readings, len(evidence.masses))
        through = lattice.behind + lattice.ahead
        chosen, other = (np.where(which, through, -FORBIDDEN).max(axis=1) for which in (alike, ~alike))
        clear &= chosen - other >= _MARGIN
    fixed = np.flatnonzero(clear)

    modified = np.flatnonzero(placement.options)
    stretch = np.searchsorted(fixed, modified, "right")
    return [
        (int(fixed[at - 1]), int(fixed[at]) - 1, placement.options[modified[stretch == at]])
        for at in np.unique(stretch)
    ]
