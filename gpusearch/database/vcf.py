"""Reads the alleles that one sample carries from a VCF file, plain or bgzipped, in any order."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from gpusearch.database.genetic_codes import BASE_SETS
from gpusearch.database.sequence_names import name_key, warn_of_missing
from gpusearch.database.transcripts import Chromosome
from gpusearch.errors import InputError, InputWarning
from gpusearch.spool import RecordSpool
from gpusearch.textio import PathLike, excerpt, numbered_lines, unquoted_field

HOMOZYGOUS = -1  # as a set of chromosome copies: all of them
NO_GENOTYPE = 0

_FORMAT_COLUMN = 8
_PASSING = ("PASS", ".", "", "pass", "Pass")
_ALLELES_IN_MEMORY = 100_000


class Allele(NamedTuple):
    start: int  # REF's first base, counted from 0
    ref: str
    alt: str
    copies: int  # a bit for each chromosome copy that carries it, in the order of GT
    phase_set: str  # "" if the order of GT means nothing
    line: int


_Row = tuple[int, str, str, int, str, int]  # an Allele; plain tuples are stored several times as fast


class Vcf:
    """The alleles wait on disk until their chromosome is read. `unused` counts the others, by cause."""

    def __init__(self, path: PathLike, sample: str | None, unused: Counter[str]) -> None:
        self.path, self.sample = path, ""
        self._unused = unused
        self._batches: RecordSpool[list[_Row]] = RecordSpool()
        self._batches_of: dict[str, list[int]] = defaultdict(list)
        self._names_by_key: dict[str, str] = {}
        self._has_met_genome = False
        lines = numbered_lines(path)
        self._read_records(lines, self._sample_column(lines, sample))
        if not self._batches_of:
            of_sample = f" of sample {excerpt(self.sample)}" if self.sample else ""
            warnings.warn(f"{path}: holds no usable variant{of_sample}", InputWarning, stacklevel=2)

    def take(self, chromosome: Chromosome) -> list[Allele]:
        """Return a chromosome's alleles in order, after checking each REF against its bases."""
        numbers = self._batches_of.pop(name_key(chromosome.name), [])
        self._has_met_genome |= bool(numbers)
        alleles, wrong = [], []
        for allele in (Allele._make(row) for number in numbers for row in self._batches[number]):
            expected = allele.ref.encode().translate(BASE_SETS)
            found = chromosome.bases[allele.start : allele.start + len(expected)]
            if found == expected:
                alleles.append(allele)
            elif len(found) < len(expected):
                self._unused["variants lie beyond the end of their sequence"] += 1
            elif all(one & other for one, other in zip(found, expected, strict=True)):
                self._unused["variants lie at bases that are unknown or masked"] += 1
            else:
                wrong.append((allele, found))
        if wrong:
            allele, found = wrong[0]
            letters = "".join("-ACMGRSVTWYHKDBN"[code] for code in found)
            raise InputError(
                f"{self.path}: line {allele.line}: REF is {excerpt(allele.ref)} at "
                f"{chromosome.name}:{allele.start + 1}, but the genome has {excerpt(letters)}; "
                f"{len(wrong):,} of the {len(wrong) + len(alleles):,} variants on this sequence differ. "
                "Give the genome build that the variants were called on"
            )
        return sorted(alleles)

    def finish(self, first_genome_name: str) -> None:
        """Count the alleles that no chromosome took."""
        if self._batches_of and not self._has_met_genome:
            first_name = next(iter(self._names_by_key.values()))
            raise InputError(
                f"{self.path}: has variants on none of the genome's sequences: it names "
                f"{excerpt(first_name)}, and the genome {excerpt(first_genome_name)}"
            )
        left = {
            self._names_by_key[key]: sum(len(self._batches[number]) for number in numbers)
            for key, numbers in self._batches_of.items()
        }
        self._unused["variants lie on sequences that the genome lacks"] += sum(left.values())
        warn_of_missing(self.path, "variants", left)

    def _sample_column(self, lines: Iterator[tuple[int, str]], sample: str | None) -> int:
        """Read the header, and return the sample's column, or 0 if the file has no samples."""
        tumour_names = ["TUMOR", "TUMOUR"]
        for number, line in lines:
            line = line.strip()
            if line.startswith("##tumor_sample="):
                tumour_names.insert(0, line.partition("=")[2].strip())
            elif line.upper().lstrip('"#').startswith("CHROM"):
                break
            elif line and not line.startswith(("#", '"#')):
                raise InputError(
                    f"{self.path}: line {number}: is not VCF: {excerpt(line)} comes before the #CHROM header"
                )
        else:
            raise InputError(f"{self.path}: is not VCF: it has no #CHROM header")
        columns = _fields(line, -1)
        if [name.upper() for name in columns[1:5]] != ["POS", "ID", "REF", "ALT"]:
            raise InputError(
                f"{self.path}: line {number}: the columns must begin with #CHROM, POS, ID, REF and ALT, "
                "separated by tabs"
            )
        samples = columns[_FORMAT_COLUMN + 1 :]
        listed = ", ".join(map(excerpt, samples[:8])) + ", ..." * (len(samples) > 8)
        if sample is not None and sample not in samples:
            raise InputError(f"{self.path}: has no sample named {excerpt(sample)}; it has {listed or 'none'}")
        if not samples:
            return 0
        self.sample = sample or next((name for name in tumour_names if name in samples), samples[0])
        if sample is None and len(samples) > 1:
            choice = f"of its samples ({listed}), {excerpt(self.sample)} is used"
            message = f"{self.path}: {choice}; choose another with --sample"
            warnings.warn(message, InputWarning, stacklevel=2)
        return _FORMAT_COLUMN + 1 + samples.index(self.sample)

    def _read_records(self, lines: Iterator[tuple[int, str]], column: int) -> None:
        waiting: dict[str, list[_Row]] = defaultdict(list)
        last_column = column or _FORMAT_COLUMN - 1
        for number, line in lines:
            if not (line := line.strip()) or line.startswith(("#", '"#')):
                continue
            fields = _fields(line, last_column + 1)
            if len(fields) <= (column or 4):
                raise InputError(
                    f"{self.path}: line {number}: {excerpt(line)} lacks columns; is the file cut off?"
                )
            if not fields[1].isdecimal() or len(fields[1]) > 15:
                raise InputError(f"{self.path}: line {number}: {excerpt(fields[1])} is not a position")
            waiting[fields[0]] += self._alleles(fields, column, number)
            if number % _ALLELES_IN_MEMORY == 0:
                self._store(waiting)
        self._store(waiting)

    def _store(self, waiting: dict[str, list[_Row]]) -> None:
        for name, rows in waiting.items():
            if rows:
                self._names_by_key.setdefault(name_key(name), name)
                self._batches_of[name_key(name)].append(self._batches.append(rows))
        waiting.clear()

    def _alleles(self, fields: list[str], column: int, line: int) -> list[_Row]:
        start, ref, alts = int(fields[1]) - 1, fields[3].upper(), fields[4].upper().split(",")
        keys, values = (fields[_FORMAT_COLUMN], fields[column]) if column else ("", "")
        call = dict(zip(keys.split(":"), values.split(":"), strict=False))
        if (len(fields) > 6 and fields[6] not in _PASSING) or call.get("FT", "") not in _PASSING:
            self._unused["variants failed a filter"] += 1
            return []
        genotype, phase_set = call.get("GT"), call.get("PS", ".")
        if genotype == "0/1" and call.get("PGT") in ("0|1", "1|0"):  # GATK's physical phasing
            genotype, phase_set = call["PGT"], call.get("PID", ".")
        if genotype is None:
            carried, phase_set = tuple((index, NO_GENOTYPE) for index in range(len(alts))), ""
        else:
            parsed = _carried(genotype, len(alts))
            if parsed is None:
                raise InputError(
                    f"{self.path}: line {line}: GT {excerpt(genotype)} does not fit ALT {excerpt(fields[4])}"
                )
            carried, phase_set = parsed, "" if "/" in genotype else phase_set or "."
            if not carried:
                cause = "have no genotype in" if "." in genotype or not genotype else "are absent from"
                self._unused[f"variants {cause} the sample"] += 1
        rows = []
        for index, copies in carried:
            if (
                start >= 0
                and ref
                and (alt := alts[index])
                and alt != ref
                and not (ref.strip("ACGTN") or alt.strip("ACGT"))
            ):
                rows.append((start, ref, alt, copies, phase_set, line))
            else:
                self._unused[f"variants {_defect(ref, alts[index])}"] += 1
        return rows


