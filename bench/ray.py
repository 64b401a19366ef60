"""How often does a profile scan find the labelled peptide, and how near is its best hit?

    python -m bench.ray [--spectra 300] [--variants]

A hit is right if its alignment overlaps a place where the database holds the label; in a simulated relative,
which has substitutions only, the same place. MASSS (Yılmaz 2012) compares the label with the peptide of the
best hit, by the scan's score and by MSPepScore. The intensity model is trained without the set's peptides.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.common import DATA
from bench.models import held_out, peptides_of
from gpusearch.chemistry.masses import RESIDUE_MASS, decode, encode
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.database.fasta import read_fasta

SETS = (
    ("human_qeplus_hcd", "human", "20ppm", "high"),
    ("bsa_nist_iontrap", "contaminants", "0.5Da", "low-cid"),
)
METHODS: dict[str, dict[str, Any]] = {
    "model": {"method": "model"},
    "ray": {"method": "ray"},
    "ray, as published": {"method": "ray", "sharpen": False, "orientation": "both"},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "ray, no deconvolution": {"method": "ray", "deconvolution_deviations": None},
    "ray, BLOSUM62": {"method": "ray", "matrix": "BLOSUM62"},
    **{f"ray, orientation {way}": {"method": "ray", "orientation": way} for way in ("both", "fits", "none")},
}


def edit_distance(one: str, other: str) -> int:
    row = list(range(len(other) + 1))
    for i, a in enumerate(one, 1):
        above, row = row, [i]
        for j, b in enumerate(other):
            row.append(min(above[j] + (a != b), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def masss(one: str, other: str) -> float:
    """The mass-adjusted sequence similarity score: 1 for the same sequence, with I as L."""
    light, heavy = sorted(sum(RESIDUE_MASS.get(residue, 0) for residue in text) for text in (one, other))
    edits = edit_distance(one.replace("I", "L"), other.replace("I", "L"))
    return (light / heavy + 1 - edits / max(len(one), len(other))) / 2


def substituted(proteins: dict[str, str], rate: float) -> dict[str, str]:
    random = np.random.default_rng(1)
    cumulative = np.cumsum(SubstitutionMatrix.load("BLOSUM62").replacements(), axis=1)
    changed = {}
    for name, sequence in proteins.items():
        codes = encode(sequence)
        sites = np.flatnonzero(random.random(len(codes)) < rate)
        codes[sites] = (cumulative[codes[sites]] > random.random((len(sites), 1))).argmax(axis=1)
        changed[name] = decode(codes)
    return changed


def labelled(name: str, proteins: dict[str, str], count: int) -> tuple[Any, pd.DataFrame]:
    """Evenly spread spectra whose label is in the proteins, and every place of each label."""
    spectra = gs.read_spectra(DATA / f"labelled/{name}.mgf.gz")
    spectra = spectra[:: max(len(spectra) // count, 1)][:count]
    names, starts = list(proteins), np.cumsum([0, *(len(text) + 1 for text in proteins.values())])
    text, places = "*".join(proteins.values()).replace("I", "L"), []
    for index, label in zip(spectra.spectrum_index, spectra.label, strict=True):
        peptide, at = Peptidoform.parse(label).sequence.replace("I", "L"), -1
        while (at := text.find(peptide, at + 1)) >= 0:
            entry = np.searchsorted(starts, at, "right") - 1
            places.append((index, peptide, names[entry], at - starts[entry] + 1))
    truth = pd.DataFrame(places, columns=["spectrum_index", "label", "protein", "label_start"])
    return spectra[np.isin(spectra.spectrum_index, truth.spectrum_index)], truth


def figures(hits: pd.DataFrame, truth: pd.DataFrame) -> str:
    labels = truth.groupby("spectrum_index").label.first()
    pairs = hits.merge(truth, on=["spectrum_index", "protein"])
    label_end = pairs.label_start + pairs.label.str.len() - 1
    right = pairs[(pairs.aligned_end >= pairs.label_start) & (pairs.aligned_start <= label_end)]
    rank = right.groupby("spectrum_index")["rank"].min()
    text = "".join(f"{(rank <= depth).sum() / len(labels):8.1%}" for depth in (1, 10, 100))
    for score in ("score", "mspep_score"):
        best = hits.loc[hits.groupby("spectrum_index")[score].idxmax()]
        total = sum(map(masss, best.db_peptide, labels[best.spectrum_index]))
        text += f"{total / len(labels):8.3f}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=300)
    parser.add_argument("--variants", action="store_true", help="also turn RAy's steps off, one by one")
    options = parser.parse_args()
    for name, proteome, tolerance, kind_of_model in SETS:
        entries = read_fasta(DATA / f"proteomes/{proteome}.fasta.gz")
        proteins = {entry.name: entry.sequence.decode() for entry in entries}
        spectra, truth = labelled(name, proteins, options.spectra)
        print(f"\n{len(spectra)} spectra of {name} against {proteome}")
        print(f"{'':42}   top 1  top 10 top 100   MASSS by MSPep")
        databases = {"as it is": proteins, "simulated, 20%": substituted(proteins, 0.2)}
        for title, settings in (METHODS | VARIANTS if options.variants else METHODS).items():
            unseen = {"model": held_out(kind_of_model, peptides_of(name))} if title == "model" else {}
            profiles = gs.profiles(spectra, fragment_tol=tolerance, **settings, **unseen)
            for kind, database in databases.items():
                print(f"{title:26}{kind:16}{figures(gs.scan(profiles, database), truth)}", flush=True)


if __name__ == "__main__":
    main()
