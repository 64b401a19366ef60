"""How spectra were measured. Each kind of spectra in a job gets a model and tolerances of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.resolution import is_high_resolution
from gpusearch.spectra.stored import StoredSpectra

_LABELS = ("fragmentation", "precursor tolerance", "fragment tolerance")


class Acquisition(NamedTuple):
    """What is not known is None."""

    fragmentation: str | None
    precursor_tol: Tolerance | None
    fragment_tol: Tolerance | None

    def note(self, spectra: int, known: "Acquisition") -> str:
        """For a summary: each setting, and whether we chose it."""
        parts = zip(_LABELS, self, known, strict=True)
        return f"{spectra:,} spectra: " + ", ".join(
            f"{label} {value}{'' if given else ' (chosen)'}" for label, value, given in parts
        )


def kinds_of_spectra(spectra: StoredSpectra, given: Acquisition) -> Iterator[tuple[Acquisition, bool, Array]]:
    """For each fragmentation and resolution: what is known, whether the resolution is high, and the rows."""
    groups: dict[tuple[str, str], list[int]] = {}
    for row in np.flatnonzero(spectra.problem == "").tolist():
        fragmentation = given.fragmentation or spectra.fragmentation[row]
        groups.setdefault((spectra.file[row], fragmentation), []).append(row)
    kinds: dict[tuple[str, bool], list[int]] = {}
    for (_, fragmentation), rows in groups.items():
        tolerance = given.fragment_tol
        is_high = tolerance.is_high_resolution if tolerance else is_high_resolution(spectra, np.array(rows))
        kinds.setdefault((fragmentation, is_high), []).extend(rows)
    for (fragmentation, is_high), rows in kinds.items():
        yield given._replace(fragmentation=fragmentation or None), is_high, np.sort(rows)