def _fields(line: str, splits: int) -> list[str]:
    fields = line.split("\t", splits) if "\t" in line else line.split(maxsplit=splits)
    if '"' in line or " " in line:  # A spreadsheet quotes the fields that hold a comma.
        return list(map(unquoted_field, fields))
    return fields


@lru_cache(maxsize=4096)
def _carried(genotype: str, alt_count: int) -> tuple[tuple[int, int], ...] | None:
    """Return the index in ALT and the `copies` of each allele of a genotype, or None if it is malformed."""
    calls = genotype.replace("|", "/").lstrip("/").split("/")
    copies: dict[int, int] = defaultdict(int)
    for copy, call in enumerate(calls):
        if call in (".", "", "0"):
            continue
        if not call.isdecimal() or len(call) > 6 or not 0 < int(call) <= alt_count:
            return None
        copies[int(call) - 1] |= 1 << copy
    everywhere = (1 << len(calls)) - 1
    return tuple((index, HOMOZYGOUS if bits == everywhere else bits) for index, bits in copies.items())


def _defect(ref: str, alt: str) -> str:
    if alt in (".", "*", "<*>", "<NON_REF>", ref):
        return "have no alternative sequence"
    if any(mark in alt for mark in "<[]."):
        return "are structural, with no sequence given"
    return "have a REF or ALT that is not made of A, C, G and T"
