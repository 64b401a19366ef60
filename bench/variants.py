"""Are spliced and variant peptides found, and do their error rates hold? Real spectra, a simulated genome.

python -m bench.variants [--threads N] [--seeds N] [yield] [entrapment] [lacking] [starts]

The spectra are human_qeplus_hcd, and the model never saw their peptides. A right PSM equals its label.
"""

import argparse
import re
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import gpusearch as gs
from bench import genome as bacterium
from bench.common import work_path
from bench.models import bare, labelled_path
from bench.runs import held_out_search, labelled_run
from bench.simulated_genome import LABELLED, SimulatedFiles, simulated_genome
from gpusearch.database.translation import Locus
from gpusearch.scoring import simulation
from tests.genomes import other_strand, translated, write_fasta
from tests.simulated_genes import SimulatedGenome, write_gtf, write_junctions, write_vcf

RATES = (0.01, 0.05)


@cache
def labels() -> np.ndarray:
    return np.array([bare(label) for label in gs.read_spectra(labelled_path(LABELLED)).label])


def search(files: SimulatedFiles, **options) -> pd.DataFrame:
    run = labelled_run(LABELLED, files.proteins, depth="exact") | {"db": None} | options
    psms = held_out_search(run).psms
    psms = psms.assign(label=labels()[psms["spectrum_index"]])
    psms["is_right"] = psms["peptide"].str.replace("I", "L") == psms["label"]
    return psms.join(files.peptides().add_prefix("true_"), on="label")


def found_again(files: SimulatedFiles, options: dict) -> None:
    true = search(files, db=files.proteins, **options)
    wanted = true[true["is_right"]]
    with_variant = set(wanted["spectrum_index"][wanted["true_in_reference"].eq(False)])
    spliced = set(wanted["spectrum_index"][wanted["true_spans_intron"].eq(True)])
    print(
        f"true proteins: {len(true)} accepted, {len(wanted)} right; {len(spliced)} span an intron, "
        f"{wanted['true_variants'].fillna('').ne('').sum()} hold a variant, "
        f"and {len(with_variant)} of those are in no protein of the reference, not even a paralogue"
    )
    sample = {"genome": files.genome, "annotation": files.annotation, "variants": files.variants}
    for name, more in (("GTF and VCF", {}), ("the same, no six frames", {"six_frames": False})):
        psms = search(files, **sample, **more, **options)
        right = psms[psms["is_right"]]
        same = len(set(right["spectrum_index"]) & set(wanted["spectrum_index"]))
        is_marked = np.array(
            [_as_set(a) == _as_set(b) for a, b in zip(right["variants"], right["true_variants"], strict=True)]
        )
        marked = len(with_variant & set(right["spectrum_index"][is_marked]))
        placed = sum(
            true in _as_set(found) for found, true in zip(right["blocks"], right["true_blocks"], strict=True)
        )
        claims = psms[psms["peptide_class"] == "variant"]
        print(
            f"{name}: {len(psms)} accepted, {len(right)} right; {same / len(wanted):.1%} of the true "
            f"proteins' (target 95%); {marked} of {len(with_variant)} variant ones marked, "
            f"{marked / len(with_variant):.1%} (target 90%); {placed} have the true blocks; "
            f"{len(claims)} variant PSMs, "
            f"{claims['is_right'].sum()} right, {claims['flanking_ions'].sum()} with flanking ions"
        )


def _as_set(cell: object) -> set[str]:
    return set(cell.split(";")) if isinstance(cell, str) else set()


