import errno
import hashlib
import json
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from typer.testing import CliRunner

from gpusearch import spool
from gpusearch.cli.main import build_app
from gpusearch.errors import GpusearchError, InputWarning
from gpusearch.execution import checkpoints
from gpusearch.execution.contents import checksum, deserialize, serialize
from gpusearch.execution.workers import Capacity
from gpusearch.records import stored_as
from gpusearch.results import search as results_module
from gpusearch.tiers.exact import ExactTask

STOP_AT_THE_TENTH_CHUNK = """
import itertools, os, signal, sys
from gpusearch.cli.main import main
from gpusearch.execution import checkpoints
from gpusearch.tiers.exact import ExactTask

signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoints.SECONDS_TO_LOSE = 0
number, count, merge = int(sys.argv.pop(1)), itertools.count(), ExactTask.merge
ExactTask.merge = lambda *parts: os.kill(os.getpid(), number) if next(count) == 10 else merge(*parts)
main()
"""


@pytest.fixture
def chunks(monkeypatch):
    """Saves after every chunk, lists the chunks searched, and is interrupted when `limit` are."""
    monkeypatch.setattr(checkpoints, "SECONDS_TO_LOSE", 0)
    work = ExactTask.__call__

    class Searched(list):
        limit = None

    def counted(task, backend, chunk):
        if len(searched) == searched.limit:
            raise KeyboardInterrupt
        searched.append(len(chunk.owned))
        return work(task, backend, chunk)

    searched = Searched()
    monkeypatch.setattr(ExactTask, "__call__", counted)
    return searched


def interrupt(job, chunks, folder):
    chunks.limit = 10
    with pytest.raises(KeyboardInterrupt):
        job.search(checkpoint=folder)
    chunks.limit = None
    chunks.clear()


def command(job, output):
    flags = "--precursor-tol 20ppm --fragment-tol 0.02Da --fragmentation hcd --no-refit --backend cpu"
    flags += " --threads 1 --decoys 3 --fdr 0.1 --memory 4MB"
    return ["search", str(job.spectra), "--genome", str(job.genome), "-o", str(output), *flags.split()]


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("options", [{}, {"threads": 2, "memory": "17MB"}])
def test_a_search_goes_on_from_its_finished_chunks(job, chunks, tmp_path, options):
    job.search()
    whole = sum(chunks)
    chunks.clear()
    interrupt(job, chunks, tmp_path)
    with np.load(next(tmp_path.glob("*.npz"))) as arrays:
        finished = sum(end - start for start, end in json.loads(arrays["header"].tobytes())["done"])
    assert 0.3 * whole < finished < 0.5 * whole
    resumed = job.search(checkpoint=tmp_path, **options)
    assert resumed.spectra.equals(job.plain.spectra)
    assert "Resumed" in resumed.summary()
    assert sum(chunks) == whole - finished
    chunks.clear()
    assert job.search(checkpoint=tmp_path).spectra.equals(job.plain.spectra)
    assert not chunks


def test_an_upgrade_alone_changes_nothing(job, chunks, tmp_path, monkeypatch, recwarn):
    job.search(checkpoint=tmp_path)
    chunks.clear()
    monkeypatch.setattr(checkpoints, "__version__", "99.0")
    assert job.search(checkpoint=tmp_path).spectra.equals(job.plain.spectra)
    assert not chunks and not [one for one in recwarn if "checkpoint" in str(one.message)]


