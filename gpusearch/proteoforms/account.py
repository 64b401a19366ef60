"""An account of a spectrum by one proteoform, and the choice among the accounts of one protein."""

from collections.abc import Iterable
from typing import NamedTuple

from gpusearch.chemistry.masses import WATER
from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import UNITS_PER_NAT, Evidence
from gpusearch.proteoforms.fragments import matched_fragments
from gpusearch.proteoforms.programme import Chain, Placement
from gpusearch.proteoforms.sums import States

_LOSS_FACTOR = 2.0


class Account(NamedTuple):
    score: float
    cost: float  # of its ends and known modifications
    chain: Chain
    states: States
    placement: Placement
    shift_da: float = 0.0
    unplaced: bool = False  # the precursor has the shift and the fragments do not, as with an adduct

    @property
    def mass_da(self) -> float:
        placed = self.chain.prefixes[-1] + self.states.mass_da[self.states.last]
        return float(placed + WATER + self.shift_da * self.unplaced)

    @property
    def prefixes(self) -> Array:
        return self.chain.prefixes + self.states.mass_da[self.placement.path]

    @property
    def is_plain(self) -> bool:
        return not self.shift_da and not self.placement.cost


def simplest_best(accounts: Iterable[Account], evidence: Evidence) -> Account | None:
    """The best account, where one with more modifications has to make up for the ions that it gives up.

    Neutral losses, internal fragments and miscounted isotopes form series that look like a modified
    protein's. Unlike those, they come beside the simpler form's own ions, not in their place.
    """
    best = None
    for account in sorted(accounts, key=lambda each: (bool(each.shift_da), each.cost)):
        if best is None or (
            account.score > best.score and account.score - _lost(best, account, evidence) > best.score
        ):
            best = account
    return best


def _lost(holder: Account, challenger: Account, evidence: Evidence) -> float:
    held, kept = (
        {ion.peak for ion in matched_fragments(each.prefixes, evidence)} for each in (holder, challenger)
    )
    return _LOSS_FACTOR * float(holder.placement.weights[list(held - kept)].sum()) / UNITS_PER_NAT
