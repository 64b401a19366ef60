import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.cuda.scan import example
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.scan import APART, margin, scan
from tests.emulation import emulated_backend


def reference(s, u, v, residues, top, owned, floor):
    """The docstring of `scan`, word for word, for one profile."""
    row, R, columns = [0] * (len(s) + 1), [], []
    for code in residues & 31:
        above, row = row, [0]
        for j, score in enumerate(s[:, code].tolist()):
            row.append(max(0, above[j] + score, above[j + 1] - u, row[j] - v) if code else 0)
        R.append(max(row))
        columns.append(row.index(R[-1]) - 1)
    hits = [
        (R[i], i, columns[i])
        for i in owned
        if R[i] > max([floor, *R[max(i - APART, 0) : i]]) and R[i] == max(R[i : i + APART + 1])
    ]
    return (sorted(hits, key=lambda hit: (-hit[0], hit[1])) + [(0, -1, -1)] * top)[:top]


def random_case(random, lengths, residue_count, letters=31):
    parts = [random.integers(-8, min(255 // max(n, 1), 127) + 1, (n, 32), np.int8) for n in lengths]
    scores = np.concatenate([np.zeros((0, 32), np.int8), *parts])
    scores[random.random(scores.shape) < 0.1] = -128
    gaps = random.choice([1, 2, 5, 20, 127], (len(lengths), 2)) - (0, 1)
    residues = random.integers(1, letters + 1, residue_count, np.uint8)
    residues[random.random(residue_count) < 0.02] = 0
    flags = random.integers(0, 8, residue_count, np.uint8) << 5
    return scores, np.cumsum([0, *lengths]), gaps, residues | flags


def as_tuples(hits):
    return [list(zip(*(part[p].tolist() for part in hits), strict=True)) for p in range(len(hits.score))]


@given(
    st.lists(st.sampled_from([0, 1, 2, 7, 8, 9, 17, 32, 33, 128]), max_size=4),
    st.sampled_from([0, 1, 9, 200, 1100]),
    st.sampled_from([1, 5, 800]),
    st.sampled_from([2, 31]),
    st.integers(0, 1 << 30),
)
def test_equals_the_reference(backend, lengths, residue_count, top, letters, seed):
    random = np.random.default_rng(seed)
    scores, offsets, gaps, residues = case = random_case(random, lengths, residue_count, letters)
    owned = range(*sorted(random.integers(0, residue_count + 1, 2))) if seed % 2 else range(residue_count)
    floor = random.choice([0, 0, 30], len(lengths))
    assert as_tuples(backend.run(scan, *case, top, owned, floor)) == [
        reference(scores[offsets[p] : offsets[p + 1]], *gaps[p].tolist(), residues, top, owned, floor[p])
        for p in range(len(lengths))
    ]


def test_many_profiles_keep_their_order(backend):
    random = np.random.default_rng(1)
    scores, offsets, gaps, residues = case = random_case(random, random.integers(1, 12, 131), 120)
    assert as_tuples(backend.run(scan, *case, 3)) == [
        reference(scores[offsets[p] : offsets[p + 1]], *gaps[p].tolist(), residues, 3, range(120), 0)
        for p in range(131)
    ]


def test_the_highest_score_and_the_longest_gap_fit(backend):
    scores = np.full((3, 32), -128, np.int8)
    scores[[0, 1, 2], [1, 2, 3]] = 127, 1, 127
    residues = np.array([1, 2, 3, 0] + [5] * 900 + [1, 2] + [5] * 100 + [3], np.uint8)
    hits = backend.run(scan, scores, np.array([0, 3]), np.array([[1, 127]]), residues, 3)
    assert as_tuples(hits) == [[(255, 2, 2), (155, 1006, 2), (128, 905, 1)]]


def test_chunks_merge_exactly(backend):
    scores, offsets, gaps, residues = random_case(np.random.default_rng(2), [5, 20, 30], 3000, letters=4)
    reach, merged = margin(offsets, gaps), [[], [], []]
    for start in range(0, 3000, 700):
        low = max(start - reach, 0)
        chunk, owned = residues[low : start + 700 + reach], range(start - low, start - low + 700)
        hits = backend.run(scan, scores, offsets, gaps, chunk, 40, owned)
        for kept, found in zip(merged, as_tuples(hits), strict=True):
            kept += [(score, position + low, column) for score, position, column in found if score]
    best = [sorted(kept, key=lambda hit: (-hit[0], hit[1]))[:40] for kept in merged]
    assert best == as_tuples(CpuBackend().run(scan, scores, offsets, gaps, residues, 40))


def test_few_profiles_share_out_a_long_database():
    case = random_case(np.random.default_rng(3), [9, 14, 35], 200_000)
    assert identical(emulated_backend().run(scan, *case, 300), CpuBackend().run(scan, *case, 300))


def test_a_profile_that_could_overflow_is_refused(backend):
    with pytest.raises(ValueError, match="can score over 255"):
        backend.run(
            scan, np.full((3, 32), 86, np.int8), np.array([0, 3]), np.ones((1, 2)), np.ones(9, np.uint8), 1
        )


OTHER_PROCESSORS = """
import zlib
import llvmlite.binding as llvm, numba
from gpusearch.backends.cpu import scan as kernel
from gpusearch.backends.cuda.scan import example

args, kwargs = example(70)
print(zlib.crc32(b"".join(part.tobytes() for part in kernel.scan(*args, **kwargs))))
(signature,) = kernel._scan_lanes.signatures
x86 = kernel._scan_lanes.inspect_asm(signature)
print("vpaddsb" in x86 and "ymm" in x86 and "zmm" not in x86)
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
arm = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon")
# Numba's own counting of references has by now become an x86 intrinsic.
code = kernel._scan_lanes.inspect_llvm(signature).replace("llvm.x86.atomic", "atomic").replace(" immarg", "")
module = llvm.parse_assembly(code)
module.triple, module.data_layout = arm.triple, str(arm.target_data)
print("sqadd" in arm.emit_assembly(module))
"""


def test_is_right_on_avx2_alone_and_compiles_for_arm(tmp_path):
    import llvmlite.binding as llvm

    if not llvm.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    settings = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", OTHER_PROCESSORS]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    args, kwargs = example(70)
    checksum = zlib.crc32(b"".join(part.tobytes() for part in CpuBackend().run(scan, *args, **kwargs)))
    assert done.stdout.split() == [str(checksum), "True", "True"], done.stderr