def lacking(files: SimulatedFiles, options: dict, totals: list[pd.DataFrame]) -> None:
    """Search the sample's variants with 45 times as many that it lacks, and the latter alone."""
    lines = [path.read_text().splitlines() for path in (files.variants, files.lacking_variants)]
    own, absent = ([_record(line) for line in some if line[0] != "#"] for some in lines)
    mixed = write_vcf(work_path("mixed.vcf"), own + absent)
    sample = {"genome": files.genome, "annotation": files.annotation, "six_frames": False, "fdr": max(RATES)}
    names = {"{}:{}:{}>{}".format(*record) for record in absent}
    for name, variants in (
        ("lacking among true variants", mixed),
        ("lacking variants alone", files.lacking_variants),
    ):
        psms = search(files, **sample, variants=variants, **options)
        psms = psms[psms["peptide_class"] == "variant"]
        totals.append(
            psms.assign(test=name, weight=[float(bool(_as_set(cell) & names)) for cell in psms["variants"]])
        )


def _record(line: str) -> tuple[str, int, str, str]:
    name, position, _, ref, alt, *_ = line.split("\t")
    return name, int(position), ref, alt


def entrapment(files: SimulatedFiles, seed: int, options: dict, totals: list[pd.DataFrame]) -> None:
    """Add a chromosome of shuffled genes, with as many variants, junctions and transcripts as the true ones.

    Half of all genes have no CDS, or no annotation at all, so that each class has true PSMs too.
    """
    random, trap = np.random.default_rng(seed), SimulatedGenome(np.random.default_rng(seed))
    proteins = re.findall(r">(\S+)\n(\S+)", files.proteins.read_text())
    variant_share = files.variants.read_text().count("PASS") / sum(len(sequence) for _, sequence in proteins)
    intron_share = files.junctions.read_text().count("\n") / sum(
        3 * len(sequence) for _, sequence in proteins
    )
    for name, sequence in proteins:
        protein = "M" + "".join(random.permutation(list(sequence[1:])))
        cuts = 3 + np.flatnonzero(random.random(3 * len(protein) - 6) < intron_share)
        introns = {int(at): "GT" + "".join(random.choice(list("ACGT"), 200)) + "AG" for at in cuts}
        changed = 1 + np.flatnonzero(random.random(len(protein) - 1) < variant_share)
        trap.add_gene(f"TRAP{name}", protein, introns, changed.tolist(), "trap", "+-"[random.integers(2)])
    genome = [files.genome, write_fasta(work_path("trap.fna"), trap.contigs)]
    own = [_record(line) for line in files.variants.read_text().splitlines() if line[0] != "#"]
    variants = write_vcf(
        work_path("trap.vcf"), own + [v for gene in trap.genes for v in gene.variants.values()]
    )
    whole = _joined("whole.gtf", files.annotation, write_gtf(work_path("trap.gtf"), trap.genes))
    half = _joined("half.gtf", files.half_annotation, write_gtf(work_path("trap.gtf"), trap.genes[::2]))
    exons = [line for line in whole.read_text().splitlines(keepends=True) if "\texon\t" in line]
    in_half = set(half.read_text().splitlines(keepends=True))
    (without_cds := work_path("exons.gtf")).write_text(
        half.read_text() + "".join(x for x in exons if x not in in_half)
    )
    junctions = [files.junctions, write_junctions(work_path("trap.tab"), trap.genes)]
    for classes, more in (
        (["known", "variant"], {"annotation": whole, "variants": variants}),
        (["junction"], {"annotation": half, "junctions": junctions}),
        (["novel"], {"annotation": without_cds}),
    ):
        psms = search(files, genome=genome, six_frames=False, fdr=max(RATES), **more, **options)
        psms = psms[psms["peptide_class"].isin(classes)]
        is_trapped = psms["blocks"].str.fullmatch("(trap:[^;]*;?)+")
        totals.append(psms.assign(test="entrapment, " + psms["peptide_class"], weight=2.0 * is_trapped))


def _joined(name: str, *paths: Path) -> Path:
    (joined := work_path(name)).write_text("".join(path.read_text() for path in paths))
    return joined


