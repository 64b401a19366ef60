"""Sets up the tiers beyond `exact`."""

from functools import partial

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.jobs.search_settings import TIERS, SearchSettings
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.cascade import Tier
from gpusearch.tiers.ranking import SearchContext
from gpusearch.tiers.shift import shift_tier


class DeeperTiers:
    """Made before any pass, so that a setting which only the last tier reads is refused at once.

    That tier's modules are imported late, and a shallow search starts sooner.
    """

    def __init__(self, settings: SearchSettings) -> None:
        self._settings = settings
        self._matrix = SubstitutionMatrix.load(settings.matrix)
        if settings.depth == "homology":
            from gpusearch.scoring.grid import check_alphabet

            check_alphabet(Alphabet.of(settings.fixed_mods, settings.variable_mods))

    def of(self, search: SearchContext, spectra: StoredSpectra, rows: Array) -> tuple[list[Tier], list[str]]:
        """For one kind of spectra: the tiers down to the depth asked for, and notes for the summary."""
        settings = self._settings
        tiers: list[Tier] = [partial(shift_tier, range_da=(settings.min_shift, settings.max_shift))]
        if settings.depth != "homology":
            return tiers[: TIERS.index(settings.depth)], []
        from gpusearch.tiers.homology import USUAL_DIVERGENCE, Homology

        divergence = settings.divergence or USUAL_DIVERGENCE
        homology = Homology(spectra, self._matrix, divergence, settings.candidates)
        is_learned = settings.refit and settings.divergence is None
        if is_learned:
            homology = homology.learned(search, rows)
        if settings.refit:
            homology = homology.knowing_proteins(search, rows)
        return [*tiers, homology], [
            f"Divergence from the database: {homology.divergence:.1%}{' (learned)' * is_learned}."
        ]
