import re

from hypothesis import given
from hypothesis import strategies as st

from gpusearch.database.locate import PeptideSet
from tests.backends.plain import database_of, proteins


@given(proteins, st.integers(20, 100), st.integers(1, 3))
def test_locating_finds_every_place_with_i_as_l(sequences, size, most):
    database, text = database_of(sequences), "*".join(sequences).replace("I", "L")
    peptides = sorted(
        {"AAA", "LL", *(sequence[1:5].replace("I", "L") for sequence in sequences if sequence[2:])}
    )
    places = [[found.start() for found in re.finditer(f"(?={peptide})", text)] for peptide in peptides]
    wanted, chunks = PeptideSet.of(peptides), [database.chunk(*bounds, 0) for bounds in database.bounds(size)]
    found = [wanted.find(chunk, 1000)[0] for chunk in chunks]
    for number, expected in enumerate(places):
        assert [at for part in found for at in part.position[part.peptide == number]] == expected
    assert sum(wanted.find(chunk, most)[1].sum(axis=1) for chunk in chunks).tolist() == list(map(len, places))
