"""A simulated sample for whole searches."""

import numpy as np

import gpusearch as gs
from gpusearch.chemistry.masses import PROTON, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.scoring import simulation


class Sample:
    def __init__(self, folder, seed=0, protein_count=60):
        self.random = np.random.default_rng(seed)
        self.proteins = simulation.random_proteins(self.random, protein_count)
        self.fasta = simulation.write_fasta(folder / "proteins.fasta", self.proteins)

    def peptides(self, count, holding=""):
        found = simulation.tryptic_peptides(self.random, self.proteins, 500)
        return [
            peptide for peptide in found if "C" not in peptide and all(r in peptide[1:-1] for r in holding)
        ][:count]

    def spectra(self, peptides, **how):
        return simulation.simulate_spectra(self.random, peptides, **how)

    def search(self, spectra, **options):
        spectra = self.spectra(spectra) if isinstance(spectra, list) else spectra
        return gs.search(
            spectra, **{"db": self.fasta, "depth": "exact", "backend": "cpu", "decoys": 8, **options}
        )

    def start_of(self, peptide):
        return next(
            (name, protein.index(peptide) + 1)
            for name, protein in self.proteins.items()
            if peptide in protein
        )


def share_equal(found, expected):
    return np.mean(
        [one.replace("I", "L") == other.replace("I", "L") for one, other in zip(found, expected, strict=True)]
    )


def ladder(proforma, missing=()):
    """A spectrum with no noise: b and y ions at every break, but for those missing (from 1)."""
    prefixes = Peptidoform.parse(proforma).prefix_masses
    breaks = [mass for number, mass in enumerate(prefixes[:-1], 1) if number not in missing]
    mz = [mass + PROTON for mass in breaks] + [prefixes[-1] - mass + WATER + PROTON for mass in breaks]
    intensity = [50] * len(breaks) + [100] * len(breaks)
    return gs.SpectrumBatch.from_arrays([mz], [intensity], [(prefixes[-1] + WATER) / 2 + PROTON], 2)
