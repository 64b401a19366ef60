"""`search --quantify`: the checks before the search, and the quantification after it."""

import warnings

from gpusearch.chemistry.reporters import reporter_set
from gpusearch.errors import InputError, InputWarning
from gpusearch.jobs.quantify import run_quantify
from gpusearch.jobs.quantify_settings import QuantifyPlan, QuantifySettings
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.quantification.design_file import read_design
from gpusearch.quantification.impurities import read_impurities
from gpusearch.results.search import SearchResults


def check_quantification(settings: SearchSettings) -> None:
    """Refuse a design or an impurity sheet that cannot be used, before the search has taken any time."""
    options, files = QuantifySettings.among(vars(settings)), settings.files()
    if not files:  # the names of spectra in memory are known only once they are read
        return
    rows = read_design(options.design, files) if options.design else []
    needs_tag = bool(options.impurities and read_impurities(options.impurities))
    needs_tag |= any(row.channel[:1].isdigit() for row in rows)
    reporters = reporter_set(settings.fixed_mods + settings.variable_mods)
    if reporters or not needs_tag:  # or else the search may yet find the tag in the spectra
        QuantifyPlan.of(options, files, settings.fixed_mods, settings.variable_mods, reporters)


def add_quantities(results: SearchResults, settings: SearchSettings) -> None:
    """If the runs cannot be quantified, the search's own results are still worth having."""
    try:
        options = QuantifySettings.among(vars(settings))
        results._quantities = run_quantify(results._tables(), options, threads=settings.threads)
    except InputError as error:
        warnings.warn(f"nothing is quantified: {error}", InputWarning, stacklevel=4)
        results.notes.append(f"Warning: nothing is quantified: {error}.")
