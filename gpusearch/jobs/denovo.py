"""De novo sequencing: the best peptides for each spectrum, with no database."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import UNITS_PER_DA, WATER
from gpusearch.chemistry.modifications import DEFAULT_FIXED, DEFAULT_VARIABLE, parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array, thread_count
from gpusearch.errors import InputError
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import check_choice, check_number, check_tolerance
from gpusearch.results.denovo import ANSWER_COLUMNS, DenovoResults
from gpusearch.scoring.known_chemistry import FRAGMENTATIONS
from gpusearch.scoring.model import Model
from gpusearch.sequencing.answers import Answers, by_programme, by_two_way, spell
from gpusearch.sequencing.letters import Letters
from gpusearch.sequencing.networks import MODEL_FILE, Networks
from gpusearch.sequencing.peak_shapes import with_gaussian_sums
from gpusearch.sequencing.setup import Setup, kinds_of_spectra
from gpusearch.sequencing.two_way import Rules
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.pilot import Acquisition

_BYTES_PER_SPECTRUM = 2 << 20  # of the budget; a batch needs about a quarter of that
_LARGEST_BATCH = 4096
_PROFILE_TOLERANCE_DA = 0.02
_THOUSANDTHS = [f"{share / 1000:.3f}" for share in range(1001)]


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
    model: str | os.PathLike[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> DenovoResults:
    """The `top` peptides of each spectrum, with a confidence for each residue; docs/denovo.md has more.

    `spectra` is anything that `read_spectra` takes or gives. `algorithm` is `dp` or `two-way`; the latter
    steps over up to `max_gap` breaks with no ion. Ends whose residues are less sure than `min_confidence`
    become masses. Tolerances and a fragmentation left at None are found from the data.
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
    letters, memory_bytes = Letters.of(fixed, variable, cutter), parse_memory(memory)
    trained = (None, None) if model is None else _load(model)
    device = open_backend(backend, threads, memory_bytes)
    setup = Setup(device, fixed, variable, letters, max_isotope, *trained)
    reporters = reporter_set(fixed + variable)
    stored = StoredSpectra.of(
        _read(spectra, is_two_way, given), reporters.region if reporters else (0.0, 0.0)
    )
    if not len(stored):
        raise InputError(
            f"{spectra if isinstance(spectra, str | os.PathLike) else 'spectra'}: no MS2 spectra"
        )

    status = np.where(stored.problem != "", stored.problem, "precursor mass out of range")
    size = int(np.clip(memory_bytes // _BYTES_PER_SPECTRUM * 8 // (top + 8), 1, _LARGEST_BATCH))
    tables, notes, used = [], [], []
    with thread_count(device.threads), stage("sequencing", int(np.sum(stored.problem == ""))) as advance:
        for known, high_resolution, rows in kinds_of_spectra(stored, given):
            acquisition, sequencer, networks = setup.choose(stored, rows, known, high_resolution)
            used.append(acquisition)
            notes.append(_note(len(rows), known, acquisition))
            for first in range(0, len(rows), size):
                some = rows[first : first + size]
                batch = sequencer.open(device, stored, some)
                if is_two_way:
                    answers = by_two_way(batch, networks.confidence, top, Rules.with_gaps(max_gap))
                else:
                    answers = by_programme(batch, networks.confidence, top)
                status[some[batch.seen.queries.spectrum]] = "no peptide fits"
                status[some[answers.candidates.spectrum]] = "no residue is sure enough"
                tables += _table(answers, some, letters, min_confidence)
                advance(len(some))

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
        "model": model,
    }
    table = pd.concat(tables) if tables else pd.DataFrame({"row": []})
    return DenovoResults.of(
        stored, table, status, settings, [*notes, f"Back end: {device.name} ({device.reason})"]
    )


def _load(model: str | os.PathLike[str]) -> tuple[Model, Networks | None]:
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model: expected the path of a file from `train`, not {type(model).__name__}")
    path = Path(model, MODEL_FILE) if os.path.isdir(model) else Path(model)
    return Model.load(path), Networks.load(path)


def _read(spectra: Any, is_two_way: bool, given: Acquisition) -> Iterator[SpectrumBatch]:
    tolerance_da = given.fragment_tol.da_at(1000.0) if given.fragment_tol else _PROFILE_TOLERANCE_DA
    with stage("reading spectra") as advance:
        for batch in stream_spectra(spectra, centroid=not is_two_way):
            advance(len(batch))
            yield with_gaussian_sums(batch, tolerance_da) if is_two_way else batch


def _table(answers: Answers, rows: Array, letters: Letters, min_confidence: float) -> list[pd.DataFrame]:
    """The batch's table, if it has any answer. Answers that differ only in doubtful ends become one."""
    found, records = answers.candidates, []
    mass_da = found.values(letters.mass).sum(axis=1) / UNITS_PER_DA + WATER
    columns = rows[found.spectrum], answers.charge, answers.score, mass_da
    listed: dict[int, set[str]] = {}
    for read, row, charge, score, mass in zip(
        spell(answers, letters.each, min_confidence), *(column.tolist() for column in columns), strict=True
    ):
        own = listed.setdefault(row, set())
        if read is None or (proforma := read.peptide.proforma) in own:
            continue
        own.add(proforma)
        text = ";".join([_THOUSANDTHS[round(1000 * share)] for share in read.confidence])
        mean = round(sum(read.confidence) / len(read.confidence), 3)
        records.append(
            (row, charge, len(own), read.peptide.sequence, proforma, score, text, mean, round(mass, 4))
        )
    return [pd.DataFrame(records, columns=["row", "charge", *ANSWER_COLUMNS])] if records else []


def _note(count: int, known: Acquisition, chosen: Acquisition) -> str:
    labels = ("fragmentation", "precursor tolerance", "fragment tolerance")
    parts = zip(labels, known, chosen, strict=True)
    return f"{count:,} spectra: " + ", ".join(
        f"{label} {value}{'' if given else ' (chosen)'}" for label, given, value in parts
    )
