"""The database search."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array
from gpusearch.database.sequences import Database
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.passes import Runner
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.jobs.search_table import judge, spectrum_table
from gpusearch.jobs.search_tiers import deeper_tiers
from gpusearch.jobs.search_warnings import suspicions
from gpusearch.results.search import SearchResults
from gpusearch.scoring.model import Model
from gpusearch.scoring.resolution import is_high_resolution
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.reporter_ions import reporter_intensities
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.cascade import best_matches, cascade
from gpusearch.tiers.exact import exact_tier
from gpusearch.tiers.origins import trace
from gpusearch.tiers.pilot import Acquisition, Pilot
from gpusearch.tiers.ranking import Search

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

_SPECTRA_FOR_ONE_DECOY = 4000
_MOST_DECOYS = 10
_MOST_DECOY_RESIDUES = 150_000_000


def search(
    spectra: Any = None,
    db: Paths | None = None,
    *,
    contaminants: Paths | None = None,
    precursor_tol: str | None = None,
    fragment_tol: str | None = None,
    fragmentation: str | None = None,
    fixed_mods: str | Sequence[str] | None = None,
    variable_mods: str | Sequence[str] | None = None,
    enzyme: str | None = None,
    missed_cleavages: int | None = None,
    specificity: str | None = None,
    min_length: int | None = None,
    max_length: int | None = None,
    max_mods: int | None = None,
    max_isotope: int | None = None,
    depth: str | None = None,
    min_shift: float | None = None,
    max_shift: float | None = None,
    matrix: PathLike | None = None,
    divergence: float | None = None,
    candidates: str | None = None,
    fdr: float | None = None,
    decoys: int | None = None,
    refit: bool | None = None,
    model: PathLike | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
    memory: str | None = None,
    config: PathLike | None = None,
) -> SearchResults:
    """Identify the peptides in spectra: files, folders, or what `read_spectra` takes or gives.

    The options are the command's flags, and docs/search.md describes them. One left at None comes from the
    `config` file if that has it, else from its default or from the data.
    """
    given = dict(locals())
    return run_search(SearchSettings.resolve(given.pop("config"), given))


def run_search(settings: SearchSettings) -> SearchResults:
    space, memory_bytes = settings.peptide_space(), parse_memory(settings.memory)
    model = None if settings.model is None else Model.load(settings.model)
    backend = open_backend(settings.backend, settings.threads, memory_bytes)
    with stage("reading the database"):
        database = Database.from_fasta(
            settings.db, settings.enzyme, settings.contaminants, settings.decoys is None
        )
    spectra, reporters = _read(settings)
    decoys = database.own_decoys or settings.decoys or _decoys_for(len(spectra), database.size)
    runner = Runner(backend, database, memory_bytes)
    pilot = Pilot(runner, spectra, space, settings.max_isotope, model)

    tables, notes, chosen = [], [], []
    fragmentation = spectra.fragmentation.copy()
    for known, high_resolution, rows in _kinds_of_spectra(spectra, settings):
        if settings.refit:
            acquisition, scorer, examples = pilot.learn(rows, known, high_resolution)
        else:
            (acquisition, scorer), examples = pilot.assume(known, high_resolution), 0
        chosen.append(acquisition)
        fragmentation[rows] = acquisition.fragmentation
        notes.append(_note(len(rows), known, acquisition, examples if scorer.instrument.bias else 0))
        searcher = Search(runner, scorer, space, decoys)
        deeper, tier_notes = deeper_tiers(settings, searcher, spectra, rows)
        notes += tier_notes
        tables += cascade(searcher, spectra, rows, exact_tier, deeper)

    matches = best_matches(tables) if tables else pd.DataFrame({"row": []})
    if len(matches):
        matches = matches.assign(**trace(runner, matches, space.rules.loose_ends))
        matches = judge(matches, matches["tier"].to_numpy(str), decoys, settings.refit)
    table = spectrum_table(spectra, matches, fragmentation, settings.fdr).assign(**reporters)
    for suspicion in suspicions(table, spectra.isolation_width, settings):
        warnings.warn(suspicion, InputWarning, stacklevel=3)
        notes.append(f"Warning: {suspicion}.")
    resolved = replace(settings, **_agreed(chosen), decoys=None if database.own_decoys else decoys)
    entries = database.entries
    return SearchResults(
        table,
        resolved.as_written(),
        peaks=spectra.peaks.spectrum,
        protein_info=entries.protein_info(),
        notes=notes,
        backend=f"{backend.name} ({backend.reason})",
        tier_decoys=decoys,
    )


def _read(settings: SearchSettings) -> tuple[StoredSpectra, dict[str, Array]]:
    """The spectra, and the columns of their reporter ions where the modifications name a tag."""
    reporters = reporter_set(settings.fixed_mods + settings.variable_mods)
    intensities = []

    def batches() -> Iterator[SpectrumBatch]:
        with stage("reading spectra") as advance:
            for batch in stream_spectra(settings.spectra):
                if reporters:
                    intensities.append(reporter_intensities(batch, reporters))
                advance(len(batch))
                yield batch

    spectra = StoredSpectra.of(batches(), reporters.region if reporters else (0.0, 0.0))
    if not len(spectra):
        raise InputError(f"{', '.join(settings.as_written().get('spectra', ['spectra']))}: no MS2 spectra")
    if not reporters:
        return spectra, {}
    return spectra, {
        f"reporter_{name}": column
        for name, column in zip(reporters.mz, np.concatenate(intensities).T, strict=True)
    }


def _decoys_for(spectra: int, residues: int) -> int:
    """Few matches need more decoys to show a rate of 1%. The choice never sees a score."""
    return max(min(-(-_SPECTRA_FOR_ONE_DECOY // spectra), _MOST_DECOYS, _MOST_DECOY_RESIDUES // residues), 1)


def _kinds_of_spectra(
    spectra: StoredSpectra, settings: SearchSettings
) -> Iterator[tuple[Acquisition, bool, Array]]:
    """The spectra that can be searched, parted by fragmentation and resolution: each kind has its own model."""
    usable = np.flatnonzero(spectra.problem == "")
    table = pd.DataFrame(
        {"file": spectra.file[usable], "kind": settings.fragmentation or spectra.fragmentation[usable]}
    )
    kinds: dict[tuple[str, bool], list[Array]] = {}
    for (_, kind), found in table.groupby(["file", "kind"], sort=False).indices.items():
        tolerance = settings.fragment_tol
        is_high = tolerance.is_high_resolution if tolerance else is_high_resolution(spectra, usable[found])
        kinds.setdefault((kind, is_high), []).append(usable[found])
    for (kind, is_high), parts in kinds.items():
        known = Acquisition(kind or None, settings.precursor_tol, settings.fragment_tol)
        yield known, is_high, np.sort(np.concatenate(parts))


def _agreed(chosen: list[Acquisition]) -> dict[str, Any]:
    """The settings that all kinds of spectra share."""
    return {
        name: values[0]
        for name, *values in zip(Acquisition._fields, *chosen, strict=True)
        if len(set(values)) == 1
    }


def _note(count: int, known: Acquisition, chosen: Acquisition, examples: int) -> str:
    labels = ("fragmentation", "precursor tolerance", "fragment tolerance")
    parts = [
        f"{label} {value}{'' if given else ' (chosen)'}"
        for label, given, value in zip(labels, known, chosen, strict=True)
    ]
    return f"{count:,} spectra: {', '.join(parts)}" + (
        f"; re-fitted on {examples:,} matches." if examples else "."
    )
