"""Measures precursors from the reporter ions of TMT and iTRAQ."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusearch.chemistry.reporters import Reporters
from gpusearch.compiled import Array
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.progress import stage
from gpusearch.quantification.channels import measured_channels
from gpusearch.quantification.design import Design
from gpusearch.quantification.identifications import AcceptedPsms, Identifications
from gpusearch.quantification.impurities import ChannelImpurities, corrected, mixing_matrix
from gpusearch.quantification.measured import (
    MeasuredPrecursors,
    MeasuredRun,
    Measurements,
    PrecursorKeys,
    largest_of_each,
)
from gpusearch.quantification.purity import precursor_purity
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.reporter_ions import reporter_intensities
from gpusearch.spool import RecordSpool


@dataclass(frozen=True, eq=False)
class ReporterKit:
    """The channels of the reagents that were used, and how their signals mix."""

    reporters: Reporters  # all that the tag can have
    channels: list[str]
    columns: list[list[int]]  # for each channel, those of `reporters` that may hold its peak
    mixing: Array | None  # as `mixing_matrix` gives it

    @classmethod
    def of(
        cls, reporters: Reporters, designed: Sequence[str], impurities: dict[str, ChannelImpurities] | None
    ) -> "ReporterKit":
        """The kit has the channels of the impurity sheet, and those that the design names."""
        names, sheet = list(reporters.mz), impurities or {}
        of_sheet = {name: measured_channels(name, sheet, names) for name in sheet}
        for name, measured in of_sheet.items():
            if not measured:
                raise InputError(f"{sheet[name].place}: the channel {name} is not one of {', '.join(names)}")
            if name not in measured and not sheet.keys().isdisjoint(measured):
                raise InputError(f"{sheet[name].place}: the channel {name} also stands as {measured[0]}")
        groups = list(of_sheet.values())
        for name in designed:
            measured = measured_channels(name, designed, names)
            if not any(set(measured) & set(group) for group in groups):
                groups.append(measured)
        groups.sort(key=lambda group: reporters.mz[group[0]])
        channels_mz = np.array([reporters.mz[group[0]] for group in groups])
        by_mz = {reporters.mz[of_sheet[name][0]]: shares for name, shares in sheet.items()}
        return cls(
            reporters,
            [group[0] if len(group) == 1 else group[0][:-1] for group in groups],
            [[names.index(name) for name in group] for group in groups],
            mixing_matrix(by_mz, channels_mz) if sheet else None,
        )

    def intensities(self, observed: Array) -> Array:
        """Turn [spectrum, channel of the tag] into the corrected [spectrum, channel of the kit]."""
        of_kit = np.stack([observed[:, columns].max(axis=1) for columns in self.columns], axis=1)
        return of_kit if self.mixing is None else corrected(of_kit, self.mixing) * (of_kit > 0)


def measure_reporters(
    design: Design,
    paths: Sequence[str | None],
    identifications: Identifications,
    kit: ReporterKit,
    min_purity: float,
) -> Measurements:
    """Sum the reporter ions of each precursor's spectra. A spectrum counts only for its best peptide.

    A run without a path keeps the reporter ions that the search read, and has no purities.
    """
    runs, spectrum_count, impure_count, without_signal = RecordSpool[MeasuredRun](), 0, 0, []
    with stage("reading reporter ions", len(paths)) as advance:
        for number, path in enumerate(paths):
            rows = identifications.rows_of_run(number)
            psms, observed = identifications.psms.take(rows), np.nan_to_num(identifications.reporters[rows])
            purity = np.full(len(psms), np.nan)
            if path is not None and len(psms):
                observed, purity = _read_again(path, psms, identifications, kit.reporters)
            is_used = psms.is_first & ~(purity < min_purity)
            runs.append(_summed(psms, kit.intensities(observed * is_used[:, None]), purity))
            spectrum_count += int(psms.is_first.sum())
            impure_count += int((psms.is_first & ~is_used).sum())
            without_signal += [design.runs[number].file] * (len(psms) > 0 and not observed.any())
            advance(1)
    problem = f"no accepted spectrum has reporter ions of {kit.reporters.tag}, in MS2 or in MS3"
    if without_signal and not any(run.reporters.any() for run in runs):
        raise InputError(f"{without_signal[0]}: {problem}")
    for file in without_signal:
        warnings.warn(f"{file}: {problem}, so its quantities are empty", InputWarning, stacklevel=2)
    notes = [
        f"Left out for a purity below {min_purity:g}: {impure_count:,} of {spectrum_count:,} spectra.",
        *["Isotopic impurities are not corrected; --impurities does that."] * (kit.mixing is None),
    ]
    assay_of = design.assay_of(list(kit.reporters.mz))
    assay_of = np.stack([assay_of[:, columns].max(axis=1) for columns in kit.columns], axis=1)
    return Measurements(runs, kit.channels, assay_of, np.arange(len(identifications.peptidoforms)), notes)


def _read_again(
    path: str, psms: AcceptedPsms, identifications: Identifications, reporters: Reporters
) -> tuple[Array, Array]:
    """Return the reporter ions and the purity of each PSM. Release 881a882 did not store those of MS3."""
    observed, purity = np.zeros((len(psms), len(reporters.mz)), np.float32), np.full(len(psms), np.nan)
    mz = identifications.mz(psms.peptidoform, 0, psms.charge) * (1 + 1e-6 * np.nan_to_num(psms.error_ppm))
    spectrum_count = 0
    for batch in stream_spectra(path):
        position = psms.spectrum_index - spectrum_count
        rows = np.flatnonzero((position >= 0) & (position < len(batch)))
        observed[rows] = reporter_intensities(batch, reporters)[position[rows]]
        purity[rows] = precursor_purity(batch.survey[position[rows]], mz[rows], psms.charge[rows])
        spectrum_count += len(batch)
    if psms.spectrum_index.max() >= spectrum_count:
        raise InputError(
            f"{path}: has only {spectrum_count:,} MS2 spectra, so it is not the file that was searched"
        )
    return observed, purity


def _summed(psms: AcceptedPsms, reporters: Array, purity: Array) -> MeasuredRun:
    key = PrecursorKeys.of(psms).key
    order = np.lexsort((psms.time_s, reporters.sum(axis=1)))  # the order of a sum changes its last digits
    strongest = order[largest_of_each(key[order], reporters.sum(axis=1)[order])]
    precursor = np.searchsorted(key[strongest], key)
    sums = np.zeros((len(strongest), reporters.shape[1]))
    np.add.at(sums, precursor[order], reporters[order])
    precursors = MeasuredPrecursors.of(
        psms.take(strongest),
        retention_time=psms.time_s[strongest],
        intensity=np.where(sums.any(axis=1), sums.sum(axis=1), np.nan),
        transferred=False,
        spectra=np.bincount(precursor, minlength=len(strongest)),
        purity=purity[largest_of_each(key, purity)],
        **dict.fromkeys(["peak_start", "peak_end", "peak_width", "transfer_q_value"], np.nan),
    )
    return MeasuredRun(precursors, sums.astype(np.float32))
