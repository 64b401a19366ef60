"""Sets up the tiers beyond `exact` for one kind of spectra."""

from functools import partial

from gpusearch.chemistry.matrices import SubstitutionMatrix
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
    if settings.depth != "homology":
        return tiers[: TIERS.index(settings.depth)], []
    from gpusearch.tiers.homology import USUAL_DIVERGENCE, Homology  # late: a shallow search starts sooner

    matrix = SubstitutionMatrix.load(settings.matrix)
    homology = Homology(spectra, matrix, settings.divergence or USUAL_DIVERGENCE, settings.candidates)
    is_learned = settings.refit and settings.divergence is None
    if is_learned:
        homology = homology.learned(search, rows)
    if settings.refit:
        homology = homology.knowing_proteins(search, rows)
    return [*tiers, homology], [
        f"Divergence from the database: {homology.divergence:.1%}{' (learned)' * is_learned}."
    ]
