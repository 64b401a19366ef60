"""Compiles CUDA source with g++, and caches each build under a hash of all that goes into it."""

import fcntl
import hashlib
import os
import platform
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from gpusearch.backends.cuda.sources import entry_points

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / ".emulation_cache"
FLAGS = ("-std=c++17", "-ffp-contract=off", "-fno-strict-aliasing", "-fPIC", "-fvisibility=hidden")
SANITIZERS = {"asan": "address,undefined,float-cast-overflow", "tsan": "thread"}

_DYNAMIC = re.compile(
    r"extern\s+__shared__\s+(?:__align__\(\w+\)\s*|alignas\(\w+\)\s*)?([^;]+?)\s*(\w+)\[\];"
)
_STATIC = re.compile(r"(?:static\s+)?__shared__\s+([^;]+);")
_BOUNDED = re.compile(r"__launch_bounds__\s*(\((?:[^()]|\([^()]*\))*\))\s*(?:void\s+)?(\w+)")


def _static_shared(found):
    """C++ has no storage class for shared memory: make it static, and fill it with garbage in each block."""
    bare = found[1]
    while (shorter := re.sub(r"\[[^\[\]]*\]|<[^<>]*>|\([^()]*\)", " ", bare)) != bare:
        bare = shorter
    claims = "".join(
        f" static emulation::Bits {name}_in; [[maybe_unused]] int {name}_claim ="
        f" (emulation::claim_shared((void*)&{name}, sizeof {name}, &{name}_in), 0);"
        for name in (declarator.split()[-1].lstrip("*") for declarator in bare.split(","))
    )
    return f"static {found[1]};{claims}"


def host_source(source):
    """The kernel as it is but for its `__shared__` declarations, and a table of its entry points."""
    code = re.sub(r"//[^\n]*", "", source)
    code = _DYNAMIC.sub(r"\1* const \2 = (\1*)emulation::dynamic_shared;", code)
    code = _STATIC.sub(_static_shared, code)
    bounds = {name: arguments for arguments, name in _BOUNDED.findall(code)}
    rows = "".join(
        f'{{"{name}", [](void** a) {{ check_bounds(first_of{bounds.get(name, "(1024)")});'
        f" emulation::call(::{name}, a); }}}},\n"
        for name in entry_points(source)
    )
    return f'#include "shim.h"\n{code}\nconst emulation::Entry emulation::entries[] = {{\n{rows}{{}}}};\n'


@cache
def _toolchain():
    if not shutil.which("g++") or (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("the emulated device needs g++ on x86-64 Linux")
    version = subprocess.run(["g++", "--version"], capture_output=True, text=True, check=True).stdout
    return version + "".join(path.read_text() for path in sorted(HERE.glob("*.h")))


def _compiled(code, *flags):
    key = hashlib.sha256(repr((_toolchain(), code, FLAGS, flags)).encode()).hexdigest()[:24]
    target = CACHE / key
    if not target.exists():
        CACHE.mkdir(exist_ok=True)
        with open(target.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not target.exists():
                partial = target.with_suffix(".partial")
                command = ["g++", *FLAGS, f"-I{HERE}", "-xc++", "-", "-xnone", *flags, "-o", partial]
                done = subprocess.run(command, input=code, capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
                os.replace(partial, target)
    return str(target)


def _object(file, *flags):
    return _compiled((HERE / file).read_text(), "-c", "-O2", "-fcf-protection=none", *flags)


def library(source):
    return _compiled(host_source(source), "-O2", "-shared", "-Wl,-z,defs", _object("runtime.cpp"))


def sanitized_program(source, sanitizer):
    """A program that replays recorded launches; see replay.cpp."""
    objects = _object("runtime.cpp", f"-DFOR_{sanitizer.upper()}"), _object("replay.cpp")
    checks = f"-fsanitize={SANITIZERS[sanitizer]}", "-fno-sanitize-recover=all"
    return _compiled(host_source(source), "-O1", "-g1", *checks, *objects)
