"""The design of an experiment: which sample each channel of each run holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.quantification.channels import LABEL_FREE, MS1_CHANNELS, measured_channels
from gpusearch.quantification.design_file import UNUSED, DesignRow
from gpusearch.quantification.run_names import short_names


class Assay(NamedTuple):
    """One measurement of a sample. Its fractions add up."""

    sample: str
    condition: str
    replicate: str
    plex: str  # empty without labels
    channel: str
    injection: str  # empty with isobaric tags, whose repeated injections add up too
    is_reference: bool


class DesignedRun(NamedTuple):
    file: str  # as the search names it
    name: str
    fraction: int
    injection: str
    assays: dict[str, int]  # by channel: the index in `Design.assays`


@dataclass(frozen=True)
class Design:
    runs: list[DesignedRun]  # without those that are left out
    assays: list[Assay]
    is_isobaric: bool
    guesses_channels: bool  # whether every channel of the labels is a sample, for lack of a list of them

    @classmethod
    def of(cls, rows: Sequence[DesignRow] | None, files: Sequence[str], channels: Sequence[str]) -> "Design":
        """Complete the rows of a design file, or make each channel of each file a sample if there are none.

        `channels` are those that the search's labels give, which is [LABEL_FREE] without labels.
        """
        name_of = dict(zip(files, short_names(files), strict=True))
        given = [DesignRow(file) for file in files] if rows is None else rows
        _check_channels(given, channels)
        by_file: dict[str, list[DesignRow]] = {}
        for row in given:
            if row.sample != UNUSED:
                by_file.setdefault(row.file, []).extend(_completed(row, name_of[row.file], channels))
        if not by_file:
            raise InputError(f"{given[0].place}: every sample of the design is {UNUSED}")
        _check_conditions([row for own in by_file.values() for row in own])
        is_isobaric = channels[0] not in (LABEL_FREE, *MS1_CHANNELS)
        plex_of = _plexes(by_file) if channels[0] != LABEL_FREE else dict.fromkeys(by_file, "")
        injection_of = _injections(by_file)
        assays: dict[Assay, int] = {}
        runs = []
        for file, own in by_file.items():
            injection = "" if is_isobaric else injection_of[file]
            numbers = {
                row.channel: assays.setdefault(
                    Assay(
                        row.sample, row.condition, row.replicate, plex_of[file], row.channel, injection,
                        row.is_reference,
                    ),
                    len(assays),
                )
                for row in own
            }  # fmt: skip
            runs.append(DesignedRun(file, name_of[file], own[0].fraction, injection_of[file], numbers))
        guesses_channels = channels[0] != LABEL_FREE and not any(row.channel for row in given)
        return cls(runs, list(assays), is_isobaric, guesses_channels)

    @property
    def samples(self) -> list[str]:
        return list(dict.fromkeys(assay.sample for assay in self.assays))

    @property
    def channels(self) -> list[str]:
        """The channels as the design names them."""
        return sorted({assay.channel for assay in self.assays})

    def assay_of(self, measured: Sequence[str]) -> Array:
        """Return the assay of each [run, measured channel], or -1 where that holds no sample."""
        assays, named = np.full((len(self.runs), len(measured)), -1), self.channels
        for number, run in enumerate(self.runs):
            for channel, assay in run.assays.items():
                assays[
                    number, [measured.index(one) for one in measured_channels(channel, named, measured)]
                ] = assay
        return assays


def _check_channels(rows: Sequence[DesignRow], channels: Sequence[str]) -> None:
    named, first_rows = {row.channel for row in rows}, dict[tuple[str, str], DesignRow]()
    fraction_of: dict[str, int] = {}
    for row in rows:
        if row.channel and channels[0] == LABEL_FREE:
            raise InputError(
                f"{row.place}: has the channel {row.channel}, but the search has no such label; "
                "name the labels among its modifications"
            )
        if row.channel and not measured_channels(row.channel, named, channels):
            raise InputError(f"{row.place}: the channel {row.channel} is not one of {', '.join(channels)}")
        if not row.channel and len(named) > 1 and row.sample != UNUSED:
            raise InputError(f"{row.place}: has no channel, although other rows have one")
        measured = measured_channels(row.channel, named, channels) or [LABEL_FREE]
        if (first := first_rows.setdefault((row.file, measured[0]), row)) is not row:
            what = f"the channel {row.channel} of {row.file}" if row.channel else row.file
            raise InputError(f"{row.place}: {what} already stands in {first.place.rpartition(': ')[2]}")
        if row.sample != UNUSED and fraction_of.setdefault(row.file, row.fraction) != row.fraction:
            raise InputError(f"{row.place}: {row.file} has another fraction in an earlier row")


def _completed(row: DesignRow, run_name: str, channels: Sequence[str]) -> list[DesignRow]:
    """Name the sample and the condition, and give a row without a channel to each channel of the labels."""
    sample = row.sample or (f"{row.condition}_{row.replicate}" if row.condition and row.replicate else "")
    if row.channel or channels[0] == LABEL_FREE:
        sample = sample or "_".join(filter(None, [run_name, row.channel]))
        return [row._replace(sample=sample, condition=row.condition or sample)]
    sample = sample or run_name
    return [
        row._replace(channel=one, sample=f"{sample}_{one}", condition=f"{row.condition or sample}_{one}")
        for one in channels
    ]


def _check_conditions(rows: Sequence[DesignRow]) -> None:
    conditions: dict[str, str] = {}
    for row in rows:
        if conditions.setdefault(row.sample, row.condition) != row.condition:
            raise InputError(
                f"{row.place}: the sample {row.sample} has the condition {row.condition}, but "
                f"{conditions[row.sample]} in an earlier row; give each sample a name of its own"
            )


def _mixture(rows: Sequence[DesignRow]) -> tuple[tuple[str, str, str], ...]:
    return tuple(sorted((row.channel, row.sample, row.replicate) for row in rows))


def _plexes(by_file: dict[str, list[DesignRow]]) -> dict[str, str]:
    """Unless the design names the plexes, runs with the same samples in the same channels are one plex."""
    mixtures = {file: _mixture(rows) for file, rows in by_file.items()}
    numbers = {mixture: number for number, mixture in enumerate(sorted(set(mixtures.values())), 1)}
    return {file: rows[0].plex or f"plex{numbers[mixtures[file]]}" for file, rows in by_file.items()}


def _injections(by_file: dict[str, list[DesignRow]]) -> dict[str, str]:
    """Runs of the same samples and the same fraction are repeated injections, and are numbered by name."""
    counts: Counter[tuple[object, ...]] = Counter()
    injections = {}
    for file, rows in sorted(by_file.items()):
        counts[key := (_mixture(rows), rows[0].fraction, rows[0].injection)] += 1
        given, count = rows[0].injection, counts[key]
        injections[file] = str(count) if not given else given if count == 1 else f"{given}.{count}"
    return injections