def test_a_short_search_writes_nothing(job, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_TO_LOSE", 1000)
    job.search(checkpoint=tmp_path / "checkpoint")
    assert not (tmp_path / "checkpoint").exists()


@pytest.mark.parametrize("what", ["missed_cleavages", "genome", "spectra"])
def test_changes_are_noticed(job, chunks, tmp_path, what):
    interrupt(job, chunks, tmp_path)
    (genome := tmp_path / "g.fna").write_text(job.genome.read_text().replace("AAG", "AAT", 200))
    (spectra := tmp_path / "s.mgf").write_text(job.spectra.read_text().replace(" 30\n", " 3\n", 5))
    changed = {what: {"missed_cleavages": 0, "genome": genome, "spectra": spectra}[what]}
    with pytest.warns(InputWarning, match=rf"another job \(changed: {what}\)"):
        found = job.search(checkpoint=tmp_path, **changed)
    assert "Resumed" not in found.summary()
    assert found.spectra.equals(job.search(**changed).spectra)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:999], lambda data: data[:999] + data[1009:]]
)
def test_a_damaged_file_is_searched_again(job, chunks, tmp_path, damage):
    interrupt(job, chunks, tmp_path)
    (path,) = tmp_path.glob("*.npz")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(InputWarning, match="damaged"):
        assert job.search(checkpoint=tmp_path).spectra.equals(job.plain.spectra)


def test_a_full_disk_leaves_the_checkpoint_usable(job, chunks, tmp_path, monkeypatch):
    folder = tmp_path / ".checkpoint"
    interrupt(job, chunks, folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with monkeypatch.context() as full, pytest.warns(InputWarning, match="cannot save .* No space"):
        full.setattr(np, "savez", no_room)
        full.setattr(results_module, "write_parquet", no_room)
        error = CliRunner().invoke(build_app(), command(job, tmp_path)).exception
    assert "No space left on device; the same command will go on" in str(error)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert "Resumed" in CliRunner().invoke(build_app(), command(job, tmp_path)).output


def test_a_full_temporary_folder_is_named(job, monkeypatch):
    monkeypatch.setattr(spool.tempfile.SpooledTemporaryFile, "write", no_room)
    with pytest.raises(GpusearchError, match=r"No space left.*TMPDIR"):
        job.search()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_the_same_command_finishes_a_killed_one(job, tmp_path, number):
    words = command(job, tmp_path / "out")
    script = [sys.executable, "-c", STOP_AT_THE_TENTH_CHUNK, str(int(number))]
    stopped = subprocess.run([*script, *words], capture_output=True, text=True)
    assert stopped.returncode == (130 if number == signal.SIGINT else -number)
    assert stopped.stderr.startswith("interrupted; the same command") == (number == signal.SIGINT)
    assert "Resumed" in CliRunner().invoke(build_app(), words).output
    job.plain.write(tmp_path / "plain")
    assert (tmp_path / "out" / "psms.tsv").read_bytes() == (tmp_path / "plain" / "psms.tsv").read_bytes()
    assert not (tmp_path / "out" / ".checkpoint").exists()


@stored_as("Formerly")
class Renamed(NamedTuple):
    first: int
    second: object


def test_results_are_stored_as_data_and_only_records_come_back():
    arrays, value = {}, (Renamed(1, 2.5), [np.arange(3), None])
    description = json.loads(json.dumps(serialize(value, arrays)))
    record, (array, nothing) = deserialize(description, arrays)
    assert (type(record), record, array.tolist(), nothing) == (Renamed, (1, 2.5), [0, 1, 2], None)
    with pytest.raises(ValueError, match="not a record"):
        deserialize({"module": "pathlib", "type": "Path", "items": []}, {})


def test_a_record_is_known_by_its_stored_name_alone():
    assert checksum(Renamed(1, 2)) == hashlib.sha256(b"<tuple<Formerly<int1><int2>>>").hexdigest()
    assert type(deserialize({"module": "gpusearch.gone", "type": "Formerly", "items": [1, 2]}, {})) is Renamed
    with pytest.raises(TypeError, match="Capacity cannot be in a checkpoint"):
        checksum(Capacity(1, 2))
    with pytest.raises(TypeError, match="already the stored name of Renamed"):
        stored_as("Formerly")(Capacity)


def test_the_checksum_sees_values_shapes_and_types():
    same_bytes = [np.zeros(4, np.int32), np.zeros((1, 4), np.int32), np.zeros(4, np.float32)]
    values = [*same_bytes, np.ones(4, np.int32), (1, 2), [1, 2], ((1,), 2), (12,), "12", 12]
    assert len(set(map(checksum, values))) == len(values)
