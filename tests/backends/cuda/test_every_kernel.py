"""What holds for every file in kernels/: it compiles for each GPU, equals the CPU, and is clean."""

from functools import cache

import numpy as np
import pytest

from bench.machine_code import ARCHITECTURES, compile_kernel, inner_loops
from gpusearch.backends.cuda.sources import entry_points, kernel_names, read_source
from gpusearch.backends.cuda.twins import CHECK_SIZE, check_kernel, cpu_twin, example, launcher
from tests.emulation import EmulatedDevice
from tests.emulation.sanitizers import RecordingDevice

every_kernel = pytest.mark.parametrize("name", kernel_names())


@cache
def recorded(name):
    device = RecordingDevice()
    args, kwargs = example(name, CHECK_SIZE)
    launcher(name)(device, *args, **kwargs)
    return device


@every_kernel
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_compiles_with_no_spills(name, architecture):
    pytest.importorskip("cupy", reason="NVRTC comes with the cuda13 extra")
    resources = compile_kernel(name, architecture).resources
    assert resources.keys() == entry_points(read_source(name)).keys()
    assert {entry: used.spilled_bytes for entry, used in resources.items() if used.spilled_bytes} == {}


@every_kernel
def test_its_loops_can_be_counted(name):
    pytest.importorskip("cupy", reason="NVRTC comes with the cuda13 extra")
    loops = inner_loops(name, 80)
    assert loops and all(loop.instructions > 1 for loop in loops.values())


@every_kernel
@pytest.mark.parametrize("budget", [1 << 30, 1])
def test_example_equals_the_cpu_and_frees_its_memory(name, budget):
    device = EmulatedDevice(budget)
    check_kernel(device, name)
    device.synchronize()
    assert device.launches > 0
    assert device.used_bytes == 0


@every_kernel
def test_example_has_a_result_that_an_idle_kernel_would_not_give(name):
    """The self-check on a GPU compares only this result, so it must not be empty or all alike."""
    args, kwargs = example(name, CHECK_SIZE)
    result = cpu_twin(name)(*args, **kwargs)
    if name == "digest":
        result = result[0].peptidoforms
    elif name == "explain":
        result = np.packbits(result)
    elif isinstance(result, tuple):
        result = getattr(result, {"evidence": "mass", "tag_index": "start"}.get(name, ""), result[0])
    assert len(np.unique(result)) >= CHECK_SIZE


@every_kernel
def test_example_reaches_every_entry_point(name):
    assert recorded(name).entries >= entry_points(read_source(name)).keys()


@every_kernel
@pytest.mark.parametrize("sanitizer", ["asan", "tsan"])
def test_sanitizers_find_nothing(name, sanitizer):
    findings = recorded(name).findings(sanitizer)
    assert not findings, findings
