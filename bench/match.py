"""Does `match` find a read's protein in a relative's proteome, correct the read, and hold its error rates?

The reads are our own, by models that saw none of the test's peptides. The human relatives are simulated.
"""

import argparse
import random
from itertools import accumulate, islice
from unittest import mock

import numpy as np
import pandas as pd

from bench import runs
from bench.common import GPUSEARCH, timed, work_path
from bench.match_sets import HUMAN_SET, ReadsWithTruth, own_reads, proteome, tested_sets, write_fasta
from bench.models import bare
from bench.simulated_reads import MASS
from gpusearch.reads import ordering, placement
from gpusearch.reads.alternatives import Alternatives
from gpusearch.reads.scoring import MODES
from gpusearch.results.tables import write_tsv

HUMAN = runs.proteome("human")


def holders(peptides: list[str], proteins: dict[str, str]) -> list[set[str]]:
    names, text = list(proteins), "*".join(proteins.values()).replace("I", "L")
    ends = np.cumsum([len(sequence) + 1 for sequence in proteins.values()])
    found: list[set[str]] = [set() for _ in peptides]
    for peptide, held in zip(peptides, found, strict=True):
        at = -1
        while (at := text.find(peptide, at + 1)) >= 0:
            held.add(names[np.searchsorted(ends, at, side="right")])
    return found


def rsd(found: str, truth: str) -> float:
    """The share of the true residues that `found` lacks at their mass from one end or the other."""

    def placed(peptide: str) -> list[tuple[str, int]]:
        masses = accumulate(round(MASS.get(residue, 0)) for residue in peptide)
        return list(zip(peptide, masses, strict=True))

    forward, backward = set(placed(found)), set(placed(found[::-1]))
    both = zip(placed(truth), placed(truth[::-1])[::-1], strict=True)
    return 1 - sum(one in forward or other in backward for one, other in both) / len(truth)


def judge(reads: pd.DataFrame, truth: list[str], origins: list[set[str]]) -> dict[str, float]:
    """A read that is not accepted stays as it was."""
    is_accepted = (reads.status == "accepted").to_numpy()
    before = [bare(read) for read in reads.read]
    after = np.where(is_accepted, [bare(peptide) for peptide in reads.peptide], before)
    is_first = np.array(
        [names.split(";")[0] in held for names, held in zip(reads.proteins, origins, strict=True)]
    )
    return {
        "true protein first": is_first.mean(),
        "and accepted": (is_first & is_accepted).mean(),
        "accepted": is_accepted.sum(),
        "of them, another protein": (is_accepted & ~is_first).sum(),
        "right as read": (np.array(before) == truth).sum(),
        "right after": (after == truth).sum(),
        "RSD as read": np.mean(list(map(rsd, before, truth))),
        "RSD after": np.mean(list(map(rsd, after, truth))),
    }


def accuracy(every_mode: bool = False) -> None:
    known, truth = next(tested_sets()), own_reads(HUMAN_SET)[1]
    origins = holders(truth, proteome(HUMAN))
    options = {"reconstruct": {}}
    if every_mode:
        options |= {mode: {"mode": mode} for mode in MODES} | {"joint score": {"block_score": "joint"}}
    figures = {name: judge(known.match(**given), truth, origins) for name, given in options.items()}
    print(f"{len(truth)} reads of {known.name}")
    print(pd.DataFrame(figures).round(3).to_string())
    gain = figures["reconstruct"]["right after"] / figures["reconstruct"]["right as read"] - 1
    print(f"targets: first for 0.75; a third more right (measured {gain:+.1%}); a lower RSD\n")


def modes() -> None:
    accuracy(every_mode=True)


def are_right(known: ReadsWithTruth, peptides: pd.Series) -> np.ndarray:
    return np.array([known.is_right(read, bare(peptide)) for read, peptide in peptides.items()], bool)


def right_after(known: ReadsWithTruth, reads: pd.DataFrame) -> int:
    return are_right(known, reads.peptide.where(reads.status == "accepted", reads.read)).sum()


