"""Is the CPU path right and fast with AVX2 alone, and does all of it compile for ARM?

python -m bench.processors

Run it on x86-64. No ARM code is run: each compiled function's LLVM is turned into AArch64 machine code.
"""

import sys
import tempfile

import llvmlite.binding as llvm
from numba.core.dispatcher import Dispatcher

import gpusearch as gs
from bench.common import timed, work_path
from bench.pooled import HUMAN_RUNS
from bench.runs import proteome
from bench.speed import ours
from gpusearch.backends.ahead import compile_kernels
from gpusearch.backends.cuda.sources import kernel_names

AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}


def avx2() -> None:
    with tempfile.TemporaryDirectory() as cache:
        settings = AVX2_ALONE | {"NUMBA_CACHE_DIR": cache}
        ours(HUMAN_RUNS[:1], env=settings)
        seconds, tables = [], []
        for env in ({}, settings):
            seconds.append(ours(HUMAN_RUNS, env=env).seconds)
            tables.append(work_path("speed-out/spectra.parquet").read_bytes())
    print(
        f"human-hcd, all tiers: {seconds[0]:.1f} s here, {seconds[1]:.1f} s with AVX2 alone; "
        f"the same table: {tables[0] == tables[1]}"
    )


def compile_for_arm() -> None:
    """Needs an empty cache, since Numba keeps no LLVM of what it loads."""
    compile_kernels(kernel_names())
    gs.search(HUMAN_RUNS[0], proteome("contaminants"), backend="cpu", threads=1)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    arm = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(features="+neon")
    modules = [module for name, module in sys.modules.items() if name.startswith("gpusearch.")]
    functions = {one for module in modules for one in vars(module).values() if isinstance(one, Dispatcher)}
    count = 0
    for code in (code for function in functions for code in function.inspect_llvm().values()):
        # Numba's own counting of references has by now become an x86 intrinsic.
        module = llvm.parse_assembly(code.replace("llvm.x86.atomic", "atomic").replace(" immarg", ""))
        module.triple, module.data_layout = arm.triple, str(arm.target_data)
        arm.emit_object(module)
        count += 1
    print(f"{count} functions compile for AArch64")


def arm() -> None:
    with tempfile.TemporaryDirectory() as cache:
        script = "from bench.processors import compile_for_arm; compile_for_arm()"
        print(timed(sys.executable, "-c", script, env=AVX2_ALONE | {"NUMBA_CACHE_DIR": cache}).output, end="")


if __name__ == "__main__":
    avx2()
    arm()
