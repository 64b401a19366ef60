"""Builds small genomes, annotations and VCF files whose proteins are known."""

from itertools import product

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.annotation import Annotation
from gpusearch.database.sample_proteome import SampleProteome
from tests.genomes import other_strand, translated

RESIDUES = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
CODE = dict(zip(map("".join, product("TCAG", repeat=3)), RESIDUES, strict=True))
CODON = {residue: codon for codon, residue in reversed(CODE.items())}  # the first codon of each residue
INTRON = "GT" + "C" * 26 + "AG"
VCF_HEADER = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"


def back_translate(protein):
    return "".join(CODON[residue] for residue in protein)


def lines(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def build(folder, genome, annotation=None, vcf=None, junctions=None, enzyme="trypsin", codes=None, **options):
    """Write the texts to files, and return their proteome. A genome with no header is named 1."""

    def written(name, text):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return folder / name

    return SampleProteome(
        [written("genome.fna", genome if genome.startswith(">") else f">1\n{genome}\n")],
        annotation=annotation and Annotation(written("genes.gff", annotation)),
        variants=vcf and written("sample.vcf", vcf),
        junctions=[written("junctions.txt", junctions)] if junctions else [],
        genetic_codes=codes or {"": 1},
        enzyme=Enzyme.parse(enzyme),
        **{"max_length": 20} | options,
    )


def sequences(proteome, kind):
    return [entry.sequence.decode() for entry in proteome.entries(kind)]


def origins(proteome, kind, peptide):
    return [
        proteome.origin(kind, number, sequence.index(peptide), len(peptide))
        for number, sequence in enumerate(sequences(proteome, kind))
        if peptide in sequence
    ]


def spelled(genome, origin):
    bases = "".join(genome[start - 1 : end] for start, end in origin.blocks)
    return translated(bases if origin.strand == "+" else other_strand(bases))


class Gene:
    """One transcript on either strand, with introns before the given positions of its RNA."""

    def __init__(self, leader, coding, trailer, cuts=(), strand="+"):
        self.rna, self.strand, self._cuts = leader + coding + trailer, strand, cuts
        bounds = list(zip([0, *cuts], [*cuts, len(self.rna)], strict=True))
        self._forward = "C" * 10 + INTRON.join(self.rna[start:end] for start, end in bounds) + "C" * 10
        self.genome = self._forward if strand == "+" else other_strand(self._forward)
        low, high = len(leader), len(leader + coding)
        parts = [("exon", *exon) for exon in bounds]
        parts += [("CDS", max(a, low), min(b, high)) for a, b in bounds if a < high and b > low]
        self.gff = lines(
            ("1", ".", "gene", 1, len(self.genome), ".", strand, ".", "ID=g;Name=GENE"),
            ("1", ".", "mRNA", 1, len(self.genome), ".", strand, ".", "ID=t;Parent=g"),
            *(("1", ".", kind, *self.span(a, b), ".", strand, ".", "Parent=t") for kind, a, b in parts),
        )

    def span(self, start, end):
        """Return the first and last base on the genome, from 1, of the RNA's start:end."""
        first, last = (
            10 + at + len(INTRON) * sum(cut <= at for cut in self._cuts) for at in (start, end - 1)
        )
        size = len(self.genome)
        return (first + 1, last + 1) if self.strand == "+" else (size - last, size - first)

    def allele(self, start, length, new):
        """Return POS, REF and ALT for new bases in the place of `length` bases of one exon."""
        first, last = self.span(start, start + length)
        return first, self.genome[first - 1 : last], new if self.strand == "+" else other_strand(new)

    def label(self, *change):
        return "1:{}:{}>{}".format(*self.allele(*change))

    def vcf(self, *changes):
        """Each change is (start, length, new bases), and then its GT and PS if it is not heterozygous."""
        rows = []
        for start, length, new, *call in changes:
            position, ref, alt = self.allele(start, length, new)
            rows.append(("chr1", position, ".", ref, alt, ".", "PASS", ".", "GT:PS", ":".join(call) or "0/1"))
        return f"{VCF_HEADER}\tFORMAT\tsample\n{lines(*rows)}"
