"""What `score` and `align` share: spectra, each with one or several sequences, and no database."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.jobs.search_settings import check_number
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.known_chemistry import check_fragmentation, model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.resolution import is_high_resolution
from gpusearch.scoring.scorer import ScoredSpectra, Scorer
from gpusearch.spectra.read import stream_spectra
from gpusearch.spectra.stored import StoredSpectra

_SPECTRA_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Pairing:
    spectra: StoredSpectra
    row: Array  # of each pair's spectrum, ascending
    texts: list[str]

    @classmethod
    def of(cls, spectra: Any, sequences: str | Sequence[str | Sequence[str]], name: str) -> "Pairing":
        """Take a sequence or a list for each spectrum, one sequence for all, or many for a lone spectrum."""
        if not isinstance(sequences, Iterable):
            raise InputError(f"{name}: expected a sequence or a list of them, not {type(sequences).__name__}")
        stored = StoredSpectra.of(stream_spectra(spectra, ms1=False))
        listed: list[Any] = [sequences] * len(stored) if isinstance(sequences, str) else list(sequences)
        if len(stored) == 1 and len(listed) != 1:
            listed = [listed]
        if len(listed) != len(stored):
            raise InputError(
                f"{name}: {len(listed)} given for {len(stored)} spectra; give one, or a list, for each"
            )
        groups = [
            list(group) if isinstance(group, list | tuple | np.ndarray) else [group] for group in listed
        ]
        texts = [text for group in groups for text in group]
        for text in texts:
            if not isinstance(text, str) or not text:
                raise InputError(f"{name}: {text!r} is not a sequence")
        return cls(stored, np.repeat(np.arange(len(stored)), [len(group) for group in groups]), texts)

    def batches(self, backend: Backend, scorer: Scorer) -> Iterator[ScoredSpectra]:
        rows = np.intersect1d(self.row, np.flatnonzero(self.spectra.problem == ""))
        for start in range(0, len(rows), _SPECTRA_AT_ONCE):
            yield scorer.score_spectra(backend, self.spectra, rows[start : start + _SPECTRA_AT_ONCE])

    def crossed(self, rows: Array) -> tuple[Array, Array]:
        """Return every combination of an index into `rows` and a pair of that spectrum."""
        first, last = np.searchsorted(self.row, rows), np.searchsorted(self.row, rows, side="right")
        which = np.repeat(np.arange(len(rows)), last - first)
        return which, first[which] + np.arange(len(which)) - np.searchsorted(which, which)

    def table(self, name: str, parts: list[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
        """Return a row for each pair. `parts` are indexed by pair, and a pair in none has empty values."""
        names = ("file", "spectrum_index", "spectrum_id")
        table = pd.DataFrame(
            {column: getattr(self.spectra, column)[self.row] for column in names} | {name: self.texts}
        )
        return table.join((pd.concat(parts) if parts else pd.DataFrame()).reindex(columns=list(columns)))


def plain_scorer(
    spectra: StoredSpectra, fixed: Sequence[Modification], variable: Sequence[Modification], *,
    precursor_tol: str, fragment_tol: str | None, fragmentation: str | None, max_isotope: int, model: Any,
) -> Scorer:  # fmt: skip
    """Return the scorer of `search` with refit=False, which learns nothing but the resolution."""
    check_number("max_isotope", max_isotope, 0, 10)
    if fragment_tol is None:
        fragment_tol = "0.02Da" if is_high_resolution(spectra, np.arange(len(spectra))) else "0.5Da"
    fragments = Tolerance.parse(fragment_tol, "fragment_tol")
    stated = sorted(set(spectra.fragmentation) - {""})
    if fragmentation is None and len(stated) > 1:
        raise InputError(f"fragmentation: the spectra have {' and '.join(stated)}; give one kind at a time")
    fragmentation = check_fragmentation(
        fragmentation or (stated or ["hcd" if fragments.is_high_resolution else "cid"])[0]
    )
    return Scorer(
        Model.load(model)
        if model
        else model_for(fragmentation, fragments.is_high_resolution, [*fixed, *variable]),
        Instrument.assumed(Tolerance.parse(precursor_tol, "precursor_tol"), fragments, max_isotope),
        Alphabet.of(fixed, variable),
    )
