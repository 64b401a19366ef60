import pytest
from typer.testing import CliRunner

import gpusearch as gs
from gpusearch.backends.cuda.sources import read_source
from gpusearch.cli.main import build_app
from gpusearch.jobs import doctor as job
from tests.emulation import emulated_backend


@pytest.fixture(autouse=True)
def two_kernels(monkeypatch):
    monkeypatch.setattr(job, "kernel_names", lambda: ["largest", "scan"])


def test_the_benchmark_compares_every_kernel():
    diagnosis = gs.doctor(benchmark=True, size=3, backend=emulated_backend())
    assert str(diagnosis).count("| same as the CPU |") == 2
    assert not diagnosis.failed


def test_a_wrong_kernel_fails_the_command(monkeypatch):
    broken = {"scan": read_source("scan").replace("hit_key(score, i, column)", "hit_key(score, i, 0)")}
    monkeypatch.setattr(job, "open_backend", lambda *_: emulated_backend(sources=broken))
    result = CliRunner().invoke(build_app(), ["doctor", "--benchmark", "--size", "3"])
    assert result.exit_code == 1
    assert result.output.endswith("| FAILED: differs from the CPU |\n")
    assert result.output.count("same as the CPU") == 1


@pytest.mark.parametrize(
    ("driver", "cupy", "advice"),
    [
        (None, [], "install NVIDIA's driver"),
        (11080, [], "Update the NVIDIA driver"),
        (12040, [], 'pip install ".[cuda12]"'),
        (13000, [], 'pip install ".[cuda13]"'),
        (12040, ["cupy-cuda13x 14"], 'pip uninstall cupy-cuda13x && pip install ".[cuda12]"'),
    ],
)
def test_says_what_to_install(monkeypatch, driver, cupy, advice):
    monkeypatch.setattr(job, "driver_version", lambda: driver)
    monkeypatch.setattr(job, "_installed", lambda *_: cupy)
    assert advice in str(gs.doctor(backend="cpu"))
