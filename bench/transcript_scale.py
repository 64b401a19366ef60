"""Time and memory with a simulated genome of human size: 3 Gb, 200,000 transcripts and 5 million variants.

python -m bench.transcript_scale build|search|clean [--chromosomes 24]

`build` makes the sequences alone, and `search` searches human-hcd with no six frames. The simulated files
take 4 GB in the work folder until `clean` deletes them.

The bases are random. Each human protein is back-translated into a gene with 4 or 5 isoforms, which skip an
exon and differ in their UTRs; the other transcripts have no CDS. Variants fall evenly, so proteins get about
four times as many changes as in a real person, and far more frameshifts.
"""

import argparse
import resource
import shutil
import sys
from itertools import pairwise, product
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from bench.common import DATA, GPUSEARCH, timed, work_path
from gpusearch.database.fasta import read_fasta

CHROMOSOMES, BASES, TRANSCRIPTS, VARIANTS = 24, 125_000_000, 200_000, 5_000_000

_LINE_BASES = 80
_RESIDUES = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
_CODONS = np.frombuffer("".join(map("".join, product("TCAG", repeat=3))).encode(), np.uint8).reshape(64, 3)
_LETTERS = b"ACGT" * 64
_COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGT", b"TGCA"), np.uint8)
_EXON_BASES, _LEADER_BASES, _TRAILER_BASES, _NONCODING_EXON_BASES = 150, 250, 1800, 300  # means


def files(chromosomes: int) -> tuple[Path, Path, Path]:
    folder = work_path("transcript-scale") / str(chromosomes)
    return folder / "genome.fna", folder / "genes.gtf", folder / "sample.vcf"


def simulate(chromosomes: int) -> None:
    genome_path, gtf_path, vcf_path = files(chromosomes)
    genome_path.parent.mkdir(parents=True, exist_ok=True)
    proteins = [entry.sequence for entry in read_fasta(DATA / "proteomes/human.fasta.gz")]
    random = np.random.default_rng(1)
    with (
        genome_path.open("wb") as genome,
        gtf_path.open("w") as gtf,
        (part := vcf_path.with_suffix(".part")).open("w") as vcf,
    ):
        vcf.write("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tsample\n")
        for number in range(chromosomes):
            bases = np.frombuffer(bytearray(random.bytes(BASES).translate(_LETTERS)), np.uint8)
            _write_genes(gtf, str(number + 1), bases, proteins[number::CHROMOSOMES], random)
            _write_variants(vcf, f"chr{number + 1}", bases.tobytes(), random)
            _write_sequence(genome, str(number + 1), bases)
    part.rename(vcf_path)


