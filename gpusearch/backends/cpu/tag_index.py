"""Indexes a chunk by its sequence tags of four residues."""

import numpy as np

from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.compiled import hot
from gpusearch.database.sequence_tags import BASE, DIGIT, TAG_LENGTH, TagIndex
from gpusearch.database.sequences import Copies


def tag_index(copies: Copies) -> TagIndex:
    """Sort the owned positions of all copies by the number of the tag that starts there."""
    count = (copies.last - copies.first) * (len(copies.residues) // copies.stride)
    first = np.zeros(BASE**TAG_LENGTH + 1, np.int32)
    index = TagIndex(copies.residues, first, np.empty(count, np.int32), np.empty(count, np.uint16))
    _fill(index, copies.stride, copies.first, copies.last)
    return index


@hot
def _fill(index: TagIndex, stride: int, begin: int, end: int) -> None:
    """Counting-sort the positions `begin:end` of each copy into `index`: one sweep counts, and one fills."""
    residues, first, top = index.residues, index.first, np.uint64(BASE ** (TAG_LENGTH - 1))
    for is_filling in (False, True):
        for copy in range(len(residues) - stride, -1, -stride):
            tag = np.uint64(0)
            for at in range(copy + end + TAG_LENGTH - 2, copy + begin - 1, -1):
                tag = tag // np.uint64(BASE) + top * DIGIT[np.uint64(residues[np.uint64(at)] & CODE_MASK)]
                if at >= copy + end:
                    continue
                if is_filling:
                    first[tag] -= 1
                    entry = np.uint64(first[tag])
                    index.start[entry] = at
                    before, after = residues[np.uint64(at - 1)], residues[np.uint64(at + TAG_LENGTH)]
                    index.flanks[entry] = (before & CODE_MASK) * CODES + (after & CODE_MASK)
                else:
                    first[tag] += 1
        if not is_filling:
            for number in range(1, len(first)):
                first[number] += first[number - 1]
