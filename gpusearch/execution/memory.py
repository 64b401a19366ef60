"""The memory budget, and giving freed memory back to the operating system."""

import ctypes
import re
import sys

from gpusearch.errors import InputError

_UNITS = {"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}


def parse_memory(text: str) -> int:
    """Return the number of bytes in a size such as `512MB` or `1.5G`."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(?:i?b)?", str(text).strip().lower())
    if not found or float(found[1]) == 0:
        raise InputError(f"memory: {text!r} is not a size with a unit, such as 512MB or 4GB")
    return int(float(found[1]) * _UNITS[found[2]])


def release_freed_memory() -> None:
    """Allocators keep freed memory for the thread or library that used it, where no other can reuse it."""
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
