"""Warp operations, packed arithmetic and common.cuh give what CUDA's documentation says."""

import numpy as np
import pytest

from gpusearch.backends.cuda.sources import KERNELS
from tests.emulation import EmulatedDevice

T = np.arange(64)
LANE, WARP = T % 32, T // 32 * 32
# Each expression is evaluated by thread t of a block of 64.
CASES = {
    "__shfl_sync(~0u, t, 35)": WARP + 3,
    "__shfl_sync(~0u, t, 1, 8)": T // 8 * 8 + 1,
    "__shfl_up_sync(~0u, t, 2)": np.where(LANE >= 2, T - 2, T),
    "__shfl_down_sync(~0u, t, 3, 16)": np.where(T % 16 < 13, T + 3, T),
    "__shfl_xor_sync(~0u, (long long)t << 40, 5)": (T ^ 5) << 40,
    "t % 2 ? __ballot_sync(0xaaaaaaaa, t < 4) : __ballot_sync(0x55555555, 1)": np.where(
        T % 2, np.where(T < 32, 10, 0), 0x55555555
    ),
    "__match_any_sync(~0u, t / 4)": 15 << LANE // 4 * 4,
    "__any_sync(~0u, t == 40) + 2 * __all_sync(~0u, t != 40)": np.where(T < 32, 2, 1),
    "__syncthreads_count(t % 3 == 0)": 22,
    "warp_sum(t)": 32 * WARP + 496,
    "block_max(-t * (t - 40))": 400,
    "block_sum(1.5 * t)": 3024,
    "key_score(block_max(rank_key(-5 - t / 9, t + 3))) * key_index(rank_key(0, 1)) == -5u": 1,
    "key_index(block_max(rank_key(-5 - t / 9, t + 3)))": 3,
    "__vadd2(0x7fffffff, 0x00010001)": 0x80000000,
    "__vaddss4(0x7f80ff01, 0x01ff0101)": 0x7F800002,
    "__vsubus2(0x00010009, 0x00020003)": 6,
    "__vmaxs2(0xffff0001, 0x00000000) + __vmaxu2(0x80000000, 0x00010000)": 0x80000001,
    "__viaddmax_s16x2_relu(0xfff00005, 0x00010002, 0xfff90003)": 7,
    "__byte_perm(0x33221100, 0x77665544, 0x0473)": 0x00447733,
}


@pytest.fixture(scope="module")
def results():
    rows = "\n".join(f"out[{64 * row} + t] = ({text});" for row, text in enumerate(CASES))
    entry = f'extern "C" __global__ void cases(int64_t* out) {{ const int t = threadIdx.x;\n{rows} }}'
    device = EmulatedDevice(sources={"cases": (KERNELS / "common.cuh").read_text() + entry})
    out = device.allocate((len(CASES), 64), np.int64)
    device.launch("cases", 2, 64, out)
    return dict(zip(CASES, device.download(out), strict=True))


@pytest.mark.parametrize("expression", CASES)
def test_value(results, expression):
    assert results[expression].tolist() == np.broadcast_to(CASES[expression], 64).tolist()
