"""Made-up results of a few PSMs each, whose modifications or enzyme have tripped a reader of our exports."""

import numpy as np
import pandas as pd

from bench.made_up_results import SETTINGS
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform

# Each PSM is a ProForma string, followed by its `changes` if it has any.
AWKWARD_SEARCHES = {
    "names": (
        [
            "KR(SSS)[+79.9663][+79.9663]EDAESLAPR",
            "AGK[+72.0211]DEFGR",
            "[-17.0265]-QAGDEFGR",
            "E[-18.0106]AGDEFGR Glu->pyro-Glu",
            "GA[+79.9663]GDEFGR",
            "A[+42.0106]GD[+52.9115]EFGR Acetyl;Cation:Fe[III]",
            "AGK[-18.0106]DEFGR Xlink:EDC",
        ],
        {"variable_mods": ["STYA:Phospho", "K:Lactylation", "nterm-Q:Gln->pyro-Glu"], "enzyme": "glu-c"},
    ),
    "cysteine": (
        [
            "AC[+57.0215]GDEFGR",
            "ACGDEC[+57.0215]GR Unmodified C",
            "C[+39.9949]AGDEFGR Ammonia-loss",
            "[+39.9949]-CAGDEFGK",
            "AC[+180.4782]GDEFGR",
        ],
        {"variable_mods": ["nterm-C:Pyro-carbamidomethyl"], "enzyme": "(?<=[FW])(?!P)"},
    ),
    "tmt": (
        [
            "[+229.1629]-K[+229.1629]AGDEFGK[+229.1629]",
            "[+42.0106]-AGDEFGK[+229.1629]",
            "[+229.1629]-AGDEFGK[+237.1771]",
            "[-17.0265]-QGDEFGK[+229.1629]",
            "[+229.1629]-A[+42.0106]GDEFGR Acetyl",
            "[+229.1629]-AGDEFGK[+229.1629]-[-0.9840]",
        ],
        {
            "fixed_mods": ["K:TMT6plex", "nterm:TMT6plex"],
            "variable_mods": [
                "protein-nterm:Acetyl",
                "K+8.014199",
                "nterm-Q:Gln->pyro-Glu",
                "cterm:Amidated",
            ],
            "enzyme": "none",
        },
    ),
    "15N": (
        ["L[+0.9970]C[+58.0185]I[+0.9970]DEGR", "[+123.4567]-DEL[+0.9970]GDEGR"],
        {"fixed_mods": ["C:Carbamidomethyl", "CIL:Label:15N(1)"], "variable_mods": ["nterm+123.4567"]},
    ),
}


def arguments_of(psms, **settings):
    """Return the arguments of SearchResults for these accepted PSMs. Their spectra hold all their y ions."""
    proformas, changes = zip(*(text.partition(" ")[::2] for text in psms), strict=True)
    parsed, count = list(map(Peptidoform.parse, proformas)), len(psms)
    mass, sequences = np.array([one.mass_da for one in parsed]), [one.sequence for one in parsed]
    frame = pd.DataFrame({"proforma": proformas, "changes": changes, "peptide_mass": mass}).assign(
        **{"peptide": sequences, "db_peptide": sequences, "proteins": "P1", "start": "1"},
        **{"file": "run.mgf", "spectrum_index": range(count), "charge": 2, "precursor_mz": mass / 2 + PROTON},
        **{"score": 30.0, "rescore": 3.0, "sequence_confidence": 1.0, "fragmentation": "hcd"},
        **{"q_value": 0.0, "error_probability": 0.0, "status": "accepted"},
        tier=["shift" if change else "exact" for change in changes],
        spectrum_id=[f"spectrum {number}" for number in range(count)],
        retention_time=10.0 * np.arange(count),
    )

    def peaks(row):
        mz = np.sort(mass[row] - np.array(parsed[row].prefix_masses[:-1]) + PROTON)
        return mz, np.arange(1.0, len(mz) + 1)

    return {"spectra": frame, "settings": SETTINGS | settings, "peaks": peaks}
