import csv

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.results.tables import read_tsv, write_parquet, write_tsv


def test_cells(tmp_path):
    frame = pd.DataFrame(
        {
            "text": ["=1+1", " @x", "+79.97", "a\tb\r\nc", 'say "é"', "NA", None],
            "=number": [-1.5, np.nan, 2, 3, 4, 5, 6],
            "flag": [True] + [False] * 6,
        }
    )
    write_tsv(frame, tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text(encoding="utf-8").splitlines() == [
        "text\t'=number\tflag",
        "'=1+1\t-1.5\tTrue",
        "' @x\t\tFalse",
        "'+79.97\t2\tFalse",
        "a b  c\t3\tFalse",
        'say "é"\t4\tFalse',
        "NA\t5\tFalse",
        "\t6\tFalse",
    ]
    back = read_tsv(tmp_path / "t.tsv")
    assert list(back.text) == ["=1+1", " @x", "+79.97", "a b  c", 'say "é"', "NA", ""]
    pd.testing.assert_frame_equal(back.iloc[:, 1:], frame.iloc[:, 1:])


@settings(max_examples=100)
@given(st.lists(st.text("=+-@'\" \ta1é", max_size=5), min_size=1, max_size=8))
def test_text_comes_back_and_never_runs(tmp_path, texts):
    write_tsv(pd.DataFrame({"spectrum_id": ["x", *texts], "n": 1}), tmp_path / "t.tsv")
    assert list(read_tsv(tmp_path / "t.tsv").spectrum_id[1:]) == [text.replace("\t", " ") for text in texts]
    with open(tmp_path / "t.tsv", encoding="utf-8", newline="") as file:
        assert not any(row[0].lstrip().startswith(tuple("=+-@")) for row in csv.reader(file, delimiter="\t"))


def test_no_rows_and_many(tmp_path):
    frame = pd.DataFrame({"n": np.arange(45_000), "mixed": [1, "=a", None] * 15_000})
    write_tsv(frame[:0], tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text() == "n\tmixed\n"
    write_tsv(frame, tmp_path / "t.tsv")
    back = read_tsv(tmp_path / "t.tsv")
    assert list(back.n) == list(frame.n)
    assert list(back.mixed) == ["1", "=a", ""] * 15_000


def test_parquet_keeps_text_and_carries_a_version(tmp_path):
    frame = pd.DataFrame({"text": ["=a\tb"], "x": [np.nan]})
    write_parquet(frame, tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), frame)
    assert pq.read_schema(tmp_path / "t.parquet").metadata[b"gpusearch_format"] == b"1"
