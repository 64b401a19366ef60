"""Makes a chunk's decoys."""

from gpusearch.backends.kernel import HostKernel, Kernel
from gpusearch.compiled import Array
from gpusearch.database.sequences import Chunk, Copies

SHUFFLE_FACTOR = 6364136223846793005
SHUFFLE_INCREMENT = 1442695040888963407


@Kernel
def shuffle(chunk: Chunk) -> Copies:
    """Return the chunk's target residues, followed by `decoys_per_target` shuffled copies.

    Each segment keeps its first and last residue, and its shuffle depends on its sequence alone.
    """


@HostKernel
def with_decoys(targets: Array, decoys_per_target: int) -> Array:
    """Do what `shuffle` does, for flagged target residues that are not part of a `Chunk`."""
