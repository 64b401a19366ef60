"""The simplest kernel. A GPU has to get it right before we use that GPU."""

from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array


@Kernel
def largest(keys: Array, offsets: Array, top: int) -> Array:
    """Return the `top` largest uint64 keys of each row `keys[offsets[i]:offsets[i + 1]]`, as [row, rank].

    Unfilled ranks hold 0. `top` is at most 896.
    """
