"""The search for introns that no file names, with a model that never saw the tested peptides.

python -m bench.splicing [found|entrapment|scale]

`found` and `entrapment` search real spectra against the genomes of bench/simulated_genome.py, with no
annotation. `scale` searches human-hcd against 70 Mb of chromosome X.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyteomics import fasta

import gpusearch as gs
from bench.common import GPUSEARCH, timed, work_path
from bench.genome_scale import chromosome
from bench.models import bare, held_out, labelled_path, peptides_of
from bench.pooled import human_hcd
from bench.simulated_genome import LABELLED, simulated_genome
from gpusearch.confidence.decoy_count import decoys_for_splicing
from tests.genomes import write_fasta

_SHUFFLED_SHARE = 1 / 3
_ENTRAPMENT_SEEDS = (2, 3, 4)  # the thresholds were set on the genome of seed 1


def _search(genome: Path, seed: int = 1) -> pd.DataFrame:
    """Return each spectrum's PSM, with its label and the label's true place."""
    options = {"precursor_tol": "20ppm", "fragment_tol": "0.02Da", "fragmentation": "hcd", "threads": 1}
    model, path = held_out("high", peptides_of(LABELLED)), labelled_path(LABELLED)
    table = gs.search(path, genome=genome, splicing=True, model=model, **options).spectra
    table["label"] = [bare(label) for label in gs.read_spectra(path).label]
    table["is_right"] = table["peptide"].fillna("").str.replace("I", "L") == table["label"]
    return table.join(simulated_genome(seed).peptides().add_prefix("true_"), on="label")


def found() -> None:
    table = _search(simulated_genome().genome)
    spanning = table[table["true_spans_intron"].eq(True)]
    accepted = spanning[spanning["status"] == "accepted"]
    right = accepted[accepted["is_right"]]
    print(
        f"{len(spanning)} spectra span an intron, {spanning['true_variants'].ne('').sum()} of them with a "
        f"variant that the search lacks: {len(accepted)} accepted, {len(right)} right "
        f"({len(right) / len(spanning):.0%}, target 50%), "
        f"{(right['blocks'] == right['true_blocks']).sum()} with the right intron"
    )
    junction = table.query("status == 'accepted' and peptide_class == 'junction'")
    print(
        f"junction group: {len(junction)} accepted, {(~junction['is_right']).sum()} differ from their label"
    )


def _trapped_search(seed: int) -> pd.DataFrame:
    """Trap both kinds of false peptide, and return the junction PSMs.

    The genome is joined by itself read backwards, where any match is false. A third of its exons are
    shuffled, so that their neighbours are true anchors with no true partner.
    """
    files, random = simulated_genome(seed), np.random.default_rng(seed)
    with fasta.FASTA(str(files.genome)) as entries:
        contigs = {name: np.frombuffer(bases.encode(), np.uint8).copy() for name, bases in entries}
    exons = pd.read_csv(files.annotation, sep="\t", header=None)
    exons = exons[exons[2] == "exon"].sample(frac=_SHUFFLED_SHARE, random_state=seed)
    for name, start, end in zip(exons[0], exons[3], exons[4], strict=True):
        random.shuffle(contigs[name][start - 1 : end])
    contigs |= {f"trap_{name}": bases[::-1] for name, bases in contigs.items()}
    texts = {name: bases.tobytes().decode() for name, bases in contigs.items()}
    table = _search(write_fasta(work_path("splicing-entrapment.fna"), texts), seed)
    decoys = decoys_for_splicing(sum(map(len, texts.values())))
    return table.query("peptide_class == 'junction'").assign(decoy_weight=1 / decoys)


def entrapment() -> None:
    table = pd.concat([_trapped_search(seed) for seed in _ENTRAPMENT_SEEDS], ignore_index=True)
    table["is_trapped"] = table["blocks"].fillna("").str.startswith("trap_")
    is_decoy = table["status"] == "decoy"
    for fdr in (0.01, 0.05):
        accepted = table[~is_decoy & (table["q_value"] <= fdr)]
        print(
            f"at {fdr:.0%}: {len(accepted)} accepted, {accepted['is_trapped'].sum()} in the backward genome, "
            f"{(~accepted['is_right']).sum()} differ from their label"
        )
    for score in (5, 10, 15):
        above = table["score"] >= score
        wrong = table[above & ~is_decoy & ~table["is_right"]]
        decoys = table["decoy_weight"][above & is_decoy].sum()
        is_permuted = [
            sorted(bare(one)) == sorted(label)
            for one, label in zip(wrong["peptide"], wrong["label"], strict=True)
        ]
        print(
            f"score {score} or more: {len(wrong)} wrong targets, {sum(is_permuted)} of them with the right "
            f"residues in another order; {decoys:.1f} decoys in each copy"
        )


def scale() -> None:
    before = os.times()
    flags = (
        "--genome",
        chromosome(70),
        "--splicing",
        "--threads",
        2,
        "-o",
        work_path("spliced"),
        "--overwrite",
    )
    cost = timed(*GPUSEARCH, "search", human_hcd(), *flags)
    cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
    print(cost.output)
    print(
        f"{cost.seconds:.0f} s (target 300), {cpu_seconds:.0f} CPU seconds, {cost.peak_mb} MB (target 1,300)"
    )


if __name__ == "__main__":
    parts = {"scale": scale, "found": found, "entrapment": entrapment}
    for part in sys.argv[1:] or parts:
        parts[part]()
