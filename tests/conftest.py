from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gpusearch.backends import open_backend
from gpusearch.errors import BackendError

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of tests' names: gzip's hold the time, and parallel workers must agree on the names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session", params=["cpu", "emulated", "gpu"])
def backend(request):
    """Every back end present: the CPU, the CUDA kernels on the emulated device, and a real GPU."""
    if request.param == "cpu":
        return open_backend("cpu", threads=2)
    if request.param == "emulated":
        from tests.emulation import emulated_backend

        return emulated_backend()
    try:
        return open_backend("cuda")
    except BackendError as error:
        pytest.skip(str(error))


@pytest.fixture
def sample(tmp_path):
    from tests.sample import Sample

    return Sample(tmp_path)


@pytest.fixture
def by_decoys_alone(monkeypatch):
    """Take away the bound on chance matches, so that the q-values of clear PSMs show how they are grouped."""
    monkeypatch.setattr("gpusearch.confidence.psms.ENZYMATIC_SHARE", float("nan"))
