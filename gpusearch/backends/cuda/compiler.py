"""Compiles a kernel with NVRTC, which needs no driver.

CuPy's RawModule would add -ftz=true, and then tiny floats would round differently from the CPU's.
"""

import hashlib
import os
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

from gpusearch.cache_folder import private_temporary_folder
from gpusearch.errors import BackendError, InputWarning

OPTIONS = ("--std=c++17", "--fmad=false", "--ftz=false", "--device-as-default-execution-space")


def compile_source(source: str, architecture: str, *options: str) -> tuple[bytes, str]:
    """The binary for `sm_NN`, or the PTX for `compute_NN`, and the compiler's log."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*OPTIONS, f"--gpu-architecture={architecture}", *options))
        read = nvrtc.getCUBIN if architecture.startswith("sm_") else nvrtc.getPTX
        # CuPy drops the last byte, a zero, which a binary needs to be a whole ELF file.
        return read(program) + b"\0", nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        log = " ".join(nvrtc.getProgramLog(program).split())
        raise BackendError(f"NVRTC cannot compile for {architecture}: {log or error}") from error
    finally:
        nvrtc.destroyProgram(program)


def architecture_for(capability: int) -> str:
    """A GPU that is newer than NVRTC gets PTX, which its driver translates."""
    from cupy.cuda import nvrtc

    known = nvrtc.getSupportedArchs()
    if capability in known:
        return f"sm_{capability}"
    if capability < min(known):
        raise BackendError(f"compute capability {capability / 10} is too old for this version of CUDA")
    return f"compute_{max(number for number in known if number < capability)}"


def cached_binary(source: str, architecture: str) -> bytes:
    from cupy.cuda import nvrtc

    path = cache_path(source, architecture, OPTIONS, nvrtc.getVersion())
    try:
        return path.read_bytes()
    except OSError:
        binary, _ = compile_source(source, architecture)
        remember(path, binary)
        return binary


def cache_path(*key: object) -> Path:
    """Return a place in the user's cache folder or, if that is read-only, in the temporary folder."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gpusearch")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        folder = private_temporary_folder() or folder
    return folder / "cuda" / hashlib.sha256(repr(key).encode()).hexdigest()[:32]


def remember(path: Path, content: bytes) -> None:
    """Write whole or not at all. Without a cache we only start more slowly."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(content)
        os.replace(file.name, path)
    except OSError as error:
        message = (
            f"{path.parent}: cannot keep the compiled GPU code there ({error.strerror}), so every run "
            "compiles it again; set XDG_CACHE_HOME to a folder of your own"
        )
        warnings.warn(message, InputWarning, stacklevel=1)
