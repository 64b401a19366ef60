"""Simulated relatives and simulated de novo reads, and how to compare a result with the truth."""

import random
from collections import defaultdict
from functools import cache
from itertools import accumulate, product

import numpy as np

from gpusearch.chemistry.masses import RESIDUE_FREQUENCY, RESIDUE_MASS, STANDARD_RESIDUES, code_of, encode
from gpusearch.chemistry.matrices import SubstitutionMatrix

MASS = RESIDUE_MASS | {"C": RESIDUE_MASS["C"] + 57.021464}
ENZYMES = ("KR", "FWYL", "DE", "AVSLT")


@cache
def _replacements() -> dict[str, list[float]]:
    table = SubstitutionMatrix.load("BLOSUM62").replacements()
    return {
        old: list(accumulate(table[code_of(old), encode(STANDARD_RESIDUES)])) for old in STANDARD_RESIDUES
    }


def random_protein(length: int, rng: random.Random) -> str:
    return "".join(rng.choices(list(RESIDUE_FREQUENCY), list(RESIDUE_FREQUENCY.values()), k=length))


def relative(sequence: str, changed: float, rng: random.Random, indels: float = 0.05) -> str:
    """A share `changed` of the residues is hit: by BLOSUM62, or, a share `indels` of them, by a short gap."""
    pieces, at = [], 0
    while (hit := at + int(rng.expovariate(-np.log1p(-changed)))) < len(sequence):
        pieces.append(sequence[at:hit])
        old, kind, at = sequence[hit], rng.random(), hit + 1
        if kind < indels / 2:
            at = hit + rng.randint(1, 3)
        elif kind < indels:
            pieces += [old, *rng.choices(STANDARD_RESIDUES, k=rng.randint(1, 3))]
        else:
            pieces += rng.choices(STANDARD_RESIDUES, cum_weights=_replacements().get(old))
    return "".join([*pieces, sequence[at:]])


@cache
def _same_mass() -> dict[int, list[str]]:
    blocks = defaultdict(list)
    for size in (1, 2, 3):
        for block in product(STANDARD_RESIDUES.replace("I", ""), repeat=size):
            blocks[round(sum(MASS[residue] for residue in block) * 50)].append("".join(block))
    return blocks


def misread(peptide: str, rng: random.Random, errors: float = 0.1) -> tuple[str, list[int]]:
    """Blocks give way to others of their mass, most often at the start; confidences hint at where."""
    read, confidences, at = "", [], 0
    peptide = peptide.replace("I", "L")
    while at < len(peptide):
        block = written = peptide[at]
        if rng.random() < errors * (3 if at == 0 else 1):
            block = peptide[at : at + rng.choice((1, 2, 2, 2, 3))]
            written = rng.choice(_same_mass().get(round(sum(MASS[r] for r in block) * 50)) or [block])
        elif rng.random() < errors / 8:
            written = rng.choice(STANDARD_RESIDUES).replace("I", "L")
        mean = 88 if written == block else 55
        confidences += [min(max(round(rng.gauss(mean, 17)), 1), 100) for _ in written]
        read, at = read + written, at + len(block)
    return read, confidences


def digest_reads(
    protein: str, count: int, rng: random.Random, errors: float = 0.1
) -> list[tuple[str, list[int]]]:
    """Reads of four digests. Some peptides are far more abundant than others."""
    peptides = []
    for sites in ENZYMES:
        cuts = sorted({0, len(protein), *(at + 1 for at, residue in enumerate(protein) if residue in sites)})
        peptides += [
            protein[a:b] for n, a in enumerate(cuts) for b in cuts[n + 1 : n + 5] if 6 <= b - a <= 25
        ]
    abundance = [rng.lognormvariate(0, 1.5) for _ in peptides]
    return [misread(peptide, rng, errors) for peptide in rng.choices(peptides, abundance, k=count)]


def as_table(reads: list[tuple[str, list[int]]]) -> str:
    rows = (f"{read}\t{' '.join(map(str, confidences))}\n" for read, confidences in reads)
    return "peptide\tlocal confidence\n" + "".join(rows)


def aligned(truth: str, found: str) -> list[tuple[str, str, int]]:
    """The columns of an alignment with the fewest edits: the true residue, the one found, and how many true
    residues came before. I is L, and a gap is empty."""
    a, b = (np.frombuffer(text.upper().replace("I", "L").encode(), np.uint8) for text in (truth, found))
    steps = np.arange(len(b) + 1)
    cost = [steps]
    for i, residue in enumerate(a, 1):
        row = np.concatenate([[i], np.minimum(cost[-1][:-1] + (b != residue), cost[-1][1:] + 1)])
        cost.append(np.minimum.accumulate(row - steps) + steps)
    columns, i, j = [], len(a), len(b)
    while i or j:
        if j and cost[i][j] == cost[i][j - 1] + 1:
            columns.append(("", found[j := j - 1], i))
        elif i and j and cost[i][j] == cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]):
            columns.append((truth[i := i - 1], found[j := j - 1], i))
        else:
            columns.append((truth[i := i - 1], "", i))
    return columns[::-1]


def is_wrong(column: tuple[str, str, int]) -> bool:
    return column[0].replace("I", "L") != column[1].upper().replace("I", "L")
