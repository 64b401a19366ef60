"""A lock on the output folder, so that two jobs never work in one folder.

The system releases the lock when its process ends, so a job that was killed blocks no later one.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gpusearch.errors import InputError

LOCK = ".gpusearch-lock"

_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())


@contextmanager
def locking(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and lock it, unless an enclosing block has done so.

    Raise InputError at once if another process or thread holds the lock.
    """
    path = folder.resolve() / LOCK
    if path in _held.get():
        yield
        return
    descriptor = _acquire(folder, path)
    token = _held.set((*_held.get(), path))
    try:
        yield
    finally:
        _held.reset(token)
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _acquire(folder: Path, path: Path) -> int:
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{folder}: cannot write the results there: {error.strerror}") from None
        if _is_locked_elsewhere(descriptor):
            os.close(descriptor)
            raise InputError(
                f"{folder}: is in use by another gpusearch job; wait for it to end, or choose another folder"
            )
        # A job that ended just now has removed the file that we opened, and a lock on that guards nothing.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _is_locked_elsewhere(descriptor: int) -> bool:
    """Try to lock the file. Where there are no locks, as on some clusters' disks, the job runs without."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
