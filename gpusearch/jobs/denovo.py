"""De novo sequencing: the best peptides for each spectrum, with no database."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.modifications import DEFAULT_FIXED, DEFAULT_VARIABLE, parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import thread_count
from gpusearch.errors import InputError
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.jobs.denovo_batches import BatchRunner
from gpusearch.jobs.search_settings import check_choice, check_number, check_tolerance
from gpusearch.results.denovo import DenovoResults
from gpusearch.scoring.acquisition import Acquisition, kinds_of_spectra
from gpusearch.scoring.known_chemistry import FRAGMENTATIONS
from gpusearch.scoring.model import Model, model_path
from gpusearch.sequencing.alphabet import DenovoAlphabet
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.peak_shapes import with_gaussian_sums
from gpusearch.sequencing.setup import SequencerFactory
from gpusearch.sequencing.two_way import TwoWayRules
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.stored import StoredSpectra

_BYTES_PER_SPECTRUM = 2 << 20  # of the budget; a batch needs about a quarter of that
_PROFILE_TOLERANCE_DA = 0.02


def denovo(
    spectra: Any,
    *,
    algorithm: str = "dp",
    top: int = 5,
    fixed_mods: str | Iterable[str] = DEFAULT_FIXED,
    variable_mods: str | Iterable[str] = DEFAULT_VARIABLE,
    enzyme: str = "trypsin",
    fragment_tol: str | None = None,
    precursor_tol: str | None = None,
    fragmentation: str | None = None,
    max_isotope: int = 2,
    min_confidence: float = 0.0,
    max_gap: int = 2,
    refit: bool = True,
    model: str | os.PathLike[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> DenovoResults:
    """The `top` peptides of each spectrum, with a confidence for each residue; docs/denovo.md has more.

    `spectra` is anything that `read_spectra` takes or gives. `algorithm` is `dp` or `two-way`; the latter
    steps over up to `max_gap` breaks with no ion. Ends whose residues are less sure than `min_confidence`
    become masses. Tolerances and a fragmentation left at None are found from the data; with
    `refit=False` they take their usual values, and no spectrum bears on the answer for another.
    """
    is_two_way = check_choice("algorithm", algorithm, ("dp", "two-way")) == "two-way"
    check_number("top", top, 1, 100)
    check_number("max_isotope", max_isotope, 0, 5)
    check_number("min_confidence", min_confidence, 0.0, 1.0)
    check_number("max_gap", max_gap, 0, 4)
    check_number("threads", threads, 1, 4096)
    given = Acquisition(
        check_choice("fragmentation", fragmentation, FRAGMENTATIONS),
        check_tolerance("precursor_tol", precursor_tol, 10.0),
        check_tolerance("fragment_tol", fragment_tol, 2.0),
    )
    fixed, variable, cutter = (
        parse_modifications(fixed_mods),
        parse_modifications(variable_mods),
        Enzyme.parse(enzyme),
    )
    letters, memory_bytes = DenovoAlphabet.of(fixed, variable, cutter), parse_memory(memory)
    trees, networks = (None, None) if model is None else _load(model)
    device = open_backend(backend, threads, memory_bytes)
    setup = SequencerFactory(device, fixed, variable, letters, max_isotope, trees, networks, refit)
    reporters = reporter_set(fixed + variable)
    stored = StoredSpectra.of(
        _read(spectra, is_two_way, given), reporters.region if reporters else (0.0, 0.0)
    )
    if not len(stored):
        raise InputError(
            f"{spectra if isinstance(spectra, str | os.PathLike) else 'spectra'}: no MS2 spectra"
        )

    reader = BatchRunner(stored, top, min_confidence, TwoWayRules.with_gaps(max_gap) if is_two_way else None)
    at_once = max(memory_bytes // _BYTES_PER_SPECTRUM * 8 // (top + 8), 1)
    tables, notes, used = [], [], []
    with thread_count(device.threads), stage("sequencing", int(np.sum(stored.problem == ""))) as advance:
        for known, high_resolution, rows in kinds_of_spectra(stored, given):
            chosen = setup.choose(stored, rows, known, high_resolution)
            used.append(chosen.acquisition)
            notes.append(chosen.acquisition.note(len(rows), known))
            tables += reader.read(device, chosen, rows, at_once, advance)

    settings = {
        "spectra": list(dict.fromkeys(stored.file)),
        "algorithm": algorithm.lower(),
        "top": top,
        **{
            name: str(values[0])
            for name, *values in zip(given._fields, *used, strict=True)
            if len(set(values)) == 1
        },
        "fixed_mods": [str(mod) for mod in fixed] or ["none"],
        "variable_mods": [str(mod) for mod in variable] or ["none"],
        "enzyme": cutter.name,
        "max_isotope": max_isotope,
        "min_confidence": min_confidence,
        "max_gap": max_gap if is_two_way else None,
        "refit": refit,
        "model": model,
    }
    table = pd.concat(tables) if tables else pd.DataFrame({"row": []})
    return DenovoResults.of(
        stored, table, reader.status, settings, [*notes, f"Back end: {device.name} ({device.reason})"]
    )


def _load(model: str | os.PathLike[str]) -> tuple[Model, Networks | None]:
    return Model.load(model), Networks.load(model_path(model))


def _read(spectra: Any, is_two_way: bool, given: Acquisition) -> Iterator[SpectrumBatch]:
    tolerance_da = given.fragment_tol.da_at(1000.0) if given.fragment_tol else _PROFILE_TOLERANCE_DA
    with stage("reading spectra") as advance:
        for batch in stream_spectra(spectra, centroid=not is_two_way):
            advance(len(batch))
            yield with_gaussian_sums(batch, tolerance_da) if is_two_way else batch
