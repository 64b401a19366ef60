"""Identify peptides and proteins from tandem mass spectra, even when the database lacks them."""

from importlib import import_module
from typing import Any

from gpusearch.errors import BackendError, GpusearchError, InputError, InputWarning

__version__ = "0.1.0"

# Imported on first use, so that `import gpusearch` and `--help` stay quick.
_HOMES = {
    "SpectrumBatch": "spectra.batch",
    "read_spectra": "spectra.read",
    "search": "jobs.search",
    "quantify": "jobs.quantify",
    "score": "jobs.score",
    "align": "jobs.align",
    "profiles": "jobs.profiles",
    "scan": "jobs.scan",
    "denovo": "jobs.denovo",
    "train": "jobs.train",
    "match": "jobs.match",
    "assemble": "jobs.assemble",
    "topdown": "jobs.topdown",
    "doctor": "jobs.doctor",
    "demo": "jobs.demo",
}

__all__ = ["BackendError", "GpusearchError", "InputError", "InputWarning", "db", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "db":
        return import_module("gpusearch.jobs.db")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpusearch' has no attribute {name!r}")
    return getattr(import_module(f"gpusearch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
