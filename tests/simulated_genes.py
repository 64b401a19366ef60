"""Simulated genomes with a known answer: proteins are back-translated, cut by introns and mutated.

The proteins are the sample's. The reference differs from the sample by the variants, which a VCF restores.
bench/simulated_genome.py builds a large one from real proteins and introns; `tiny_genome` needs no data.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.genomes import CODONS, other_strand, random_dna, random_peptides, write_fasta, write_spectra

SYNONYMS = defaultdict(list)
for _codon, _residue in CODONS.items():
    SYNONYMS[_residue].append(_codon)


class Variant(NamedTuple):
    chromosome: str
    position: int  # from 1
    ref: str
    alt: str

    def __str__(self):
        return f"{self.chromosome}:{self.position}:{self.ref}>{self.alt}"


@dataclass
class Gene:
    name: str
    protein: str  # the sample's
    chromosome: str
    strand: str
    coding: str  # the reference's coding sequence, with its stop codon
    positions: np.ndarray  # of each base of `coding`, from 1
    variants: dict[int, Variant] = field(default_factory=dict)  # by the residue that each restores, from 0

    def exons(self, first=0, residues=None):
        """The ascending stretches of bases, from 1 and inclusive, of the whole gene or of some residues."""
        at = np.sort(self.positions[3 * first :][: residues and 3 * residues])
        breaks = np.flatnonzero(np.diff(at) > 1)
        return list(
            zip(at[np.append(0, breaks + 1)].tolist(), at[np.append(breaks, -1)].tolist(), strict=True)
        )

    def blocks(self, first, residues):
        spans = ",".join(f"{start}-{end}" for start, end in self.exons(first, residues))
        return f"{self.chromosome}:{spans}:{self.strand}"

    def substitution(self, base, alt):
        """The variant that puts `alt` at this base of the coding sequence."""
        alleles = (self.coding[base], alt)
        on_forward = alleles if self.strand == "+" else map(other_strand, alleles)
        return Variant(self.chromosome, int(self.positions[base]), *on_forward)


def missense(random, coding, residue):
    """Return a base of this codon, and another letter for it that changes the residue's mass."""
    codon = coding[3 * residue : 3 * residue + 3]
    same = {"*", CODONS[codon], *("IL" if CODONS[codon] in "IL" else "")}
    options = [
        (3 * residue + at, base)
        for at in range(3)
        for base in "ACGT"
        if CODONS[codon[:at] + base + codon[at + 1 :]] not in same
    ]
    return options[random.integers(len(options))]


class SimulatedGenome:
    def __init__(self, random):
        self.random, self.genes = random, []
        self._parts, self._lengths = defaultdict(list), defaultdict(int)

    def add_gene(self, name, protein, introns=(), changed=(), chromosome="chr1", strand="+", spacer=300):
        """`introns` maps a number of coding bases to the intron after them. `changed` residues mutate."""
        choices = self.random.integers(12, size=len(protein) + 1).tolist()
        codons = (SYNONYMS[residue] for residue in protein + "*")
        sample = "".join(some[choice % len(some)] for some, choice in zip(codons, choices, strict=True))
        mutations = {residue: missense(self.random, sample, residue) for residue in changed}
        coding = list(sample)
        for base, letter in mutations.values():
            coding[base] = letter
        coding, introns = "".join(coding), dict(introns)
        cuts = [0, *sorted(introns), len(coding)]
        dna = "".join(coding[start:end] + introns.get(end, "") for start, end in pairwise(cuts))
        skipped = np.zeros(len(coding), np.int64)
        skipped[list(introns)] = list(map(len, introns.values()))
        offsets = np.arange(len(coding)) + np.cumsum(skipped)
        self.add_dna(random_dna(self.random, spacer), chromosome)
        positions = self._lengths[chromosome] + (offsets + 1 if strand == "+" else len(dna) - offsets)
        self.add_dna(dna if strand == "+" else other_strand(dna), chromosome)
        gene = Gene(name, protein, chromosome, strand, coding, positions)
        gene.variants = {at: gene.substitution(base, sample[base]) for at, (base, _) in mutations.items()}
        self.genes.append(gene)
        return gene

    def add_dna(self, dna, chromosome="chr1"):
        self._parts[chromosome].append(dna)
        self._lengths[chromosome] += len(dna)

    @property
    def contigs(self):
        return {name: "".join(parts) for name, parts in self._parts.items()}

    def write(self, folder: Path):
        """Write the reference, its GTF, the sample's VCF, STAR's junctions and the sample's proteins."""
        return SimpleNamespace(
            genome=write_fasta(folder / "genome.fna", self.contigs),
            annotation=write_gtf(folder / "genes.gtf", self.genes),
            variants=write_vcf(folder / "sample.vcf", [v for g in self.genes for v in g.variants.values()]),
            junctions=write_junctions(folder / "SJ.out.tab", self.genes),
            proteins=write_fasta(folder / "true.fasta", {gene.name: gene.protein for gene in self.genes}),
        )