def report(totals: list[pd.DataFrame]) -> None:
    for test, psms in pd.concat(totals).groupby("test"):
        for rate in RATES:
            some = psms[psms["q_value"] <= rate]
            print(
                f"{test} at {rate:.0%}: {(some['weight'] > 0).sum()} false of {len(some)}; "
                f"FDP {some['weight'].sum() / max(len(some), 1):.2%}; "
                f"{(~some['is_right']).sum()} differ from their label"
            )


def start_codons(options: dict) -> None:
    """Search E. coli's six frames with and without GTG and TTG as starts, and count the N termini found."""
    bases = bacterium.read(bacterium.GENOME)[0][1]
    table = pd.read_csv(bacterium.GFF, sep="\t", comment="#", header=None, usecols=[2, 3, 4, 6])
    starts = set()  # the first base of a gene's first and second codon
    for _, start, end, strand in table[table[2] == "CDS"].itertuples(index=False):
        if strand == "+" and bases[start - 1 : start + 2] in ("GTG", "TTG"):
            starts |= {(start, "+"), (start + 3, "+")}
        elif strand == "-" and bases[end - 3 : end] in ("CAC", "CAA"):
            starts |= {(end, "-"), (end - 3, "-")}

    def n_termini(psms: pd.DataFrame) -> int:
        loci = ([Locus.parse(text) for text in cell.split(";") if text] for cell in psms["locus"])
        return sum(
            any((at.start if at.strand == "+" else at.end, at.strand) in starts for at in some)
            for some in loci
        )

    peptides = _n_terminal_peptides(bases, table[table[2] == "CDS"])
    simulated = simulation.simulate_spectra(
        np.random.default_rng(1), list(map(simulation.alkylated, peptides))
    )
    searches = {run: partial(bacterium.search, run) for run in bacterium.RUNS}
    searches[f"{len(peptides)} simulated spectra of such N termini"] = lambda **given: (
        gs.search(simulated, depth="exact", **given).psms
    )
    for run, search_run in searches.items():
        given = {"genome": bacterium.GENOME, "genetic_code": 11, **options}
        with mock.patch("gpusearch.jobs.search_sources.has_common_starts", return_value=False):
            found = {"ATG alone": search_run(**given)}
        found["GTG and TTG too"] = search_run(**given)
        found["the annotation"] = search_run(**given, annotation=bacterium.GFF, six_frames=False)
        found["the proteome"] = search_run(**given, db=bacterium.PROTEOME)
        counts = (f"{name}: {n_termini(psms)} of {len(psms)}" for name, psms in found.items())
        print(f"{run}, PSMs at the N terminus of a gene that starts with GTG or TTG; {'; '.join(counts)}")


def _n_terminal_peptides(bases: str, genes: pd.DataFrame) -> list[str]:
    """Return the first tryptic peptide, if it has 7 to 25 residues, of each GTG or TTG gene."""
    coding = (
        bases[start - 1 : end] if strand == "+" else other_strand(bases[start - 1 : end])
        for _, start, end, strand in genes.itertuples(index=False)
    )
    first = (
        re.match("[^KR*]{5,23}[KR](?!P)", translated(dna[3:90]))
        for dna in coding
        if dna[:3] in ("GTG", "TTG")
    )
    return sorted({f"M{found[0]}" for found in first if found})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["yield", "entrapment", "lacking", "starts"])
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seeds", type=int, default=3, help="simulated genomes")
    arguments = parser.parse_args()
    options, totals = {"threads": arguments.threads}, []
    for seed in range(1, arguments.seeds + 1):
        if "yield" in arguments.parts:
            found_again(simulated_genome(seed), options)
        if "entrapment" in arguments.parts:
            entrapment(simulated_genome(seed), seed, options, totals)
        if "lacking" in arguments.parts:
            lacking(simulated_genome(seed), options, totals)
    if totals:
        report(totals)
    if "starts" in arguments.parts:
        start_codons(options)


if __name__ == "__main__":
    main()
