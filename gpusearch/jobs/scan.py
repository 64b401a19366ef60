"""`scan`: align profiles to a whole database, and return the best alignments of each spectrum."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.backends.interface import scan as kernel
from gpusearch.chemistry.masses import RESIDUE_FREQUENCY, by_code, decode, encode
from gpusearch.compiled import Array
from gpusearch.database.fasta import Entry, read_fasta
from gpusearch.errors import InputError
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.jobs.profiles import SpectrumProfiles
from gpusearch.tiers.profile_hits import trace_hits
from gpusearch.tiers.profiles import Profiles
from gpusearch.tiers.ray.scores import peptide_scores

_LARGEST_CHUNK = 1 << 26
_SPACER = bytes(kernel.APART)  # so that a hit never hides one in the next entry
_SEQUENCE = re.compile(r"[A-Za-z*]+")
_SPECTRUM_COLUMNS = ("file", "spectrum_index", "spectrum_id", "charge", "precursor_mz", "retention_time")


class _SpooledDatabase(NamedTuple):
    """The database's residue codes, mapped from a temporary file, and where each entry lies in them."""

    residues: Array
    names: Array
    starts: Array
    origins: Array  # where residue 1 of the entry's protein would be


def scan(
    profiles: SpectrumProfiles,
    database: Any,
    top: int = 100,
    *,
    mass_constraint_da: float | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> pd.DataFrame:
    """Align profiles to every sequence of a database, and return each spectrum's best local alignments.

    Args:
        profiles: What `gpusearch.profiles` returns.
        database: One or more FASTA files, a list of sequences (named by their index), or a mapping from
            names to sequences.
        top: The number of hits to report for each spectrum, from 1 to 800.
        mass_constraint_da: If given, keep only hits whose peptide is within this many Da of the precursor
            mass, from each profile's best 800.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget, such as "1GB". It sets how much of the database is scanned at once.

    Returns:
        A table with one row for each hit. docs/profiles.md describes its columns.
    """
    if not isinstance(profiles, SpectrumProfiles):
        raise InputError(f"profiles: expected what gpusearch.profiles returns, not {type(profiles).__name__}")
    if not isinstance(top, int | np.integer) or not 1 <= top <= kernel.MOST_HITS:
        raise InputError(f"top: {top} is not a whole number from 1 to {kernel.MOST_HITS}")
    if mass_constraint_da is not None and not mass_constraint_da > 0:
        raise InputError(f"mass_constraint_da: {mass_constraint_da} is not above 0")
    budget = parse_memory(memory)
    runner = open_backend(backend, threads, budget)
    hits_kept = top if mass_constraint_da is None else kernel.MOST_HITS
    with tempfile.TemporaryFile() as file:
        spooled = _spool(_entries(database), file)
        chunk = min(max(budget // 4, 1024), _LARGEST_CHUNK)
        hits = _scan_chunks(profiles.profiles, spooled.residues, hits_kept, chunk, runner)
        table = _best_of_spectra(profiles, hits, spooled.residues, top, mass_constraint_da)
        return _hit_table(profiles, table, spooled)


def _entries(database: Any) -> Iterator[Entry]:
    """Yield the database's entries. A string of letters alone is a sequence, unless a file has that name."""
    if isinstance(database, str | os.PathLike):
        database = [database]
    if not isinstance(database, Iterable):
        raise InputError(f"database: expected FASTA files or sequences, not {type(database).__name__}")
    is_named = isinstance(database, Mapping)
    for name, item in database.items() if isinstance(database, Mapping) else enumerate(database):
        if isinstance(item, str) and _SEQUENCE.fullmatch(item) and (is_named or not os.path.isfile(item)):
            yield Entry(str(name), "", item.upper().encode(), False)
        elif isinstance(item, str | os.PathLike) and item and not is_named:
            yield from read_fasta(item)
        else:
            raise InputError(f"database: entry {name}: neither a file nor a sequence of letters")


def _spool(entries: Iterable[Entry], file: IO[bytes]) -> _SpooledDatabase:
    names, starts, origins, size = [], [], [], 0
    for entry in entries:
        names.append(entry.name)
        starts.append(size)
        origins.append(size - entry.offset)
        size += file.write(encode(entry.sequence + _SPACER).data)
    if not names:
        raise InputError("database: it has no sequences")
    file.flush()
    residues = np.asarray(np.memmap(file, np.uint8, "r"))
    return _SpooledDatabase(residues, np.array(names, object), np.array(starts), np.array(origins))


def _scan_chunks(profiles: Profiles, residues: Array, top: int, chunk: int, backend: Backend) -> kernel.Hits:
    margin = kernel.margin(profiles.offsets, profiles.gaps)
    best = kernel.hits_of(np.zeros((len(profiles), top), np.int64))
    with stage("Scanning", len(residues)) as advance:
        for start in range(0, len(residues), chunk):
            low = max(start - margin, 0)
            with_margins, owned = (
                residues[low : start + chunk + margin],
                range(start - low, start - low + chunk),
            )
            # A later hit loses a tie, so it has to beat the last one kept.
            found = backend.run(kernel.scan, *profiles.arrays, with_margins, top, owned, best.score[:, -1])
            found = found._replace(position=found.position + low)
            both = [np.hstack(pair) for pair in zip(best, found, strict=True)]
            order = np.argsort(-both[0], axis=1, kind="stable")[:, :top]
            best = kernel.Hits(*(np.take_along_axis(part, order, axis=1) for part in both))
            advance(chunk)
    return best


def _best_of_spectra(
    profiles: SpectrumProfiles, hits: kernel.Hits, residues: Array, top: int, constraint_da: float | None
) -> pd.DataFrame:
    """Trace the hits, and keep for each spectrum the best that name different peptides."""
    # An unknown residue counts at the average mass.
    masses_da = np.where(
        profiles.masses_da > 0, profiles.masses_da, profiles.masses_da @ by_code(RESIDUE_FREQUENCY)
    )
    blocks = []
    for rows in np.array_split(np.arange(len(profiles.spectra)), 1 + hits.score.size // 200_000):
        profile, rank = np.nonzero((hits.score > 0) & np.isin(profiles.spectrum, rows)[:, None])
        score, position, column = (part[profile, rank] for part in hits)
        traces = trace_hits(
            profiles.profiles, profiles.peptide_mass_da, masses_da, residues, profile, position, column
        )
        table = pd.DataFrame(traces._asdict()).assign(
            spectrum=profiles.spectrum[profile],
            charge=profiles.charge[profile],
            score=score / profiles.profiles.scale[profile],
            position=position,
            mass_error_da=profiles.peptide_mass_da[profile] - traces.mass_da,
        )
        if constraint_da is not None:
            table = table[table.mass_error_da.abs() <= constraint_da]
        table = table.sort_values(["spectrum", "score", "position"], ascending=[True, False, True])
        blocks.append(table.drop_duplicates(["spectrum", "first", "last"]).groupby("spectrum").head(top))
    return pd.concat(blocks, ignore_index=True)


def _hit_table(profiles: SpectrumProfiles, table: pd.DataFrame, spooled: _SpooledDatabase) -> pd.DataFrame:
    rows, first, last = (table[name].to_numpy() for name in ("spectrum", "first", "last"))
    entry = np.searchsorted(spooled.starts, first, "right") - 1
    origin = spooled.origins[entry]
    mspep, quality = _peptide_scores(profiles, rows, spooled.residues, first, last)
    columns = {
        name: table.charge if name == "charge" else getattr(profiles.spectra, name)[rows]
        for name in _SPECTRUM_COLUMNS
    }
    columns |= {
        "rank": table.groupby("spectrum").cumcount() + 1,
        "score": table.score,
        "protein": spooled.names[entry],
        "db_peptide": np.array(
            [decode(spooled.residues[a:b]) for a, b in zip(first, last, strict=True)], object
        ),
        "start": first - origin + 1,
        "end": last - origin,
        "mass_error_da": table.mass_error_da,
        "aligned_profile": table.aligned_profile,
        "aligned_sequence": table.aligned_sequence,
        "aligned_start": table.aligned_first - origin + 1,
        "aligned_end": table.position - origin + 1,
        "mspep_score": mspep,
        "spectral_quality": quality,
    }
    return pd.DataFrame(columns)


def _peptide_scores(
    profiles: SpectrumProfiles, rows: Array, residues: Array, first: Array, last: Array
) -> Array:
    scores = np.zeros((2, len(rows)))
    for low, high in pairwise(np.flatnonzero(np.diff(rows, prepend=-1, append=-1))):
        lengths = last[low:high] - first[low:high]
        steps = np.arange(lengths.max())
        codes = residues.take(first[low:high, None] + steps, mode="clip")
        masses_da = np.where(steps < lengths[:, None], profiles.masses_da[codes], 0)
        masses_da[:, 0] += profiles.termini_da[0]
        masses_da[np.arange(high - low), lengths - 1] += profiles.termini_da[1]
        scores[:, low:high] = peptide_scores(
            *profiles.spectra.peaks(rows[low]), masses_da, profiles.tolerance
        )
    return scores
