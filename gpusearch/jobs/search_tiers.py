"""Sets up the tiers beyond `exact`."""

from dataclasses import replace
from functools import partial

from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.compiled import Array
from gpusearch.execution.passes import Runner
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.psms.schema import Source
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.spectra.stored import SpectrumSource
from gpusearch.tiers.cascade import Splicing
from gpusearch.tiers.context import SearchContext, TierSearch
from gpusearch.tiers.modification_pass import learn_modifications
from gpusearch.tiers.nearly_fixed import with_nearly_fixed
from gpusearch.tiers.shift import shift_tier


class DeeperTiers:
    """Made before any pass, so that a bad setting of the homology tier is refused at once.

    That tier's modules are imported only when it is used, so that other searches start sooner.
    """

    def __init__(self, settings: SearchSettings) -> None:
        self._settings = settings
        self._matrix = SubstitutionMatrix.load(settings.matrix)
        self.shift: TierSearch = partial(shift_tier, range_da=(settings.min_shift, settings.max_shift))
        if settings.depth == "homology" or settings.splicing:
            from gpusearch.scoring.grid import check_alphabet

            check_alphabet(Alphabet.of(settings.fixed_mods, settings.variable_mods))

    def splicing(
        self, search: SearchContext, strands: Runner | None, decoys_per_target: int
    ) -> Splicing | None:
        if not strands:
            return None
        from gpusearch.tiers.splicing import spliced_tier

        search = replace(search, runner=strands, source=Source.SPLICED, decoys_per_target=decoys_per_target)
        return Splicing(search, spliced_tier, self.shift)

    def with_learned_modifications(
        self, search: SearchContext, spectra: SpectrumSource, rows: Array
    ) -> tuple[SearchContext, list[str]]:
        """Return the search with the prior that a first pass over these spectra gives, and summary notes."""
        settings = self._settings
        if not settings.refit:
            return search, []
        range_da = None if settings.depth == "exact" else (settings.min_shift, settings.max_shift)
        learned = learn_modifications(search, spectra, rows, range_da)
        return replace(search, scorer=replace(search.scorer, modifications=learned)), learned.notes()

    def prepare(
        self, search: SearchContext, spectra: SpectrumSource, rows: Array
    ) -> tuple[list[TierSearch], list[str]]:
        """Return the tiers down to the depth asked for, fitted to these spectra, and summary notes."""
        settings = self._settings
        if settings.depth != "homology":
            return [self.shift] if settings.depth == "shift" else [], []
        from gpusearch.sequencing.networks import Networks
        from gpusearch.tiers.homology import USUAL_DIVERGENCE, Homology

        networks = (settings.model and Networks.load(settings.model)) or Networks.shipped(search.scorer.model)
        divergence = settings.divergence or USUAL_DIVERGENCE
        homology = Homology(self._matrix, divergence, settings.candidates, networks.ranking)
        is_learned = settings.refit and settings.divergence is None
        if is_learned:
            homology = homology.with_learned_divergence(search, spectra, rows)
        if settings.refit:
            homology = homology.with_identified_proteins(search, spectra, rows)
        note = f"Divergence from the database: {homology.divergence:.1%}{' (learned)' * is_learned}."
        return [self.shift, partial(with_nearly_fixed, homology)], [note]
