"""settings.toml: a job's resolved options, which `--config` reads back."""

import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from gpusearch import __version__
from gpusearch.chemistry.modifications import DEFAULT_FIXED
from gpusearch.errors import InputError
from gpusearch.textio import read_text

FORMAT_VERSION = 2


def write_settings(path: str | os.PathLike[str], job: str, settings: dict[str, Any]) -> None:
    """Write the options that are not None. Paths, tolerances and the like are written as their `str`."""
    header = {"format_version": FORMAT_VERSION, "gpusearch_version": __version__, "job": job}
    text = f"{tomli_w.dumps(header)}\n{tomli_w.dumps(plain_settings(settings))}"
    Path(path).write_bytes(text.encode(errors="replace"))


def read_settings(path: str | os.PathLike[str], job: str) -> dict[str, Any]:
    """Return the options by keyword. A hand-written file needs no header, and may spell keys as flags."""
    text = read_text(path)
    try:
        written = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; put a path with backslashes in single quotes" if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    settings: dict[str, Any] = {}
    for key, value in written.items():
        name = key.strip("-").replace("-", "_").lower()
        if name in settings:
            raise InputError(f"{path}: {key}: given twice")
        settings[name] = value
    version = settings.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version: {version!r} is not a version")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version: {version} is from a newer gpusearch; upgrade to read it")
    written_for = settings.pop("job", job)
    if written_for != job:
        raise InputError(f"{path}: job: these settings are for {written_for!r}, not for {job!r}")
    settings.pop("gpusearch_version", None)
    if version == 1 and job == "search":  # from before these two were chosen from the data
        settings.setdefault("peptides_per_spectrum", 1)
        if "fixed_mod" not in settings:
            settings.setdefault("fixed_mods", list(DEFAULT_FIXED))
    return settings


def plain_settings(value: Any) -> Any:
    """Convert settings to the types that TOML has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain_settings(item) for key, item in value.items() if item is not None}
    if type(value) in (list, tuple):  # a named tuple, such as a tolerance, is written as its `str`
        return [plain_settings(item) for item in value]
    return value if type(value) in (bool, int, float, str) else str(value)
