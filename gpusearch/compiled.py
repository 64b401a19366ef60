"""How we compile loops with Numba, and how we spread them over threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from gpusearch.numba_cache import cache_for

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# In compiled code these are conversions; to a type checker, every integer there is an int.
int64 = cast(Callable[[Any], int], np.int64)
uint64 = cast(Callable[[Any], int], np.uint64)

_threads: ContextVar[int] = ContextVar("threads", default=1)
_PARTS_PER_THREAD = 8


def jit(function: Function) -> Function:
    """Compile on first call and cache on disk. No fast-math: every back end must round alike."""
    return _compile(function)


def hot(function: Function) -> Function:
    """Compile as `jit` does, but without reference counting, for code that allocates nothing.

    In a loop over tuples of arrays, counting references can cost more than the work itself.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(function, **options)
    dispatcher._cache = cache_for(function)  # as `cache=True` does
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Inline a small helper into its compiled callers, since a real call counts references to each array."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_count(threads: int) -> Iterator[None]:
    """Let `in_threads` use this many threads within the block."""
    token = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(token)


def in_threads(work: Callable[..., Result], count: int, *arguments: Any, grain: int = 1) -> list[Result]:
    """Call `work(first, last, *arguments)` on ranges that cover `count` items.

    The results are returned in order. Each range starts at a multiple of `grain`.
    """
    threads = _threads.get()
    if threads == 1 or count <= grain:
        return [work(0, count, *arguments)]
    step = grain * -(-count // (threads * _PARTS_PER_THREAD * grain))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(lambda at: work(at, min(at + step, count), *arguments), range(0, count, step)))
    finally:
        pool.shutdown(cancel_futures=True)
