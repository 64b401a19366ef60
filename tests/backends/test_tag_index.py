from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.cuda.records import bins_of
from gpusearch.backends.cuda.twins import fetched
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.backends.interface.tag_index import tag_index
from gpusearch.chemistry.masses import CODE_MASK, CODES
from gpusearch.database.sequence_tags import BASE, DIGIT, TAG_LENGTH
from tests.backends.plain import database_of, proteins


@given(proteins, st.integers(0, 2), st.integers(1, 4))
def test_each_owned_place_is_listed_under_its_tag(backend, sequences, decoys_per_target, parts):
    database = database_of(sequences)
    chunk = database.chunk(database.size - max(database.size // parts, 1), database.size, decoys_per_target)
    copies = CpuBackend().run(shuffle, chunk)
    codes = (copies.residues & CODE_MASK).tolist()
    expected = [
        (
            sum(
                int(DIGIT[code]) * BASE**place for place, code in enumerate(codes[at : at + TAG_LENGTH][::-1])
            ),
            at,
            codes[at - 1] * CODES + codes[at + TAG_LENGTH],
        )
        for at in range(len(codes))
        if at % len(chunk.targets) in chunk.owned
    ]
    index = fetched(getattr(backend, "device", None), backend.run(tag_index, copies))
    found = zip(bins_of(index.first).tolist(), index.start.tolist(), index.flanks.tolist(), strict=True)
    assert sorted(found) == sorted(expected)
