"""Indexes a chunk by its sequence tags of four residues."""

from gpusearch.backends.kernel import Kernel
from gpusearch.database.sequence_tags import TagIndex
from gpusearch.database.sequences import Copies


@Kernel
def tag_index(copies: Copies) -> TagIndex:
    """Return an index of the sequence tags that start at the owned positions of a chunk.

    A tag's first residue is the highest digit of its number. The back end chooses the order of one tag's
    positions, and may leave them on its device for `extend`.
    """
