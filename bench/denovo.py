"""How right are de novo peptides and their confidences? Every model is trained without the test's peptides.

python -m bench.denovo [human] [bacteria] [ion-trap] [two-way]
"""

import sys

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.denovo_models import ION_TRAP_TESTS, held_out
from bench.models import labelled_path, peptides_of
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.sequencing.accuracy import correct_residues, mass_rows
from gpusearch.sequencing.networks import peptide_keys

HUMAN = ("human_qeplus_hcd", "human_pepnet_hcd")
BACTERIA = ("bcereus_hcd", "bbifidum_hcd", "acryptum_hcd")
# The chemistry of each sample, where it is not the default. Some labels have yet other modifications.
CHEMISTRY = {
    **{name: {"fixed_mods": "none"} for name in BACTERIA},
    "cofradic_iontrap": {
        "fixed_mods": ["C+57.021464", "K+45.029395", "M+15.994915"],
        "variable_mods": ["nterm+42.010565", "nterm+45.029395"],
        "enzyme": "arg-c",  # the lysines are blocked
    },
}
ION_TRAP_FOLDS = 3
DOUBTFUL = 0.5


def compared_with_labels(batch: gs.SpectrumBatch, **options: object) -> pd.DataFrame:
    """Sequence the spectra, and add whether each residue is correct. Trimmed ends are not counted."""
    table = gs.denovo(batch, **options).peptides
    label_of = dict(zip(batch.spectrum_index, batch.label, strict=True))
    labels = [Peptidoform.parse(label_of[index]).residue_masses for index in table["spectrum_index"]]
    masses = [Peptidoform.parse(text).residue_masses if text else [] for text in table["proforma"]]
    is_correct = correct_residues(mass_rows(masses), mass_rows(labels))
    residues = [[at for at, residue in enumerate(peptide) if residue != "X"] for peptide in table["peptide"]]
    shares = (np.array(text.split(";") if text else [], float) for text in table["residue_confidence"])
    table["is_correct"] = [row[places] for row, places in zip(is_correct, residues, strict=True)]
    table["confidence"] = [row[places] for row, places in zip(shares, residues, strict=True)]
    return table.assign(right=table["is_correct"].map(np.sum), labelled=list(map(len, labels)))


def of_charge_two(name: str) -> gs.SpectrumBatch:
    batch = gs.read_spectra(labelled_path(name))
    return batch[np.array([charges == (2,) for charges in batch.charges])]


def report(name: str, table: pd.DataFrame, target: str) -> None:
    best = table[table["rank"] == 1]
    recall, whole = best["right"].sum() / best["labelled"].sum(), np.mean(best["right"] == best["labelled"])
    print(
        f"{name:<22}{len(best):>6} spectra  residue recall {recall:.3f}  wholly right {whole:.1%}  {target}"
    )


def report_calibration(name: str, table: pd.DataFrame) -> None:
    for ranks, some in (("rank 1", table[table["rank"] == 1]), ("ranks 2 to 5", table[table["rank"] > 1])):
        confidence, right = (np.concatenate(some[column].tolist()) for column in ("confidence", "is_correct"))
        tenths = pd.DataFrame({"said": confidence, "right": right}).groupby(np.minimum(confidence // 0.1, 9))
        means = tenths.mean()[tenths.size() >= 50]
        pairs = " ".join(f"{said:.2f}:{right:.2f}" for said, right in means.to_numpy())
        gap = (means["said"] - means["right"]).abs().max()
        print(f"  {name}, {ranks}, confidence:frequency {pairs}; worst gap {gap:.3f} (target 0.1)")


def high_resolution(names: tuple[str, ...], target: str) -> None:
    model, tables = held_out("high", peptides_of(*names)), []
    for name in names:
        tables.append(
            compared_with_labels(gs.read_spectra(labelled_path(name)), model=model, **CHEMISTRY.get(name, {}))
        )
        report(name, tables[-1], "")
    report("together", pd.concat(tables), target)
    report_calibration("together", pd.concat(tables))


def ion_trap() -> None:
    """At 1.5 Da, so as not to gain by the albumin library's precursors, which are calculated."""
    peptides, whole, trimmed = np.array(sorted(peptides_of(*ION_TRAP_TESTS))), [], []
    for fold in range(ION_TRAP_FOLDS):
        tested = peptides[peptide_keys(peptides) % ION_TRAP_FOLDS == fold]
        options = {"model": held_out("low-cid", tested), "precursor_tol": "1.5Da", "fragment_tol": "0.5Da"}
        for name in ION_TRAP_TESTS:
            batch = of_charge_two(name)
            keys = peptide_keys(Peptidoform.parse(label).sequence for label in batch.label)
            batch, chemistry = batch[keys % ION_TRAP_FOLDS == fold], CHEMISTRY.get(name, {})
            whole.append(compared_with_labels(batch, **options, **chemistry).assign(name=name))
            trimmed.append(
                compared_with_labels(batch, top=1, min_confidence=DOUBTFUL, **options, **chemistry)
            )
    for name, table in pd.concat(whole).groupby("name"):
        report(name, table, "")
    report("together", pd.concat(whole), "(target 0.62)")
    kept = pd.concat(trimmed)
    given = kept["is_correct"].map(len).sum()
    print(
        f"  with --min-confidence {DOUBTFUL}: {kept['right'].sum() / given:.3f} are right "
        f"(target 0.75); those given are {given / kept['labelled'].sum():.0%} of all"
    )
    report_calibration("together", pd.concat(whole))


def two_way() -> None:
    batch = of_charge_two(HUMAN[0])
    batch = batch[np.array([len(Peptidoform.parse(label).sequence) <= 12 for label in batch.label])]
    common = {"top": 3, "model": held_out("high", peptides_of(*HUMAN))}
    for name, options in (
        ("two-way as published", {"algorithm": "two-way", "max_gap": 0}),
        ("two-way with gaps (target 40%)", {"algorithm": "two-way"}),
        ("dp", {}),
    ):
        table = compared_with_labels(batch, **common, **options)
        found = table[table["right"] == table["labelled"]]["spectrum_index"].nunique()
        answered = table[table["peptide"] != ""]["spectrum_index"].nunique()
        print(f"{name}: label in the top 3 for {found / len(batch):.1%} of {len(batch)}; {answered} answered")
        if "target" in name:
            report_calibration("two-way", table)


QUESTIONS = {
    "human": lambda: high_resolution(HUMAN, "(targets 0.80 and 40%)"),
    "bacteria": lambda: high_resolution(BACTERIA, "(target 0.50)"),
    "ion-trap": ion_trap,
    "two-way": two_way,
}

if __name__ == "__main__":
    for question in sys.argv[1:] or QUESTIONS:
        QUESTIONS[question]()
