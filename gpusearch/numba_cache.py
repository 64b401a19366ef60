"""Numba's cache on disk, made to survive upgrades, full disks and read-only installs."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import config
from numba.core.caching import FunctionCache, NullCache

from gpusearch.cache_folder import private_temporary_folder
from gpusearch.errors import InputWarning


def cache_for(function: Callable[..., Any]) -> Any:
    """Return the function's cache: in one of Numba's usual places, or else in the temporary folder."""
    with suppress(RuntimeError):  # NUMBA_CACHE_DIR, the install and the home folder are all read-only
        return _DiskCache(function)
    if folder := _temporary_cache_folder():
        settings: Any = config  # Numba fills that module at run time
        usual, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError):
                return _DiskCache(function, f"is kept in {folder.parent}, which may not last")
        finally:
            settings.CACHE_DIR = usual
    return _NoCache()


class _DiskCache(FunctionCache):
    """`drawback` is what the user is told about this cache when something has to be compiled."""

    def __init__(self, function: Callable[..., Any], drawback: str = "") -> None:
        super().__init__(function)
        self._drawback = drawback

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except (AttributeError, ImportError):
            # Numba unpickles the argument types before it checks that the cache is fresh, so it fails on a
            # class that an upgrade has moved or renamed.
            self.flush()
            found = None
        if found is None and self._drawback:
            _tell(f"{self._drawback}, since the install and the home folder are read-only")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _tell(f"cannot be saved ({error.strerror}), so the next run will compile it again")


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _tell("has no safe folder that can be written to, so every run compiles it again")


@cache
def _temporary_cache_folder() -> Path | None:
    """Name the folder after the source, since containers with different versions have the same paths."""
    if (folder := private_temporary_folder()) is None:
        return None
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return folder / f"numba-{digest.hexdigest()[:16]}"


@cache
def _tell(problem: str) -> None:
    """Warn once of each problem."""
    message = f"compiled code {problem}; set NUMBA_CACHE_DIR to a folder of your own to keep it there"
    warnings.warn(message, InputWarning, stacklevel=2)
