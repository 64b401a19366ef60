"""Turns the measurements of runs into normalised intensities of precursors in samples."""

import warnings
from dataclasses import dataclass

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputWarning
from gpusearch.quantification.design import Design
from gpusearch.quantification.directlfq import roll_up
from gpusearch.quantification.measured import Measurements, ion_parts, pairs_within
from gpusearch.quantification.normalization import assay_levels, bridge_plexes, row_means

_EMPTY_CHANNEL_SHARE = 0.05  # of the median channel: about what the impurities of a neighbour give


@dataclass(frozen=True, eq=False)
class SampleIntensities:
    samples: list[str]
    ions: Array  # ascending, as `PrecursorKeys.ion` numbers them
    # float32 [ion, sample], NaN where missing. With several plexes, a last column holds the level of their
    # bridge, which ties together the precursors of a protein that no plex has in common.
    log_intensity: Array

    @classmethod
    def of(
        cls, design: Design, measured: Measurements, is_contaminant: Array, normalize: bool
    ) -> "SampleIntensities":
        """`is_contaminant` marks the peptidoforms that do not count towards normalisation."""
        ions, values = _by_assay(design, measured)
        if normalize:
            is_clean = ~is_contaminant[ion_parts(ions)[0]]
            levels = assay_levels(values[is_clean] if is_clean.mean() > 0.5 else values) if len(ions) else 0
            _warn_of_empty_channels(design, levels + np.zeros(len(design.assays)))
            values -= levels
        bridge = _bridged(design, values)
        sample_of = np.array([assay.sample for assay in design.assays])
        columns = {sample: row_means(values[:, sample_of == sample]) for sample in design.samples}
        if design.guesses_channels and any(np.isfinite(column).any() for column in columns.values()):
            columns = {sample: column for sample, column in columns.items() if np.isfinite(column).any()}
        return cls(list(columns), ions, np.stack([*columns.values(), *bridge], axis=1))

    def rolled_up(self, peptidoform: Array, group: Array, group_count: int) -> tuple[Array, Array]:
        """Return [group, sample] and each group's number of precursors. `peptidoform[i]` is in `group[i]`."""
        member, row = pairs_within(peptidoform, ion_parts(self.ions)[0], 0)
        intensities, counts = roll_up(self.log_intensity, row, group[member], group_count)
        return intensities[:, : len(self.samples)], counts


def _by_assay(design: Design, measured: Measurements) -> tuple[Array, Array]:
    """Add up the fractions. Return the ions that have a value, and their log2 intensities [ion, assay]."""
    ions = np.zeros(0, np.int64)
    for run, assay_of in zip(measured.runs, measured.assay_of, strict=True):
        ions = np.union1d(ions, run.by_assay(assay_of)[0])
    sums = np.zeros((len(ions), len(design.assays)), np.float32)
    for number in sorted(range(len(design.runs)), key=lambda number: design.runs[number].name):
        ion, assay, intensity = measured.runs[number].by_assay(measured.assay_of[number])
        np.add.at(sums, (np.searchsorted(ions, ion), assay), intensity)
    sums[sums == 0] = np.nan
    return ions, np.log2(sums, out=sums)


def _bridged(design: Design, values: Array) -> list[Array]:
    """Put the plexes on one scale, and return the level of their bridge if they have one."""
    plex = [assay.plex for assay in design.assays]
    is_reference = np.array([assay.is_reference for assay in design.assays])
    unbridged = sorted(set(plex) - {assay.plex for assay in design.assays if assay.is_reference})
    if len(set(plex)) < 2 or (unbridged and not design.is_isobaric):
        return []
    if unbridged:
        warnings.warn(
            f"{unbridged[0]} has no reference channel, so the plexes are joined by the mean of their "
            "channels, which is right only if each holds the conditions alike",
            InputWarning,
            stacklevel=2,
        )
    return [bridge_plexes(values, plex, is_reference | bool(unbridged))]


def _warn_of_empty_channels(design: Design, levels: Array) -> None:
    is_weak = levels < np.median(levels) + np.log2(_EMPTY_CHANNEL_SHARE)
    if weak := [
        assay.sample for assay, one in zip(design.assays, is_weak, strict=True) if one and assay.channel
    ]:
        warnings.warn(
            f"{', '.join(weak)}: less than {_EMPTY_CHANNEL_SHARE:.0%} of the usual channel's intensity, "
            "which normalisation scales up; if the channel is empty, leave it out of the design",
            InputWarning,
            stacklevel=2,
        )
