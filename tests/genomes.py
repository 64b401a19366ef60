"""A plain translation, and simulated genes and spectra, for the tests of genomes and of execution."""

from itertools import product

import numpy as np
from pyteomics import mass

_RESIDUES = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
CODONS = dict(zip(map("".join, product("TCAG", repeat=3)), _RESIDUES, strict=True))
OPTIONS = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da", "fragmentation": "hcd", "refit": False}
OPTIONS |= {"backend": "cpu", "threads": 1, "decoys": 3, "fdr": 0.1, "depth": "exact"}


def translated(dna):
    return "".join(CODONS[dna[at : at + 3]] for at in range(0, len(dna) - 2, 3))


def other_strand(dna):
    return dna[::-1].translate(str.maketrans("ACGT", "TGCA"))


def bases_at(contigs, locus):
    name, span, strand = locus.rsplit(":", 2)
    start, end = map(int, span.split("-"))
    dna = contigs[name][start - 1 : end].upper()
    return dna if strand == "+" else other_strand(dna)


def coding(protein):
    codon_of = {residue: codon for codon, residue in CODONS.items()}
    return "".join(codon_of[residue] for residue in protein)


def random_dna(random, length):
    return "".join(random.choice(list("ACGT"), length))


def random_peptides(random, count):
    return ["".join(random.choice(list("ADEFGHLNQSTVY"), 11)) + "K" for _ in range(count)]


def write_fasta(path, sequences):
    path.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()))
    return path


def write_spectra(path, peptides):
    """Doubly charged, with every b and y ion."""
    with path.open("w") as file:
        for peptide in peptides:
            peaks = [(mass.fast_mass(peptide[:at], "b", 1), 30) for at in range(2, len(peptide))]
            peaks += [(mass.fast_mass(peptide[at:], "y", 1), 100) for at in range(1, len(peptide))]
            file.write(
                f"BEGIN IONS\nTITLE={peptide}\nPEPMASS={mass.fast_mass(peptide, charge=2)}\nCHARGE=2+\n"
            )
            file.writelines(f"{mz:.5f} {height}\n" for mz, height in sorted(peaks))
            file.write("END IONS\n")
    return path


def small_job(folder):
    """Spectra, and a genome of several chunks whose genes lie far apart."""
    random = np.random.default_rng(3)
    peptides = random_peptides(random, 30)
    dna = "".join(random_dna(random, 5000) + coding(f"K{peptide}A") for peptide in peptides)
    return write_spectra(folder / "run.mgf", peptides), write_fasta(folder / "genome.fna", {"c": dna})
