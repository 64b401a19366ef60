"""Error rates from the competition of targets and decoys."""

import numpy as np

from gpusearch.compiled import Array


def q_values(scores: Array, is_decoy: Array, decoys_per_target: int = 1) -> Array:
    """Return the lowest FDR, (decoys + 1) / (K · targets), that accepts each score.

    K is `decoys_per_target`. Equal scores are accepted together.
    """
    order = np.argsort(-scores, kind="stable")
    descending = -scores[order]
    decoy_count = np.cumsum(is_decoy[order])
    target_count = np.arange(1, len(order) + 1) - decoy_count
    rate = (decoy_count + 1) / np.maximum(decoys_per_target * target_count, 1)
    rate = rate[np.searchsorted(descending, descending, side="right") - 1]
    result = np.empty(len(order))
    result[order] = np.minimum(np.minimum.accumulate(rate[::-1])[::-1], 1.0)
    return result


def error_probabilities(scores: Array, is_decoy: Array, decoys_per_target: int = 1) -> Array:
    """The chance that a target of each score is false: the local ratio of decoys to K · targets.

    The share of decoys is fitted as a step function that falls with the score (pool adjacent violators),
    with one decoy added at the top, as in the q-values.
    """
    levels, level_of = np.unique(-scores, return_inverse=True)
    if not len(levels):
        return np.zeros(0)
    decoy_counts = np.bincount(level_of, is_decoy).astype(np.float64)
    counts = np.bincount(level_of).astype(np.float64)
    decoy_counts[0] += 1
    counts[0] += 1
    # Neighbouring scores with the same share of decoys always end in one pool, and most have a share of 0.
    share = decoy_counts / counts
    is_new_run = np.append(True, share[1:] != share[:-1])
    run_of = np.cumsum(is_new_run) - 1
    decoy_counts, counts = (np.bincount(run_of, values).astype(float) for values in (decoy_counts, counts))
    pools: list[tuple[float, float, int]] = []
    for decoy_count, count in zip(decoy_counts.tolist(), counts.tolist(), strict=True):
        width = 1
        while pools and pools[-1][0] * count >= decoy_count * pools[-1][1]:
            above = pools.pop()
            decoy_count, count, width = decoy_count + above[0], count + above[1], width + above[2]
        pools.append((decoy_count, count, width))
    ratios = [min(1.0, found / max(decoys_per_target * (count - found), 1e-9)) for found, count, _ in pools]
    return np.asarray(np.repeat(ratios, [width for *_, width in pools])[run_of[level_of]])
