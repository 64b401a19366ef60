import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from gpusearch.cli.main import build_app
from gpusearch.errors import InputError
from gpusearch.results.folder import MANIFEST, reserving, writing
from gpusearch.results.folder_lock import LOCK


def check_output(folder, overwrite):
    with reserving(folder, overwrite):
        pass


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


def commands_with_an_output(command, words=()):
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from commands_with_an_output(subcommand, (*words, name))
    if any(parameter.name == "output" for parameter in command.params):
        required = [each for each in command.params if each.required and each.name != "output"]
        flags = [[each.opts[0]] * (each.param_type_name == "option") + ["absent"] for each in required]
        yield [*words, *(word for flag in flags for word in flag)]


def test_every_command_refuses_a_folder_in_use_before_it_reads_anything(tmp_path):
    app = build_app()
    commands = list(commands_with_an_output(get_command(app)))
    assert {"search", "topdown", "demo", "db"} <= {words[0] for words in commands}
    with reserving(tmp_path), ThreadPoolExecutor(1) as other_job:
        for words in commands:
            result = other_job.submit(CliRunner().invoke, app, [*words, "-o", str(tmp_path), "--overwrite"])
            assert "is in use by another gpusearch job" in str(result.result().exception), words
        assert os.listdir(tmp_path) == [LOCK]
        publish(tmp_path, {"psms.tsv": "first"})
    assert contents(tmp_path) == {"psms.tsv": "first"}


def test_a_folder_is_in_use_under_any_name_until_its_job_is_killed(tmp_path):
    code = (
        "import sys, pathlib; from gpusearch.results.folder_lock import locking\n"
        "with locking(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    (tmp_path / "link").symlink_to(tmp_path / "out")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "out"], **pipes) as job:
        job.stdout.readline()
        with pytest.raises(InputError, match="link: is in use"):
            publish(tmp_path / "link", {"psms.tsv": "1"})
        job.kill()
    publish(tmp_path / "out", {"psms.tsv": "2"})
    assert contents(tmp_path / "out") == {"psms.tsv": "2"}


def test_a_file_system_without_locks_still_takes_results(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    publish(tmp_path, {"psms.tsv": "1"})
    assert contents(tmp_path) == {"psms.tsv": "1"}
