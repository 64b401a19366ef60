"""The CuPy layer, as far as it can be run without a GPU."""

import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from gpusearch.backends.cuda import compiler, gpu
from gpusearch.backends.cuda.sources import read_source
from gpusearch.backends.cuda.twins import check_kernel, identical
from gpusearch.errors import BackendError
from tests.emulation.fake_cupy import fake_cupy

cupy = pytest.importorskip("cupy", reason="CuPy comes with the cuda13 extra")
KERNELS, UPLOADS, DOWNLOADS = range(3)


@pytest.fixture
def open_fake(monkeypatch):
    monkeypatch.setattr(gpu, "cached_binary", lambda source, architecture: source)
    monkeypatch.setattr(gpu, "_STAGE_BYTES", 4096)
    return lambda budget=100_000, **options: gpu.Gpu(fake_cupy(cupy, **options), 0, budget)


@pytest.mark.parametrize("eager", [(), (KERNELS,), (UPLOADS,), (DOWNLOADS,), (UPLOADS, DOWNLOADS)])
def test_results_hold_whichever_stream_runs_ahead(open_fake, eager):
    device = open_fake(eager=eager)
    check_kernel(device, "largest", 60)
    host = np.arange(30_000, dtype=np.int32).reshape(-1, 3)
    assert identical(device.download(device.upload(host)[7:]), host[7:])
    assert not device.download(device.zeros(5000, np.int64)).any()


def test_the_stand_in_notices_a_missing_wait(open_fake, monkeypatch):
    device = open_fake(eager=(UPLOADS,))
    monkeypatch.setattr(device, "_wait", lambda event: None)
    with pytest.raises(BackendError, match="disagree"):
        check_kernel(device, "largest", 60)


def test_cupys_out_of_memory_halves_the_batch(open_fake):
    device = open_fake(budget=1 << 30, capacity=1 << 16)
    check_kernel(device, "largest", 60)
    with pytest.raises(BackendError, match="Fake GPU is out of memory"):
        device.allocate(1 << 17, np.uint8)


def test_every_name_that_we_use_is_in_cupy():
    code = Path(gpu.__file__).read_text().replace(" driver.func", " cuda.driver.func")
    paths = set(re.findall(r"cuda\.((?:runtime\.|driver\.|memory\.)?\w+)[(,) ]", code.split('"""', 2)[2]))
    paths -= {"compiler", "device"}  # our own modules
    paths |= {f"MemoryPointer.{name}" for name in re.findall(r"\.(\w+_async)\(", code)}
    assert len(paths) > 15
    for path in paths:
        assert reduce(getattr, path.split("."), cupy.cuda)


def test_a_newer_gpu_gets_ptx_and_binaries_are_cached(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compiler.architecture_for(86) == "sm_86"
    ptx = compiler.cached_binary(read_source("largest"), compiler.architecture_for(990))
    assert b".entry largest" in ptx
    monkeypatch.setattr(compiler, "compile_source", None)
    assert compiler.cached_binary(read_source("largest"), compiler.architecture_for(990)) == ptx


def test_floats_are_neither_fused_nor_flushed():
    source = 'extern "C" __global__ void f(float* x) { x[0] = x[1] * x[2] + x[3]; }'
    ptx, _ = compiler.compile_source(source, "compute_75")
    assert b"mul.rn.f32" in ptx and b"add.rn.f32" in ptx


def test_a_fault_in_the_source_is_one_line():
    with pytest.raises(BackendError, match=r"^NVRTC cannot compile for sm_75: [^\n]*nonsense[^\n]*$"):
        compiler.compile_source("nonsense", "sm_75")


@pytest.mark.skipif(gpu.driver_version() is not None, reason="this machine has an NVIDIA driver")
def test_a_driver_that_does_not_work_is_one_line(monkeypatch):
    monkeypatch.setattr(gpu, "driver_version", lambda: 13000)
    with pytest.raises(BackendError, match=r"^CUDA does not start: [^\n]+$"):
        gpu.open_gpu(0, 1 << 30)
