"""A checkpoint is a folder that keeps the finished work of each pass over the database.

A pass's file is named by a hash of its task and its database, so it is never used for other spectra or
settings. `job.json` serves only to tell the user what has changed since the checkpoint was written.
"""

import json
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np

from gpusearch import __version__
from gpusearch.compiled import Array
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.contents import deserialize, serialize
from gpusearch.execution.workers import ResidueRange

FORMAT_VERSION = 1  # of the passes
_JOB_FORMAT_VERSION = 2
SECONDS_TO_LOSE = 2.0  # A job is first saved after this long, and a pass at most this often.

_JOB = "job.json"
_PASSES, _UNFINISHED = "pass-*.npz", "unfinished-*.tmp"
_SHORTEST_PASS_SHARE = 0.1  # A pass shorter than this share of SECONDS_TO_LOSE is not worth saving.
_WORK_TO_SAVING_RATIO = 20  # Where saving is slow, the interval grows to keep this ratio.
_VERSION_KEY = "gpusearch's version"


def has_checkpoint(folder: str | os.PathLike[str]) -> bool:
    return any(Path(folder).glob(_PASSES))


def remove_checkpoint(folder: str | os.PathLike[str]) -> None:
    """Remove the checkpoint's files, and the folder too if it holds nothing else."""
    with suppress(OSError):
        for pattern in (_PASSES, _UNFINISHED, _JOB):
            for path in Path(folder).glob(pattern):
                path.unlink()
        os.rmdir(folder)


class Checkpoint:
    """`describe` gives the job's settings and the checksums of its input. It is called only if needed."""

    def __init__(self, folder: str | os.PathLike[str], describe: Callable[[], dict[str, Any]]) -> None:
        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint: {self.folder} is not a folder")
        self.is_resuming = has_checkpoint(self.folder)
        self.chunks_reused = 0
        self._describe = describe
        self._started = time.monotonic()
        self._saving_seconds = 0.0
        self._is_job_saved = self._has_failed = False
        if self.is_resuming:
            self._warn_of_changes()

    def is_due(self, unsaved_seconds: float, is_last: bool) -> bool:
        """Return whether to save now. `is_last` means that the pass has ended or was interrupted."""
        if is_last:
            is_old = time.monotonic() - self._started >= SECONDS_TO_LOSE
            return is_old and unsaved_seconds >= _SHORTEST_PASS_SHARE * SECONDS_TO_LOSE
        return unsaved_seconds >= SECONDS_TO_LOSE * max(1.0, self._saving_seconds * _WORK_TO_SAVING_RATIO / 2)

    def load(self, key: str) -> tuple[list[ResidueRange], Any]:
        """Return the ranges of the database that a pass has finished, and their merged result."""
        path = self._path(key)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                if (header["format_version"], header["key"]) != (FORMAT_VERSION, key):
                    raise ValueError("it belongs to another pass")
                done = [(int(start), int(end)) for start, end in header["done"]]
                result = deserialize(header["part"], arrays)
        except FileNotFoundError:
            return [], None
        except (OSError, EOFError, BadZipFile, ValueError, LookupError, TypeError, AttributeError):
            warnings.warn(f"{path}: is damaged; that pass starts again", InputWarning, stacklevel=2)
            return [], None
        self.chunks_reused += len(done)
        return done, result

    def save(self, key: str, done: list[ResidueRange], result: Any) -> None:
        """Save a pass. If that fails, the earlier files stay as they were, and the job goes on."""
        started = time.monotonic()
        arrays: dict[str, Any] = {}
        header = {
            "format_version": FORMAT_VERSION,
            "key": key,
            "done": done,
            "part": serialize(result, arrays),
        }
        arrays["header"] = _as_bytes(header)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not self._is_job_saved:
                self._replace(self.folder / _JOB, lambda file: file.write(_as_bytes(self._job).data))
                self._is_job_saved = True
            self._replace(self._path(key), lambda file: np.savez(file, allow_pickle=False, **arrays))
        except OSError as error:
            if not self._has_failed:
                message = (
                    f"{self.folder}: cannot save the checkpoint: {error.strerror or error}; "
                    "what it holds stays usable, and the search goes on"
                )
                warnings.warn(message, InputWarning, stacklevel=2)
            self._has_failed = True
        self._saving_seconds = time.monotonic() - started

    @cached_property
    def _job(self) -> dict[str, Any]:
        job = {"format_version": _JOB_FORMAT_VERSION, _VERSION_KEY: __version__, **self._describe()}
        return dict(json.loads(json.dumps(job, default=str)))

    def _warn_of_changes(self) -> None:
        try:
            earlier = dict(json.loads((self.folder / _JOB).read_bytes()))
        except (OSError, ValueError, TypeError):
            return
        earlier[_VERSION_KEY] = self._job[_VERSION_KEY]  # an upgrade alone does not change the job
        names = list(earlier | self._job)
        if earlier.get("format_version") == 1:  # which hashed the spectra otherwise, and knew fewer settings
            names = [name for name in earlier if name not in ("format_version", "spectra")]
        changed = [name for name in names if earlier.get(name) != self._job.get(name)]
        if changed:
            message = (
                f"{self.folder}: the checkpoint is of another job (changed: {', '.join(changed)}); "
                "whatever depends on that is searched again"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _path(self, key: str) -> Path:
        return self.folder / _PASSES.replace("*", key[:32])

    def _replace(self, path: Path, write: Callable[[IO[bytes]], object]) -> None:
        unfinished = self.folder / _UNFINISHED.replace("*", str(os.getpid()))
        try:
            with unfinished.open("wb") as file:
                write(file)
            os.replace(unfinished, path)
        finally:
            unfinished.unlink(missing_ok=True)


def _as_bytes(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)
