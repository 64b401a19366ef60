"""`demo`: a search of a small simulated data set."""

import os
from pathlib import Path

import numpy as np

from gpusearch.backends import Backend
from gpusearch.jobs.search import search
from gpusearch.results.search import SearchResults
from gpusearch.scoring import simulation

_PROTEINS, _PLAIN, _MODIFIED, _CHANGED, _FOREIGN = 200, 200, 50, 80, 20


def demo(
    folder: str | os.PathLike[str], *, backend: str | Backend = "auto", threads: int | None = None
) -> SearchResults:
    """Write simulated.mgf and simulated.fasta into the folder, and search the one against the other.

    Some peptides are as the database has them, some hold an unexpected phosphate, some have
    two residues changed, and some are from elsewhere. Each spectrum's true peptide is on its SEQ line.
    """
    random = np.random.default_rng(1)
    proteins = simulation.random_proteins(random, _PROTEINS)
    known = simulation.tryptic_peptides(random, proteins, _PLAIN + _MODIFIED + _CHANGED)
    peptides = [
        *known[:_PLAIN],
        *(peptide.replace("S", "S[+79.966331]", 1) for peptide in known[_PLAIN:-_CHANGED]),
        *(simulation.substituted(random, peptide, 2) for peptide in known[-_CHANGED:]),
        *simulation.tryptic_peptides(random, simulation.random_proteins(random, 5), _FOREIGN),
    ]
    spectra = simulation.simulate_spectra(random, [simulation.alkylated(peptide) for peptide in peptides])
    Path(folder).mkdir(parents=True, exist_ok=True)
    mgf = simulation.write_mgf(Path(folder, "simulated.mgf"), spectra)
    fasta = simulation.write_fasta(Path(folder, "simulated.fasta"), proteins)
    results = search(mgf, fasta, backend=backend, threads=threads)
    results.notes.append("The spectra and the proteins are simulated.")
    return results
