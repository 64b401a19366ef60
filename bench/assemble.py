"""How much of a protein does `assemble` get right? One set of defaults serves every sample.

I equals L. A wrong, missing or inserted residue is an error, whatever its case.
"""

import argparse
import random
import warnings

import gpusearch as gs
from bench.common import DATA, GPUSEARCH, timed, work_path
from bench.denovo_models import held_out
from bench.match_sets import proteome, write_fasta
from bench.models import labelled_path, peptides_of
from bench.simulated_reads import aligned, as_table, digest_reads, is_wrong, relative

READS = DATA / "reads"
HERCEPTIN = READS / "herceptin_peaks.csv.gz"
MACAQUE = READS / "herceptin_reference_macaque.fasta"
NANOBODY_DOMAIN = 122


def report(name: str, columns: list[tuple[str, str, int]], target: str = "") -> None:
    wrong = [column for column in columns if is_wrong(column)]
    length = sum(bool(true) for true, _, _ in columns)
    shown = " ".join(f"{true or '-'}{place + 1}{found or '-'}" for true, found, place in wrong[:12])
    print(
        f"{name}: {1 - len(wrong) / length:.1%} of {length} right{target and f' (target {target})'}  {shown}"
    )


def herceptin() -> None:
    truth = proteome(READS / "herceptin_true.fasta")
    for reference in (MACAQUE, READS / "herceptin_reference_human.fasta", READS / "human_germline.fasta"):
        chains = gs.assemble(HERCEPTIN, reference).chains
        print(f"Herceptin from {reference.name}: {', '.join(chains)}")
        for name, true in truth.items():
            columns = min(
                (aligned(true, found) for found in chains.values()), key=lambda c: sum(map(is_wrong, c))
            )
            report(f"  {name}", columns, "98%" * (reference == MACAQUE))


def nanobody() -> None:
    (truth,) = proteome(READS / "nanobody_true.fasta").values()
    results = gs.assemble(READS / "nanobody_instanovo.csv.gz", READS / "nanobody_reference_human.fasta")
    columns = aligned(truth, *results.chains.values())
    report("nanobody, the domain", [column for column in columns if column[2] < NANOBODY_DOMAIN], "92%")
    report("nanobody, with its tags", columns)


def albumin() -> None:
    name = "bsa_nist_iontrap"
    cow, sheep, human = proteome(DATA / "homologs/albumin.fasta").values()
    model = held_out("low-cid", peptides_of(name))
    for species, sequence in (("sheep", sheep), ("human", human)):
        reference = write_fasta({species: sequence}, "albumin.fasta")
        (chain,) = gs.assemble(labelled_path(name), reference, model=model).chains.values()
        # A missing residue counts as covered unless it lies beside one that is not.
        columns = aligned(cow, chain)
        near = ("".join(found for _, found, _ in columns[max(n - 1, 0) : n + 2]) for n in range(len(columns)))
        covered = [
            column
            for column, letters in zip(columns, near, strict=True)
            if not (column[1] or letters).islower()
        ]
        report(f"BSA from spectra and {species} albumin, covered", covered, "98%" * (species == "sheep"))
        report("  the whole precursor", columns)


def simulated(proteins: int = 12) -> None:
    """Simulated reads of E. coli proteins, among foreign ones. The reference lacks ten residues in a row."""
    pool = [
        protein
        for protein in proteome(DATA / "proteomes/ecoli.fasta.gz").values()
        if 150 < len(protein) < 500
    ]
    for changed, reads_per_residue in ((0.1, 0.5), (0.2, 1), (0.3, 5)):
        columns = []
        for seed in range(proteins):
            rng = random.Random(f"{changed} {seed}")
            truth, foreign = rng.sample(pool, 2)
            reads = digest_reads(truth, int(reads_per_residue * len(truth)), rng) + digest_reads(
                foreign, 200, rng
            )
            (path := work_path("simulated.tsv")).write_text(as_table(reads))
            reference = write_fasta(
                {"relative": relative(truth[:90] + truth[100:], changed, rng)}, "simulated.fasta"
            )
            columns += aligned(truth, *gs.assemble(path, reference).chains.values())
        report(f"simulated reads, {changed:.0%} changed, {reads_per_residue} reads a residue", columns)


def speed() -> None:
    command = "assemble", HERCEPTIN, "--reference", MACAQUE, "-o", work_path("assembly"), "--overwrite"
    timed(*GPUSEARCH, *command)  # compiles
    cost = timed(*GPUSEARCH, *command)
    print(f"Herceptin, whole process: {cost.seconds:.1f} s and {cost.peak_mb} MB (target 30 s and 1,000 MB)")


def main() -> None:
    parts = {part.__name__: part for part in (speed, herceptin, nanobody, albumin, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    warnings.simplefilter("ignore", gs.InputWarning)
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
