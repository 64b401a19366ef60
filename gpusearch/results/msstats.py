"""msstats.csv: the input of MSstats, or of MSstatsTMT for isobaric tags. It is not normalised."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.quantification.design import Assay, DesignedRun
from gpusearch.quantification.measured import ion_parts
from gpusearch.results.quantity_tables import QuantifiedExperiment

_REFERENCE_CONDITION = "Norm"  # MSstatsTMT joins the plexes by the channels of this name


def msstats_tables(experiment: QuantifiedExperiment) -> Iterator[pd.DataFrame]:
    """Yield the rows of each run and channel in turn, with NaN where a precursor is missing.

    MSstats adds up fractions itself. MSstatsTMT expects one run for each injection of a plex, so there they
    are added up here.
    """
    design, measured = experiment.design, experiment.measured
    units: dict[tuple[str, str] | int, list[int]] = {}
    for number, run in enumerate(design.runs):
        plex = design.assays[next(iter(run.assays.values()))].plex
        units.setdefault((plex, run.injection) if design.is_isobaric else run.fraction, []).append(number)
    is_reported = _is_reported(experiment)
    for numbers in units.values():
        ions = np.zeros(0, np.int64)
        for number in numbers:
            ions = np.union1d(ions, measured.runs[number].by_assay(measured.assay_of[number])[0])
        ions = ions[is_reported[ion_parts(ions)[0]]]
        features = _features(experiment, ions)
        for together in [numbers] if design.is_isobaric else [[number] for number in numbers]:
            for assay, intensity in _intensities(experiment, together, ions).items():
                describe = _of_reporter_channel if design.is_isobaric else _of_run
                columns = describe(features, design.runs[together[0]], design.assays[assay])
                yield pd.DataFrame(columns | {"Intensity": intensity})


def _is_reported(experiment: QuantifiedExperiment) -> Array:
    """The peptidoforms of one accepted protein group. In a sample too small to accept any, all count."""
    accepted = experiment.proteins["accepted"].to_numpy(bool)
    return np.asarray(np.append(accepted | ~accepted.any(), False)[experiment.group_of])


def _features(experiment: QuantifiedExperiment, ions: Array) -> pd.DataFrame:
    peptidoform, charge = ion_parts(ions)
    return experiment.described[["protein", "proforma"]].iloc[peptidoform].assign(charge=charge).reset_index()


def _intensities(experiment: QuantifiedExperiment, numbers: list[int], ions: Array) -> dict[int, Array]:
    """Return the sum over these runs for each of their assays."""
    measured, assays, samples = experiment.measured, experiment.design.assays, experiment.intensities.samples
    own = [at for at in np.unique(measured.assay_of[numbers]).tolist() if at >= 0]
    sums = np.zeros((len(own), len(ions)), np.float32)
    for number in numbers:
        ion, assay, intensity = measured.runs[number].by_assay(measured.assay_of[number])
        kept = np.isin(ion, ions)
        np.add.at(
            sums, (np.searchsorted(own, assay[kept]), np.searchsorted(ions, ion[kept])), intensity[kept]
        )
    sums[sums == 0] = np.nan
    return {at: values for at, values in zip(own, sums, strict=True) if assays[at].sample in samples}


def _subject(assay: Assay) -> str:
    """MSstats takes one BioReplicate in several conditions for a paired design, unlike a mere number."""
    if assay.replicate.isdigit():
        return f"{assay.condition}_{assay.replicate}"
    return assay.replicate or assay.sample


def _of_run(features: pd.DataFrame, run: DesignedRun, assay: Assay) -> dict[str, Any]:
    return {
        "ProteinName": features["protein"],
        "PeptideSequence": features["proforma"],
        "PrecursorCharge": features["charge"],
        "FragmentIon": "NA",
        "ProductCharge": "NA",
        "IsotopeLabelType": "L",
        "Condition": assay.condition,
        "BioReplicate": _subject(assay),
        "Run": "_".join(filter(None, [run.name, assay.channel])),
        "Fraction": run.fraction,
    }


def _of_reporter_channel(features: pd.DataFrame, run: DesignedRun, assay: Assay) -> dict[str, Any]:
    return {
        "ProteinName": features["protein"],
        "PeptideSequence": features["proforma"],
        "Charge": features["charge"],
        "PSM": features["proforma"] + "_" + features["charge"].astype(str),
        "Mixture": assay.plex,
        "TechRepMixture": run.injection,
        "Run": f"{assay.plex}_{run.injection}",
        "Channel": assay.channel,
        "Condition": _REFERENCE_CONDITION if assay.is_reference else assay.condition,
        "BioReplicate": _REFERENCE_CONDITION if assay.is_reference else _subject(assay),
    }
