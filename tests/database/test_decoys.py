import re

from hypothesis import given
from hypothesis import strategies as st

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import encode
from gpusearch.database.decoys import CUT, LONGEST_SEGMENT, SEGMENT, mark_sites

stretches = st.builds(lambda count, end: "A" * count + end, st.integers(0, 130), st.sampled_from("KRPD*"))


@given(st.lists(stretches, max_size=8), st.sampled_from(["trypsin", "none", "lys-n", "(?<=AA[KD])"]))
def test_sites_and_segments_are_flagged(parts, name):
    letters, enzyme = "".join(parts) + "*", Enzyme.parse(name)
    ends = {0} | {at + step for at, letter in enumerate(letters) if letter == "*" for step in (0, 1)}
    cuts = {found.end() for found in re.finditer(enzyme.rule or "(?<=[KR])(?!P)", letters)}
    expected, segment = [], 0
    for at, code in enumerate(encode(letters).tolist()):
        segment = at if at in ends | cuts or at - segment == LONGEST_SEGMENT else segment
        is_site = at in ends or (at in cuts and name != "none")
        expected.append(code | SEGMENT * (segment == at) | CUT * is_site)
    assert mark_sites(encode(letters), enzyme).tolist() == expected
