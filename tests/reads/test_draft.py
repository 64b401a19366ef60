import numpy as np
import pytest

from gpusearch.reads.draft import INSERTED, Draft
from gpusearch.reads.readset import FROM_CODES, TO_CODES

# The reference is ACDEFGHK. The draft lacks its A, F and K, has W for D, and has gained PQ.
DRAFT = Draft(
    b"ACDEFGHK".translate(TO_CODES),
    b"CWEGPQH".translate(TO_CODES),
    np.array([1, 2, 3, 5, INSERTED, INSERTED, 6]),
    None,
    (0,),
)


@pytest.mark.parametrize(
    ("support", "junction_support", "kept", "origin"),
    [
        ("1111111", "11111111", "CWEGPQH", [1, 2, 3, 5, INSERTED, INSERTED, 6]),
        ("1011011", "11111111", "CDEGQH", [1, 2, 3, 5, INSERTED, 6]),
        ("1111111", "11101111", "CWEFGPQH", [1, 2, 3, 4, 5, INSERTED, INSERTED, 6]),
        ("0000000", "00000000", "ACDEFGHK", [0, 1, 2, 3, 4, 5, 6, 7]),
    ],
)
def test_each_kind_of_difference_goes_without_support(support, junction_support, kept, origin):
    draft = DRAFT.without_unsupported(*(np.array(list(text), int) for text in (support, junction_support)))
    assert (draft.codes.translate(FROM_CODES).decode(), draft.origin.tolist()) == (kept, origin)
