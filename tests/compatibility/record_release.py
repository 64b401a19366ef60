"""Records a release for the compatibility tests: its public surface, and files that it stored.

    PYTHONPATH=RELEASE_CHECKOUT python tests/compatibility/record_release.py tests/compatibility/881a882

The folder must hold `program.py` and nothing else. All input is simulated. What was recorded of a release is
never recorded again by later code: if a test fails, mend the code or add a migration.
"""

import json
import os
import runpy
import shutil
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import surface

import gpusearch as gs
from gpusearch.chemistry.masses import WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.execution import checkpoints, passes
from gpusearch.scoring import simulation
from gpusearch.tiers.seeding import SeedTask
from tests.genomes import coding

CPU = {"backend": "cpu", "threads": 1}
# What a run learns from its own PSMs may change between releases, so these searches learn nothing.
SMALL = {"spectra": "few.mgf", "db": "proteins.fasta", "refit": False, "decoys": 2, "fdr": 0.5, **CPU}
CHECKPOINTED = {
    "interrupted": SMALL | {"memory": "100kB"},
    "profile": SMALL | {"candidates": "profile", "variable_mods": ["M:Oxidation", "protein-nterm:Acetyl"]},
    "genome": SMALL | {"db": "known.fasta", "genome": "genome.fna", "genetic_code": 11},
}


def write_input():
    random = np.random.default_rng(0)
    proteins = simulation.random_proteins(random, 24, 200)
    peptides = [one for one in simulation.tryptic_peptides(random, proteins, 130) if "C" not in one]
    peptides.sort(key=lambda peptide: abs(len(peptide) - 12))
    shifted = [f"{peptide[:5]}[+79.966331]{peptide[5:]}" for peptide in peptides[:4]]
    changed = [simulation.substituted(random, peptide, 2) for peptide in peptides[4:10]]
    labels = [*peptides[10:14], *shifted[:2], *changed[:2], *peptides[14:70], *shifted[2:], *changed[2:]]
    spectra = simulation.simulate_spectra(random, labels, noise=6)
    simulation.write_mgf(Path("run.mgf"), spectra)
    simulation.write_mgf(Path("few.mgf"), spectra[:8])
    simulation.write_fasta(Path("proteins.fasta"), proteins)
    simulation.write_fasta(Path("known.fasta"), dict(list(proteins.items())[:12]))
    simulation.write_fasta(Path("genome.fna"), {"chromosome": "TAA".join(map(coding, proteins.values()))})
    Path("genome.gff").write_text("##gff-version 3\nchromosome\t.\tCDS\t1\t600\t.\t+\t0\tID=first\n")
    name, protein = next(iter(proteins.items()))
    simulation.write_fasta(Path("relative.fasta"), {name: simulation.substituted(random, protein, 4)})
    Path("reads.csv").write_text("".join(f"{protein[start : start + 14]}\n" for start in range(0, 187, 3)))
    masses = Peptidoform.parse(simulation.alkylated(protein)).prefix_masses
    header = f"BEGIN IONS\nACTIVATION=CID\nPRECURSOR_CHARGE=20\nPRECURSOR_MASS={masses[-1] + WATER:.5f}\n"
    ions = "".join(f"{mass:.5f}\t100\t1\n" for mass in masses[:-1:2])
    Path("run_ms2.msalign").write_text(f"{header}{ions}END IONS\n")


def store_results():
    """Store a search with settings that are not the defaults, and a model with what it predicts."""
    settings = {"enzyme": "trypsin/p", "missed_cleavages": 3, "min_length": 6, "max_shift": 300, "fdr": 0.05}
    gs.search(
        "run.mgf", "proteins.fasta", variable_mods=["M:Oxidation", "nterm:Acetyl"], **settings, **CPU
    ).write("search")
    os.remove("search/report.html")  # no program reads it, and it is large
    gs.train("run.mgf", **CPU).write("model")
    spectra = gs.read_spectra("few.mgf")
    reads = gs.denovo(spectra, model="model", top=1, refit=False, **CPU).peptides
    scores = gs.score(spectra, list(spectra.label), model="model", **CPU).score
    return {"score": scores.round(3).tolist(), "denovo": reads.peptide.tolist()}


def store_checkpoint(name, options):
    """Return the search's options, and the kind of task in each file."""
    tasks, chunks, checksum, search_chunk = {}, [], passes.checksum, SeedTask.__call__

    def noted(*values):
        tasks[f"pass-{checksum(*values)[:32]}.npz"] = type(values[-1]).__name__
        return checksum(*values)

    def interrupted(*arguments):
        chunks.append(None)
        if len(chunks) > 2:
            raise KeyboardInterrupt
        return search_chunk(*arguments)

    with (
        patch.object(checkpoints, "SECONDS_TO_LOSE", 0),
        patch.object(passes, "checksum", noted),
        patch.object(SeedTask, "__call__", interrupted),
        suppress(KeyboardInterrupt),
    ):
        gs.search(**options, checkpoint=f"checkpoints/{name}")
    return {"options": options, "tasks": tasks}


def write_json(name, content):
    Path(name).write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    warnings.simplefilter("ignore", gs.InputWarning)
    write_input()
    write_json("model_predictions.json", store_results())
    write_json("checkpoints.json", {name: store_checkpoint(name, how) for name, how in CHECKPOINTED.items()})
    write_json("surface.json", surface.describe(runpy.run_path("program.py")["run"](), "out"))
    shutil.rmtree("out")
