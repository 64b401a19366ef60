"""The database search."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array
from gpusearch.confidence.decoy_count import choose_decoys_per_target
from gpusearch.confidence.peptides import is_novel, rate_groups
from gpusearch.database.genome import Genome
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.passes import Runner
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.jobs.search_sources import Machines, Sources
from gpusearch.jobs.search_table import judge, spectrum_table, with_genome_columns
from gpusearch.jobs.search_tiers import DeeperTiers
from gpusearch.jobs.search_warnings import suspicions
from gpusearch.results.genome_tracks import track_writers
from gpusearch.results.search import SearchResults
from gpusearch.results.summary import counted
from gpusearch.scoring.acquisition import Acquisition, kinds_of_spectra
from gpusearch.scoring.model import Model
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.reporter_ions import reporter_intensities
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.calibration_pass import CalibrationPass
from gpusearch.tiers.cascade import Novelty, best_matches, cascade
from gpusearch.tiers.exact import exact_tier
from gpusearch.tiers.loci import open_frame_info
from gpusearch.tiers.ranking import SearchContext
from gpusearch.tiers.shift import shift_tier

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]


def search(
    spectra: Any = None,
    db: Paths | None = None,
    *,
    contaminants: Paths | None = None,
    genome: Paths | None = None,
    genetic_code: int | str | Sequence[int | str] | None = None,
    annotation: PathLike | None = None,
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
    devices: str | int | Sequence[int | Backend] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    config: PathLike | None = None,
) -> SearchResults:
    """Identify the peptides in spectra: files, folders, or what `read_spectra` takes or gives.

    The options are the command's flags, and docs/search.md describes them. One left at None comes from the
    `config` file if that has it, else from its default or from the data. `scheduler` may be a
    `distributed.Client`. `checkpoint` is a folder from which a stopped search goes on; it is not removed.
    """
    given = dict(locals())
    return run_search(SearchSettings.resolve(given.pop("config"), given))


def run_search(settings: SearchSettings) -> SearchResults:
    space, tiers = settings.peptide_space(), DeeperTiers(settings)
    model = None if settings.model is None else Model.load(settings.model)
    with ExitStack() as stack:
        machines = Machines.open(settings, stack)
        sources = Sources.read(settings)
        spectra, reporters = _read(settings)
        checkpoint = sources.checkpoint(settings, spectra)
        runners = [machines.runner(database, checkpoint) for database in sources.databases]
        first_pass = machines.runner(sources.for_learning(settings), checkpoint)
        pilot = CalibrationPass(first_pass, spectra, space, settings.max_isotope, model)
        own_decoys = sources.databases[0].own_decoys
        decoys = own_decoys or settings.decoys or choose_decoys_per_target(len(spectra), sources.size)
        matches, fragmentation, chosen, notes = _match(settings, pilot, tiers, runners, decoys)
        if len(matches):
            matches = matches.assign(**sources.origins(runners, matches, space.rules.nonenzymatic_ends))

    protein_info = sources.proteins.entries.protein_info() if sources.proteins else {}
    if len(matches):
        # Beside a genome alone, a few contaminants are no group of their own.
        groups = rate_groups(matches if settings.db else matches[["tier"]])
        matches = judge(matches.assign(**sources.place_features(matches)), groups, decoys, settings.refit)
        protein_info |= open_frame_info(matches["proteins"][is_novel(matches)])
    table = spectrum_table(spectra, matches, fragmentation, settings.fdr).assign(**reporters)
    del matches
    if sources.genome:
        table = with_genome_columns(table, is_annotated=bool(sources.annotation))
        notes.append(_genome_note(sources.genome, settings))
    if checkpoint and checkpoint.chunks_reused:
        notes.append(f"Resumed from the checkpoint, which held {checkpoint.chunks_reused:,} finished tasks.")
    for suspicion in suspicions(table, spectra.isolation_width, settings):
        warnings.warn(suspicion, InputWarning, stacklevel=3)
        notes.append(f"Warning: {suspicion}.")
    resolved = replace(settings, **_agreed(chosen), decoys=None if own_decoys else decoys)
    results = SearchResults(
        table,
        resolved.as_written(),
        peaks=spectra.peaks.spectrum,
        protein_info=protein_info,
        notes=notes,
        backend=machines.description(),
        tier_decoys=decoys,
    )
    if sources.genome:
        results.extra_files |= track_writers(results.psms)
    return results


def _match(
    settings: SearchSettings, pilot: CalibrationPass, tiers: DeeperTiers, runners: list[Runner], decoys: int
) -> tuple[pd.DataFrame, Array, list[Acquisition], list[str]]:
    """Each spectrum's best match and fragmentation; for each kind of spectra, its settings and notes."""
    spectra, tables, notes, chosen = pilot.spectra, [], [], []
    fragmentation = spectra.fragmentation.copy()
    novelty = None
    if settings.db and settings.genome:
        rival = partial(shift_tier, range_da=(settings.min_shift, settings.max_shift))
        novelty = Novelty.of(runners[0].database.size, runners[1].database.size, rival)
        notes.append(f"A novel peptide has to beat the best known one by {novelty.margin_nats:.1f} in score.")
    given = Acquisition(settings.fragmentation, settings.precursor_tol, settings.fragment_tol)
    for known, high_resolution, rows in kinds_of_spectra(spectra, given):
        if settings.refit:
            acquisition, scorer, examples = pilot.learn(rows, known, high_resolution)
        else:
            (acquisition, scorer), examples = pilot.assume(known, high_resolution), 0
        chosen.append(acquisition)
        fragmentation[rows] = acquisition.fragmentation
        fitted = f"; re-fitted on {examples:,} matches" if scorer.instrument.bias else ""
        notes.append(f"{acquisition.note(len(rows), known)}{fitted}.")
        learning, *searches = (
            SearchContext(runner, scorer, pilot.space, decoys) for runner in (pilot.runner, *runners)
        )
        deeper, tier_notes = tiers.of(learning, spectra, rows)
        notes += tier_notes
        tables += cascade(searches, spectra, rows, exact_tier, deeper, novelty)
    return best_matches(tables) if tables else pd.DataFrame({"row": []}), fragmentation, chosen, notes


def _genome_note(genome: Genome, settings: SearchSettings) -> str:
    codes = ", ".join(map(str, np.atleast_1d(settings.genetic_code)))
    return (
        f"Genome: {counted(sum(genome.lengths), 'base')} in {counted(len(genome.names), 'sequence')}, "
        f"genetic code {codes}{'' if settings.db else '; with no --db, all its peptides count as novel'}."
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


def _agreed(chosen: list[Acquisition]) -> dict[str, Any]:
    """The settings that all kinds of spectra share."""
    return {
        name: values[0]
        for name, *values in zip(Acquisition._fields, *chosen, strict=True)
        if len(set(values)) == 1
    }
