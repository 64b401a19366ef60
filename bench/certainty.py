"""Fit the weights behind `sequence_confidence`, on labelled spectra and right and wrong databases.

python -m bench.certainty

Each set is scored by an intensity model that was trained without its peptides: a model is too sure of its own
training spectra. The sets on which bench.homology measures the result are not among them.
"""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import gpusearch as gs
from bench.common import SHARED, work_path
from bench.denovo_models import held_out
from bench.models import SHIPPED, bare, labelled_path, peptides_of
from bench.runs import proteome, relative
from gpusearch.confidence.sequence_confidence import WEIGHTS_FILE, predictors
from gpusearch.database.fasta import read_fasta
from gpusearch.jobs.search import compute_confidence, compute_features
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.psms.schema import TIER_NAMES

HUMAN_SET, ALBUMIN_SET = "human_pepnet_hcd", "bsa_nist_iontrap"
# The sets of one fold share a model. Leaving all of them out at once would leave little to train on.
FOLDS = [
    ("high", [HUMAN_SET, "bbifidum_hcd", "mouse_casanovo_hcd"]),
    ("high", ["hela_blib_hcd", "acryptum_hcd", "cho_nist_hcd", "fly_specl_hcd"]),
    ("low-cid", [ALBUMIN_SET]),
]
RAISING = {"delta_score", "log_explanation_probability", "score", "peptide_prior", "precursor_prior"}
MIXED_RATES = (0.1, 0.2, 0.3, 0.4)
RIDGE = 2.5
FDR = 0.03


def human_part(rate: float):
    """To save time, keep only the proteins that may hold the set's peptides, and every tenth other."""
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


def made_up_relative(name: str, rates: tuple[float, ...]):
    """Join a set's labels into proteins, change each at one of these rates, and add unrelated proteins."""
    tryptic = sorted(peptide for peptide in peptides_of(name) if peptide[-1] in "KR")
    peptides = np.random.default_rng(0).permutation(tryptic)
    proteins = ["".join(peptides[first : first + 4]) for first in range(0, len(peptides), 4)]
    text = "".join(f">{e.name}\n{e.sequence.decode()}\n" for e in list(read_fasta(proteome("pombe")))[::8])
    path = work_path(f"labels-{name}-{len(rates)}.fasta")
    for nth, rate in enumerate(rates):
        path.write_text(
            "".join(f">{nth}_{n}\nMAGK{p}AGL\n" for n, p in enumerate(proteins[nth :: len(rates)]))
        )
        diverge = [sys.executable, SHARED / "peers/diverge.py", path, str(rate)]
        text += subprocess.run(diverge, check=True, capture_output=True, text=True).stdout
    path.write_text(text)
    return path


def searches():
    # Real proteomes have conserved proteins beside quickly changing ones.
    for name in (HUMAN_SET, "cho_nist_hcd", "mouse_casanovo_hcd", "fly_specl_hcd"):
        yield name, made_up_relative(name, MIXED_RATES), {}
    for name in ("bbifidum_hcd", "acryptum_hcd"):
        for rates in (MIXED_RATES, (0.15,)):
            yield name, made_up_relative(name, rates), {"fixed_mods": "none"}
    yield ALBUMIN_SET, made_up_relative(ALBUMIN_SET, (0.1, 0.2)), {"precursor_tol": "1.5Da"}
    yield HUMAN_SET, human_part(0), {"variable_mods": "none", "fixed_mods": "none"}
    yield HUMAN_SET, human_part(0.15), {}
    yield HUMAN_SET, [proteome("pombe")], {}
    for name in ("bbifidum_hcd", "acryptum_hcd"):
        yield name, [proteome("bsubtilis"), proteome("ecoli")], {"fixed_mods": "none", "decoys": 5}
    for name in ("fly_specl_hcd", "mouse_casanovo_hcd"):
        yield name, proteome("human"), {}
    yield ALBUMIN_SET, work_path("albumins.fasta"), {"precursor_tol": "1.5Da"}
    # Where no deeper tier takes them, changed peptides pass for exact or shifted ones.
    for depth in ("exact", "shift"):
        yield HUMAN_SET, human_part(0.15), {"depth": depth}
        yield ALBUMIN_SET, work_path("albumins.fasta"), {"precursor_tol": "1.5Da", "depth": depth}
    for name in ("cho_nist_hcd", "hela_blib_hcd"):
        yield name, proteome("human"), {"depth": "exact"}


def accepted_psms(name: str, database, options: dict) -> pd.DataFrame:
    """Search one set, and return the predictors of its accepted PSMs, and whether each equals its label."""
    kind, fold = next((kind, sets) for kind, sets in FOLDS if name in sets)
    spectra, model = gs.read_spectra(labelled_path(name)), held_out(kind, peptides_of(*fold))
    method = "hcd" if kind == "high" else "cid"
    settings = SearchSettings(
        spectra, database, model=model, fragmentation=method, **{"decoys": 1, **options}
    )
    searched = find_psms(settings)
    features = compute_features(settings, searched)
    q_value = compute_confidence(settings, searched, features).q_value
    (block,) = searched.psms.blocks
    psms = features.psms(block).take((q_value <= FDR) & ~features.best.is_decoy)
    labels = spectra.label[psms.spectrum]
    right = [
        bare(found) == bare(label) for found, label in zip(psms.peptide.to_pylist(), labels, strict=True)
    ]
    print(f"{name:20} {sum(right):5} right of {len(psms):5}", flush=True)
    return pd.DataFrame(predictors(psms) | {"tier": np.take(TIER_NAMES, psms.tier), "right": right})


def fit(table: pd.DataFrame) -> dict[str, float]:
    """Fit a logistic regression with the sign of each weight fixed: a wrong one only marks a data set."""
    design, right = table.drop(columns=["tier", "right"]), table.right.to_numpy(float)
    spread = design.std().replace(0, 1)
    scaled = ((design - design.mean()) / spread).to_numpy()

    def loss(weights: np.ndarray) -> float:
        logit = weights[0] + scaled @ weights[1:]
        return np.sum(np.logaddexp(0, logit) - right * logit) + RIDGE * weights[1:] @ weights[1:]

    bounds = [(None, None), *((0, None) if name in RAISING else (None, 0) for name in design)]
    weights = minimize(loss, np.zeros(len(bounds)), bounds=bounds).x
    coefficients = weights[1:] / spread
    return {"constant": round(weights[0] - coefficients @ design.mean(), 4), **(coefficients.round(4) + 0.0)}


if __name__ == "__main__":
    albumins = [entry for entry in read_fasta(proteome("human")) if "ALBU_" in entry.name]
    entries = [*albumins, *read_fasta(proteome("ecoli"))]
    work_path("albumins.fasta").write_text("".join(f">{e.name}\n{e.sequence.decode()}\n" for e in entries))
    table = pd.concat(accepted_psms(*search) for search in searches())
    weights = {tier: fit(part) for tier, part in table.groupby("tier")}
    (SHIPPED / WEIGHTS_FILE).write_text(json.dumps(weights, indent=1, default=np.float64) + "\n")
