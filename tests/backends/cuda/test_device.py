import subprocess
import sys

import numpy as np
import pytest

from gpusearch.backends import CpuBackend, open_backend
from gpusearch.backends.cuda import backend as cuda_backend
from gpusearch.backends.cuda.backend import CudaBackend
from gpusearch.backends.cuda.device import DeviceMemoryError
from gpusearch.backends.cuda.gpu import driver_version
from gpusearch.backends.cuda.sources import entry_points, read_source
from gpusearch.backends.cuda.twins import example, identical
from gpusearch.backends.interface.largest import largest
from gpusearch.errors import BackendError
from tests.emulation import EmulatedDevice, emulated_backend

ARGS, KWARGS = example("largest", 40)
EXPECTED = CpuBackend().run(largest, *ARGS, **KWARGS)
BROKEN = {"largest": read_source("largest").replace("= kept.keys[rank]", "= kept.keys[rank] + 1")}


def arguments(device):
    return [device.upload(np.array([0, 0])), device.zeros(1, np.uint64), 1, device.zeros(1, np.uint64)]


@pytest.mark.parametrize(
    ("place", "value", "error", "message"),
    [
        (0, np.zeros(2, np.int64), TypeError, r"offsets is int64_t\*, but got ndarray"),
        (0, "an int32 array", TypeError, r"offsets is int64_t\*, but got DeviceArray int32"),
        (2, "an int32 array", TypeError, "top is int, but got DeviceArray"),
        (2, 1.0, TypeError, "top is int, but got float"),
        (2, 1 << 31, BackendError, "top = 2147483648 overflows int"),
    ],
)
def test_a_wrong_argument_is_refused(place, value, error, message):
    device = EmulatedDevice()
    values = arguments(device)
    values[place] = device.zeros(2, np.int32) if isinstance(value, str) else value
    with pytest.raises(error, match=message):
        device.launch("largest", 1, 128, *values)


@pytest.mark.parametrize(
    ("blocks", "threads", "shared_bytes", "message"),
    [
        (1 << 31, 128, 0, "exceed"),
        ((1, 65536), 128, 0, "exceed"),
        (1, 0, 0, "exceed"),
        (1, (64, 32), 0, "exceed"),
        (1, 256, 0, "__launch_bounds__"),
        (1, 128, 65537, "shared bytes exceed"),
        (1, 128, 65536, "too much shared"),
    ],
)
def test_limits_hold(blocks, threads, shared_bytes, message):
    device = EmulatedDevice()
    with pytest.raises(BackendError, match=message):
        device.launch("largest", blocks, threads, *arguments(device), shared_bytes=shared_bytes)


def test_a_type_that_depends_on_the_host_is_refused():
    with pytest.raises(TypeError, match="fixed size, not long"):
        entry_points('extern "C" __global__ void f(const long* sizes) {}')


def test_a_view_has_the_rows_asked_for():
    device, host = EmulatedDevice(), np.arange(24, dtype=np.int16).reshape(6, 4)
    assert identical(device.download(device.upload(host.T.copy().T)[1:][2:4]), host[3:5])


def test_the_budget_bounds_the_memory_in_use():
    backend = emulated_backend(memory_bytes=100_000)
    assert identical(backend.run(largest, *ARGS, **KWARGS), EXPECTED)
    assert 50_000 < backend.device.peak_bytes <= 100_100 < ARGS[0].nbytes


@pytest.mark.parametrize("capacity", [25_000, 100_000])
def test_out_of_memory_halves_the_batch(capacity):
    backend = emulated_backend(capacity_bytes=capacity)
    assert identical(backend.run(largest, *ARGS, **KWARGS), EXPECTED)
    assert backend.device.launches > 4
    assert backend.device.used_bytes == 0


def test_out_of_memory_for_one_item_is_an_error():
    with pytest.raises(DeviceMemoryError, match="out of memory"):
        emulated_backend(capacity_bytes=5000).run(largest, *ARGS, **KWARGS)


def test_the_next_batch_starts_before_this_one_is_fetched(monkeypatch):
    device, events = EmulatedDevice(), []
    monkeypatch.setattr(device, "_copy_out", lambda array, host: events.append("fetch"))
    device.in_batches(3, 1, lambda first, last: events.append(first) or [device.zeros(1, np.int8)], most=1)
    assert events == [0, 1, "fetch", 2, "fetch", "fetch"]


def test_a_kernel_is_checked_once_and_a_wrong_one_every_time(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for _ in range(2):
        with pytest.raises(BackendError, match="disagree in the kernel largest"):
            CudaBackend(EmulatedDevice(sources=BROKEN), self_check=True).run(largest, *ARGS, **KWARGS)
    devices = EmulatedDevice(), EmulatedDevice()
    for device in devices:
        CudaBackend(device, self_check=True).run(largest, *ARGS, **KWARGS)
    assert [device.launches for device in devices] == [2, 1]


def test_auto_passes_over_a_gpu_that_is_wrong(monkeypatch):
    monkeypatch.setattr(cuda_backend, "open_gpu", lambda *_: EmulatedDevice(sources=BROKEN))
    chosen = open_backend("auto")
    assert (chosen.name, "disagree" in chosen.reason) == ("cpu", True)
    with pytest.raises(BackendError, match="disagree"):
        open_backend("cuda")
    monkeypatch.setattr(cuda_backend, "open_gpu", lambda *_: EmulatedDevice())
    assert open_backend("auto").name == "cuda"


@pytest.mark.skipif(driver_version() is not None, reason="this machine has an NVIDIA driver")
def test_without_a_driver_cupy_is_never_imported():
    code = "import sys, gpusearch.backends as b; print(b.open_backend().reason, 'cupy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "no NVIDIA driver was found False\n"
