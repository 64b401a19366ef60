"""Do chance matches stay below the bound that their score gives? `python -m bench.chance`

Spectra and reads are searched against proteins that are not in the sample, with many decoys. At the scores at
which the bound allows 10, 1 and 0.1 chance matches, the decoys are counted and divided by their number for
each target. Each figure should stay below the bound at the head of its column.
"""

from pathlib import Path

import numpy as np

import gpusearch as gs
from bench.common import DATA, work_path
from bench.match_sets import HUMAN_SET, own_reads
from bench.runs import held_out_search, labelled_run, proteome, runs
from gpusearch.confidence.chance import ENZYMATIC_SHARE, TIER_EXCESS, chance_matches
from gpusearch.database.fasta import read_fasta
from gpusearch.psms.schema import TIER_NAMES

BOUNDS = (10, 1, 0.1)
DECOYS = 50


def absent_proteins(count: int) -> tuple[Path, int]:
    """Return a FASTA file of proteins of B. subtilis, and their residues."""
    entries = list(read_fasta(proteome("bsubtilis")))[1000 : 1000 + count]
    path = work_path(f"absent-{count}.fasta")
    path.write_text("".join(f">{entry.name}\n{entry.sequence.decode()}\n" for entry in entries))
    return path, sum(len(entry.sequence) for entry in entries)


def report(title: str, decoy_scores: np.ndarray, queries: int, starts: float) -> None:
    chance = chance_matches(np.asarray(decoy_scores), queries, starts)
    print(f"{title:44}", *(f"{np.sum(chance <= bound) / DECOYS:7.2f}" for bound in BOUNDS), flush=True)


def searches() -> None:
    fasta, residues = absent_proteins(30)
    orbitrap = labelled_run("human_qeplus_hcd", fasta)
    for title, run, share in (
        ("Orbitrap", orbitrap, ENZYMATIC_SHARE),
        ("Orbitrap, no enzyme", orbitrap | {"enzyme": "none", "depth": "exact"}, 1.0),
        ("Orbitrap, co-isolated", runs()["human-hcd"] | {"depth": "exact"}, ENZYMATIC_SHARE),
        ("Ion trap", runs()["ecoli-iontrap"], ENZYMATIC_SHARE),
        ("Time of flight", runs()["mix24-qtof"], ENZYMATIC_SHARE),
    ):
        spectra = held_out_search(run, db=fasta, decoys=DECOYS).spectra
        for tier, excess in zip(TIER_NAMES[: 1 if "depth" in run else None], TIER_EXCESS, strict=False):
            scores = spectra.score[spectra.is_decoy & (spectra.tier == tier)]
            report(f"search, {title}, {tier}", scores, len(spectra), excess * share * residues)


def reads() -> None:
    fasta, residues = absent_proteins(30)
    found = gs.match(own_reads(HUMAN_SET)[0], fasta, decoys=DECOYS).reads
    report("match", found.score[found.status == "decoy"] * np.log(2), len(found), residues)


def proteoforms() -> None:
    fasta, residues = absent_proteins(30)
    spectra = gs.topdown(DATA / "topdown/salmonella.msalign.gz", fasta, decoys=DECOYS).spectra
    report("topdown", spectra.score[spectra.is_decoy], len(spectra), residues)


if __name__ == "__main__":
    print(f"{'The bound':44}", *(f"{bound:7.2f}" for bound in BOUNDS))
    for part in (searches, reads, proteoforms):
        part()
