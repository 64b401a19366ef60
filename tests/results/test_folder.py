import errno
import os

import pytest

from gpusearch.errors import InputError
from gpusearch.results.folder import MANIFEST, check_output, writing


def publish(folder, files, overwrite=False):
    with writing(folder, overwrite) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)
        assert overwrite or not any((folder / name).exists() for name in files if name != "mine.txt")


def contents(folder):
    return {
        path.name: path.is_dir() or path.read_text() for path in folder.iterdir() if path.name != MANIFEST
    }


def test_files_appear_in_a_new_folder(tmp_path):
    publish(tmp_path / "a b" / "é", {"psms.tsv": "1", "x.bed": "2"})
    assert contents(tmp_path / "a b" / "é") == {"psms.tsv": "1", "x.bed": "2"}


def test_checking_leaves_nothing(tmp_path):
    check_output(tmp_path / "a" / "b", False)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["psms.tsv", "unusual.bed"])
def test_other_results_are_refused(tmp_path, name):
    publish(tmp_path, {name: "1"})
    with pytest.raises(InputError, match=f"{name}.*--overwrite"):
        check_output(tmp_path, False)


@pytest.mark.parametrize("name", ["denovo.tsv", "coisolated_psms.tsv"])
def test_results_copied_without_their_manifest_are_known(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match="other results"):
        check_output(tmp_path, False)
    publish(tmp_path, {"psms.tsv": "new"}, overwrite=True)
    assert contents(tmp_path) == {"psms.tsv": "new"}


def test_overwriting_removes_only_our_files(tmp_path):
    (tmp_path / ".checkpoint").mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, {"psms.tsv": "old", "x.bed": "old"})
    (tmp_path / "matches.tsv").write_text("mine")
    publish(tmp_path, {"psms.tsv": "new"}, overwrite=True)
    expected = {".checkpoint": True, "notes.txt": "mine", "matches.tsv": "mine", "psms.tsv": "new"}
    assert contents(tmp_path) == expected


def test_a_users_file_is_not_replaced_unasked(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(InputError, match=r"mine\.txt"):
        publish(tmp_path, {"mine.txt": "ours", "psms.tsv": "1"})
    assert contents(tmp_path) == {"mine.txt": "mine"}


@pytest.mark.parametrize("below", ["", "out"])
def test_a_file_is_no_folder(tmp_path, below):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="is not a folder"):
        check_output(tmp_path / "file" / below, True)


def test_a_full_disk_leaves_nothing(tmp_path):
    with (
        pytest.raises(InputError, match=r"b: cannot write.*No space"),
        writing(tmp_path / "a" / "b") as staging,
    ):
        (staging / "psms.tsv").write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("failing_move", range(6))
def test_an_interrupted_overwrite_keeps_the_old_results(tmp_path, monkeypatch, failing_move):
    old = {"psms.tsv": "old", "x.bed": "old"}
    publish(tmp_path, old)
    moves, replace = iter(range(100)), os.replace

    def flaky(source, target):
        if next(moves) == failing_move:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, {"psms.tsv": "new", "y.bed": "new"}, overwrite=True)
    assert contents(tmp_path) == old