def sequences() -> None:
    """Targets: at most 2% wrong at a `sequence_q_value` of 0.01, and 7% at 0.05."""
    figures = {}
    for known in tested_sets():
        reads = known.match()
        accepted = reads[reads.status == "accepted"]
        is_right = are_right(known, accepted.peptide)
        figures[known.name] = {
            "right as read": are_right(known, reads.read).sum(),
            "right after": right_after(known, reads),
            "accepted": len(accepted),
            "of them right": is_right.sum(),
        }
        for rate in (0.01, 0.05):
            passes = (accepted.sequence_q_value <= rate).to_numpy()
            figures[known.name] |= {f"pass {rate}": passes.sum(), f"wrong {rate}": (passes & ~is_right).sum()}
    print(pd.DataFrame(figures).T.to_string(), end="\n\n")


def ablation() -> None:
    """The right reads after matching, with one kind of evidence left out at a time."""
    shipped = ordering.shipped_weights()
    left_out = {
        "protein support and second pass": mock.patch.object(placement, "_LEAST_VOTE", 2.0),
        "alternatives": mock.patch.object(Alternatives, "of", lambda _, found: [found]),
        "consensus": mock.patch.dict(shipped["order"], dissent=0.0),
        "run's divergence": mock.patch.dict(shipped["order"], substitutions_by_divergence=0.0),
    }
    figures = {}
    for known in islice(tested_sets(), 3):
        column = figures[known.name] = {"nothing": right_after(known, known.match())}
        for name, patch in left_out.items():
            with patch:
                column[name] = right_after(known, known.match())
        untimed = known._replace(reads=known.reads.drop(columns="retention_time", errors="ignore"))
        column["retention times"] = right_after(known, untimed.match())
    print(pd.DataFrame(figures).T.to_string(), end="\n\n")


def entrapment(seeds: int = 2) -> None:
    """As much sequence again that cannot be in the sample: each protein, shuffled in windows of 20.

    It lies inside the protein's own entry, and so gains from that protein's support as a false target would.
    """
    accepted, trapped = dict.fromkeys((0.01, 0.05), 0), dict.fromkeys((0.01, 0.05), 0)
    for known in islice(tested_sets(), 0, 3, 2):  # one human set, and B. cereus
        proteins = proteome(*known.db)
        for seed in range(1, seeds + 1):
            rng = random.Random(seed)
            both = {name: protein + shuffled(protein, rng) for name, protein in proteins.items()}
            reads = known._replace(db=[write_fasta(both, "match-entrapment.fasta")]).match(fdr=max(accepted))
            for fdr in accepted:
                matches = reads[(reads.status == "accepted") & (reads.q_value <= fdr)]
                length = [len(proteins[names.partition(";")[0]]) for names in matches.proteins]
                accepted[fdr] += len(matches)
                trapped[fdr] += (matches.start > length).sum()
    for fdr, count in accepted.items():
        print(f"entrapment at {fdr:.0%} FDR: {trapped[fdr]} of {count}, FDP {2 * trapped[fdr] / count:.2%}")


def shuffled(protein: str, rng: random.Random) -> str:
    windows = (protein[at : at + 20] for at in range(0, len(protein), 20))
    return "".join("".join(rng.sample(window, len(window))) for window in windows)


def speed() -> None:
    reads, path = own_reads(HUMAN_SET)[0], work_path("match-reads.tsv")
    options = "--db", HUMAN, "--threads", 2, "--backend", "cpu", "-o", work_path("match"), "--overwrite"
    for copies in (1, 1, 10):  # the first compiles
        write_tsv(pd.concat([reads] * copies), path)
        cost, count = timed(*GPUSEARCH, "match", path, *options), copies * len(reads)
        print(f"{count} reads, end to end: {count / cost.seconds:.0f} a second (target 500)")


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, sequences, entrapment, speed, ablation, modes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: the first four")
    for name in parser.parse_args().parts or [*parts][:4]:
        parts[name]()


if __name__ == "__main__":
    main()
