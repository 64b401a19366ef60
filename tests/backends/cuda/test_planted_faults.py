"""The checks can fail: each finds the faults that it is there for, and passes their repaired twins."""

import numpy as np
import pytest

from bench.machine_code import compile_text
from gpusearch.errors import BackendError
from tests.emulation import GARBAGE, EmulatedDevice
from tests.emulation.sanitizers import RecordingDevice

# Each body is sound when `bad` is 0. A block has 64 threads, and `data` 64 ints.
FAULTS = {
    "past_global": ("asan", "heap-buffer-overflow", "data[t + bad] = 1;"),
    "past_static": ("asan", "out of bounds", "__shared__ int s[64]; s[t + bad] = t; data[t] = s[t];"),
    "past_dynamic": ("asan", "use-after-poison", "extern __shared__ int d[]; d[t + bad] = t;"),
    "past_local": ("asan", "out of bounds", "int a[4] = {}; data[t] = a[t % 4 + bad];"),
    "overflow": ("asan", "signed integer overflow", "data[t] = 2147483647 + bad;"),
    "wide_shift": ("asan", "shift exponent", "data[t] = 1u << (31 + bad);"),
    "misaligned": ("asan", "misaligned", "if (t == 0) data[9] = ((int4*)(data + bad))->y;"),
    "no_barrier": (
        "tsan",
        "data race",
        "__shared__ int s[64]; s[t] = t; if (!bad) __syncthreads(); data[t] = s[63 - t];",
    ),
    "no_second_barrier": (
        "tsan",
        "data race",
        "__shared__ int s[64]; s[t] = t; __syncthreads(); data[t] = s[63 - t];"
        " if (!bad) __syncthreads(); s[t] = 0;",
    ),
    "shuffle_for_syncwarp": (
        "tsan",
        "data race",
        "__shared__ int s[64]; s[t] = t; if (bad) __shfl_sync(~0u, t, 0); else __syncwarp();"
        " data[t] = s[t ^ 1];",
    ),
    "syncwarp_across_warps": (
        "tsan",
        "data race",
        "__shared__ int s[64]; s[t] = t; __syncwarp(); data[t] = s[t ^ (bad ? 32 : 1)];",
    ),
    "no_atomic": ("tsan", "data race", "if (bad) data[0] += t; else atomicAdd(data, t);"),
    "split_barrier": (
        "run",
        "different __sync",
        "if (bad && t < 9) __syncthreads();\n else __syncthreads();",
    ),
    "deadlock": ("run", "deadlock", "if (bad && t == 3) __syncthreads(); else __syncwarp();"),
    "wrong_mask": ("run", "missing from the mask", "if (t % 32 < 4 + bad) __ballot_sync(15, t);"),
    "too_much_shared": ("run", "too much shared", "if (bad) { __shared__ int s[13000]; s[t] = 0; }"),
}
SOURCE = "\n".join(
    f'extern "C" __global__ void {name}(int* data, int bad) {{ const int t = threadIdx.x; {body} }}'
    for name, (_, _, body) in FAULTS.items()
)


def findings(fault, bad):
    check = FAULTS[fault][0]
    device = RecordingDevice(run=check == "run", sources={"planted": SOURCE})
    try:
        device.launch(f"planted.{fault}", 2, 64, device.zeros(64, np.int32), bad, shared_bytes=256)
    except BackendError as error:
        return str(error)
    return "" if check == "run" else device.findings(check)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_found_and_its_repair_passes(fault):
    assert findings(fault, bad=0) == ""
    assert FAULTS[fault][1] in findings(fault, bad=1)


def test_fresh_memory_holds_garbage_in_every_block():
    source = """extern "C" __global__ void peek(unsigned char* seen) {
        __shared__ unsigned char fixed[4];
        extern __shared__ unsigned char sized[];
        seen[2 * blockIdx.x] = fixed[1], seen[2 * blockIdx.x + 1] = sized[1];
        fixed[1] = sized[1] = 0;
    }"""
    device = EmulatedDevice(sources={"peek": source})
    seen = device.allocate(5, np.uint8)
    device.launch("peek", 2, 1, seen, shared_bytes=4)
    assert device.download(seen).tolist() == [GARBAGE] * 5


def test_a_spill_is_found():
    pytest.importorskip("cupy", reason="NVRTC comes with the cuda13 extra")
    source = """extern "C" __global__ void __launch_bounds__(1024) greedy(int* data, int rounds) {
        int held[100];
        for (int i = 0; i < 100; ++i) held[i] = data[i];
        while (rounds--) for (int i = 0; i < 100; ++i) held[i] = held[i] * held[(i + 1) % 100] + rounds;
        for (int i = 0; i < 100; ++i) data[i] = held[i];
    }""".replace("for (", '_Pragma("unroll") for (')
    assert compile_text(source, 80).resources["greedy"].spilled_bytes > 0
