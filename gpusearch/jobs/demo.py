"""`demo`: a search of a small simulated data set."""

import os
from pathlib import Path

import numpy as np

from gpusearch.backends import Backend
from gpusearch.jobs.search import search
from gpusearch.results.search import SearchResults
from gpusearch.scoring import simulation

_PROTEINS, _UNMODIFIED, _MODIFIED, _SUBSTITUTED, _ABSENT = 200, 200, 50, 80, 20


def demo(
    folder: str | os.PathLike[str], *, backend: str | Backend = "auto", threads: int | None = None
) -> SearchResults:
    """Simulate spectra and a protein database, and search the one against the other.

    Some peptides match the database exactly, some have an unexpected phosphorylation, some have two
    substitutions, and some are absent from it. Each spectrum's true peptide is on its SEQ line.

    Args:
        folder: Where to write simulated.mgf and simulated.fasta. It is created if need be.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.

    Returns:
        The results of the search, as `search` returns them.
    """
    random = np.random.default_rng(1)
    proteins = simulation.random_proteins(random, _PROTEINS)
    known = simulation.tryptic_peptides(random, proteins, _UNMODIFIED + _MODIFIED + _SUBSTITUTED)
    peptides = [
        *known[:_UNMODIFIED],
        *(peptide.replace("S", "S[+79.966331]", 1) for peptide in known[_UNMODIFIED:-_SUBSTITUTED]),
        *(simulation.substituted(random, peptide, 2) for peptide in known[-_SUBSTITUTED:]),
        *simulation.tryptic_peptides(random, simulation.random_proteins(random, 5), _ABSENT),
    ]
    spectra = simulation.simulate_spectra(random, [simulation.alkylated(peptide) for peptide in peptides])
    Path(folder).mkdir(parents=True, exist_ok=True)
    mgf = simulation.write_mgf(Path(folder, "simulated.mgf"), spectra)
    fasta = simulation.write_fasta(Path(folder, "simulated.fasta"), proteins)
    results = search(mgf, fasta, backend=backend, threads=threads)
    results.notes.append("The spectra and the proteins are simulated.")
    return results
