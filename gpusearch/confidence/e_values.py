"""E-values, for the readers of pepXML that rank by them. No error rate of ours depends on them."""

import numpy as np

from gpusearch.compiled import Array

_TAIL_SHARE = 0.2  # of the decoys
# Few decoys are steadied by these, with about the tail that the decoys of HEK293 and mix24-qtof have.
_PRIOR_DECOYS, _PRIOR_TAIL_NATS = 5, 2.0
_SMALLEST = 1e-30  # which a reader's single-precision number still holds


def e_values(score: Array, is_decoy: Array, decoys_per_target: int) -> Array:
    """Return how many target peptides would reach each score in one spectrum by chance.

    The best decoys' scores are extrapolated as an exponential tail. A spectrum that chance decides has
    `decoys_per_target` + 1 databases to draw on. A missing score gives a missing value.
    """
    decoys = score[is_decoy & np.isfinite(score)]
    start = np.quantile(decoys, 1 - _TAIL_SHARE) if len(decoys) else np.fmin.reduce(score, initial=np.inf)
    excess = decoys[decoys > start] - start
    tail_nats = (excess.sum() + _PRIOR_DECOYS * _PRIOR_TAIL_NATS) / (len(excess) + _PRIOR_DECOYS)
    return np.asarray(
        np.maximum(_TAIL_SHARE / (decoys_per_target + 1) * np.exp((start - score) / tail_nats), _SMALLEST)
    )
