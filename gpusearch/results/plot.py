"""A match's annotated spectrum, drawn by spectrum_utils."""

from typing import Any

import numpy as np

from gpusearch.chemistry.masses import HYDROGEN, PHOSPHORIC_ACID
from gpusearch.errors import GpusearchError, InputError
from gpusearch.results.finished_search import ION_SERIES, FinishedSearch
from gpusearch.results.one_per_site import without_ranges


def plot_match(search: FinishedSearch, position: int, ax: Any = None) -> Any:
    try:
        import matplotlib.pyplot as plt
        from spectrum_utils import plot, spectrum
    except ImportError as error:
        raise GpusearchError(
            f'plotting needs {error.name}: run pip install ".[plot]" in gpusearch\'s folder'
        ) from None
    row = search.table.frame([*search.table.columns, "spectrum"], np.array([position]))
    match = row.iloc[0]
    if not match["peptide"]:
        raise InputError(
            f"{match['file']}: spectrum {match['spectrum_index']} has no match: {match['status']}"
        )
    mz, intensity = search.peaks(int(match["spectrum"]))
    peaks = np.array(mz, np.float64), np.array(intensity, np.float32)
    drawn = spectrum.MsmsSpectrum(match["spectrum_id"], match["precursor_mz"], int(match["charge"]), *peaks)
    tolerance = search.tolerance("fragment_tol")
    # spectrum_utils' z is one hydrogen lighter than the radical that ETD makes.
    losses = {None: 0.0, "H": HYDROGEN} | (
        {"H3PO4": -PHOSPHORIC_ACID} if "[+79.96" in match["proforma"] else {}
    )
    # Our modifications are masses; a name would send spectrum_utils to the network for Unimod.
    drawn.annotate_proforma(
        without_ranges(match["peptide"], *search.placed_modifications(row)).proforma,
        tolerance.value,
        tolerance.unit,
        ION_SERIES.get(match["fragmentation"], "by"),
        neutral_losses=losses,
    )
    for peak in drawn.annotation:
        real = [
            ion for ion in peak.fragment_annotations if (ion.ion_type[0] == "z") == (ion.neutral_loss == "+H")
        ]
        peak.fragment_annotations = sorted(real, key=lambda ion: (ion.neutral_loss == "-H3PO4", ion.charge))
    if ax is None:
        _, ax = plt.subplots(figsize=(10, 4), layout="constrained")
    plot.spectrum(drawn, annot_fmt=_label, grid=False, ax=ax)
    ax.set_title(f"{match['proforma']}/{int(match['charge'])}")
    return ax


def _label(ion: Any) -> str:
    if ion.ion_type == "?":
        return ""
    return ion.ion_type + ("−P" if ion.neutral_loss == "-H3PO4" else "") + "+" * ion.charge * (ion.charge > 1)
