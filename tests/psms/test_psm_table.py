from dataclasses import fields

import numpy as np
import pytest

from gpusearch.psms import table
from gpusearch.psms.changes import Change, changes_as_text
from gpusearch.psms.schema import Keys, Psms
from tests.made_up_psms import made_up_psms

KEYS = {"run": [0, 0], "spectrum": [4, 5], "precursor": [0, 0], "rank": [1, 1], "candidate_rank": [1, 1]}


def test_every_column_is_described_in_a_sentence():
    assert all(column.metadata["description"].endswith(".") for column in fields(Psms))


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ({name: values for name, values in KEYS.items() if name != "precursor"}, TypeError),
        (KEYS | {"misspelt": [0, 0]}, TypeError),
        (KEYS | {"run": [0]}, ValueError),
        (KEYS | {"run": [0.5, 1.5]}, TypeError),
    ],
)
def test_a_column_that_is_missing_unknown_short_or_of_another_kind_is_an_error(columns, error):
    assert len(Keys.of(**KEYS)) == 2
    with pytest.raises(error):
        Keys.of(**columns)


def test_psms_come_back_from_disk_in_the_blocks_of_their_spectra(monkeypatch):
    monkeypatch.setattr(table, "SPECTRA_PER_BLOCK", 10)
    changes = [[Change(2, "A", "V"), Change(0, name="Phospho")], [], [Change(1, "", "G")]]
    first = made_up_psms(3, spectrum=[3, 3, 31], changes=changes, fragment_error_ppm=[1.5, np.nan, 0.0])
    stored = table.PsmTable()
    stored.append(first)
    stored.append(made_up_psms(2, spectrum=[2, 35]))
    assert [stored.read(block).spectrum.tolist() for block in stored.blocks] == [[3, 3, 2], [31, 35]]
    found = stored.read(0)
    np.testing.assert_equal(found.fragment_error_ppm, [1.5, np.nan, 0.0])
    assert found.to_arrow().schema == first.to_arrow().schema
    assert changes_as_text(found.changes, np.array([15, 1, 1])).to_pylist() == ["A17V;Phospho", "", ""]
