"""The database search."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpusearch.backends import Backend
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.features import Experiment
from gpusearch.confidence.psms import PsmConfidence, assign_confidence
from gpusearch.errors import InputWarning
from gpusearch.jobs.search_psms import SearchedSpectra, find_psms
from gpusearch.jobs.search_settings import USUAL_PEPTIDES_PER_SPECTRUM, SearchSettings
from gpusearch.jobs.search_warnings import signs_of_wrong_settings
from gpusearch.results.genome_tracks import track_writers
from gpusearch.results.result_table import ResultTable
from gpusearch.results.search import SearchResults
from gpusearch.results.spectrum_table import SpectrumTable
from gpusearch.results.variants import variant_table, variants_note
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.tiers.loci import open_frame_info

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
Proteins = PathLike | Mapping[str, str] | Sequence[PathLike | Mapping[str, str]]


def search(
    spectra: Any = None,
    db: Proteins | None = None,
    *,
    contaminants: Proteins | None = None,
    genome: Paths | None = None,
    genetic_code: int | str | Sequence[int | str] | None = None,
    annotation: PathLike | None = None,
    precursor_tol: str | None = None,
    fragment_tol: str | None = None,
    fragmentation: str | None = None,
    fixed_mods: str | Sequence[str] | None = None,
    variable_mods: str | Sequence[str] | None = None,
    enzyme: str | Sequence[str] | None = None,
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
    peptides_per_spectrum: int | None = None,
    retention_model: PathLike | None = None,
    variants: PathLike | None = None,
    sample: str | None = None,
    junctions: Paths | None = None,
    six_frames: bool | None = None,
    splicing: bool | None = None,
    predict_intensities: bool | None = None,
    quantify: bool | None = None,
    design: PathLike | None = None,
    impurities: PathLike | None = None,
    min_purity: float | None = None,
    transfers: bool | None = None,
    normalize: bool | None = None,
) -> SearchResults:
    """Identify the peptides and proteins in tandem mass spectra, with a controlled false discovery rate.

    An option that is left at None comes from the `config` file if that sets it. Otherwise it has the default
    given here, or is chosen from the data.

    Args:
        spectra: A file, a folder, a `SpectrumBatch`, or anything else that `read_spectra` takes.
        db: One or more protein FASTA or PEFF files, or a mapping of names to sequences. Either this or
            `genome` is required.
        contaminants: Proteins, given as for `db`, that are searched too and flagged as contaminants.
        genome: One or more DNA FASTA files, which are searched in six reading frames.
        genetic_code: The NCBI translation table of the genome, 1 by default. A list such as `[1, "Mito=3"]`
            gives some sequences a table of their own.
        annotation: The genome's GFF3 or GTF file. Its proteins are searched as known proteins, the rest of
            its transcripts in three frames, and novel peptides are classified by it.
        precursor_tol: The precursor mass tolerance, such as `20ppm` or `3Da`. By default it is learned.
        fragment_tol: The fragment m/z tolerance, such as `0.02Da`. By default it is learned.
        fragmentation: `hcd`, `cid`, `etd`, `ecd` or `ethcd`. By default it is taken from the file, or chosen
            from the data.
        fixed_mods: The fixed modifications, such as `C:Carbamidomethyl` or `nterm+229.162932`, or `none`.
            By default there is `C+57.021464`, unless the data show another state of Cys, and any TMT or
            iTRAQ tag that the data show.
        variable_mods: The variable modifications, written in the same way. They replace `M+15.994915`.
        enzyme: The protease's name, `none`, or a regular expression that ends at the cleavage site. The
            default is `trypsin`. With a list, or with `trypsin|glu-c`, each of them cleaves.
        missed_cleavages: The most missed cleavages in a peptide, 2 by default.
        specificity: `full` (the default), `semi` or `none`, for two, one or no enzymatic ends.
        min_length: The fewest residues in a peptide, 7 by default.
        max_length: The most residues in a peptide, 40 by default.
        max_mods: The most variable modifications on a peptide, 2 by default.
        max_isotope: The largest isotope error. The default, 2, also tries the precursor mass less one and two
            ¹³C spacings.
        depth: The last tier to search: `exact`, `shift` or `homology`. The default is `homology`, or `exact`
            with a genome.
        min_shift: The lowest mass shift of the `shift` tier, −250 Da by default.
        max_shift: The highest mass shift of the `shift` tier, 500 Da by default.
        matrix: The substitution matrix of the `homology` tier: a BLOSUM or PAM name, `identity`, or a file in
            NCBI's format. The default is `BLOSUM62`.
        divergence: The share of residues in which the sample differs from the database. Learned by default.
        candidates: How the `homology` tier finds related segments: `seeds` (the default), `profile` or `ray`.
        fdr: The false discovery rate at which PSMs, peptides and proteins are accepted, 0.01 by default.
        decoys: The number of decoys for each target. By default a FASTA file's own decoys are used if it has
            enough, and otherwise the number follows from the size of the input.
        refit: Whether to learn tolerances, mass errors, intensities, common modifications and rescoring from
            these spectra. True by default.
        model: A model from `train`, to use in place of the shipped ones.
        backend: `auto` (the default) uses a GPU if one works, `cuda` insists on one, and `cpu` uses none.
        threads: The number of CPU threads, by default one for each core.
        memory: The memory for batches of spectra and chunks of the database, `1GB` by default.
        devices: The numbers of the GPUs that share the work, such as `[0, 1]`.
        scheduler: A Dask scheduler's address or file, `local`, or a `distributed.Client`.
        checkpoint: A folder in which finished work is saved, and from which a stopped search goes on. It is
            not removed afterwards.
        config: The `settings.toml` of an earlier search.
        peptides_per_spectrum: The most peptides to find in one spectrum. The default is 5 where a file has
            MS1 scans; without them a spectrum has only one precursor, and so one peptide.
        retention_model: A predictor from `train(retention=...)`, to use in place of the shipped one.
        variants: The sample's VCF file, whose variants are applied to the proteins of `annotation`.
        sample: The name of the sample to take from a VCF file that has several.
        junctions: One or more files of splice junctions, as STAR's `SJ.out.tab` or in BED format.
        six_frames: Whether to search the six frames of `genome`. True by default. Without them, only what
            `annotation`, `variants` and `junctions` spell is searched.
        splicing: Whether to look in the genome for peptides across introns that no file names.
        predict_intensities: Whether to compare spectra with predicted fragment intensities, for the kinds of
            spectra that the predictor knows. True by default.
        quantify: Whether to quantify the peptides and proteins too, as the function `quantify` does. Any of
            the options below turns this on.
        design: A table or an SDRF file that names the sample of each run and channel.
        impurities: The isotopic impurities of the lot of TMT or iTRAQ reagents, as a table of percentages.
        min_purity: The lowest precursor purity of a spectrum whose reporter ions are used, 0.5 by default.
        transfers: Whether to match between runs. True by default.
        normalize: Whether to normalise the samples. True by default.

    Returns:
        The tables `psms`, `coisolated_psms`, `peptides`, `proteins`, `variants`, `spectra`, `sites`,
        `modifications` and `peptidoforms`, which can be summarised, plotted and written.
    """
    given = dict(locals())
    return run_search(SearchSettings.resolve(given.pop("config"), given))


def run_search(settings: SearchSettings) -> SearchResults:
    if not settings.quantify:
        return _identify(settings)
    from gpusearch.jobs.search_quantities import add_quantities, check_quantification

    check_quantification(settings)
    results = _identify(settings)
    add_quantities(results, settings)
    return results


def _identify(settings: SearchSettings) -> SearchResults:
    searched = find_psms(settings)
    features = compute_features(settings, searched)
    confidence = compute_confidence(settings, searched, features)
    return gather_results(settings, searched, features, confidence)


def compute_features(settings: SearchSettings, searched: SearchedSpectra) -> FeatureTable:
    return FeatureTable(Experiment(searched.psms, searched.sources.databases, settings.refit))


def compute_confidence(
    settings: SearchSettings, searched: SearchedSpectra, features: FeatureTable
) -> PsmConfidence:
    return assign_confidence(
        features,
        searched.spectra.content_key,
        searched.decoys_per_target,
        searched.sources.residues_by_class,
        rescoring=settings.refit,
        novel_apart=searched.sources.has_known_proteins,
        is_enzymatic=settings.specificity != "none",
    )


def gather_results(
    settings: SearchSettings, searched: SearchedSpectra, features: FeatureTable, confidence: PsmConfidence
) -> SearchResults:
    spectra, sources = searched.spectra, searched.sources
    settings = replace(settings, fixed_mods=searched.fixed_mods)
    table = ResultTable(
        SpectrumTable(
            spectra, searched.fragmentation, searched.fragment_tolerance, features, confidence, settings.fdr,
            sources.locus_columns, sources.claim_columns,
        )
    )  # fmt: skip
    notes = [*searched.notes, *features.experiment.retention.notes(spectra.files)]
    for sign in signs_of_wrong_settings(table, spectra, settings):
        warnings.warn(sign, InputWarning, stacklevel=4)
        notes.append(f"Warning: {sign}.")
    protein_info = sources.protein_info()
    if sources.genome or sources.strands:
        accepted = table.frame(["proteins", "novel"], table.accepted)
        names = ";".join(accepted["proteins"][accepted["novel"]].unique()).split(";")
        protein_info |= open_frame_info(set(names) - protein_info.keys())
    variants = None
    if sources.looks_for_variants:
        variants = variant_table(features, confidence, settings.fdr)
        notes.append(variants_note(variants))
    decoys = None if sources.own_decoys else searched.decoys_per_target.usual
    most = settings.peptides_per_spectrum or (USUAL_PEPTIDES_PER_SPECTRUM if spectra.has_ms1 else 1)
    chosen = _shared_settings(searched.acquisitions)
    chosen |= {"decoys": decoys, "peptides_per_spectrum": most}
    is_hcd_stated = settings.fragmentation == "hcd" or (spectra.fragmentation == "hcd").any()
    if chosen.get("fragmentation") == "hcd" and not is_hcd_stated:
        chosen["predict_intensities"] = False  # or a repeat of the search would take our guess for a fact
    always_bed12 = (
        bool(settings.variants or settings.junctions or settings.splicing) or not settings.six_frames
    )
    return SearchResults(
        table,
        replace(settings, **chosen).as_written(),
        peaks=spectra.peaks_of,
        protein_info=protein_info,
        notes=notes,
        backend=searched.backend,
        tier_decoys=searched.decoys_per_target,
        extra_files=track_writers(table, always_bed12) if sources.has_genome else None,
        variants=variants,
        protein_sequences=sources.protein_sequence,
        peak_widths=searched.peak_widths.by_file(settings.files()),
    )


def _shared_settings(chosen: list[Acquisition]) -> dict[str, Any]:
    """Return the settings on which all kinds of spectra agree."""
    return {
        name: values[0]
        for name, *values in zip(Acquisition._fields, *chosen, strict=True)
        if len(set(values)) == 1
    }
