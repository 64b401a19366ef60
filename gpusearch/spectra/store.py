"""The spectra of a search, kept on disk so that memory does not grow with their peaks."""

import hashlib
import pickle
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.spectra.stored import StoredSpectra
from gpusearch.spool import Spool

_IN_MEMORY_BYTES = 4 << 20
_MOBILITY_FIELDS = ("ion_mobility", "faims_voltage")


class SpectrumStore:
    """A spectrum's row is its place in the input, counted over all files. Each keeps 47 bytes in memory."""

    def __init__(self, batches: Iterable[StoredSpectra], reporter_names: Sequence[str] = ()) -> None:
        self.reporter_names = reporter_names
        # The spool is this process's own nameless file, so nothing foreign is ever unpickled.
        self._spool = Spool("the spectra", _IN_MEMORY_BYTES)
        self._offsets, self._first_rows = [0], [0]
        self._last_read: tuple[int, StoredSpectra] | None = None
        self.has_ms1 = False
        stated: set[str] = set()
        digest, in_memory, envelope_counts = hashlib.sha256(), [], [np.zeros(0, np.int16)]
        ion_traps = [np.zeros(0, np.bool_)]
        for batch in batches:
            self._spool.append(pickle.dumps(replace(batch), pickle.HIGHEST_PROTOCOL))
            self._offsets.append(self._spool.size)
            self._first_rows.append(self._first_rows[-1] + len(batch))
            in_memory.append(
                (batch.file, batch.fragmentation, batch.problem, batch.isolation_width, batch.content_key)
            )
            envelope_counts.append(np.diff(batch.envelopes.offsets).astype(np.int16))
            ion_traps.append(batch.is_ion_trap)
            self.has_ms1 |= bool(np.isfinite(batch.window_mz).any())
            stated |= {name for name in _MOBILITY_FIELDS if np.isfinite(getattr(batch, name)).any()}
            digest.update(batch.content_key.data)
        empty = [[np.zeros(0, dtype) for dtype in (object, object, object, float, np.uint64)]]
        self.file, self.fragmentation, self.problem, self.isolation_width, keys = map(
            np.concatenate, zip(*in_memory or empty, strict=True)
        )
        self.envelope_count, self.is_ion_trap = np.concatenate(envelope_counts), np.concatenate(ion_traps)
        self.mobility_fields = [name for name in _MOBILITY_FIELDS if name in stated]  # those with any value
        self.checksum = digest.hexdigest()
        run, files = pd.factorize(self.file)
        self.run: Array = run.astype(np.int32)  # the number of each spectrum's file
        self.files: list[str] = files.tolist()
        # The same spectrum may stand in two files. The rest of each file then decides which sorts first.
        run_keys = np.zeros(len(files), np.uint64)
        np.add.at(run_keys, run, keys)
        self.content_key = keys ^ (run_keys[run] & np.uint64(0xFFFF))

    def __len__(self) -> int:
        return self._first_rows[-1]

    def take(self, rows: Array) -> StoredSpectra:
        """Return the spectra of these rows, which must ascend."""
        return StoredSpectra.concatenate(list(self._parts(rows)))

    def peaks_of(self, row: int) -> tuple[Array, Array]:
        """Return one spectrum's m/z and relative intensities. It is fastest for rows that ascend."""
        number = bisect_right(self._first_rows, row) - 1
        return self._batch(number).peaks.spectrum(row - self._first_rows[number])

    def _parts(self, rows: Array) -> Iterator[StoredSpectra]:
        bounds = np.searchsorted(rows, self._first_rows)
        for number in np.flatnonzero(np.diff(bounds)).tolist():
            yield self._batch(number).take(
                rows[bounds[number] : bounds[number + 1]] - self._first_rows[number]
            )

    def _batch(self, number: int) -> StoredSpectra:
        last_read = self._last_read
        if last_read is None or last_read[0] != number:
            start, end = self._offsets[number : number + 2]
            last_read = self._last_read = number, pickle.loads(self._spool.read(start, end - start))
        return last_read[1]
