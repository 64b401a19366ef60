"""The modification programme (Shen 2005, chapter 2): the placement that explains a spectrum best.

A placement's score is the weight of the peaks that its ions explain, each peak once, less the costs of
its modifications. Passes from one end count a peak twice where a prefix ion and a suffix ion share it,
so they give a bound. Where the best path does so, prefix and suffix grow together, within that bound.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import IONS, Readings
from gpusearch.proteoforms.lattice import FORBIDDEN, best_paths, claim_peaks, count_once, trace
from gpusearch.proteoforms.sums import States

# A prefix and a suffix can share a peak only if the prefix is 15 Da lighter to 46 Da heavier.
_LEVEL_DA = 15.5
_MOST_PAIRS = 20_000  # kept for each step; only ties in a spectrum without evidence come near it


class Chain(NamedTuple):
    prefixes: Array  # [node]: the mass of the sites before it, with their fixed modifications
    costs: Array  # int32 [site, option]; FORBIDDEN where the site cannot take the option


class Placement(NamedTuple):
    score: int
    path: Array  # [node]: the state
    options: Array  # [site]
    cost: int
    weights: Array  # [peak]: 0 where unexplained


class _Pairs(NamedTuple):
    """Prefixes up to (node, left) with suffixes from (node + gap, right), and how they came about."""

    node: Array
    left: Array
    right: Array
    score: Array
    parent: Array
    site: Array
    option: Array


class Lattice:
    """A spectrum against all placements of one total mass on one chain."""

    def __init__(self, chain: Chain, states: States, readings: Readings, peak_count: int) -> None:
        self.chain, self.states, self.peak_count = chain, states, peak_count
        self.total_da = float(chain.prefixes[-1] + states.mass_da[states.last])
        shape = (len(chain.prefixes), len(states.mass_da))
        self.claimed = np.full((*shape, len(IONS)), -1, np.int16)
        self.worth = np.zeros((*shape, len(IONS)), np.int16)
        claim_peaks(chain.prefixes, states.mass_da, self.total_da, *readings, self.claimed, self.worth)
        self.gain, self.ahead, self.behind = tables = np.empty((3, *shape), np.int32)
        best_paths(self.worth, chain.costs, states.after, states.first, states.last, *tables)
        self.bound = int(self.ahead[0, states.first])

    def first_guess(self) -> Placement | None:
        """The path that sets the bound, scored with each peak once. None if no placement fits."""
        if self.bound == -FORBIDDEN:
            return None
        path = np.full(len(self.gain), self.states.first, np.int32)
        options = np.zeros(len(path) - 1, np.int32)
        trace(self.gain, self.ahead, self.chain.costs, self.states.after, path, options)
        return self._placement(path, options)

    def best(self) -> Placement | None:
        guess = self.first_guess()
        if guess is None or guess.score == self.bound or len(self.states.mass_da) == 1:
            return guess
        better = self._from_both_ends(guess.score + 1)
        return better if better and better.score > guess.score else guess

    def _placement(self, path: Array, options: Array) -> Placement:
        weights = np.zeros(self.peak_count, np.int32)
        count_once(self.claimed, self.worth, path, weights)
        cost = int(self.chain.costs[np.arange(len(options)), options].sum())
        return Placement(int(weights.sum()) - cost, path, options, cost, weights)

    def _from_both_ends(self, least: int) -> Placement | None:
        """Always lengthen the lighter side: nodes that share a peak are then the two fronts at some step."""
        after = self.states.after
        before = np.full_like(after, -1)
        state, option = np.nonzero(after >= 0)
        before[after[state, option], option] = state
        sites = len(self.chain.costs)
        steps = [_Pairs(*np.array([[0], [self.states.first], [self.states.last], [0], [0], [0], [0]]))]
        for gap in range(sites, 1, -1):
            steps.append(self._lengthen(steps[-1], gap, before, least))
            if not len(steps[-1].node):
                return None

        pairs = steps[-1]
        joins = np.where(after[pairs.left] == pairs.right[:, None], self.chain.costs[pairs.node], FORBIDDEN)
        at, join = np.unravel_index(np.argmax(pairs.score[:, None] - joins), joins.shape)
        if joins[at, join] == FORBIDDEN:
            return None
        options = np.zeros(sites, np.int32)
        options[pairs.node[at]] = join
        for pairs in steps[:0:-1]:
            options[pairs.site[at]] = pairs.option[at]
            at = pairs.parent[at]
        path = np.full(sites + 1, self.states.first, np.int32)
        for site in range(sites):
            path[site + 1] = after[path[site], options[site]]
        return self._placement(path, options)

    def _lengthen(self, pairs: _Pairs, gap: int, before: Array, least: int) -> _Pairs:
        prefixes, masses = self.chain.prefixes, self.states.mass_da
        prefix_da = prefixes[pairs.node] + masses[pairs.left]
        suffix_da = self.total_da - prefixes[pairs.node + gap] - masses[pairs.right]
        on_left = prefix_da - _LEVEL_DA < suffix_da
        site = np.where(on_left, pairs.node, pairs.node + gap - 1)
        reached = np.where(on_left[:, None], self.states.after[pairs.left], before[pairs.right])
        parent, option = np.nonzero((reached >= 0) & (self.chain.costs[site] < FORBIDDEN))
        on_left, site, reached = on_left[parent], site[parent], reached[parent, option]

        node = pairs.node[parent] + on_left
        left = (node, np.where(on_left, reached, pairs.left[parent]))
        right = (node + gap - 1, np.where(on_left, pairs.right[parent], reached))
        score = pairs.score[parent] - self.chain.costs[site, option] - self._shared(left, right)
        score += np.where(on_left, self.gain[left], self.gain[right])

        between = np.minimum(self.ahead[left] - self.ahead[right], self.behind[right] - self.behind[left])
        hope = score + between - self.gain[right]
        through = np.minimum(self.behind[left] + self.ahead[left], self.behind[right] + self.ahead[right])
        kept = np.flatnonzero((hope >= least) & (through >= least))
        kept = kept[np.argsort(-hope[kept], kind="stable")]
        _, firsts = np.unique(((node * len(masses) + left[1]) * len(masses) + right[1])[kept], True)
        kept = kept[np.sort(firsts)[:_MOST_PAIRS]]
        return _Pairs(*(column[kept] for column in (node, left[1], right[1], score, parent, site, option)))

    def _shared(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        """What two nodes count twice: the lesser weight of each peak that both claim."""
        same = self.claimed[left][:, :, None] == self.claimed[right][:, None, :]
        return (same * np.minimum(self.worth[left][:, :, None], self.worth[right][:, None, :])).sum((1, 2))
