"""Does `db proteins` agree with gffread, PrecisionProDB, TCGA and bcftools on real genes and variants?

Chromosome X is read from chrX.fna.gz in the work folder; docs/data.md says how to get it.
"""

import gzip
import re
import tarfile
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import gpusearch
from bench.common import DATA, work_path
from gpusearch.database.fasta import read_fasta

VARIANTS = DATA / "variants"


class Protein(NamedTuple):
    sequence: str
    changes: str  # empty for the reference protein
    variants: str
    is_whole: bool


class Agreement(NamedTuple):
    agreeing: int
    differing: dict[str, str]  # what differs, by case


def proteins_by_transcript(genome, annotation, **options) -> dict[str, list[Protein]]:
    """Run `db proteins`, and return each transcript's entries. The reference protein comes first."""
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", gpusearch.InputWarning)
        (path,) = gpusearch.db.proteins(genome, annotation, **options).write(Path(folder, "out"))
        for entry in read_fasta(path):
            keys = dict(word.split("=") for word in entry.description.split())
            changes, variants = keys.get("changes", ""), keys.get("variants", "")
            protein = Protein(entry.sequence.decode(), changes, variants, "residues" not in keys)
            found[keys.get("transcript", entry.name.split("_var")[0])].append(protein)
    return found


def vcf_records(path: Path) -> list[tuple[list[str], dict[str, str]]]:
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    rows = [line.split("\t") for line in text.splitlines() if line and not line.startswith("#")]
    return [(row, dict(item.partition("=")[::2] for item in row[7].split(";"))) for row in rows]


def write_vcf(path: Path, rows: list[tuple[str, str, str, str]]) -> Path:
    lines = [f"{name}\t{position}\t.\t{ref}\t{alt}\t.\t.\t.\tGT\t1/1\n" for name, position, ref, alt in rows]
    path.write_text("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tsample\n" + "".join(lines))
    return path


def compared(cases: dict[str, tuple[str, list[str]]]) -> Agreement:
    """Each case has the other tool's sequence, and ours for that transcript."""
    differing = {}
    for case, (theirs, ours) in cases.items():
        if theirs not in ours:
            nearest = max(ours, key=lambda one: first_difference(one, theirs), default="")
            at = first_difference(nearest, theirs)
            differing[case] = (
                f"from residue {at + 1}, theirs has {theirs[at : at + 10]!r} ({len(theirs)} residues) "
                f"and ours {nearest[at : at + 10]!r} ({len(nearest)})"
            )
    return Agreement(len(cases) - len(differing), differing)


def first_difference(one: str, other: str) -> int:
    return next((at for at, (a, b) in enumerate(zip(one + "*", other + "!", strict=False)) if a != b))


def chromosome_x() -> dict[str, list[Protein]]:
    return proteins_by_transcript(
        work_path("chrX.fna.gz"),
        VARIANTS / "chrX_gencode19.gff3.gz",
        variants=VARIANTS / "chrX_laml_csq.vcf.gz",
    )


def gffread(ours: dict[str, list[Protein]]) -> Agreement:
    cases = {}
    for record in gzip.decompress((VARIANTS / "chrX_gffread.faa.gz").read_bytes()).decode().split(">")[1:]:
        header, *lines = record.split("\n")
        name = header.split()[0].removeprefix("transcript:")
        cases[name] = "".join(lines), [protein.sequence for protein in ours[name][:1]]
    return compared(cases)


def precision_pro_db() -> Agreement:
    """Both tools' changed proteins must be the same set, so ours that theirs lack differ too."""
    ours = proteins_by_transcript(
        VARIANTS / "ppdb_Ensembl.genome.fa.gz",
        VARIANTS / "ppdb_Ensembl.gtf.gz",
        variants=VARIANTS / "ppdb_celline.vcf.gz",
        sample="HEK293",
    )
    cases, theirs = {}, defaultdict(list)
    for entry in read_fasta(VARIANTS / "ppdb_Ensembl.vcf.pergeno.protein_changed.fa.gz"):
        transcript = re.search(r"transcript:(\w+)", entry.description)[1]
        sequence = entry.sequence.decode().lstrip("X")  # Ensembl writes a partial first codon as X.
        cases[entry.name] = sequence, [protein.sequence for protein in ours[transcript][1:]]
        theirs[transcript].append(sequence)
    agreeing, differing = compared(cases)
    for transcript, proteins in ours.items():
        for protein in proteins[1:]:
            if protein.is_whole and protein.sequence not in theirs[transcript]:
                differing[f"{transcript} {protein.changes}"] = "only we write it"
    return Agreement(agreeing, differing)


