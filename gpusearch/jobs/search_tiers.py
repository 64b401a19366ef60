"""Sets up the tiers beyond `exact` for one kind of spectra."""

from functools import partial

from gpusearch.compiled import Array
from gpusearch.jobs.search_settings import TIERS, SearchSettings
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.cascade import Tier
from gpusearch.tiers.ranking import Search
from gpusearch.tiers.shift import shift_tier


def deeper_tiers(
    settings: SearchSettings, search: Search, spectra: StoredSpectra, rows: Array
) -> tuple[list[Tier], list[str]]:
    """The tiers down to the depth asked for, and notes for the summary."""
    tiers: list[Tier] = [partial(shift_tier, range_da=(settings.min_shift, settings.max_shift))]
    return tiers[: TIERS.index(settings.depth)], []
