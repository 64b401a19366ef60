import gzip
import os
import random
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.sample_files import saved
from gpusearch import limits, textio
from gpusearch.errors import InputError, InputWarning
from gpusearch.textio import open_binary, read_text, text_blocks

TEXT = "name\tµg é\n\nsecond line, 5 €\n" * 3


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_to_save_gives_the_same_text(tmp_path, monkeypatch, encoding, line_end, pack):
    path = saved(tmp_path, pack(TEXT.replace("\n", line_end).encode(encoding)))
    for block_bytes in (5, 7, 8, 1 << 20):
        monkeypatch.setattr(textio, "BLOCK_BYTES", block_bytes)
        assert read_text(path) == TEXT
        assert all(block.endswith(b"\n") for block in text_blocks(path))


@given(st.text("ab\né語", max_size=40), st.integers(4, 9))
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, text, block_bytes):
    monkeypatch.setattr(textio, "BLOCK_BYTES", block_bytes)
    assert read_text(saved(tmp_path, text + "z")) == text + "z\n"


def test_only_another_code_page_gets_a_warning(tmp_path, recwarn):
    read_text(saved(tmp_path, "a белок b\n"))
    read_text(saved(tmp_path, "a Größe b\n".encode("latin-1")))
    assert not recwarn
    with pytest.warns(InputWarning, match="save it as UTF-8"):
        read_text(saved(tmp_path, "a белок b\n".encode("cp1251")))


def test_joined_files(tmp_path):
    part = gzip.compress("\ufeffa\n".encode())
    assert read_text(saved(tmp_path, part + part)) == "a\na\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"text" * 100)[:-6], "cut off"),
        (gzip.compress(b"text" * 100)[:-8] + bytes(8), "damaged"),
        ("text".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04", "zip"),
        (b"some\0\0binary", "binary"),
    ],
)
def test_unreadable_content(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        read_text(saved(tmp_path, content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        open_binary(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        open_binary(tmp_path)


def test_long_line(tmp_path):
    with pytest.raises(InputError, match="byte 3: a line is longer than the limit"):
        read_text(saved(tmp_path, b"ok\n" + b"x" * (limits.MAX_LINE_BYTES + 1)))


@pytest.mark.parametrize("ordinary_bytes", [0, 100_000])
def test_unpacked_size_is_refused_before_it_is_read(tmp_path, monkeypatch, ordinary_bytes):
    ordinary = random.Random(0).randbytes(ordinary_bytes // 2).hex().encode()
    path = saved(tmp_path, gzip.compress(ordinary + b"\n" * (32 << 20)))
    assert len(read_text(path)) == ordinary_bytes + (32 << 20)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 15 << 20)
    read_bytes = 0
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        for block in text_blocks(path):
            read_bytes += len(block)
    assert read_bytes < 4 << 20


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(b"a\n")], daemon=True).start()
    assert read_text(pipe) == "a\n"
