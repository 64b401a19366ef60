import gzip
import re
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import encode
from gpusearch.database import genome as genome_module
from gpusearch.database import translation
from gpusearch.database.annotation import Annotation
from gpusearch.database.genetic_codes import parse_genetic_codes
from gpusearch.database.genome import Genome
from gpusearch.database.translation import Locus
from gpusearch.errors import InputError, InputWarning
from tests.genomes import bases_at, translated

TRYPSIN = Enzyme.parse("trypsin")


def genome_of(folder, text, codes=1):
    (folder / "genome.fna").write_text(text)
    return Genome([folder / "genome.fna"], TRYPSIN, parse_genetic_codes(codes))


def first_frame(folder, dna, code=1):
    return genome_of(folder, f">c\n{dna}\n", code).letters(0, len(dna) // 3).decode()


@given(st.lists(st.text("ACGTacgt", min_size=1, max_size=120), min_size=1, max_size=3), st.integers(1, 50))
def test_six_frames_and_their_loci_are_the_same_for_any_pieces(tmp_path_factory, sequences, piece):
    contigs = {f"c{number}": dna for number, dna in enumerate(sequences)}
    text = "".join(f">{name} text\n{dna}\n" for name, dna in contigs.items())
    with (
        patch.object(translation, "_PIECE_CODONS", piece),
        patch.object(genome_module, "_BLOCK_RESIDUES", piece),
    ):
        genome = genome_of(tmp_path_factory.mktemp("g"), text)
    assert genome.checksum == genome_of(tmp_path_factory.mktemp("g"), text).checksum
    letters = genome.letters(0, genome.size).decode()
    strands = [
        bases_at(contigs, f"{name}:1-{len(contigs[name])}:{strand}")
        for name, strand in product(contigs, "+-")
    ]
    assert letters == "".join(translated(dna[frame:]) + "*" for dna in strands for frame in range(3))
    for found in re.finditer(r"[^*]+", letters):
        assert genome.open_frame(found.end() - 1) == (found.start(), len(found[0]))
        assert translated(bases_at(contigs, str(genome.locus(found.start(), len(found[0]))))) == found[0]


@pytest.mark.parametrize(
    ("code", "expected"),
    [(1, "*IRL*"), (11, "*IRL*"), (2, "WM*L*"), (3, "WMRT*"), (6, "*IRLQ"), (12, "*IRS*")],
)
def test_genetic_codes(tmp_path, code, expected):
    assert first_frame(tmp_path, "TGAATAAGACTGTAA", code) == expected


def test_a_code_for_one_sequence(tmp_path):
    assert genome_of(tmp_path, ">a\nTGA\n>m\nTGA\n", [1, "m=2"]).letters(0, 10) == b"****S***W*"
    with pytest.raises(InputError, match="no sequence named"):
        genome_of(tmp_path, ">a\nTGA\n", "mito=2")
    for wrong in (7, "eleven", True, 1.5):
        with pytest.raises(InputError, match="NCBI"):
            parse_genetic_codes(wrong)


def test_an_ambiguous_codon_is_read_where_its_readings_agree(tmp_path):
    assert first_frame(tmp_path, "GCNAARAANMGRtarAUG" + "ACGT" * 30)[:6] == "AKXR*M"


def test_a_gap_parts_open_frames_without_making_a_terminus(tmp_path):
    assert first_frame(tmp_path, "GCT" + "N" * 15 + "GCT") == "AX***XA"


def test_a_repeated_name_is_numbered(tmp_path):
    (path := tmp_path / "one.fna").write_text(">c\nACGTACGT\n")
    with pytest.warns(InputWarning, match="repeat"):
        assert Genome([path, path], TRYPSIN, {"": 1}).names == ["c", "c_2"]


def test_the_sample_for_the_first_pass_is_bounded_and_holds_the_longest_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(genome_module, "_GENE_SAMPLE_RESIDUES", 3000)
    noise = "".join(np.random.default_rng(1).choice(list("ACGT"), 30_000))
    genes = genome_of(tmp_path, f">c\n{noise}{'TGGAAA' * 100}{noise}\n").likely_genes()
    assert 2000 < sum(genes.entries.lengths) <= 3000
    assert max(genes.entries.lengths) >= 200


GFF = """##gff-version 3
c\t.\tregion\t1\t9000\t.\t+\t.\tID=c
c\t.\tgene\t101\t900\t.\t+\t.\tID=g
c\t.\tCDS\t101\t400\t.\t+\t0\tID=a
c\t.\tCDS\t601\t900\t.\t+\t2\tID=a
c\t.\tCDS\t2001\t2301\t.\t-\t1\tID=b
##FASTA
>c
ACGT
"""


@pytest.mark.parametrize(
    ("peptide", "open_frame", "expected"),
    [
        ("c:131-160:+", "c:41-400:+", "annotated"),
        ("c:603-632:+", "c:603-902:+", "annotated"),
        ("c:2271-2300:-", "c:2001-2300:-", "annotated"),
        ("c:50-79:+", "c:41-400:+", "extension"),
        ("c:92-121:+", "c:41-400:+", "extension"),
        ("c:2331-2360:-", "c:2001-2390:-", "extension"),
        ("c:132-161:+", "c:120-200:+", "other_frame"),
        ("c:131-160:-", "c:101-190:-", "other_strand"),
        ("c:451-480:+", "c:421-510:+", "noncoding"),
        ("c:50-79:+", "c:41-82:+", "intergenic"),
        ("d:131-160:+", "d:41-400:+", "intergenic"),
    ],
)
def test_classes(tmp_path, peptide, open_frame, expected):
    (path := tmp_path / "a.gff.gz").write_bytes(gzip.compress(GFF.replace("\n", "\r\n").encode()))
    assert Annotation(path).classify(Locus.parse(peptide), Locus.parse(open_frame)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LOCUS NC_000913\n", "line 1: is not GFF3"),
        ("#\nc\t.\tCDS\t9\tx\t.\t+\t0\t.\n", "line 2: .* not a range"),
        ("c\t.\tCDS\t1\t9\t.\t.\t0\t.\n", "line 1: a CDS needs a strand"),
        ("", "no CDS"),
        ("chr\t.\tCDS\t1\t9\t.\t+\t0\t.\n", "none of the genome's sequences"),
    ],
)
def test_a_bad_annotation_is_explained(tmp_path, text, message):
    (path := tmp_path / "a.gff").write_text(text)
    with pytest.raises(InputError, match=message):
        Annotation(path).check_names(["c"])


@given(st.text("AK*", max_size=60), st.integers(1, 8))
def test_open_frames_are_the_long_stretches_between_stops(letters, shortest):
    starts, lengths = translation.open_frames(encode(letters + "*"), shortest)
    expected = [(found.start(), len(found[0])) for found in re.finditer(f"[^*]{{{shortest},}}", letters)]
    assert list(zip(starts.tolist(), lengths.tolist(), strict=True)) == expected


def test_a_reading_frame_is_spelt_from_its_name(tmp_path):
    dna = "".join(np.random.default_rng(0).choice(list("ACGT"), 400))
    genome = genome_of(tmp_path, f">first\n{dna[:100]}\n>a:b\n{dna[100:]}\n")
    frames = {genome.open_frame(at) for at in range(genome.size) if genome.letters(at, 1) != b"*"}
    assert len(frames) > 20
    for first, length in frames:
        assert genome.sequence_of(str(genome.locus(first, length))) == genome.letters(first, length).decode()
    assert [genome.sequence_of(name) for name in ("sp|P1|A", "other:1-30:+")] == ["", ""]
