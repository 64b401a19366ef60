"""The first step of a search: from the input files to the PSM table."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gpusearch.backends import Backend
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array
from gpusearch.confidence.decoy_count import choose_decoys_per_target
from gpusearch.confidence.fdr_groups import DecoyCounts
from gpusearch.errors import InputError
from gpusearch.execution.passes import Runner
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_calibration import CalibratedSearch, calibration_notes
from gpusearch.jobs.search_machines import Machines
from gpusearch.jobs.search_settings import USUAL_PEPTIDES_PER_SPECTRUM, SearchSettings
from gpusearch.jobs.search_sources import Sources
from gpusearch.jobs.search_tiers import DeeperTiers
from gpusearch.psms.schema import CLASS_OF_SOURCE, Loci, Origins, PeptideClass, Psms, Source
from gpusearch.psms.table import PsmTable
from gpusearch.quantification.peak_widths import PeakWidths
from gpusearch.retention.model import RetentionModel
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.scoring.envelopes import envelopes_to_search
from gpusearch.scoring.intensities import network_for
from gpusearch.scoring.model import Model
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.sources import expand_sources, is_pipe
from gpusearch.spectra.store import SpectrumStore
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.tiers.calibration_pass import Calibrated, CalibrationPass
from gpusearch.tiers.cascade import Cascade, Novelty, in_batches
from gpusearch.tiers.coisolation import CoisolationSearch
from gpusearch.tiers.context import Candidates, SearchContext
from gpusearch.tiers.precursors import list_precursors
from gpusearch.tiers.ranking import rank_within
from gpusearch.tiers.trial_search import TrialSearch

_BYTES_PER_PRECURSOR = 16_000  # while its batch is searched


@dataclass(frozen=True, eq=False)
class SearchedSpectra:
    """The PSM table, with the input that it refers to and the choices that were made on the way."""

    spectra: SpectrumStore
    sources: Sources
    decoys_per_target: DecoyCounts
    fragmentation: Array  # for each spectrum, as it was searched
    fragment_tolerance: Array  # the same, as text
    fixed_mods: tuple[Modification, ...]  # as named, or as found
    psms: PsmTable = field(default_factory=PsmTable)
    acquisitions: list[Acquisition] = field(default_factory=list)  # for each kind of spectra
    notes: list[str] = field(default_factory=list)
    backend: str = ""  # what the search ran on, which for a cluster is known only afterwards
    peak_widths: PeakWidths = field(default_factory=PeakWidths)


def find_psms(settings: SearchSettings) -> SearchedSpectra:
    """Read the input, calibrate each kind of spectra, and search it a batch at a time."""
    space, tiers = settings.peptide_space(), DeeperTiers(settings)
    model = None if settings.model is None else Model.load(settings.model)
    retention = RetentionModel.load(settings.retention_model)
    peak_widths = PeakWidths()
    with ExitStack() as stack:
        machines = Machines.open(settings, stack)
        sources, inputs = Sources.read(settings), expand_sources(settings.spectra)
        read = partial(_read_spectra, inputs, machines.backends[0], peak_widths)
        spectra = read(settings)
        checkpoint = sources.checkpoint(settings, spectra)
        decoys_per_target = sources.decoy_counts(
            sources.own_decoys or settings.decoys or choose_decoys_per_target(len(spectra), sources.size)
        )
        learning = machines.runner(sources.for_learning(settings), checkpoint)
        trials = TrialSearch(learning, space, settings.max_isotope, model)
        calibrated = CalibratedSearch.of(settings, spectra, CalibrationPass(trials, decoys_per_target.usual))
        calibrated = calibrated.with_found_modifications(None if any(map(is_pipe, inputs)) else read)
        settings, spectra = calibrated.settings, calibrated.spectra
        searched = SearchedSpectra(
            spectra,
            sources,
            decoys_per_target,
            spectra.fragmentation.copy(),
            np.full(len(spectra), "", object),
            settings.fixed_mods,
        )
        searched.notes.extend(calibrated.notes)
        builder = _CascadeBuilder(
            settings,
            calibrated.calibration.search,
            tiers,
            {source: machines.runner(one, checkpoint) for source, one in sources.databases.items()},
            machines.runner(sources.strands, checkpoint) if sources.strands else None,
            _novelty(searched, tiers),
        )
        most = settings.peptides_per_spectrum or USUAL_PEPTIDES_PER_SPECTRUM
        for kind in calibrated.kinds:
            cascade, rows = builder.fit(searched, kind), kind.rows
            sizes = 1 + spectra.envelope_count[rows] * (most > 1)
            for batch in in_batches(rows, learning.memory_bytes // _BYTES_PER_PRECURSOR, sizes):
                searched.psms.append(_search_batch(cascade, searched, batch, most, retention))
    searched.notes.extend(sources.notes(settings, decoys_per_target))
    if checkpoint and checkpoint.chunks_reused:
        searched.notes.append(
            f"Resumed from the checkpoint, which held {checkpoint.chunks_reused:,} finished tasks."
        )
    return replace(searched, backend=machines.description(), peak_widths=peak_widths)


def _novelty(searched: SearchedSpectra, tiers: DeeperTiers) -> Novelty | None:
    sources = searched.sources
    if not sources.has_known_proteins or (len(sources.databases) == 1 and not sources.strands):
        return None
    novelty = Novelty.of(sources.databases, tiers.shift, sources.strands)
    if Source.GENOME in sources.databases:
        margin = novelty.penalty_nats[Source.GENOME]
        searched.notes.append(f"A novel peptide has to beat the best known one by {margin:.1f} in score.")
    return novelty


@dataclass(frozen=True, eq=False)
class _CascadeBuilder:
    """What the searches of all kinds of spectra share."""

    settings: SearchSettings
    calibration: TrialSearch
    tiers: DeeperTiers
    runners: dict[Source, Runner]
    strands: Runner | None
    novelty: Novelty | None

    def fit(self, searched: SearchedSpectra, kind: Calibrated) -> Cascade:
        """Calibrate the tiers on one kind of spectra, and record in `searched` what was chosen."""
        calibration, decoys = self.calibration, searched.decoys_per_target
        rows, known, acquisition, scorer, _ = kind
        if self.settings.refit and self.settings.predict_intensities:
            mods = self.settings.fixed_mods + self.settings.variable_mods
            network = network_for(acquisition, bool(known.fragmentation), mods)
            scorer = replace(scorer, intensity_network=network)
        learning = SearchContext(calibration.runner, scorer, calibration.space, decoys.usual)
        learning, modification_notes = self.tiers.with_learned_modifications(learning, searched.spectra, rows)
        scorer, (deeper, tier_notes) = learning.scorer, self.tiers.prepare(learning, searched.spectra, rows)

        searched.notes.extend([*calibration_notes(kind, searched.spectra), *modification_notes, *tier_notes])
        searched.acquisitions.append(acquisition)
        searched.fragmentation[rows] = acquisition.fragmentation
        searched.fragment_tolerance[rows] = str(acquisition.fragment_tol)

        searches = [
            SearchContext(runner, scorer, learning.space, decoys.of_class(CLASS_OF_SOURCE[source]), source)
            for source, runner in self.runners.items()
        ]
        splicing = self.tiers.splicing(learning, self.strands, decoys.of_class(PeptideClass.JUNCTION))
        return Cascade(searches, deeper, self.novelty, splicing)


def _search_batch(
    cascade: Cascade, searched: SearchedSpectra, rows: Array, most_peptides: int, retention: RetentionModel
) -> Psms:
    spectra = searched.spectra.take(rows)
    precursors = list_precursors(spectra, most_peptides > 1, every_window=bool(cascade.deeper_tiers))
    found, ranks = zip(*CoisolationSearch(cascade, spectra, precursors, most_peptides).rounds(), strict=True)
    candidates, rank = Candidates.concatenate(found), np.concatenate(ranks)
    if not len(candidates):
        return Psms.concatenate([])
    order = np.lexsort((rank, precursors.spectrum[candidates.row]))
    candidates = candidates.take(order)
    spectrum = precursors.spectrum[candidates.row]
    predicted = retention.predict(cascade.searches[0].backend, candidates.pairs())
    return Psms.of(
        candidates,
        precursors.evidence(candidates),
        *_origins(searched, cascade, candidates),
        run=searched.spectra.run[rows[spectrum]],
        spectrum=rows[spectrum],
        precursor=precursors.precursor[candidates.row],
        rank=rank[order],
        candidate_rank=1
        + rank_within(np.cumsum((np.diff(rank[order], prepend=0) != 0) | candidates.is_best)),
        retention_time=spectra.retention_time[spectrum],
        predicted_irt=predicted.irt,
        has_unknown_mass=predicted.has_unknown_mass,
    )


def _origins(searched: SearchedSpectra, cascade: Cascade, candidates: Candidates) -> tuple[Origins, Loci]:
    sources, usual_decoys = searched.sources, searched.decoys_per_target.usual
    is_spliced = candidates.source == Source.SPLICED
    if not (sources.strands and is_spliced.any()):
        return sources.origins(cascade.searches, candidates, usual_decoys)
    from gpusearch.tiers.spliced_places import map_spliced

    parts = [map_spliced(sources.strands, candidates.take(is_spliced), sources.annotation)]
    if not is_spliced.all():
        parts.append(sources.origins(cascade.searches, candidates.take(~is_spliced), usual_decoys))
    origins, loci = zip(*parts, strict=True)
    order = np.argsort(np.argsort(~is_spliced, kind="stable"))
    return Origins.concatenate(origins).take(order), Loci.concatenate(loci).take(order)


def _read_spectra(
    inputs: Iterable[object], backend: Backend, peak_widths: PeakWidths, settings: SearchSettings
) -> SpectrumStore:
    reporters = reporter_set(settings.fixed_mods + settings.variable_mods)

    def batches() -> Iterator[StoredSpectra]:
        with stage("reading spectra") as advance:
            for batch in stream_spectra(inputs):
                advance(len(batch))
                peak_widths.add(batch)
                yield replace(
                    StoredSpectra.of([batch], reporters), envelopes=envelopes_to_search(backend, batch)
                )

    spectra = SpectrumStore(batches(), list(reporters.mz) if reporters else [])
    if not len(spectra):
        raise InputError(f"{', '.join(settings.as_written().get('spectra', ['spectra']))}: no MS2 spectra")
    return spectra
