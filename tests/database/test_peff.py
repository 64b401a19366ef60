import csv

import pytest

from bench.sample_files import PEFF, saved
from gpusearch.database.fasta import read_fasta
from gpusearch.errors import InputWarning


def test_variants_follow_their_parent(tmp_path):
    entries = list(read_fasta(saved(tmp_path, PEFF), flank=3))
    assert {entry.name for entry in entries} == {"db:A"}
    assert [(e.variant, e.sequence, e.offset, e.open_start, e.open_end) for e in entries] == [
        ("", b"ACDEFGHIKLMNPQRSTVWY", 0, False, False),
        ("C2V", b"AVDEF", 0, False, True),
        ("L10*", b"HIK", 6, True, False),
        ("Y20W", b"TVWW", 16, True, False),
        ("K9_M11del", b"GHINPQ", 5, True, True),
        ("L10delinsLGG", b"HIKLGGMNP", 6, True, True),
    ]


def test_variants_that_do_not_fit(tmp_path):
    path = saved(tmp_path, "# PEFF 1.0\n>db:A \\VariantSimple=(99|V)(x)(1|M)(2|R)(2|R|again)\nMKW\n")
    with pytest.warns(InputWarning, match=r"entry 'db:A': .*left out, first '99\|V'"):
        assert [entry.variant for entry in read_fasta(path)] == ["", "K2R"]


@pytest.mark.filterwarnings("error")
def test_expected_table(shared):
    folder = shared / "data/formats"
    rows = list(csv.DictReader((folder / "expected_peff.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        entries = list(read_fasta(folder / row["file"], variants=False))
        assert len(entries) == int(row["entries"])
        assert sum(len(entry.sequence) for entry in entries) == int(row["residues"])
        assert [entry for entry in read_fasta(folder / row["file"]) if not entry.variant] == entries
