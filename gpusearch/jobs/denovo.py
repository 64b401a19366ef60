"""De novo sequencing: the best peptides for each spectrum, with no database."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.exclusion import net_of_fixed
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

_BYTES_PER_SPECTRUM = 2 << 20  # of the memory budget; a batch uses about a quarter of this
_PROFILE_TOLERANCE_DA = 0.02


def denovo(
    spectra: Any,
    *,
    algorithm: str = "dp",
    top: int = 5,
    fixed_mods: str | Iterable[str] = DEFAULT_FIXED,
    variable_mods: str | Iterable[str] = DEFAULT_VARIABLE,
    enzyme: str | Sequence[str] = "trypsin",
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
    """Sequence peptides without a database, and give each residue a probability of being correct.

    Args:
        spectra: Spectrum files or folders, or anything else that `read_spectra` takes or returns.
        algorithm: "dp", a dynamic programme ranked by the trained model, or "two-way", the two-way search
            of Oh and Gao, which ranks by peak intensities alone.
        top: The number of peptides to report for each spectrum, from 1 to 100.
        fixed_mods: Fixed modifications, such as "C+57.021464" or "nterm:TMT6plex", or "none".
        variable_mods: Variable modifications, such as "M+15.994915" or "STY:Phospho", or "none".
        enzyme: One or more enzymes, written as for `search`. It makes peptides with its termini
            likelier, and excludes none.
        fragment_tol: The fragment tolerance with its unit, such as "0.02Da". None finds it from the
            spectra.
        precursor_tol: The precursor tolerance with its unit, such as "20ppm". None finds it from the
            spectra.
        fragmentation: "hcd", "cid", "etd", "ecd" or "ethcd". None takes it from the files, or else finds
            it from the spectra.
        max_isotope: The largest isotope error: 2 also tries the precursor mass less one and two ¹³C
            spacings.
        min_confidence: Residues below this confidence are trimmed from both ends of a peptide, and each
            trimmed end is reported as a mass.
        max_gap: For "two-way", how many consecutive fragmentation sites may have no ion. 0 runs the
            algorithm as published.
        refit: Whether to fit the settings left at None, and the rate of isotope errors, to a sample of the
            spectra. With False, they take their usual values.
        model: A model file or output folder from `train`. None uses the shipped models.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget, such as "1GB". It sets the batch size, and does not change the results.

    Returns:
        The results, whose `peptides` table has at least one row for every spectrum. docs/denovo.md
        describes its columns.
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
    fixed, variable, protease = (
        parse_modifications(fixed_mods),
        parse_modifications(variable_mods),
        Enzyme.parse(enzyme),
    )
    net_variable = net_of_fixed(variable, fixed)
    alphabet, memory_bytes = DenovoAlphabet.of(fixed, net_variable, protease), parse_memory(memory)
    trees, networks = (None, None) if model is None else _load_model(model)
    device = open_backend(backend, threads, memory_bytes)
    factory = SequencerFactory(device, fixed, net_variable, alphabet, max_isotope, trees, networks, refit)
    reporters = reporter_set(fixed + variable)
    stored = StoredSpectra.of(_read(spectra, is_two_way, given), reporters)
    if not len(stored):
        raise InputError(
            f"{spectra if isinstance(spectra, str | os.PathLike) else 'spectra'}: no MS2 spectra"
        )

    runner = BatchRunner(stored, top, min_confidence, TwoWayRules.with_gaps(max_gap) if is_two_way else None)
    spectra_in_memory = max(memory_bytes // _BYTES_PER_SPECTRUM * 8 // (top + 8), 1)
    tables, notes, used = [], [], []
    with thread_count(device.threads), stage("sequencing", int(np.sum(stored.problem == ""))) as advance:
        for known, high_resolution, rows in kinds_of_spectra(stored, given):
            chosen = factory.choose(stored, rows, known, high_resolution)
            used.append(chosen.acquisition)
            notes.append(chosen.acquisition.note(len(rows), known))
            tables += runner.run(device, chosen, rows, spectra_in_memory, advance)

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
        "enzyme": protease.name,
        "max_isotope": max_isotope,
        "min_confidence": min_confidence,
        "max_gap": max_gap if is_two_way else None,
        "refit": refit,
        "model": model,
    }
    table = pd.concat(tables) if tables else pd.DataFrame({"row": []})
    return DenovoResults.of(
        stored, table, runner.status, settings, [*notes, f"Back end: {device.name} ({device.reason})"]
    )


def _load_model(model: str | os.PathLike[str]) -> tuple[Model, Networks | None]:
    return Model.load(model), Networks.load(model_path(model))


def _read(spectra: Any, is_two_way: bool, given: Acquisition) -> Iterator[SpectrumBatch]:
    tolerance_da = given.fragment_tol.da_at(1000.0) if given.fragment_tol else _PROFILE_TOLERANCE_DA
    with stage("reading spectra") as advance:
        for batch in stream_spectra(spectra, centroid=not is_two_way, ms1=False):
            advance(len(batch))
            yield with_gaussian_sums(batch, tolerance_da) if is_two_way else batch
