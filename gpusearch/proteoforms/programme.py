"""The dynamic programme that finds the best placement of modifications (Shen 2005, chapter 2).

A placement's score is the weight of the peaks that its ions explain, each peak once, less the costs of
its modifications. A pass from one end counts a peak twice if a prefix ion and a suffix ion share it, so
it gives an upper bound. If its best path shares a peak, prefix and suffix are extended together instead,
pruned by that bound. lattice.py defines sites, nodes, states and options.
"""

from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.proteoforms.evidence import IONS, IonAssignments
from gpusearch.proteoforms.lattice import FORBIDDEN, best_paths, count_once, match_peaks, trace
from gpusearch.proteoforms.sums import ModificationStates

# A prefix and a suffix can share a peak only if the prefix is 15 Da lighter to 46 Da heavier.
_LEVEL_DA = 15.5
# The most pairs kept at each step; only ties in a spectrum without evidence come near it.
_MOST_PAIRS = 20_000
_MOST_PAIRS_IN_ALL = 6_000_000  # over all steps, which bounds the memory of the traceback on long proteins


class Backbone(NamedTuple):
    """A proteoform's sequence as the programme sees it: prefix masses, and the cost of each option."""

    prefixes: Array  # [node]: the mass of the sites before it, with their fixed modifications
    costs: Array  # int32 [site, option]; FORBIDDEN where the site cannot take the option


class Placement(NamedTuple):
    """A choice of one option for each site. Scores, costs and weights are in 1 / UNITS_PER_NAT."""

    score: int
    path: Array  # [node]: the state
    options: Array  # [site]
    cost: int
    weights: Array  # [peak]: 0 where unexplained


class _Pairs(NamedTuple):
    """Pairs of a prefix ending at (node, left) and a suffix starting at (node + gap, right).

    `parent`, `site` and `option` give the step that made each pair, for the traceback.
    """

    node: Array
    left: Array
    right: Array
    score: Array
    parent: Array
    site: Array
    option: Array


