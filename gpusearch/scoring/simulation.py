"""Simulated proteins and spectra, for the demo and the tests. They are no measure of real accuracy."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, ISOTOPE_STEP, PROTON, RESIDUE_FREQUENCY, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.spectra.batch import SpectrumBatch

Random = np.random.Generator

# For each fragmentation: the offsets of its prefix and suffix ions, and how often each is seen.
_IONS = {"hcd": ((0.0, 0.6), (WATER, 0.92)), "etd": ((AMMONIA, 0.8), (WATER - AMMONIA + HYDROGEN, 0.85))}
_SIMILAR_RESIDUE = dict(zip("ADEFHILMNQSTVWY", "SEDYNVVLSETSLFF", strict=True))


def random_proteins(random: Random, count: int, length: int = 300) -> dict[str, str]:
    residues, shares = list(RESIDUE_FREQUENCY), np.array(list(RESIDUE_FREQUENCY.values()))
    sequences = random.choice(residues, (count, length - 1), p=shares / shares.sum())
    return {f"SIM{number:04d}": "M" + "".join(row) for number, row in enumerate(sequences, 1)}


def tryptic_peptides(random: Random, proteins: dict[str, str], count: int) -> list[str]:
    """Distinct peptides of 8 to 20 residues, with no missed cleavage."""
    found = set()
    for protein in proteins.values():
        cuts = [at for at in range(1, len(protein)) if protein[at - 1] in "KR" and protein[at] != "P"]
        found |= {
            protein[start:end] for start, end in zip([0, *cuts], cuts, strict=False) if 8 <= end - start <= 20
        }
    return [str(peptide) for peptide in random.choice(sorted(found), count, replace=False)]


def substituted(random: Random, peptide: str, count: int) -> str:
    """Return the peptide with `count` inner residues replaced by similar ones."""
    residues = list(peptide)
    for at in random.choice(np.arange(1, len(peptide) - 1), count, replace=False):
        residues[at] = _SIMILAR_RESIDUE.get(residues[at], "A")
    return "".join(residues)


def alkylated(sequence: str) -> str:
    return sequence.replace("C", "C[+57.021464]")


def simulate_spectra(
    random: Random,
    peptides: Sequence[str],
    *,
    fragmentation: str = "hcd",
    error_da: float = 0.003,
    noise: int = 30,
) -> SpectrumBatch:
    """A spectrum for each ProForma string, which is also its label."""
    charge = 3 if fragmentation == "etd" else 2
    mz_lists, intensity_lists, precursors = [], [], []
    for text in peptides:
        peptide = Peptidoform.parse(text)
        prefixes = np.array(peptide.prefix_masses)
        (prefix_offset, prefix_share), (suffix_offset, suffix_share) = _IONS[fragmentation]
        pieces = np.concatenate([prefixes[:-1] + prefix_offset, prefixes[-1] - prefixes[:-1] + suffix_offset])
        shares = np.repeat([prefix_share, suffix_share], len(prefixes) - 1)
        is_observed = random.random(len(pieces)) < shares
        mz, intensity = pieces[is_observed] + PROTON, random.lognormal(6 + 2 * shares[is_observed], 0.6)
        noise_mz = random.uniform(110, peptide.mass_da, noise)
        mz = np.concatenate([mz, mz + ISOTOPE_STEP, noise_mz])
        mz_lists.append(mz + random.normal(0, error_da, len(mz)))
        intensity_lists.append(
            np.concatenate(
                [intensity, intensity * pieces[is_observed] / 2000, random.lognormal(5, 0.6, noise)]
            )
        )
        precursors.append((peptide.mass_da / charge + PROTON) * (1 + random.normal(0, 2e-6)))
    return SpectrumBatch.from_arrays(
        mz_lists, intensity_lists, precursors, charge, fragmentation=fragmentation, label=list(peptides)
    )


def write_fasta(path: Path, proteins: dict[str, str]) -> Path:
    path.write_text("".join(f">{name} simulated\n{sequence}\n" for name, sequence in proteins.items()))
    return path


def write_mgf(path: Path, spectra: SpectrumBatch) -> Path:
    with path.open("w") as file:
        for row in range(len(spectra)):
            file.write(f"BEGIN IONS\nTITLE=simulated {row + 1}\nPEPMASS={spectra.precursor_mz[row]:.6f}\n")
            file.write(f"CHARGE={spectra.charges[row][0]}+\nSEQ={spectra.label[row]}\n")
            file.writelines(
                f"{mz:.5f} {intensity:.1f}\n" for mz, intensity in zip(*spectra.peaks(row), strict=True)
            )
            file.write("END IONS\n")
    return path
