"""Databases as people have them: decoy suffixes, contaminant prefixes, dots as stops, and mappings."""

import pytest

import gpusearch as gs
from bench.sample_files import saved
from gpusearch import textio
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.entry_marks import is_contaminant_name, target_name
from gpusearch.database.fasta import read_fasta, stream_sequences
from gpusearch.database.sequences import Database
from gpusearch.scoring import simulation


def fasta(tmp_path, *names):
    return saved(tmp_path, "".join(f">{name} a protein\nMKWVTFISLLR\n" for name in names))


@pytest.mark.parametrize(
    "decoy",
    [
        *("sp|P1_REVERSED|A_YEAST", "sp|P1|A_YEAST_REVERSED", "sp|P1-decoy|A_YEAST", "sp|P1|A_YEAST_rev"),
        *("sp|P1|A_YEAST.shuffled", "sp|P1_RANDOM|A_YEAST", "REV__sp|P1|A_YEAST", "sp|DECOY_P1|A_YEAST"),
    ],
)
def test_decoy_is_paired_with_its_target(tmp_path, decoy):
    path = fasta(tmp_path, decoy, "sp|P1|A_YEAST")
    assert Database.from_fasta([path], Enzyme.parse("trypsin")).entries.is_decoy == [True, False]
    assert target_name(decoy) == "sp|P1|A_YEAST"


def test_real_names_that_end_like_decoys(tmp_path):
    path = fasta(tmp_path, "HIV1_Rev", "HIV1_Gag", "chr1_random", "a_reversed_b", "sp|P04618|REV_HV1H2")
    assert not any(entry.is_decoy for entry in read_fasta(path))


def test_file_of_decoys_alone(tmp_path):
    assert all(entry.is_decoy for entry in read_fasta(fasta(tmp_path, *(f"P{i}_rev" for i in range(5)))))


def test_contaminant_prefixes():
    marked = "CON__P02769 contam_sp|P1|A sp|Cont_P00761|TRYP_PIG CONTAMINANT_P1 sp|cRAP001|P1 cRAP-P1 CON_P1"
    assert all(is_contaminant_name(name, False) for name in marked.split())
    assert is_contaminant_name("rev_contam_sp|P1|A", True)
    others = "contig_1 cont_1_2 sp|P1|CON_HUMAN CONA_CANEN crapemyrtle contactin"
    assert not any(is_contaminant_name(name, False) for name in others.split())


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("MAAK.GG\nSSR.", b"MAAK*GGSSR"),
        ("MAAK..GGSSR", b"MAAK**GGSSR"),
        ("M.A.A.K...GG.R", b"M*A*A*K***GG*R"),
        ("MAAK....GG.SSR", b"MAAKGGSSR"),
        ("MAAK.GGSSRWWWWWWWWWWWWWWWWWWWWW-", b"MAAKGGSSR" + b"W" * 21),
    ],
)
def test_dot_is_a_stop_outside_of_alignments(tmp_path, monkeypatch, written, read):
    monkeypatch.setattr(textio, "BLOCK_BYTES", 20)
    assert next(read_fasta(saved(tmp_path, f">a\n{written}\n"))).sequence == read


def test_dot_in_dna_is_a_gap(tmp_path):
    pieces = stream_sequences(saved(tmp_path, ">a\nACG.TAC-GTACG\n"), piece_size=4)
    assert [piece[1:] for piece in pieces] == [(0, b"ACGT"), (4, b"ACGT"), (8, b"ACG")]


def test_search_of_a_database_with_all_these_marks(sample, tmp_path):
    peptides = sample.peptides(4)
    ends_at_stop, across_stop = peptides[0][:-1] + "A", peptides[1]
    proteins = {
        "stops": f"MAAK{ends_at_stop}.GGK{across_stop[:4]}.{across_stop[4:]}",
        "CON__trypsin": f"MAAK{peptides[2]}",
        "sp|P1_REVERSED|A": f"MAAK{peptides[3]}" + "AGW" * 20,
    }
    spectra = sample.spectra([ends_at_stop, *peptides[1:]])
    path = simulation.write_fasta(tmp_path / "marked.fasta", proteins)
    of_file, of_mapping = (sample.search(spectra, db=db, decoys=None, refit=False) for db in (path, proteins))
    found = of_file.spectra
    assert found.peptide.tolist() == [ends_at_stop, "", *peptides[2:]]
    assert found.contaminant.tolist() == [False, False, True, False]
    assert found.is_decoy.tolist() == [False, False, False, True]
    assert of_mapping.spectra.equals(found)
    of_mapping.write(tmp_path / "out", formats="all")
    assert "MAAK" not in (tmp_path / "out/settings.toml").read_text()


@pytest.mark.parametrize(
    ("db", "cause"),
    [
        ({}, "holds no sequences"),
        ({"a": "PEP[+16]TIDE"}, "entry 'a': .* is not a sequence"),
        ({"a": None}, "entry 'a': .* is not a sequence"),
        ({"a": ""}, "entry 'a': .* is not a sequence"),
        ({"a": "ACGT" * 30}, "entry 'a': is DNA"),
        ({1: "MK", "1": "MR"}, "a name of its own"),
    ],
)
def test_bad_mappings(db, cause):
    with pytest.raises(gs.InputError, match=f"^db: .*{cause}"):
        gs.search("run.mgf", db)
