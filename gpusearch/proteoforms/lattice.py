"""The compiled loops of the dynamic programme that places modifications.

The sites of a backbone are its N-terminus, its residues and its C-terminus. Node k lies before site k, so n
sites have the nodes 0 to n, of which 2 to n - 2 are peptide bonds. The state at a node is the summed mass
of the modifications before it. An option is what a site may carry: nothing, a modification or the shift.
"""

from gpusearch.compiled import Array, jit
from gpusearch.proteoforms.evidence import PREFIX_IONS

FORBIDDEN = 1 << 28  # the cost of an option that a site cannot take; negated, an unreachable state's score


@jit
def match_peaks(
    prefixes: Array,
    states: Array,
    total: float,
    offsets: Array,
    masses: Array,
    tolerances: Array,
    weights: Array,
    peaks: Array,
    matched_peaks: Array,
    ion_weights: Array,
) -> None:
    """Fill `matched_peaks` and `ion_weights` [node, state, ion] with each ion's best peak and its weight.

    The weight falls by two nats from no mass error to the tolerance, and steeply at first: that is what
    tells acetyl from trimethyl on heavy ions. Within a node a peak counts once.
    """
    last = len(prefixes) - 1
    for state in range(len(states)):
        for ion in range(len(offsets) - 1):
            row, end = offsets[ion], offsets[ion + 1]
            for step in range(2, last - 1):
                node = step if ion < PREFIX_IONS else last - step
                mass = prefixes[node] + states[state]
                if ion >= PREFIX_IONS:
                    mass = total - mass
                while row < end and masses[row] + tolerances[row] < mass:
                    row += 1
                if row == end:
                    break
                best, peak, near = 0, -1, row
                while near < end and masses[near] - tolerances[near] <= mass:
                    squared = ((masses[near] - mass) / tolerances[near]) ** 2
                    weight = weights[near] + 5 - int(20 * squared / (squared + 0.35) + 0.5)
                    if weight > best:
                        best, peak = weight, peaks[near]
                    near += 1
                if peak < 0:
                    continue
                for other in range(ion):
                    if matched_peaks[node, state, other] == peak:
                        best = max(best, ion_weights[node, state, other])
                        ion_weights[node, state, other] = 0
                matched_peaks[node, state, ion] = peak
                ion_weights[node, state, ion] = best


@jit
def best_paths(
    ion_weights: Array,
    costs: Array,
    after: Array,
    first: int,
    last: int,
    gain: Array,
    ahead: Array,
    behind: Array,
) -> None:
    """Fill [node, state] tables in which a peak counts at every node that matches it.

    `gain` is the node's own weight, `behind` the best score up to and with it, `ahead` the best after it.
    """
    nodes, count, ions = ion_weights.shape
    for node in range(nodes):
        for state in range(count):
            own = 0
            for ion in range(ions):
                own += ion_weights[node, state, ion]
            gain[node, state] = own
            ahead[node, state] = behind[node, state] = -FORBIDDEN
    behind[0, first] = ahead[nodes - 1, last] = 0
    for step in range(nodes - 1):
        back = nodes - 2 - step
        for option in range(costs.shape[1]):
            forward_cost, backward_cost = costs[step, option], costs[back, option]
            if forward_cost == FORBIDDEN and backward_cost == FORBIDDEN:
                continue
            for state in range(count):
                to = after[state, option]
                if to < 0:
                    continue
                if forward_cost < FORBIDDEN and behind[step, state] > -FORBIDDEN:
                    score = behind[step, state] - forward_cost + gain[step + 1, to]
                    behind[step + 1, to] = max(behind[step + 1, to], score)
                if backward_cost < FORBIDDEN and ahead[back + 1, to] > -FORBIDDEN:
                    score = ahead[back + 1, to] - backward_cost + gain[back + 1, to]
                    ahead[back, state] = max(ahead[back, state], score)


@jit
def trace(gain: Array, ahead: Array, costs: Array, after: Array, path: Array, options: Array) -> None:
    """Trace back from `path[0]`, and fill in a best path's states and options. Ties take the first option."""
    for site in range(len(options)):
        for option in range(costs.shape[1]):
            to = after[path[site], option]
            if to >= 0 and ahead[site, path[site]] + costs[site, option] == (
                ahead[site + 1, to] + gain[site + 1, to]
            ):
                path[site + 1], options[site] = to, option
                break


@jit
def count_once(matched_peaks: Array, ion_weights: Array, path: Array, weights: Array) -> None:
    """Raise `weights` [peak] to the most that any node of the path gives each peak."""
    for node in range(len(path)):
        for ion in range(matched_peaks.shape[2]):
            peak = matched_peaks[node, path[node], ion]
            if peak >= 0:
                weights[peak] = max(weights[peak], ion_weights[node, path[node], ion])


@jit
def sum_support(
    offsets: Array, tolerances: Array, weights: Array, widest: float, asked: Array, sums: Array, means: Array
) -> None:
    """For each of the ascending masses asked, sum the weights of the offsets that agree with it.

    `means` gets their mean, with precise offsets counting for more.
    """
    row = 0
    for at in range(len(asked)):
        while row < len(offsets) and offsets[row] < asked[at] - widest:
            row += 1
        near, precision, moment = row, 1e-9, 0.0
        while near < len(offsets) and offsets[near] <= asked[at] + widest:
            error = offsets[near] - asked[at]
            if abs(error) <= tolerances[near]:
                sums[at] += weights[near]
                precision += 1 / tolerances[near] ** 2
                moment += error / tolerances[near] ** 2
            near += 1
        means[at] = asked[at] + moment / precision
