"""A simulated genome that encodes the proteins of human_qeplus_hcd's peptides, and as many others.

python -m bench.simulated_genome

The proteins are back-translated, put on both strands, and cut into exons by real introns. Introns, and the
lengths of the exons before them, come from the first 10 Mb of human chromosome 1. The bases of an exon
beside a splice site follow no consensus. The reference is mutated in some peptides, and a VCF restores it.
"""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.common import DATA, work_path
from bench.genome import read
from bench.models import peptides_of
from tests.genomes import other_strand, translated
from tests.simulated_genes import SimulatedGenome, missense, write_gtf, write_vcf

LABELLED = "human_qeplus_hcd"
_LONGEST_INTRON = 20_000
_MUTATED_SHARE = 0.15  # of the labelled peptides
_LACKING_PER_RESIDUE = 0.02
_CHROMOSOMES = 4


class SimulatedFiles(NamedTuple):
    genome: Path
    annotation: Path
    half_annotation: Path  # of every second gene
    variants: Path
    lacking_variants: Path  # missense variants that the sample does not have
    junctions: Path
    proteins: Path  # the sample's
    truth: Path

    def peptides(self) -> pd.DataFrame:
        """Each labelled peptide, with I as L: its gene, blocks and variants, and `spans_intron`.

        `in_reference` says whether any protein of the reference holds it. A paralogue may, despite a variant.
        """
        return pd.read_csv(self.truth, sep="\t", index_col="peptide", keep_default_na=False)


def simulated_genome(seed: int = 1) -> SimulatedFiles:
    """Return the files, which are built once."""
    folder = work_path(f"simulated-genome-{seed}")
    names = "genome.fna genes.gtf half.gtf sample.vcf lacking.vcf SJ.out.tab true.fasta truth.tsv"
    files = SimulatedFiles(*(folder / name for name in names.split()))
    if not files.truth.exists():
        folder.mkdir(exist_ok=True)
        _build(files, np.random.default_rng(seed))
    return files


def _build(files: SimulatedFiles, random: np.random.Generator) -> None:
    proteins = [
        (header.split("|")[2].split("_")[0], sequence)
        for header, sequence in read(DATA / "proteomes/human.fasta.gz")
        if not re.search("[BJOUXZ]", sequence)
    ]
    held = _first_holders(proteins, sorted(peptides_of(LABELLED)))
    others = random.choice(np.setdiff1d(np.arange(len(proteins)), list(held)), len(held), replace=False)
    genome, introns, rows = SimulatedGenome(random), _real_introns(), []
    for number in random.permutation([*held, *others]).tolist():
        (name, protein), cuts, at = proteins[number], {}, 0
        while (at := at + (drawn := introns[random.integers(len(introns))])[0]) < 3 * len(protein) - 3:
            cuts[at] = drawn[1]
        mutated = [place for place in held.get(number, []) if random.random() < _MUTATED_SHARE]
        changed = {start + int(random.integers(len(peptide))) for start, peptide in mutated} - {0}
        chromosome, strand = f"chr{1 + random.integers(_CHROMOSOMES)}", "+-"[random.integers(2)]
        gene = genome.add_gene(name, protein, cuts, sorted(changed), chromosome, strand)
        for start, peptide in held.get(number, []):
            variants = [str(one) for at, one in gene.variants.items() if start <= at < start + len(peptide)]
            blocks = gene.blocks(start, len(peptide))
            rows.append((peptide, name, blocks, ";".join(variants), "," in blocks))
    genome.write(files.genome.parent)
    write_gtf(files.half_annotation, genome.genes[::2])
    lacking = [
        gene.substitution(*missense(random, gene.coding, residue))
        for gene in genome.genes
        for residue in np.flatnonzero(random.random(len(gene.protein)) < _LACKING_PER_RESIDUE).tolist()
        if residue and residue not in gene.variants
    ]
    write_vcf(files.lacking_variants, lacking)
    truth = pd.DataFrame(rows, columns=["peptide", "gene", "blocks", "variants", "spans_intron"])
    reference = "*".join(translated(gene.coding) for gene in genome.genes).replace("I", "L")
    truth["in_reference"] = [peptide in reference for peptide in truth["peptide"]]
    truth.to_csv(files.truth, sep="\t", index=False)


def _first_holders(proteins: list[tuple[str, str]], peptides: list[str]) -> dict[int, list[tuple[int, str]]]:
    """Return, for the first protein that holds each peptide, its peptides and their places."""
    joined = "".join(f"{sequence}*" for _, sequence in proteins).replace("I", "L")
    starts = np.cumsum([0] + [len(sequence) + 1 for _, sequence in proteins])
    held = defaultdict(list)
    for peptide in peptides:
        if (at := joined.find(peptide)) >= 0:
            number = int(np.searchsorted(starts, at, side="right")) - 1
            held[number].append((at - int(starts[number]), peptide))
    return held


def _real_introns() -> list[tuple[int, str]]:
    """Return the distinct introns between coding exons, each with the length of the exon before it."""
    bases = read(DATA / "variants/ppdb_Ensembl.genome.fa.gz")[0][1].upper()
    table = pd.read_csv(DATA / "variants/ppdb_Ensembl.gtf.gz", sep="\t", comment="#", header=None)
    table = table[table[2] == "CDS"].sort_values(3)
    found = {}
    for _, exons in table.groupby(table[8].str.extract('transcript_id "(.*?)"')[0]):
        is_forward = exons[6].iloc[0] == "+"
        for left, right in pairwise(zip(exons[3], exons[4], strict=True)):
            intron, before = bases[left[1] : right[0] - 1], left if is_forward else right
            if 0 < len(intron) <= _LONGEST_INTRON and "N" not in intron:
                found[left[1], right[0]] = (
                    before[1] - before[0] + 1,
                    intron if is_forward else other_strand(intron),
                )
    return list(found.values())


if __name__ == "__main__":
    built = simulated_genome()
    labelled = built.peptides()
    print(
        f"{built.genome.parent}: {built.genome.stat().st_size / 1e6:.0f} Mb; {len(labelled)} peptides, "
        f"{labelled['spans_intron'].sum()} spliced, {labelled['variants'].ne('').sum()} with a variant"
    )