def bcftools_protein(reference: str, change: str) -> str:
    """Apply a change as `bcftools csq` writes it, such as 25EP*>25GA*, or 25E for none."""
    position, old, new = re.fullmatch(r"(\d+)([A-Z*]+)(?:>\d+([A-Z*]+))?", change).groups()
    first = int(position) - 1
    return (reference[:first] + (new or old) + (reference + "*")[first + len(old) :]).partition("*")[0]


def tumour_variants(ours: dict[str, list[Protein]]) -> tuple[Agreement, Agreement]:
    """Compare the names of the changes with TCGA's, and the proteins with those of bcftools."""
    records, differing, cases = vcf_records(VARIANTS / "chrX_laml_csq.vcf.gz"), {}, {}
    for row, info in records:
        label = f"X:{row[1]}:{row[3]}>{row[4]}"
        change = next((protein.changes for protein in ours[info["TX"]] if protein.variants == label), "")
        theirs = info["PCHANGE"].removeprefix("p.")
        if change != ("" if info["CLASS"] == "Silent" or theirs == "." else theirs):
            differing[label] = f"TCGA has {theirs}, and we have {change or 'no change'}"
        for fields in (item.split("|") for item in info.get("BCSQ", "").split(",")):
            if len(fields) > 5 and (proteins := ours[fields[2]]):
                changed = [protein for protein in proteins if protein.variants == label]
                expected = bcftools_protein(proteins[0].sequence, fields[5])
                cases[f"{label} {fields[2]}"] = expected, [(changed or proteins)[0].sequence]
    return Agreement(len(records) - len(differing), differing), compared(cases)


def expected_consequences(path: Path) -> dict[tuple[str, str, str], list[list[str]]]:
    """Return a case's consequences by sequence, transcript, and the alleles that act together."""
    found = defaultdict(list)
    for row, info in vcf_records(path):
        for fields in (item.split("|") for item in info.get("EXP", "").split(",")):
            # A star marks what lies after a new stop codon.
            if len(fields) > 3 and fields[2] and not fields[0].startswith("*"):
                alleles = fields[6] if len(fields) > 6 else f"{row[1]}{row[3]}>{row[4]}"
                found[row[0], fields[2], alleles].append(fields)
    return found


def bcftools_cases() -> Agreement:
    """A consequence with no protein change, as in a UTR or an intron, must leave the protein as it is.

    bcftools stops at the end of the CDS, so ours may go on where theirs has met no stop codon.
    """
    cases = {}
    with tempfile.TemporaryDirectory() as folder, tarfile.open(VARIANTS / "bcftools_csq_cases.tar.gz") as tar:
        tar.extractall(folder, filter="data")
        for path in sorted(Path(folder).glob("csq/*/*.vcf")):
            genome, annotation = (path.with_name(path.parent.name + suffix) for suffix in (".fa", ".gff"))
            annotation = path.with_suffix(".gff") if path.with_suffix(".gff").exists() else annotation
            for (name, transcript, alleles), consequences in expected_consequences(path).items():
                rows = [(name, *re.match(r"(\d+)(\w+)>(.+)", one).groups()) for one in alleles.split("+")]
                vcf = write_vcf(Path(folder, "case.vcf"), rows)
                proteins = proteins_by_transcript(genome, annotation, variants=vcf, noncoding=True)[
                    transcript
                ]
                if not proteins:
                    continue
                expected = ours = proteins[0].sequence
                ours = next((one.sequence for one in proteins if one.changes and one.is_whole), ours)
                for change in (fields[5] for fields in consequences if len(fields) > 5):
                    expected = bcftools_protein(expected, change)
                    if "*>" in change and not change.endswith("*"):
                        ours = ours[: len(expected)]
                kinds = "&".join(fields[0] for fields in consequences)
                cases[f"{path.parent.name}/{path.stem} {transcript} {alleles[:20]} {kinds}"] = (
                    expected,
                    [ours],
                )
    return compared(cases)


def main() -> None:
    results = {"PrecisionProDB's proteins": precision_pro_db(), "bcftools' cases": bcftools_cases()}
    if work_path("chrX.fna.gz").exists():
        ours = chromosome_x()
        names, proteins = tumour_variants(ours)
        results["gffread's translations"] = gffread(ours)
        results |= {"TCGA's tumour variants": names, "bcftools' proteins with the tumour variants": proteins}
    for title, (agreeing, differing) in results.items():
        print(f"{title}: {agreeing} agree, {len(differing)} differ")
        for case, difference in differing.items():
            print(f"  {case}: {difference}")


if __name__ == "__main__":
    main()
