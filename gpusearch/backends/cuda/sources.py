"""The CUDA sources: where they are, and what arguments each entry point takes."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds the kernels inside the package; a checkout has them beside it.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_NUMBERS = {
    "bool": "bool",
    "signed char": "int8",
    "unsigned char": "uint8",
    "short": "int16",
    "unsigned short": "uint16",
    "int": "int32",
    "unsigned": "uint32",
    "unsigned int": "uint32",
    "long long": "int64",
    "unsigned long long": "uint64",
    "float": "float32",
    "double": "float64",
    **{f"{sign}int{bits}_t": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
_BOUNDS = r"(?:__launch_bounds__\s*\((?:[^()]|\([^()]*\))*\)\s*)?"
_ENTRY = re.compile(rf'extern\s+"C"\s+__global__\s+{_BOUNDS}void\s+{_BOUNDS}(\w+)\s*\(([^()]*)\)')
_INCLUDE = re.compile(r'^#include "([\w.]+)".*$', re.MULTILINE)


@dataclass(frozen=True)
class Parameter:
    name: str
    c_type: str
    dtype: np.dtype[Any] | None  # None for a pointer to a struct or a vector, which takes any array
    is_pointer: bool


def kernel_names() -> list[str]:
    return sorted(path.stem for path in KERNELS.glob("*.cu"))


@cache
def read_source(name: str) -> str:
    """The text of kernels/NAME.cu with our headers pasted in, so that it alone decides the binary."""
    return _with_headers(f"{name}.cu", set())


def _with_headers(file: str, seen: set[str]) -> str:
    if file in seen:
        return ""
    seen.add(file)
    text = (KERNELS / file).read_text(encoding="utf-8").replace("#pragma once", "")

    def paste(found: re.Match[str]) -> str:
        next_line = text.count("\n", 0, found.end()) + 2
        return f'{_with_headers(found[1], seen)}\n#line {next_line} "{file}"'

    return f'#line 1 "{file}"\n{_INCLUDE.sub(paste, text)}'


@cache
def entry_points(source: str) -> dict[str, tuple[Parameter, ...]]:
    """The parameters of each `extern "C" __global__` function."""
    code = re.sub(r"//[^\n]*|/\*.*?\*/", " ", source, flags=re.DOTALL)
    return {
        name: tuple(_parameter(name, text) for text in parameters.split(",") if text.strip())
        for name, parameters in _ENTRY.findall(code)
    }


def _parameter(entry: str, text: str) -> Parameter:
    *words, name = (word for word in re.findall(r"\w+", text) if word not in ("const", "__restrict__"))
    c_type, is_pointer = " ".join(words), "*" in text
    if c_type in _NUMBERS:
        return Parameter(name, c_type, np.dtype(_NUMBERS[c_type]), is_pointer)
    # The size of `long` and the sign of `char` depend on the host.
    if not is_pointer or "long" in words or c_type in ("char", "size_t"):
        raise TypeError(f"{entry}: {name}: use a pointer or a number of fixed size, not {c_type}")
    return Parameter(name, c_type, None, is_pointer)
