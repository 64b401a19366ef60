import os
import signal

import pytest

from gpusearch.backends import CpuBackend
from gpusearch.database.sequences import Database
from gpusearch.errors import BackendError, InputError
from gpusearch.execution import checkpoints, cluster
from gpusearch.jobs import search_machines
from gpusearch.tiers.exact import ExactTask
from tests.emulation import emulated_backend


def test_two_emulated_devices_share_the_chunks(job, monkeypatch):
    devices, work, used = {0: emulated_backend(), 3: emulated_backend()}, ExactTask.__call__, set()
    monkeypatch.setattr(
        search_machines, "open_backend", lambda choice, threads, memory, number: devices[number]
    )
    monkeypatch.setattr(ExactTask, "__call__", lambda *given: used.add(id(given[1])) or work(*given))
    found = job.search(backend="auto", devices="0,3", memory="40MB")
    assert found.spectra.equals(job.plain.spectra)
    assert used == set(map(id, devices.values()))
    assert all(backend.device.launches for backend in devices.values())


@pytest.mark.parametrize("depth", ["shift", "homology"])
def test_deeper_tiers_are_the_same_in_any_chunks_and_from_a_checkpoint(job, tmp_path, monkeypatch, depth):
    monkeypatch.setattr(checkpoints, "SECONDS_TO_LOSE", 0)
    options = {"depth": depth, "max_length": 11, "decoys": 1, "fdr": 1.0}  # so that `exact` settles nothing
    plain = job.search(**options, memory="1GB").spectra
    assert depth in set(plain["tier"])
    for _ in range(2):
        found = job.search(
            **options,
            backend="auto",
            devices=[CpuBackend(), CpuBackend()],
            memory="20MB",
            checkpoint=tmp_path,
        )
        assert found.spectra.equals(plain)
        # From here on, every pass must come from the checkpoint.
        monkeypatch.setattr(Database, "chunk", lambda *_, **__: pytest.fail("a chunk was searched again"))
    assert "Resumed" in found.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": "0,x"}, "GPU numbers"),
        ({"devices": [1, 1]}, "different GPU numbers"),
        ({"devices": 0}, "the backend is cpu"),
        ({"devices": 0, "backend": "auto", "scheduler": "local"}, "with a scheduler"),
        ({"scheduler": 8786}, "not an address"),
        ({"scheduler": ""}, "not an address"),
        ({"checkpoint": __file__}, "not a folder"),
    ],
)
def test_mistakes_are_explained(job, options, message):
    with pytest.raises(InputError, match=message):
        job.search(**options)


@pytest.fixture(scope="module")
def client():
    with cluster.connected("local", 2) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_alone(client):
    import psutil

    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [one for process in processes for one in process.net_connections() if one.status == "LISTEN"]
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}


def test_workers_give_the_same_result_and_get_the_spectra_once(job, client, monkeypatch):
    sent, submit = [], cluster.ClusterWorkers._submit

    def noted(workers, function, *arguments, **options):
        sent.extend(type(one.content).__name__ for one in arguments if isinstance(one, cluster._Opaque))
        return submit(workers, function, *arguments, **options)

    monkeypatch.setattr(cluster.ClusterWorkers, "_submit", noted)
    found = job.search(scheduler=client.scheduler.address)
    assert found.spectra.equals(job.plain.spectra)
    assert found.backend == "cpu (2 Dask workers)"
    assert sent.count("ExactTask") == 1 < sent.count("Chunk") // 10


def test_a_workers_failure_is_reported(job, client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0")
    with pytest.raises(BackendError, match=r"the worker at .* has gpusearch"):
        job.search(scheduler=client)


def test_a_killed_worker_changes_nothing(job, client, monkeypatch):
    victims, merge = [min(client.run(os.getpid).values())], ExactTask.merge

    def merge_and_kill(task, one, other):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return merge(task, one, other)

    monkeypatch.setattr(ExactTask, "merge", merge_and_kill)
    assert job.search(scheduler=client).spectra.equals(job.plain.spectra)
    assert not victims
    assert client.status == "running"