def _write_sequence(file: BinaryIO, name: str, bases: np.ndarray) -> None:
    lines = np.full((BASES // _LINE_BASES, _LINE_BASES + 1), ord("\n"), np.uint8)
    lines[:, :-1] = bases.reshape(-1, _LINE_BASES)
    file.write(f">{name}\n".encode())
    file.write(lines.data)


def _write_genes(file: TextIO, name: str, bases: np.ndarray, proteins: list[bytes], random) -> None:
    room, left = BASES // len(proteins), TRANSCRIPTS // CHROMOSOMES + 1
    for index, protein in enumerate(proteins):
        first, strand = index * room + 20_000, "+-"[index % 2]
        exons = _plant(bases, protein, first, room - 70_000, strand, random)
        count = -(-left // (len(proteins) - index))
        left -= count
        whole_codons = [exon for exon in exons[1:-1] if (exon[1] - exon[0]) % 3 == 0] or [None]
        for isoform in range(count):
            gene, transcript = f"G{name}.{index}", f"T{name}.{index}.{isoform}"
            if isoform < 4 + index % 2:
                skipped = whole_codons[random.integers(len(whole_codons))] if isoform else None
                coding = [
                    exon for exon in exons if exon != skipped or not _keeps_frame(bases, exons, exon, strand)
                ]
                utrs = random.exponential((_LEADER_BASES, _TRAILER_BASES)).clip(0, 15_000).astype(int)
                below, above = utrs[:: 1 if strand == "+" else -1].tolist()
                spans = [list(exon) for exon in coding]
                spans[0][0], spans[-1][1] = spans[0][0] - below, spans[-1][1] + above
            else:  # Two isoforms of each non-coding gene share their first exons.
                gene, coding = f"N{name}.{index}.{isoform // 2}", []
                start = first + room - 33_000 + (isoform // 2 - 2) * 4000
                ends = [start + 600 * nth + _NONCODING_EXON_BASES for nth in (0, 1, 2, 3 + isoform % 2)]
                spans = [[end - _NONCODING_EXON_BASES, end] for end in ends]
            keys = f'gene_id "{gene}"; transcript_id "{transcript}"; gene_name "{gene}"; level 2;'
            for kind, rows in (
                ("transcript", [(spans[0][0], spans[-1][1])]),
                ("exon", spans),
                ("CDS", coding),
            ):
                file.writelines(
                    f"{name}\tsimulated\t{kind}\t{a + 1}\t{b}\t.\t{strand}\t.\t{keys}\n" for a, b in rows
                )


def _keeps_frame(
    bases: np.ndarray, exons: list[tuple[int, int]], skipped: tuple[int, int], strand: str
) -> bool:
    """Whether skipping an exon of whole codons makes no stop codon at the new junction."""
    spliced = np.concatenate([bases[start:end] for start, end in exons if (start, end) != skipped])
    codons = (spliced if strand == "+" else _COMPLEMENT[spliced[::-1]])[:-3].copy().view("S3")
    return not np.isin(codons, [b"TAA", b"TAG", b"TGA"]).any()


def _plant(
    bases: np.ndarray, protein: bytes, first: int, room: int, strand: str, random
) -> list[tuple[int, int]]:
    """Write a protein's coding exons into the bases, and return them."""
    residues = np.frombuffer(
        protein[: room // 4].translate(bytes.maketrans(b"UOXBZJ", b"CKADEL")) + b"*", np.uint8
    )
    fits = residues[:, None] == np.frombuffer(_RESIDUES.encode(), np.uint8)
    coding = _CODONS[np.argmax(fits * (1 + random.random(fits.shape, np.float32)), axis=1)].ravel()
    coding = coding if strand == "+" else _COMPLEMENT[coding[::-1]]
    cuts = np.cumsum(random.integers(50, 2 * _EXON_BASES - 50, len(coding) // 50))
    cuts = [0, *cuts[cuts < len(coding) - 10].tolist(), len(coding)]
    intron, exons = min((room - len(coding)) // len(cuts), 5000), []
    for nth, (start, end) in enumerate(pairwise(cuts)):
        exons.append((at := first + start + nth * intron, at + end - start))
        bases[at : at + end - start] = coding[start:end]
    return exons


def _write_variants(file: TextIO, name: str, bases: bytes, random) -> None:
    count = VARIANTS // CHROMOSOMES + 1
    positions = np.sort(random.choice(BASES - 100, count, replace=False)).tolist()
    kinds = random.choice(3, count, p=(0.86, 0.07, 0.07)).tolist()
    genotypes = random.choice(["0/1", "1/1"], count, p=(0.6, 0.4)).tolist()
    for at, kind, size, genotype in zip(
        positions, kinds, random.geometric(0.4, count).tolist(), genotypes, strict=True
    ):
        base = chr(bases[at])
        other = "ACGT".replace(base, "")[size % 3]
        ref, alt = ((base, other), (bases[at : at + 1 + size].decode(), base), (base, base + other * size))[
            kind
        ]
        file.write(f"{name}\t{at + 1}\t.\t{ref}\t{alt}\t50\tPASS\tDP=30;MQ=60\tGT:DP:GQ\t{genotype}:30:99\n")


def build(chromosomes: int) -> None:
    from gpusearch.chemistry.enzymes import Enzyme
    from gpusearch.database.annotation import Annotation
    from gpusearch.database.peptide_origin import EntryKind
    from gpusearch.database.sample_proteome import SampleProteome

    genome, gtf, vcf = files(chromosomes)
    proteome = SampleProteome(
        [genome],
        annotation=Annotation(gtf),
        variants=vcf,
        genetic_codes={"": 1},
        enzyme=Enzyme.parse("trypsin"),
        max_length=40,
    )
    for kind in EntryKind:
        residues = sum(len(entry.sequence) for entry in proteome.entries(kind))
        print(f"{kind.value}: {proteome.count(kind):,} entries, {residues:,} residues")
    print(*proteome.notes(), sep="\n")


def measure(*command: object) -> None:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = timed(*command)
    cpu_seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    print(f"{cost.output}{cost.seconds:.0f} s, {cpu_seconds:.0f} s of CPU, {cost.peak_mb} MB at the peak")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=["build", "search", "clean"])
    parser.add_argument("--chromosomes", type=int, default=CHROMOSOMES, help=f"each of {BASES:,} bases")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    if options.task == "clean":
        shutil.rmtree(work_path("transcript-scale"), ignore_errors=True)
        return
    genome, gtf, vcf = files(options.chromosomes)
    in_child = f"import bench.transcript_scale as scale; scale.%s({options.chromosomes})"
    if not vcf.exists():
        timed(sys.executable, "-c", in_child % "simulate")
    if options.task == "build":
        measure(sys.executable, "-c", in_child % "build")
        return
    from bench.pooled import human_hcd

    sources = "--genome", genome, "--annotation", gtf, "--variants", vcf, "--no-six-frames"
    output = "-o", work_path("transcript-scale-results"), "--overwrite"
    measure(*GPUSEARCH, "search", human_hcd(), *sources, "--threads", options.threads, *output)


if __name__ == "__main__":
    main()
