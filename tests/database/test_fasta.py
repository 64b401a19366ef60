import gzip
import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.sample_files import FASTA, TEXTS, saved
from gpusearch import limits, textio
from gpusearch.database.entry_marks import is_decoy_name
from gpusearch.database.fasta import Entry, read_fasta, stream_sequences
from gpusearch.errors import InputError, InputWarning

ENTRIES = [
    Entry("sp|P1|ONE", "first protein", b"MKWVTFISLLLLFSSAYSR", False),
    Entry("two", "", b"PEPTIDEK", False),
]
DNA = ">chr1 test\nACGTTGCANNACGGT\nacgtu\n"


@pytest.mark.parametrize(
    "content",
    [
        FASTA,
        FASTA.rstrip(),
        FASTA.replace("\n", "\r"),
        FASTA.replace("\n", " \r\n\r\n"),
        FASTA.encode("utf-16"),
        gzip.compress(FASTA.encode("utf-8-sig")),
        FASTA.replace("MKWVTFISLL", "  1 mkwvt\u00a0fisll 10"),
        FASTA.replace("SR\n", "SR*\n").replace("EK\n", "EK*\n"),
        FASTA.replace("SR\n", "SR"),
        FASTA.replace(" ", "\u00a0"),
        FASTA.replace(">two", "  > two").replace("ONE ", "ONE\t"),
        "; about a > b\n" + FASTA.replace("LL\n", "LL\n;note > this\n"),
    ],
)
def test_files_as_people_save_them(tmp_path, monkeypatch, content):
    for block_bytes in (20, 23, 1 << 20):
        monkeypatch.setattr(textio, "BLOCK_BYTES", block_bytes)
        assert list(read_fasta(saved(tmp_path, content))) == ENTRIES


def test_rare_letters_and_inner_stops_stay(tmp_path):
    assert next(read_fasta(saved(tmp_path, ">a\nMUOJXBZ*K**\n"))).sequence == b"MUOJXBZ*K"


def test_empty_and_repeated_headers(tmp_path):
    path = saved(tmp_path, "".join(f">{name}\nMK\n" for name in ("a", "", "a_2", "a x", " ", "a")))
    with pytest.warns(InputWarning, match="repeated names"):
        names = [entry.name for entry in read_fasta(path)]
    assert names == ["a", "entry_2", "a_2", "a_3", "entry_5", "a_4"]


def test_entry_without_a_sequence(tmp_path):
    with pytest.warns(InputWarning, match="without a sequence: 1, first 'none'"):
        assert list(read_fasta(saved(tmp_path, ">none\n" + FASTA))) == ENTRIES


def test_decoys_are_known_by_name_only(tmp_path):
    decoys = "DECOY_a decoy_a rev_sp|P1|A REV__a XXX_a Reverse_a random_a ##a sp|DECOY_P1|A tr|rev_a"
    targets = "sp|P04618|REV_HV1H2 prev_a my_DECOY_a Reverse-transcriptase REV1 decoyin a##"
    assert all(map(is_decoy_name, decoys.split()))
    assert not any(map(is_decoy_name, targets.split()))
    path = saved(tmp_path, ">rev_a\nMK\n>b DECOY_ receptor\nMK\n")
    assert [entry.is_decoy for entry in read_fasta(path)] == [True, False]


@pytest.mark.parametrize(
    ("content", "kind", "cause"),
    [
        ("", "protein", "empty"),
        (">a\n>b\n", "protein", "no sequence"),
        ("MKWVTF\n", "protein", "is not FASTA"),
        (DNA, "protein", "holds DNA"),
        (">chr\n" + "N" * 20_000 + "ACGT", "protein", "holds DNA"),
        (FASTA, "dna", "holds proteins"),
        (FASTA + "AM[+16]K\n", "protein", r"line 6: '\[' cannot be part"),
        *((text, "protein", "holds spectra") for text in TEXTS.values()),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_this_kind_of_fasta(tmp_path, content, kind, cause):
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        list(read_fasta(saved(tmp_path, content), kind))


@pytest.mark.parametrize("sequence", ["GATTACA", "A" * 50, "GAGAGS" * 20])
def test_proteins_that_resemble_dna(tmp_path, sequence):
    assert next(read_fasta(saved(tmp_path, f">a\n{sequence}"))).sequence == sequence.encode()


def test_dna(tmp_path):
    assert next(read_fasta(saved(tmp_path, DNA), "dna")).sequence == b"ACGTTGCANNACGGTACGTT"


def test_limit_on_length(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PROTEIN_LENGTH", 18)
    with pytest.raises(InputError, match="ONE': is longer than the limit"):
        list(read_fasta(saved(tmp_path, FASTA)))


@given(st.lists(st.text("ACGT", min_size=1, max_size=60), min_size=1), st.integers(1, 30), st.integers(4, 50))
def test_pieces(tmp_path, monkeypatch, sequences, size, block_bytes):
    monkeypatch.setattr(textio, "BLOCK_BYTES", block_bytes)
    entries = [(f"c{number} x", sequence) for number, sequence in enumerate(sequences)]
    path = saved(tmp_path, "".join(f">{header}\n{text[:9]}\n{text[9:]}\n" for header, text in entries))
    assert list(stream_sequences(path, "dna", size)) == [
        (header, at, text[at : at + size].encode())
        for header, text in entries
        for at in range(0, len(text), size)
    ]


def test_a_chromosome_on_one_line_is_never_whole_in_memory(tmp_path):
    path = saved(tmp_path, ">chr\n" + "".join(random.Random(0).choices("ACGT", k=1000)) * 50_000)
    tracemalloc.start()
    length = sum(len(piece) for _, _, piece in stream_sequences(path, "dna", 1 << 20))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == 50_000_000 and peak_bytes < 20_000_000


def test_a_semicolon_in_a_name_is_replaced_with_a_warning(tmp_path):
    path = saved(tmp_path, ">P1;P2 one; two\nPEPTIDEK\n>P3 three; four\nMKWVTF\n")
    with pytest.warns(InputWarning, match="_ in place of ;.*: 1, first 'P1;P2'"):
        assert [entry[:2] for entry in read_fasta(path)] == [("P1_P2", "one; two"), ("P3", "three; four")]


@pytest.mark.parametrize(("kind", "letters"), [("protein", "MKW"), ("protein", ""), ("dna", "A")])
def test_a_file_of_tiny_entries_is_refused_at_the_limit(tmp_path, monkeypatch, kind, letters):
    monkeypatch.setattr(limits, "MAX_TINY_ENTRIES", 100)
    real = "PEPTIDEK" if kind == "protein" else "ACGTACGT"
    path = saved(tmp_path, f">real\n{real}\n" + f">a\n{letters}\n" * 1000 + ">never read\n???\n")
    with pytest.raises(InputError, match="101 of the first 102 entries have at most 3 letters"):
        list(read_fasta(path, kind))


def test_tiny_entries_among_more_real_ones_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TINY_ENTRIES", 100)
    path = saved(tmp_path, "".join(f">a{n}\nMKWV\n>b{n}\nMK\n" for n in range(200)))
    assert len(list(read_fasta(path))) == 400