def write_gtf(path, genes):
    with path.open("w") as file:
        for gene in genes:
            names = f'gene_id "{gene.name}.g"; transcript_id "{gene.name}.t"; gene_name "{gene.name}";'
            exons = gene.exons()
            rows = [("transcript", exons[0][0], exons[-1][1], "."), *(("exon", *e, ".") for e in exons)]
            done = 0
            for start, end in gene.exons(0, len(gene.protein))[:: 1 if gene.strand == "+" else -1]:
                rows.append(("CDS", start, end, -done % 3))
                done += end - start + 1
            file.writelines(
                f"{gene.chromosome}\tsimulated\t{kind}\t{start}\t{end}\t.\t{gene.strand}\t{phase}\t{names}\n"
                for kind, start, end, phase in rows
            )
    return path


def write_vcf(path, variants):
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name}>" for name in sorted({v[0] for v in variants}))]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']
    lines += ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ttumour"]
    lines += [
        f"{name}\t{at}\t.\t{ref}\t{alt}\t.\tPASS\t.\tGT\t0/1" for name, at, ref, alt in sorted(variants)
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_junctions(path, genes):
    with path.open("w") as file:
        for gene in genes:
            strand = 1 + (gene.strand == "-")
            file.writelines(
                f"{gene.chromosome}\t{end + 1}\t{start - 1}\t{strand}\t{strand}\t0\t20\t0\t40\n"
                for (_, end), (start, _) in pairwise(gene.exons())
            )
    return path


def tiny_genome(folder, seed=1):
    """Six genes, on both strands and in every phase, each with a spectrum of four of its peptides.

    `plain` peptides lie in an exon, `spliced` ones span an intron, and `variant` ones need the VCF. `truth`
    gives each peptide's gene and its place there, from 0.
    """
    random = np.random.default_rng(seed)
    genome, truth, kinds = SimulatedGenome(random), {}, {"plain": [], "spliced": [], "variant": []}
    for number in range(6):
        peptides = random_peptides(random, 4)
        intron = f"GTAAGT{random_dna(random, 200 + 150 * number)}TTTCTTTTCTCTTTCCAG"
        gene = genome.add_gene(
            f"GENE{number}", "MSK" + "".join(peptides), {3 * (3 + 12 + 5) + number % 3: intron},
            [3 + 24 + 5], strand="+-"[number % 2],
        )  # fmt: skip
        for place, kind in enumerate(["plain", "spliced", "variant", "plain"]):
            kinds[kind].append(peptides[place])
            truth[peptides[place]] = gene, 3 + 12 * place
    genome.add_dna(random_dna(random, 300))
    spectra = write_spectra(folder / "run.mgf", list(truth))
    files = vars(genome.write(folder))
    return SimpleNamespace(
        **files, **kinds, spectra=spectra, truth=truth, genes=genome.genes, contigs=genome.contigs
    )
