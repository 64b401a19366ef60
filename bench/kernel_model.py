"""How fast could each kernel be? A model from its compiled code; nothing here ran on a GPU.

    python -m bench.kernel_model [KERNEL...]

The hot loop is counted for one thread, with every branch taken and no time spent waiting. Its ceiling is
the lowest of four: instructions issued, the integer and double pipes, shared memory, and the L1 cache.
`DRAM` is the rate if no global access hit a cache. Rates are cells a second where the loop's line says
`// N cells`, and else trips a second. Occupancy leaves out dynamic shared memory.
"""

import re
import sys
from typing import NamedTuple

from bench.machine_code import Loop, Resources, compile_kernel, inner_loops
from gpusearch.backends.cuda.sources import kernel_names, read_source


class Gpu(NamedTuple):
    name: str
    architecture: int
    multiprocessors: int
    clock_hz: float
    dram_bytes_per_second: float
    warps: int  # these three for one multiprocessor
    shared_bytes: int
    double_lanes: int


GPUS = (
    Gpu("A100", 80, 108, 1.41e9, 1.555e12, 64, 164 << 10, 32),
    Gpu("RTX 4090", 89, 128, 2.52e9, 1.008e12, 48, 100 << 10, 2),
    Gpu("H100", 90, 132, 1.98e9, 3.35e12, 64, 228 << 10, 64),
)
# What a multiprocessor does in a clock.
ISSUE_LANES, INTEGER_LANES, MEMORY_LANES, MEMORY_BYTES = 128, 64, 32, 128
INTEGER = re.compile(r"IADD|IMNMX|ISETP|IABS|LOP|SHF\b|SEL|PRMT|LEA|VI|HMNMX|FMNMX|FSETP|FSEL|MOV")
DOUBLE = re.compile(r"DADD|DMUL|DFMA|DSETP")
GLOBAL, SHARED = ("LDG", "STG", "LD", "ST", "LDL", "STL", "ATOMG", "RED"), ("LDS", "STS", "ATOMS", "SHFL")


def block_threads(name: str, entry: str) -> int:
    """From `__launch_bounds__`; 128 where the kernel has none that is a plain constant."""
    source = read_source(name)
    bound = re.search(rf"__launch_bounds__\((\w+)[^)]*\)\s*(?:void\s+)?{entry}\b", source)
    if bound and not bound[1].isdigit():
        bound = re.search(rf"\b{bound[1]}\s*=?\s*(\d+)\s*[,;\n]", source)
    return int(bound[1]) if bound else 128


def occupancy(gpu: Gpu, used: Resources, threads: int) -> float:
    warps = -(-threads // 32)
    by_registers = 4 * (16384 // (256 * -(-used.registers // 8))) // warps
    by_shared = gpu.shared_bytes // (used.shared_bytes + 1024)
    most_blocks = 32 if gpu.warps == 64 else 24
    return min(by_registers, by_shared, gpu.warps // warps, most_blocks) * warps / gpu.warps


def ceiling(gpu: Gpu, loop: Loop) -> tuple[float, str]:
    """Trips a second, and what sets that."""
    accesses = sum(operation.split(".")[0] in GLOBAL + SHARED for operation in loop.operations)
    clocks = {
        "issue": loop.instructions / ISSUE_LANES,
        "integer": sum(bool(INTEGER.match(operation)) for operation in loop.operations) / INTEGER_LANES,
        "double": sum(bool(DOUBLE.match(operation)) for operation in loop.operations) / gpu.double_lanes,
        "loads": max(accesses / MEMORY_LANES, loop.bytes_moved(*GLOBAL, *SHARED) / MEMORY_BYTES),
    }
    limit = max(clocks, key=lambda kind: clocks[kind])
    return gpu.multiprocessors * gpu.clock_hz / clocks[limit], limit


def describe(gpu: Gpu, name: str, entry: str, loop: Loop | None) -> str:
    used = compile_kernel(name, gpu.architecture).resources[entry]
    share = occupancy(gpu, used, block_threads(name, entry))
    text = f"{entry:24}{gpu.name:9}{used.registers:5}{used.shared_bytes:7}{used.stack_bytes:6}{share:7.0%}"
    if loop is None:
        return f"{text}  no loop"
    cells, (rate, limit) = loop.cells or 1, ceiling(gpu, loop)
    global_bytes, shared_bytes = loop.bytes_moved(*GLOBAL) / cells, loop.bytes_moved(*SHARED) / cells
    dram = f"{gpu.dram_bytes_per_second / global_bytes:9.1e}" if global_bytes else f"{'-':>9}"
    return (
        f"{text}  {'cell' if loop.cells else 'trip'}{loop.instructions / cells:7.1f}{global_bytes:8.2f}"
        f"{shared_bytes:8.2f}{rate * cells:9.1e} {limit:8}{dram}  {loop.place}"
    )


def main() -> None:
    print("A model, not a measurement. CUDASW++ 4 measures 1.9e+12 cells a second on an A100.")
    print(
        f"{'entry point':24}{'GPU':9} regs shared stack occup.  unit instr.  global  shared"
        "  ceiling set by       DRAM  loop"
    )
    for name in sys.argv[1:] or kernel_names():
        loops = {gpu: inner_loops(name, gpu.architecture) for gpu in GPUS}
        for entry in sorted(compile_kernel(name, GPUS[0].architecture).resources):
            for gpu in GPUS:
                print(describe(gpu, name, entry, loops[gpu].get(entry)))


if __name__ == "__main__":
    main()
