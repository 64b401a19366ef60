"""Progress bars. They show only within `showing_progress`, and only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def stage(name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a bar for one stage of a job, and yield a function that advances it by an amount of work."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    task = display.add_task(name, total=total)
    try:
        yield lambda done: display.advance(task, done)
    finally:
        display.remove_task(task)
