import numpy as np
import pytest
from pyteomics import parser

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import STANDARD_RESIDUES, encode
from gpusearch.errors import InputError

PROTEINS = ["".join(row) for row in np.random.default_rng(0).choice(list(STANDARD_RESIDUES), (4, 400))]


@pytest.mark.parametrize("name", [*parser.psims_rules, *parser.expasy_rules, "[KR](?!P)", "(?=D)"])
def test_enzymes_cut_where_pyteomics_does(name):
    enzyme = Enzyme.parse(name)
    cuts = enzyme.cuts(encode("*".join(PROTEINS)))
    for number, protein in enumerate(PROTEINS):
        expected = {start for start, _ in parser.xcleave(protein, enzyme.rule, regex=True)} - {0}
        assert set(np.flatnonzero(cuts[401 * number :][1:400]) + 1) == expected


def test_trypsin_spares_proline():
    assert np.flatnonzero(Enzyme.parse("Trypsin").cuts(encode("AKPRAKA"))).tolist() == [4, 6]


@pytest.mark.parametrize(("text", "cause"), [("tripsin", "nor one of"), ("[KR", "broken regular expression")])
def test_bad_enzymes(text, cause):
    with pytest.raises(InputError, match=cause):
        Enzyme.parse(text)
