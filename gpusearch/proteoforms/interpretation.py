"""A proteoform as an interpretation of a spectrum, and the choice among those of one protein."""

from collections.abc import Iterable
from typing import NamedTuple

from gpusearch.chemistry.masses import WATER
from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT, PeakEvidence
from gpusearch.proteoforms.fragments import matched_fragments
from gpusearch.proteoforms.programme import Backbone, Placement
from gpusearch.proteoforms.sums import ModificationStates

_LOSS_FACTOR = 2.0  # a peak that only the simpler proteoform explains counts this many times


class Interpretation(NamedTuple):
    """One proteoform's placed modifications, and its score for a spectrum."""

    score: float
    cost: float  # in nats, for its truncations and known modifications
    backbone: Backbone
    states: ModificationStates
    placement: Placement
    shift_da: float = 0.0  # the unknown mass shift, or 0
    unplaced: bool = False  # the precursor has the shift and the fragments do not, as with an adduct

    @property
    def mass_da(self) -> float:
        placed = self.backbone.prefixes[-1] + self.states.mass_da[self.states.last]
        return float(placed + WATER + self.shift_da * self.unplaced)

    @property
    def prefixes(self) -> Array:
        return self.backbone.prefixes + self.states.mass_da[self.placement.path]

    @property
    def is_unmodified(self) -> bool:
        """Whether the proteoform has neither a variable modification nor a mass shift."""
        return not self.shift_da and not self.placement.cost


def simplest_best(interpretations: Iterable[Interpretation], evidence: PeakEvidence) -> Interpretation | None:
    """Return the best interpretation. A more modified one must make up for the ions that it loses.

    Neutral losses, internal fragments and isotope errors form ion series that look like a modified
    protein's. But they appear beside the simpler proteoform's ions, whereas a real modification replaces
    those.
    """
    best = None
    for interpretation in sorted(interpretations, key=lambda each: (bool(each.shift_da), each.cost)):
        if best is None or (
            interpretation.score > best.score
            and interpretation.score - _lost_peak_penalty(best, interpretation, evidence) > best.score
        ):
            best = interpretation
    return best


def _lost_peak_penalty(simpler: Interpretation, challenger: Interpretation, evidence: PeakEvidence) -> float:
    """Return the penalty in nats for the peaks that `simpler` explains and `challenger` does not."""
    held, kept = (
        {ion.peak for ion in matched_fragments(each.prefixes, evidence)} for each in (simpler, challenger)
    )
    return _LOSS_FACTOR * float(simpler.placement.weights[list(held - kept)].sum()) / UNITS_PER_NAT
