"""Decoys for the jobs that use no enzyme: the `shuffle` kernel, with each protein as one segment.

Reversed proteins would not do. De novo programs read some peptides backwards, and in a top-down search
a reversed protein's b ions have the masses of the target's y ions less water.
"""

from collections.abc import Sequence

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.shuffle import with_decoys
from gpusearch.chemistry.masses import decode, encode
from gpusearch.database.decoys import SEGMENT


def shuffled_proteins(
    targets: Sequence[bytes], decoys_per_target: int, keep_first_met: bool = False
) -> list[bytes]:
    """Return the first decoy of every target, then the second of every target, and so on.

    A decoy depends only on its target's sequence and on its own number. With `keep_first_met`, an initial
    Met stays in place, and so does the next residue, which decides whether the cell removes that Met.
    """
    if not targets or not decoys_per_target:
        return []
    # The kernel leaves a segment's two ends in place, so each protein gets a separator on either side.
    codes = encode(b"*" + b"**".join(targets) + b"**")
    lengths = np.array([len(target) for target in targets])
    starts = np.cumsum(lengths + 2) - lengths - 1
    codes[starts - 1] |= SEGMENT
    if keep_first_met:
        codes[starts[[target.startswith(b"M") for target in targets]] + 1] |= SEGMENT
    codes[-1] |= SEGMENT
    decoys = decode(CpuBackend(threads=1).run(with_decoys, codes, decoys_per_target)[len(codes) :]).encode()
    spans = list(zip(starts.tolist(), (starts + lengths).tolist(), strict=True))
    return [
        decoys[offset + start : offset + end]
        for offset in range(0, len(decoys), len(codes))
        for start, end in spans
    ]
