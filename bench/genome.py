"""Does a search of a genome find what a search of its proteome finds? E. coli runs, at --depth exact.

python -m bench.genome [--threads N]
"""

import argparse
import gzip
import warnings
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pyteomics import fasta

import gpusearch as gs
from bench.common import DATA, work_path
from bench.models import RECIPES, peptides_of

GENOME = DATA / "genomes/ecoli-mg1655.fna.gz"
GFF = DATA / "genomes/ecoli-mg1655.gff.gz"
PROTEOME = DATA / "proteomes/ecoli.fasta.gz"
RUNS = ("ecoli-iontrap", "ecoli-orbitrap")

_RESIDUES = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
_CODONS = dict(zip([a + b + c for a in "TCAG" for b in "TCAG" for c in "TCAG"], _RESIDUES, strict=True))


def read(path) -> list[tuple[str, str]]:
    with gzip.open(path, "rt") as file:
        return list(fasta.FASTA(file))


def search(run: str, **options) -> pd.DataFrame:
    row = pd.read_csv(DATA / "runs/settings.tsv", sep="\t", index_col="name").loc[run]
    given = row[["precursor_tol", "fragment_tol", "fragmentation"]].to_dict()
    return gs.search(DATA / "runs" / row["file"], depth="exact", **given, **options).psms


def held_out_psms(psms: pd.DataFrame) -> set[tuple[int, str]]:
    """Return each PSM's spectrum and peptide, except for peptides that the shipped model was trained on."""
    found = zip(psms["spectrum_index"], psms["db_peptide"].str.replace("I", "L"), strict=True)
    return {key for key in found if key[1] not in trained_on()}


@cache
def trained_on() -> set[str]:
    return peptides_of(*RECIPES["low-cid"][1])


def check_loci(psms: pd.DataFrame, known: list[tuple[str, str]]) -> str:
    """Check the reported loci with a translation and a GFF3 parser that share no code with the product."""
    bases = read(GENOME)[0][1]
    table = pd.read_csv(GFF, sep="\t", comment="#", header=None, usecols=[2, 3, 4, 6])
    _, starts, ends, strands = table[table[2] == "CDS"].to_numpy().T
    proteins = "*".join(sequence for _, sequence in known)
    loci = translating = known_loci = in_genes = 0
    for peptide, cell in zip(psms["db_peptide"], psms["locus"], strict=True):
        for locus in filter(None, cell.split(";")):
            _, span, strand = locus.rsplit(":", 2)
            start, end = map(int, span.split("-"))
            dna = bases[start - 1 : end]
            dna = dna if strand == "+" else dna[::-1].translate(str.maketrans("ACGT", "TGCA"))
            loci += 1
            residues = "".join(_CODONS[dna[at : at + 3]] for at in range(0, len(dna), 3))
            translating += peptide in (residues, "M" + residues[1:] if dna[:3] in ("GTG", "TTG") else "")
            if peptide in proteins:
                known_loci += 1
                in_genes += np.any((starts <= start) & (ends >= end) & (strands == strand))
    return f"{translating} of {loci} loci translate; {in_genes} of {known_loci} known ones lie in a gene"


def genome_alone(run: str, options: dict) -> None:
    proteome, genome = (
        search(run, db=PROTEOME, **options),
        search(run, genome=GENOME, genetic_code=11, **options),
    )
    in_proteome, in_genome = held_out_psms(proteome), held_out_psms(genome)
    same = len(in_proteome & in_genome)
    print(
        f"{run}: proteome {len(in_proteome)}, genome {len(in_genome)}; the same PSM for {same}, "
        f"{same / len(in_proteome):.0%} (target 75%); {check_loci(genome, read(PROTEOME))}"
    )


def half_of_proteome(half: int) -> tuple[list[tuple[str, str]], Path]:
    kept = [entry for entry in read(PROTEOME) if zlib.crc32(entry[0].encode()) % 2 == half]
    path = work_path("ecoli-half.fasta")
    path.write_text("".join(f">{header}\n{sequence}\n" for header, sequence in kept))
    return kept, path


def half_removed(run: str, options: dict) -> None:
    """Leave out each half of the proteome in turn, and count its PSMs that come back as novel."""
    whole = search(run, db=PROTEOME, fdr=0.05, **options)
    for half in (0, 1):
        kept, path = half_of_proteome(half)
        held = "*".join(sequence for _, sequence in kept).replace("I", "L")
        removed = {key for key in held_out_psms(whole) if key[1] not in held}
        psms = search(run, db=path, genome=GENOME, genetic_code=11, fdr=0.05, **options)
        novel = psms[psms["novel"]]
        back = len(removed & held_out_psms(novel))
        print(
            f"{run}, half {half}: {back} of {len(removed)} come back as novel, {back / len(removed):.0%} "
            f"(target 75%); {check_loci(psms, kept)}"
        )


def novel_entrapment(options: dict, seeds: int = 6) -> None:
    """The entrapment sequence is the genome with its triplets shuffled in windows, so that ORFs stay open."""
    bases, found = np.frombuffer(read(GENOME)[0][1].encode(), np.uint8), []
    windows = bases[: len(bases) // 90 * 90].reshape(-1, 30, 3)
    for seed in range(seeds):
        order = np.random.default_rng(seed).random(windows.shape[:2]).argsort(axis=1)
        shuffled = np.take_along_axis(windows, order[..., None], axis=1)
        (trap := work_path("trap.fna")).write_bytes(b">trap\n%b\n" % shuffled.tobytes())
        db = half_of_proteome(seed % 2)[1]
        for run in RUNS:
            psms = search(run, db=db, genome=[GENOME, trap], genetic_code=11, fdr=0.05, **options)
            found.append(psms[psms["novel"]])
    novel = pd.concat(found)
    is_entrapped = novel["proteins"].str.fullmatch("(trap:[^;]*;?)+")
    for fdr in (0.01, 0.05):
        accepted = novel["q_value"] <= fdr
        entrapped, count = is_entrapped[accepted].sum(), accepted.sum()
        print(f"novel entrapment at {fdr:.0%}: {entrapped} of {count}; FDP {2 * entrapped / count:.2%}")


def same_score(run: str, options: dict) -> None:
    """Check that scores stay the same when shuffled sequence, or the genome, is added to the proteome."""
    residues = np.frombuffer("".join(sequence for _, sequence in read(PROTEOME)).encode(), np.uint8)
    path, random = work_path("random-100x.fasta"), np.random.default_rng(1)
    with path.open("wb") as file:
        for number in range(100):
            file.write(b">filler%d\n%b\n" % (number, random.permutation(residues).tobytes()))
    options = options | {"refit": False, "decoys": 1, "fdr": 1.0}
    alone = search(run, db=PROTEOME, **options)
    for name, more in (
        ("100 times the sequence", {"db": [PROTEOME, path]}),
        ("the genome", {"db": PROTEOME, "genome": GENOME}),
    ):
        both = alone.merge(search(run, **more, **options), on=["spectrum_index", "proforma", "charge"])
        difference = (both["score_x"] - both["score_y"]).abs().max()
        print(f"{run}, with {name}: {len(both)} PSMs; scores differ by at most {difference:g} (target 0)")
    path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int)
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", gs.InputWarning)
    for run in RUNS:
        genome_alone(run, options)
        half_removed(run, options)
    novel_entrapment(options)
    same_score(RUNS[1], options)


if __name__ == "__main__":
    main()
