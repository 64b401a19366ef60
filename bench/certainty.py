"""Fit the weights behind `sequence_confidence`, on labelled spectra and right and wrong databases.

python -m bench.certainty

Each set is scored by an intensity model that was trained without its peptides: a model is too sure of its own
training spectra. The sets on which bench.homology measures the result are not among them.
"""

import json

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

import gpusearch as gs
from bench.common import work_path
from bench.denovo_models import held_out
from bench.models import SHIPPED, labelled_path, peptides_of
from bench.relatives import MIXED_RATES, made_up_relative, right_changes, right_residues, sequences_of
from bench.runs import equals_label, proteome, relative
from gpusearch.confidence.sequence_confidence import (
    WEIGHTS_FILE,
    paired_changes,
    place_predictors,
    predictors,
    residue_predictors,
)
from gpusearch.database.fasta import read_fasta
from gpusearch.jobs.search import compute_confidence, compute_features
from gpusearch.jobs.search_psms import find_psms
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.psms.changes import residues_by_position, with_leucine
from gpusearch.psms.schema import TIER_NAMES

HUMAN_SET, ALBUMIN_SET = "human_pepnet_hcd", "bsa_nist_iontrap"
# The sets of one fold share a model. Leaving all of them out at once would leave little to train on.
FOLDS = [
    ("high", [HUMAN_SET, "bbifidum_hcd", "mouse_casanovo_hcd"]),
    ("high", ["hela_blib_hcd", "acryptum_hcd", "cho_nist_hcd", "fly_specl_hcd"]),
    ("low-cid", [ALBUMIN_SET]),
]
RAISING = {"delta_score", "log_explanation_probability", "score", "peptide_prior", "precursor_prior"}
RAISING |= {"lead_over_elsewhere", "score_over_chance", "support_log_odds"}
# Taken off each logit of a sequence, since real relatives proved harder than the mostly simulated ones here.
MARGIN = 0.25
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


def is_right(psms, labels) -> np.ndarray:
    return np.array(equals_label(psms.peptide.to_pylist(), labels), np.bool_)


def accepted_psms(name: str, database, options: dict):
    """Search one set. Return its accepted PSMs, their experiment, and their labels."""
    kind, fold = next((kind, sets) for kind, sets in FOLDS if name in sets)
    spectra, model = gs.read_spectra(labelled_path(name)), held_out(kind, peptides_of(*fold))
    options = {"model": model, "fragmentation": "hcd" if kind == "high" else "cid", "decoys": 1, **options}
    settings = SearchSettings(spectra, database, **options)
    searched = find_psms(settings)
    features = compute_features(settings, searched)
    is_used = (compute_confidence(settings, searched, features).q_value <= FDR) & ~features.best.is_decoy
    if name == "hela_blib_hcd":  # its labels are not filtered; each title ends with an error probability
        titles = spectra.spectrum_id[features.best.spectrum]
        is_used &= np.array([float(title.rpartition("_")[2]) <= 0.01 for title in titles])
    (block,) = searched.psms.blocks
    psms = features.psms(block).take(is_used)
    right = is_right(psms, spectra.label[psms.spectrum])
    print(f"{name:20} {right.sum():5} right of {len(psms):5}", flush=True)
    return psms, features.experiment, spectra.label[psms.spectrum]


def sequence_examples(psms, experiment, labels) -> pd.DataFrame:
    paired, right = paired_changes(psms, experiment.changed_share), is_right(psms, labels)
    return pd.DataFrame(
        predictors(psms) | {"paired": paired, "tier": np.take(TIER_NAMES, psms.tier), "right": right}
    )


def residue_examples(psms, _experiment, labels) -> pd.DataFrame:
    """Return a row for each residue of a wrong sequence."""
    is_wrong = ~is_right(psms, labels)
    psms = psms.take(is_wrong)
    right = np.concatenate([[], *map(right_residues, psms.proforma.to_pylist(), labels[is_wrong])])
    return pd.DataFrame(residue_predictors(psms)).assign(paired=0.0, right=right > 0)


def place_examples(psms, experiment, labels, database) -> pd.DataFrame:
    """Return a row for each change in a right peptide, with whether the true protein has it."""
    psms = psms.take(is_right(psms, labels) & (psms.changed_residues > 0))
    columns = psms.to_arrow().select(["proteins", "first_start", "aligned_peptide", "aligned_db"]).to_pylist()
    changes = pd.DataFrame(
        {"row": row, "protein": one["proteins"].split(";")[0], "position": position, "residues": residues}
        for row, one in enumerate(columns)
        for position, ((residues, _), old) in enumerate(
            zip(
                residues_by_position(one["aligned_peptide"], one["aligned_db"], np.ones(psms.length[row])),
                one["aligned_db"].replace("-", ""),
                strict=True,
            ),
            one["first_start"],
        )
        if with_leucine(residues) != with_leucine(old)
    )
    right = right_changes(changes, sequences_of(database), sequences_of(proteome("human")))
    return pd.DataFrame(place_predictors(psms, experiment)).iloc[changes.row].assign(paired=0.0, right=right)


def fit(table: pd.DataFrame, margin: float = 0.0) -> dict[str, float]:
    """Fit a logistic regression with the sign of each weight fixed: a wrong one only marks a data set.

    The chance is then multiplied by exp(weight · paired), which no score can make up for.
    """
    design, right = table.drop(columns=["right", "paired"]).astype(float), table.right.to_numpy()
    spread = design.std().replace(0, 1)
    scaled = ((design - design.mean()) / spread).to_numpy()

    def loss(weights: np.ndarray) -> float:
        chance = np.exp(weights[1] * table.paired.to_numpy()) * expit(weights[0] + scaled @ weights[2:])
        return -np.log(np.where(right, chance, 1 - chance) + 1e-9).sum() + RIDGE * weights[2:] @ weights[2:]

    bounds = [(None, None), (None, 0), *((0, None) if name in RAISING else (None, 0) for name in design)]
    weights = minimize(loss, np.zeros(len(bounds)), bounds=bounds).x
    coefficients = weights[2:] / spread
    found = {"constant": weights[0] - coefficients @ design.mean() - margin, "paired_changes": weights[1]}
    return {name: round(float(value), 4) + 0.0 for name, value in {**found, **coefficients}.items()}


def save(sequences: pd.DataFrame, residues: pd.DataFrame, places: pd.DataFrame) -> None:
    weights = {tier: fit(part.drop(columns="tier"), MARGIN) for tier, part in sequences.groupby("tier")}
    for name, examples in (("residue", residues), ("place", places)):
        weights[name] = fit(examples)
        del weights[name]["paired_changes"]
    (SHIPPED / WEIGHTS_FILE).write_text(json.dumps(weights, indent=1) + "\n")


if __name__ == "__main__":
    albumins = [entry for entry in read_fasta(proteome("human")) if "ALBU_" in entry.name]
    entries = [*albumins, *read_fasta(proteome("ecoli"))]
    work_path("albumins.fasta").write_text("".join(f">{e.name}\n{e.sequence.decode()}\n" for e in entries))
    whole_relatives = [relative("human", rate, seed=7) for rate in (0.1, 0.2)]  # with all their paralogs
    found = [accepted_psms(*search) for search in searches()]
    save(
        pd.concat(sequence_examples(*one) for one in found),
        pd.concat(residue_examples(*one) for one in found),
        pd.concat(place_examples(*accepted_psms(HUMAN_SET, one, {}), one) for one in whole_relatives),
    )
