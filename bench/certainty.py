"""Fit the weights behind `sequence_confidence`, on labelled spectra and right and wrong databases.

python -m bench.certainty

The sets on which bench.homology measures the result are not among them.
"""

import json

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import gpusearch as gs
from bench.common import work_path
from bench.models import SHIPPED, bare, labelled_path, peptides_of
from bench.runs import proteome, relative
from gpusearch.database.fasta import read_fasta
from gpusearch.tiers.certainty import WEIGHTS_FILE, doubts

HUMAN_SET = "human_pepnet_hcd"
REASSURING = {"lead", "log of the naming's chance", "score", "prior", "precursor"}
RIDGE = 2.5


def human_part(rate: float):
    """To save time: only the proteins that may hold the set's peptides, and every tenth other."""
    wanted = {peptide[:7] for peptide in peptides_of(HUMAN_SET)}
    names = set()
    for number, entry in enumerate(read_fasta(proteome("human"))):
        sequence = entry.sequence.decode().replace("I", "L")
        if number % 10 == 0 or any(piece[:7] in wanted for piece in sequence.replace("R", "K").split("K")):
            names.add(entry.name)
    path = work_path(f"human-part-{rate}.fasta")
    entries = read_fasta(relative("human", rate, seed=7) if rate else proteome("human"))
    path.write_text("".join(f">{e.name}\n{e.sequence.decode()}\n" for e in entries if e.name in names))
    return path


def searches():
    yield HUMAN_SET, human_part(0), {"variable_mods": "none", "fixed_mods": "none"}
    yield HUMAN_SET, human_part(0.15), {}
    yield HUMAN_SET, [proteome("pombe")], {}
    yield "hela_blib_hcd", proteome("yeast"), {}
    for name in ("bbifidum_hcd", "acryptum_hcd"):
        yield name, [proteome("bsubtilis"), proteome("ecoli")], {"fixed_mods": "none", "decoys": 5}
    for name in ("cho_nist_hcd", "fly_specl_hcd", "mouse_casanovo_hcd"):
        yield name, proteome("human"), {}
    yield "bsa_nist_iontrap", work_path("albumins.fasta"), {"precursor_tol": "1.5Da"}
    # Where no deeper tier takes them, changed peptides pass for exact or shifted ones.
    for depth in ("exact", "shift"):
        yield HUMAN_SET, human_part(0.15), {"depth": depth}
        yield "bsa_nist_iontrap", work_path("albumins.fasta"), {"precursor_tol": "1.5Da", "depth": depth}
    for name in ("cho_nist_hcd", "hela_blib_hcd"):
        yield name, proteome("human"), {"depth": "exact"}


def matches() -> pd.DataFrame:
    albumins = [entry for entry in read_fasta(proteome("human")) if "ALBU_" in entry.name]
    others = [*albumins, *read_fasta(proteome("ecoli"))]
    work_path("albumins.fasta").write_text("".join(f">{e.name}\n{e.sequence.decode()}\n" for e in others))
    tables = []
    for name, database, options in searches():
        spectra = gs.read_spectra(labelled_path(name))
        results = gs.search(spectra, database, **{"decoys": 1, "fdr": 0.03, **options})
        table = pd.concat([results.spectra, results._features], axis=1)
        table["right"] = [
            bare(p) == bare(label) for p, label in zip(table.peptide, spectra.label, strict=True)
        ]
        tables.append(table[table.status == "accepted"].assign(search=len(tables)))
        print(name, tables[-1].groupby("tier").right.agg(["size", "sum"]).T.to_dict("list"), flush=True)
    return pd.concat(tables)


def fit(table: pd.DataFrame) -> dict[str, float]:
    """A logistic regression in which no doubt adds confidence: that would only mark a data set."""
    design, right = pd.DataFrame(doubts(table)).drop(columns="constant"), table.right.to_numpy(float)
    spread = design.std().replace(0, 1)
    scaled = ((design - design.mean()) / spread).to_numpy()

    def loss(weights: np.ndarray) -> float:
        logit = weights[0] + scaled @ weights[1:]
        return np.sum(np.logaddexp(0, logit) - right * logit) + RIDGE * weights[1:] @ weights[1:]

    bounds = [(None, None), *((0, None) if name in REASSURING else (None, 0) for name in design)]
    weights = minimize(loss, np.zeros(len(bounds)), bounds=bounds).x
    slopes = weights[1:] / spread
    return {"constant": round(weights[0] - slopes @ design.mean(), 4), **(slopes.round(4) + 0.0)}


if __name__ == "__main__":
    table = matches()
    table.to_pickle(work_path("certainty.pkl"))
    weights = {tier: fit(part) for tier, part in table.groupby("tier")}
    (SHIPPED / WEIGHTS_FILE).write_text(json.dumps(weights, indent=1, default=np.float64) + "\n")
