"""Quantification of a finished search."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.reporters import reporters_with_channels
from gpusearch.compiled import available_cores, thread_count
from gpusearch.errors import InputError, InputWarning
from gpusearch.jobs.quantify_settings import QuantifyPlan, QuantifySettings
from gpusearch.jobs.search_settings import check_number
from gpusearch.quantification.identifications import PSM_COLUMNS, REPORTER_PREFIX, Identifications
from gpusearch.quantification.isobaric import measure_reporters
from gpusearch.quantification.ms1_quantities import measure_ms1
from gpusearch.quantification.run_names import files_named
from gpusearch.quantification.samples import SampleIntensities
from gpusearch.results.quantities import QuantityResults
from gpusearch.results.quantity_tables import QuantifiedExperiment
from gpusearch.results.search_tables import SearchTables
from gpusearch.spectra.sources import expand_sources

PathLike = str | os.PathLike[str]


def quantify(
    results: Any,
    design: PathLike | None = None,
    *,
    impurities: PathLike | None = None,
    min_purity: float | None = None,
    transfers: bool | None = None,
    normalize: bool | None = None,
    spectra: PathLike | Sequence[PathLike] | None = None,
    threads: int | None = None,
) -> QuantityResults:
    """Quantify the precursors, peptides, sites and proteins of a finished search in each sample.

    The search's modifications decide whether that is label-free, by SILAC or dimethyl labels, or by TMT or
    iTRAQ. An option that is left at None is as the search had it, or else has the default given here.

    Args:
        results: The output folder of a search, or what `search` returned.
        design: A table or an SDRF file that names the sample of each run and channel. Without one, each file,
            or each channel of it, is a sample.
        impurities: The isotopic impurities of the lot of TMT or iTRAQ reagents, as a table of percentages.
        min_purity: The lowest precursor purity of a spectrum whose reporter ions are used, 0.5 by default.
        transfers: Whether to match between runs. True by default.
        normalize: Whether to normalise the samples. True by default.
        spectra: The files or folders where the runs now are, if they have moved since the search.
        threads: The number of CPU threads, by default one for each core.

    Returns:
        The tables `precursor_quantities`, `peptide_quantities`, `site_quantities`, `protein_quantities` and
        `runs`, which can be summarised and written.
    """
    given = dict(locals())
    check_number("threads", threads, 1, 4096)
    if isinstance(results, str | os.PathLike):
        search = SearchTables.read(results)
    elif hasattr(results, "_tables"):
        search = results._tables()
    else:
        raise InputError(f"results: give a folder or what `search` returned, not {type(results).__name__}")
    moved = [source for source in expand_sources(spectra or ()) if isinstance(source, str)]
    return run_quantify(search, QuantifySettings.among(search.settings, given), moved, threads)


def run_quantify(
    search: SearchTables, settings: QuantifySettings, moved: Sequence[str] = (), threads: int | None = None
) -> QuantityResults:
    fixed, variable = (
        parse_modifications(search.settings.get(name)) for name in ("fixed_mods", "variable_mods")
    )
    channels = search.reporter_channels
    plan = QuantifyPlan.of(
        settings, search.runs["file"].tolist(), fixed, variable, reporters_with_channels(channels)
    )
    design, files = plan.design, [run.file for run in plan.design.runs]
    paths = [_present_path(file, search.folder, moved) for file in files]
    _check_paths(files, paths, can_do_without=plan.kit is not None)
    chunks = search.psm_chunks([*PSM_COLUMNS, *(REPORTER_PREFIX + name for name in channels)])
    identifications = Identifications.of(chunks, files, plan.labels, channels)
    with thread_count(threads or available_cores()):
        if plan.kit:
            measured = measure_reporters(design, paths, identifications, plan.kit, settings.min_purity)
        else:
            found = list(filter(None, paths))
            measured = measure_ms1(design, found, identifications, plan.labels.channels, settings.transfers)
    is_contaminant = identifications.peptidoforms["contaminant"].to_numpy(bool)
    intensities = SampleIntensities.of(design, measured, is_contaminant, settings.normalize)
    experiment = QuantifiedExperiment(
        design, plan.labels, identifications, measured, intensities, search.proteins
    )
    return QuantityResults(experiment, search.sites, search.runs, asdict(settings))


def _present_path(file: str, results: Path | None, moved: Sequence[str]) -> str | None:
    """A relative path may start from where the search ran, which is often a folder above its results."""
    if len(named := files_named(file, moved)) > 1:
        raise InputError(f"spectra: {file} could be {' or '.join(named)}")
    folders = [] if results is None else [results.absolute(), *results.absolute().parents]
    places = [*named, file, *(str(folder / file) for folder in folders)] if file else []
    return next((path for path in places if os.path.isfile(path) or os.path.isdir(path)), None)  # no pipe


def _check_paths(files: Sequence[str], paths: Sequence[str | None], can_do_without: bool) -> None:
    missing = [file for file, path in zip(files, paths, strict=True) if path is None]
    if not missing:
        return
    problem = "spectra that were given in memory have no file with their MS1 scans"
    if missing[0]:
        others = f", like {len(missing) - 1} more of the search's files" * (len(missing) > 1)
        problem = f"{missing[0]}: no such file{others}; say with --spectra where the runs now are"
    if not can_do_without:
        raise InputError(problem)
    message = f"{problem}; the reporter ions are used as the search read them, whatever their purity"
    warnings.warn(message, InputWarning, stacklevel=4)