class PlacementLattice:
    """The score tables of one spectrum for all placements of one total modification mass on one backbone."""

    def __init__(
        self, backbone: Backbone, states: ModificationStates, assignments: IonAssignments, peak_count: int
    ) -> None:
        self.backbone, self.states, self.peak_count = backbone, states, peak_count
        self.total_da = float(backbone.prefixes[-1] + states.mass_da[states.last])
        shape = (len(backbone.prefixes), len(states.mass_da))
        self.matched_peaks = np.full((*shape, len(IONS)), -1, np.int16)
        self.ion_weights = np.zeros((*shape, len(IONS)), np.int16)
        match_peaks(
            backbone.prefixes,
            states.mass_da,
            self.total_da,
            *assignments,
            self.matched_peaks,
            self.ion_weights,
        )
        self.gain, self.ahead, self.behind = tables = np.empty((3, *shape), np.int32)
        best_paths(self.ion_weights, backbone.costs, states.after, states.first, states.last, *tables)
        self.bound = int(self.ahead[0, states.first])

    def one_ended_best(self) -> Placement | None:
        """Return the one-ended pass's best path, rescored with each peak once. None if no placement fits."""
        if self.bound == -FORBIDDEN:
            return None
        path = np.full(len(self.gain), self.states.first, np.int32)
        options = np.zeros(len(path) - 1, np.int32)
        trace(self.gain, self.ahead, self.backbone.costs, self.states.after, path, options)
        return self._placement(path, options)

    def best(self) -> Placement | None:
        """Return the best placement with each peak counted once, or None if no placement fits."""
        guess = self.one_ended_best()
        if guess is None or guess.score == self.bound or len(self.states.mass_da) == 1:
            return guess
        better = self._from_both_ends(guess.score + 1)
        return better if better and better.score > guess.score else guess

    def best_through(self) -> Array:
        """Return, for each [node, state], the one-ended score of the best placement that passes there."""
        return np.asarray(self.behind + self.ahead)

    def _placement(self, path: Array, options: Array) -> Placement:
        weights = np.zeros(self.peak_count, np.int32)
        count_once(self.matched_peaks, self.ion_weights, path, weights)
        cost = int(self.backbone.costs[np.arange(len(options)), options].sum())
        return Placement(int(weights.sum()) - cost, path, options, cost, weights)

    def _from_both_ends(self, least: int) -> Placement | None:
        """Return the best placement by extending prefix and suffix together, pruning those below `least`.

        The lighter side is always extended, so two nodes that share a peak are the two ends at some step.
        """
        after = self.states.after
        before = np.full_like(after, -1)
        state, option = np.nonzero(after >= 0)
        before[after[state, option], option] = state
        sites = len(self.backbone.costs)
        pairs = _Pairs(*np.array([[0], [self.states.first], [self.states.last], [0], [0], [0], [0]]))
        steps = []
        for gap in range(sites, 1, -1):
            pairs = self._lengthen(pairs, gap, before, least)
            if not len(pairs.node):
                return None
            steps.append(np.array([pairs.parent, pairs.site, pairs.option], np.int16))

        joins = np.where(
            after[pairs.left] == pairs.right[:, None], self.backbone.costs[pairs.node], FORBIDDEN
        )
        at, join = np.unravel_index(np.argmax(pairs.score[:, None] - joins), joins.shape)
        if joins[at, join] == FORBIDDEN:
            return None
        options = np.zeros(sites, np.int32)
        options[pairs.node[at]] = join
        for step in reversed(steps):
            at, site, option = step[:, at]
            options[site] = option
        path = np.full(sites + 1, self.states.first, np.int32)
        for site in range(sites):
            path[site + 1] = after[path[site], options[site]]
        return self._placement(path, options)

    def _lengthen(self, pairs: _Pairs, gap: int, before: Array, least: int) -> _Pairs:
        prefixes, masses = self.backbone.prefixes, self.states.mass_da
        prefix_da = prefixes[pairs.node] + masses[pairs.left]
        suffix_da = self.total_da - prefixes[pairs.node + gap] - masses[pairs.right]
        on_left = prefix_da - _LEVEL_DA < suffix_da
        site = np.where(on_left, pairs.node, pairs.node + gap - 1)
        reached = np.where(on_left[:, None], self.states.after[pairs.left], before[pairs.right])
        parent, option = np.nonzero((reached >= 0) & (self.backbone.costs[site] < FORBIDDEN))
        on_left, site, reached = on_left[parent], site[parent], reached[parent, option]

        node = pairs.node[parent] + on_left
        left = (node, np.where(on_left, reached, pairs.left[parent]))
        right = (node + gap - 1, np.where(on_left, pairs.right[parent], reached))
        score = pairs.score[parent] - self.backbone.costs[site, option] - self._shared(left, right)
        score += np.where(on_left, self.gain[left], self.gain[right])

        between = np.minimum(self.ahead[left] - self.ahead[right], self.behind[right] - self.behind[left])
        upper_bound = score + between - self.gain[right]
        through = np.minimum(self.behind[left] + self.ahead[left], self.behind[right] + self.ahead[right])
        kept = np.flatnonzero((upper_bound >= least) & (through >= least))
        kept = kept[np.argsort(-upper_bound[kept], kind="stable")]
        _, firsts = np.unique(((node * len(masses) + left[1]) * len(masses) + right[1])[kept], True)
        kept = kept[np.sort(firsts)[: min(_MOST_PAIRS, _MOST_PAIRS_IN_ALL // len(prefixes))]]
        return _Pairs(*(column[kept] for column in (node, left[1], right[1], score, parent, site, option)))

    def _shared(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        """Return the weight that two nodes count twice: the lesser weight of each peak that both match."""
        same = self.matched_peaks[left][:, :, None] == self.matched_peaks[right][:, None, :]
        return (
            same * np.minimum(self.ion_weights[left][:, :, None], self.ion_weights[right][:, None, :])
        ).sum((1, 2))
