"""Simulated spectra of known peptides."""

import numpy as np

from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, ISOTOPE_STEP, PROTON, WATER
from gpusearch.chemistry.proforma import Peptidoform

OFFSETS = {"hcd": (0.0, WATER), "etd": (AMMONIA, WATER - AMMONIA + HYDROGEN)}


def spectrum(proforma, charge=2, *, missing=(), isotope=0, noise=15, error_da=0.001, kind="hcd", seed=0):
    """A spectrum as pyteomics gives it. `missing` lists the fragmentation sites, from 1, with no ion."""
    random, peptide = np.random.default_rng(seed), Peptidoform.parse(proforma)
    *prefixes, whole = peptide.prefix_masses
    prefixes = np.array([mass for site, mass in enumerate(prefixes, 1) if site not in missing])
    ions = np.concatenate([prefixes + OFFSETS[kind][0], whole - prefixes + OFFSETS[kind][1]]) + PROTON
    mz = np.concatenate([ions + random.normal(0, error_da, len(ions)), random.uniform(100, whole, noise)])
    heights = np.repeat([300, 900, 30], [len(prefixes), len(prefixes), noise]) * random.uniform(
        0.5, 1, len(mz)
    )
    precursor_mz = (peptide.mass_da + isotope * ISOTOPE_STEP) / charge + PROTON
    return {
        "m/z array": np.sort(mz),
        "intensity array": heights[np.argsort(mz)],
        "params": {"title": proforma, "pepmass": (precursor_mz, None), "charge": [charge], "seq": proforma},
    }


def tryptic_peptides(count, seed=0):
    random = np.random.default_rng(seed)
    return [
        "".join(random.choice(list("ADEFGLNPQSTVY"), random.integers(6, 12))) + random.choice(list("KR"))
        for _ in range(count)
    ]


def write_mgf(path, spectra, labelled=True):
    lines = []
    for one in spectra:
        params = one["params"]
        lines += ["BEGIN IONS", f"TITLE={params['title']}", f"PEPMASS={params['pepmass'][0]}"]
        lines += [f"CHARGE={params['charge'][0]}+", *[f"SEQ={params['seq']}"] * labelled]
        lines += [
            f"{mz} {height}" for mz, height in zip(one["m/z array"], one["intensity array"], strict=True)
        ]
        lines.append("END IONS")
    path.write_text("\n".join(lines) + "\n")
    return path
