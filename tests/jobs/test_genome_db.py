import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import fasta, parser
from typer.testing import CliRunner

from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import decode
from gpusearch.cli.main import build_app
from gpusearch.database.sequences import Database
from gpusearch.database.splitting import split
from gpusearch.errors import InputError, InputWarning
from gpusearch.jobs import db
from gpusearch.results.tables import read_tsv
from tests.genomes import bases_at, other_strand, random_dna, translated, write_fasta

TRYPSIN = Enzyme.parse("trypsin")


def read(path):
    with fasta.read(str(path)) as entries:
        return {header.split()[0]: sequence for header, sequence in entries}


def protein(random, length):
    return "".join(random.choice(list("ACDEFGHIKLMNPQRSTVWY"), length))


def peptides(sequence, longest):
    return set(parser.xcleave(sequence, "[KR](?!P)", 2, 1, longest, regex=True))


def test_translate_names_each_open_frame_by_its_locus(tmp_path):
    contigs = {"c": random_dna(np.random.default_rng(1), 3001)}
    command = ["db", "translate", str(write_fasta(tmp_path / "g.fna", contigs)), "-o", str(tmp_path / "out")]
    assert CliRunner().invoke(build_app(), command).exit_code == 0
    entries = read(tmp_path / "out" / "translation.fasta")
    frames = [translated(dna[at:]) for dna in (contigs["c"], other_strand(contigs["c"])) for at in range(3)]
    assert list(entries.values()) == re.findall("[^*]{7,}", "*".join(frames))
    assert all(translated(bases_at(contigs, name)) == sequence for name, sequence in entries.items())
    assert isinstance(CliRunner().invoke(build_app(), command).exception, InputError)


@given(st.text("AKRPG", min_size=1, max_size=300), st.integers(1, 40), st.integers(1, 100))
def test_no_peptide_is_lost_or_owned_twice_at_a_cut(sequence, length, step):
    stream = [("p", at, sequence[at : at + step].encode()) for at in range(0, len(sequence), step)]
    owned = [
        (piece.offset + start, peptide)
        for piece in split(stream, TRYPSIN, length, 12)
        for start, peptide in peptides(piece.sequence.decode(), 12)
        if start < piece.owned
    ]
    assert sorted(owned) == sorted(peptides(sequence, 12))


def test_normalized_files_are_equal_mixed_and_mapped(tmp_path):
    random = np.random.default_rng(1)
    sources = {
        str(write_fasta(tmp_path / "long.fasta", long := {"p0": protein(random, 90_000)})): long,
        str(
            write_fasta(tmp_path / "few.fasta", few := {f"p{n}": protein(random, 300) for n in range(60)})
        ): few,
    }
    files = {path.name: read(path) for path in db.normalize(list(sources), files=3).write(tmp_path / "out")}
    table = read_tsv(tmp_path / "out" / "map.tsv")
    assert len(table) == sum(map(len, files.values())) == table["entry"].nunique()
    for row in table.itertuples():
        assert files[row.file][row.entry] == sources[row.source][row.protein][row.start - 1 : row.end]
    table["size"] = table["end"] - table["start"] + 1
    assert np.ptp(table.groupby("file")["size"].sum()) <= 300
    assert np.ptp(table.pivot_table("size", "file", "source", "sum"), axis=0).max() <= 1250
    cut = table[table["end"] > table["owned_end"]]
    assert (cut["owned_end"] - cut["start"] + 1).between(1000, 1100).all()
    assert (cut["end"] - cut["owned_end"]).between(100, 200).all()


def test_too_little_for_the_files_leaves_none_empty(tmp_path):
    with pytest.warns(InputWarning, match="only 1 of 6"):
        paths = db.normalize(write_fasta(tmp_path / "a.fasta", {"p": "MEEPLK"})).write(tmp_path / "out")
    assert [read(path) for path in paths] == [{"p": "MEEPLK"}]


def test_decoys_are_those_of_a_search_and_a_search_knows_them(tmp_path):
    random = np.random.default_rng(1)
    targets = write_fasta(tmp_path / "a.fasta", {f"p{n}": protein(random, 200) for n in range(5)})
    (path,) = db.decoys(targets, decoys=2).write(tmp_path / "out")
    database = Database.from_fasta([targets], TRYPSIN)
    shuffled = decode(CpuBackend().run(shuffle, database.chunk(0, database.size, 2)).residues)
    assert Counter(read(path).values()) == Counter(re.findall("[^*]+", shuffled))
    assert Database.from_fasta([path], TRYPSIN).own_decoys == 2
    with pytest.warns(InputWarning, match="left out: 10"):
        assert read(db.decoys(path, decoys=2).write(tmp_path / "again")[0]) == read(path)


def test_bad_input_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="holds DNA"):
        db.normalize(write_fasta(tmp_path / "g.fna", {"c": "ACGT" * 20})).write(tmp_path / "out")
    assert not (tmp_path / "out").exists()
