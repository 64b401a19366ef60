"""How spectra were measured. Each kind of spectra in a job gets a model and tolerances of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.compiled import Array
from gpusearch.scoring.resolution import has_high_resolution
from gpusearch.spectra.stored import SpectrumSource

_LABELS = ("fragmentation", "precursor tolerance", "fragment tolerance")


class Acquisition(NamedTuple):
    """The fragmentation and the tolerances. A setting that is not known yet is None."""

    fragmentation: str | None
    precursor_tol: Tolerance | None
    fragment_tol: Tolerance | None

    def note(self, spectra: int, known: "Acquisition") -> str:
        """Return a line for the summary, which names each setting and says whether we chose it."""
        parts = zip(_LABELS, self, known, strict=True)
        return f"{spectra:,} spectra: " + ", ".join(
            f"{label} {value}{'' if given else ' (chosen)'}" for label, value, given in parts
        )


def usual_collisions(high_resolution: bool) -> str:
    """Return the fragmentation to assume where a file states none."""
    return "hcd" if high_resolution else "cid"


def kinds_of_spectra(
    spectra: SpectrumSource, given: Acquisition
) -> Iterator[tuple[Acquisition, bool, Array]]:
    """Group the searchable spectra by their fragmentation and by the resolution of their fragments.

    Yields the settings known for each kind, whether its resolution is high, and its rows.
    """
    rows = np.flatnonzero(spectra.problem == "")
    method, methods = pd.factorize(spectra.fragmentation[rows])
    if given.fragmentation:
        method, methods = np.zeros_like(method), [given.fragmentation]
    analyzer = pd.factorize(spectra.file[rows])[0] * 2 + spectra.is_ion_trap[rows]
    group = pd.factorize(analyzer * len(methods) + method)[0]
    kinds: dict[tuple[str, bool], list[Array]] = {}
    for members in pd.Series(group).groupby(group).indices.values():
        tolerance = given.fragment_tol
        some, fragmentation = rows[members], methods[method[members[0]]]
        is_high = (
            np.full(len(some), tolerance.is_high_resolution)
            if tolerance
            else has_high_resolution(spectra, some)
        )
        for high in np.unique(is_high).tolist():
            kinds.setdefault((fragmentation, high), []).append(some[is_high == high])
    for (fragmentation, high), parts in kinds.items():
        yield given._replace(fragmentation=fragmentation or None), high, np.sort(np.concatenate(parts))
