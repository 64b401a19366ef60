"""How well does `topdown` read raw peaks, with IsoDec and without? `python -m bench.topdown_peaks`"""

from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from math import lgamma
from unittest.mock import patch

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.topdown import ACETYL, ALKYLATED, HERE, METHYL, OXIDATION, electron_ions, scan_number
from gpusearch.chemistry.masses import PROTON
from gpusearch.database.fasta import read_fasta
from gpusearch.proteoforms.read import read_mass_spectra

CONTROL_SHIFTS = (-11, -7, -5, -4.3, -3, 2, 3, 3.7, 5, 7)  # added to every m/z


def methods() -> Iterator[str]:
    """Yield the name of each way to read the peaks, which is in force until the next is asked for."""
    for deconvolution in ["IsoDec"] * bool(find_spec("isodec")) + ["own"]:
        for is_targeted in (False, True):
            with ExitStack() as stack:
                if deconvolution == "own":
                    stack.enter_context(patch("gpusearch.proteoforms.deconvolution._isodec", lambda: None))
                if not is_targeted:
                    stack.enter_context(patch("gpusearch.proteoforms.targeted._LEAST_ODDS", np.inf))
                yield deconvolution + " and the proteoform's own envelopes" * is_targeted


def isotope_shares(mass: float) -> np.ndarray:
    """A Poisson pattern, which is close to a protein's and is not the one that the search assumes."""
    mean, isotopes = mass / 1620, np.arange(8 + int(mass / 800))
    return np.exp(isotopes * np.log(mean) - mean - [lgamma(k + 1) for k in isotopes])


def raw_peaks(
    masses: np.ndarray, ion_counts: np.ndarray, random: np.random.Generator, noise_peaks: int = 2000
) -> tuple[np.ndarray, np.ndarray]:
    """Simulated centroids: two charges of each mass, with counting noise, above a threshold of 8 ions."""
    mz, counts = [random.uniform(300, 2000, noise_peaks)], [8 * random.pareto(4, noise_peaks) + 8]
    for mass, ions in zip(masses, ion_counts, strict=True):
        shares, lower = isotope_shares(mass), max(int(mass / random.uniform(700, 1300)), 1)
        for charge, part in zip((lower, lower + 1), random.dirichlet([2, 1]), strict=True):
            exact = (mass + 1.0027 * np.arange(len(shares))) / charge + PROTON
            mz.append(exact * random.normal(1, 2.5e-6, len(shares)))
            counts.append(random.poisson(ions * part * shares) + random.normal(0, 2, len(shares)))
    all_mz, intensity = np.concatenate(mz), np.concatenate(counts)
    order = np.argsort(all_mz)
    order = order[intensity[order] >= 8]
    return all_mz[order], intensity[order]


def bonds_of(results) -> list[set[int]]:
    return [
        {fragment.bond for fragment in outcome.match.proteoform.fragments} if outcome.match else set()
        for outcome in results._outcomes
    ]


def plain_envelope_bonds(mz: np.ndarray, ions: np.ndarray) -> set[int]:
    """The bonds with an ion whose isotopes above a third of the tallest all have a peak within 10 ppm."""
    bonds = set()
    for (_, bond), mass in np.ndenumerate(ions):
        shares = isotope_shares(mass)
        isotopes = np.union1d(np.flatnonzero(shares > shares.max() / 3), np.argsort(-shares)[:2])
        wanted = (mass + 1.00235 * isotopes[:, None]) / np.arange(1, 17) + PROTON
        if (np.abs(wanted[..., None] - mz).min(axis=2) < 1e-5 * wanted).all(axis=0).any():
            bonds.add(bond + 1)
    return bonds


def histone() -> None:
    spectrum, fasta = gs.read_spectra(HERE / "h4_ecd.mgf"), HERE / "h4_ecd.fasta"
    mz, intensity = spectrum.peaks(0)
    sequence = next(read_fasta(fasta)).sequence.decode()
    plain = plain_envelope_bonds(
        mz, electron_ions(sequence, {0: ACETYL, 7: ACETYL, 78: METHYL, 83: OXIDATION})
    )
    shifts = (0, *CONTROL_SHIFTS)
    batch = gs.SpectrumBatch.from_arrays(
        [mz + shift for shift in shifts], [intensity] * len(shifts), spectrum.precursor_mz[0], 16
    )
    for method in methods():
        results = gs.topdown(batch, fasta, backend="cpu", threads=1)
        real, *controls = bonds_of(results)
        print(
            f"h4_ecd.mgf, {method}: {len(real)} bonds (target 36), with {len(real & plain)} of the "
            f"{len(plain)} that plain matching of envelopes gives; {np.mean(list(map(len, controls))):.1f} "
            f"in a shifted control; {results.spectra.modifications[0]}"
        )


def simulated() -> None:
    """Turn the masses of the listed topdownr scans back into peaks. The median mass gets 150 ions."""
    answers, random = pd.read_csv(HERE / "answers.tsv", sep="\t"), np.random.default_rng(0)
    searches = []
    for file, listed in answers[answers.file.str.startswith("topdownr")].groupby("file"):
        first = listed.iloc[0]
        scans = [
            s for s in read_mass_spectra(HERE / file, "mh") if scan_number(s.spectrum_id) in set(listed.scan)
        ]
        options = {"db": HERE / first.protein_fasta, "fixed_mods": ALKYLATED * ("c3a" in file), "threads": 1}
        options["mass"], precursor = first.monoisotopic_mass, (first.precursor_mz, int(first.true_charge))
        masses = gs.SpectrumBatch.from_arrays(
            [s.masses for s in scans], [s.intensity for s in scans], *precursor
        )
        peaks = [raw_peaks(s.masses, 150 * s.intensity / np.median(s.intensity), random) for s in scans]
        batch = gs.SpectrumBatch.from_arrays(*zip(*peaks, strict=True), *precursor)
        searches.append((batch, options, bonds_of(gs.topdown(masses, deconvolved="neutral", **options))))
    total = sum(len(bonds) for *_, truth in searches for bonds in truth)
    for method in methods():
        right = found = others = 0
        for batch, options, truth in searches:
            results = gs.topdown(batch, **options)
            right += results.spectra.modifications.eq("").sum()
            for ours, true in zip(bonds_of(results), truth, strict=True):
                found, others = found + len(ours & true), others + len(ours - true)
        print(
            f"simulated peaks, {method}: {right} of 16 proteoforms right; {found} of the {total} bonds that "
            f"the masses give, and {others} others"
        )


if __name__ == "__main__":
    histone()
    simulated()
