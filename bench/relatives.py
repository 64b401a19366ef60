"""Simulated relatives of labelled sets, and the check of residues and changes against the truth."""

import subprocess
import sys

import numpy as np
import pandas as pd

from bench.common import SHARED, work_path
from bench.models import peptides_of
from bench.runs import proteome
from gpusearch.chemistry.masses import encode
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import jit
from gpusearch.database.fasta import read_fasta
from gpusearch.psms.changes import with_leucine

MIXED_RATES = (0.1, 0.2, 0.3, 0.4)
FLANK, DRIFT = 12, 150  # residues compared around a change, and how far gaps may have moved it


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


def right_residues(proforma: str, label: str) -> list[bool]:
    """For each residue outside the gaps: does the label have it after the same mass, or before the same?"""
    found, true = Peptidoform.parse(proforma), Peptidoform.parse(label)
    true_ends, true_residues = np.array(true.prefix_masses), np.array(list(with_leucine(true.sequence)))
    return [
        any(
            np.any((true_residues == residue) & (np.abs(true_ends - end - offset) < 0.03))
            for offset in (0.0, true.mass_da - found.mass_da)
        )
        for residue, end in zip(with_leucine(found.sequence), found.prefix_masses, strict=True)
        if residue != "X"
    ]


@jit
def fewest_edits(piece, protein):
    """Return the edit distance of the piece from the stretch of the protein that is most like it."""
    edits = np.zeros(len(protein) + 1, np.int64)
    for done, residue in enumerate(piece):
        before = edits.copy()
        edits[0] = done + 1
        for at in range(len(protein)):
            edits[at + 1] = min(before[at] + (protein[at] != residue), before[at + 1] + 1, edits[at] + 1)
    return edits.min()


def right_changes(changes: pd.DataFrame, database: dict[str, str], truth: dict[str, str]) -> list[bool]:
    """A change is right if, made alone, it brings the database's protein closer to the true one."""
    right = []
    for change in changes.itertuples():
        known, at = database[change.protein], change.position - 1
        before, after = known[max(at - FLANK, 0) : at], known[at + 1 : at + 1 + FLANK]
        true = encode(with_leucine(truth[change.protein][max(at - DRIFT, 0) : at + DRIFT]))
        old, new = (encode(with_leucine(before + one + after)) for one in (known[at], change.residues))
        right.append(fewest_edits(new, true) < fewest_edits(old, true))
    return right


def sequences_of(fasta) -> dict[str, str]:
    return {entry.name: entry.sequence.decode() for entry in read_fasta(fasta)}
