"""Reads GFF3 and GTF, and joins their exons and coding sequences into transcript models."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple
from urllib.parse import unquote

from gpusearch.errors import InputError
from gpusearch.textio import PathLike, excerpt, numbered_lines, unquoted_field

Span = tuple[int, int]  # bases of the forward strand, counted from 0, without the end

NO_PHASE = -1

_COLUMNS = 9
_GFF3_START = re.compile(r'[^\s=";]+\s*=')
_GTF_ATTRIBUTE = re.compile(r'(\w+)\s+(?:"([^"]*)"|([^;\s]+))')
_GTF_TRANSCRIPT = re.compile(r'(?<!\w)transcript_id\s+"?([^";]*)')
_GFF3_PARENT = re.compile(r"(?<!\w)Parent=([^;]+)")
_ID_PREFIX = re.compile(r"^(?:(?:transcript|gene|CDS):|(?:rna|gene|cds)-)")
_EXCEPTION = re.compile(r"pos:[a-z(]*(\d+)\.\.(\d+)\)*,aa:(Sec|Pyl)")
_GENE_NAME_KEYS = ("gene_name", "gene", "ref_gene_name")


class Part(IntEnum):
    """The features that make up a transcript."""

    EXON = 0
    CDS = 1
    UTR = 2
    START_CODON = 3
    STOP_CODON = 4
    SELENOCYSTEINE = 5


_PARTS = {part.name.lower(): part for part in Part} | {
    "stop_codon_redefined_as_selenocysteine": Part.SELENOCYSTEINE,
    **dict.fromkeys(("five_prime_utr", "three_prime_utr", "5utr", "3utr", "5'-utr", "3'-utr"), Part.UTR),
}


class AnnotationLine(NamedTuple):
    """One line. The bases are counted from 1 and inclusive."""

    sequence: str
    kind: str
    start: int
    end: int
    strand: str
    phase: int  # or NO_PHASE
    attributes: str


@dataclass(slots=True)
class TranscriptModel:
    """What the annotation says of one transcript, or of one coding sequence that has no transcript."""

    name: str
    strand: str  # "+", "-", "." if it is unknown, or "?" if the parts disagree
    gene: str = ""
    protein: str = ""
    genetic_code: int = 0  # 0 unless the annotation gives one
    lacks_start: bool = False  # the annotation marks the CDS as incomplete at its 5' end
    is_pseudogene: bool = False
    recoded: tuple[tuple[int, str], ...] = ()  # a stop codon's lowest base, and the residue that it codes
    parts: "array[int]" = field(default_factory=lambda: array("q"))  # Part, start, end and phase, repeated

    def spans(self, *kinds: Part) -> list[Span]:
        parts = self.parts
        return sorted(
            {(parts[at + 1], parts[at + 2]) for at in range(0, len(parts), 4) if parts[at] in kinds}
        )

    @property
    def extent(self) -> Span:
        return min(self.parts[1::4]), max(self.parts[2::4])

    @property
    def phase(self) -> int:
        """The bases before the first whole codon."""
        return self.coding_segments()[0][2]

    def coding_segments(self) -> list[tuple[int, int, int]]:
        """Return the start, end and phase of each segment of the CDS, in the order of translation.

        A missing phase follows from the segment before. Some programs write 0 for every missing phase.
        """
        rows = zip(*(self.parts[column::4] for column in range(4)), strict=True)
        stated = sorted(
            {(start, end, phase) for kind, start, end, phase in rows if kind == Part.CDS},
            key=lambda row: (-row[1] if self.strand == "-" else row[0], row[2]),
        )
        are_zeros_real = any(phase > 0 for *_, phase in stated)
        # A CDS that lacks its start is taken to end with a whole codon.
        expected = sum(end - start for start, end, _ in stated) % 3 if self.lacks_start else 0
        segments: list[tuple[int, int, int]] = []
        for start, end, phase in stated:
            if phase == NO_PHASE or (segments and not are_zeros_real):
                phase = expected
            segments.append((start, end, phase))
            expected = (phase - (end - start)) % 3
        return segments


class _Container(NamedTuple):
    """A gene or a transcript that has a line of its own."""

    name: str
    parent: str
    gene: str


def read_features(path: PathLike) -> Iterator[AnnotationLine]:
    """Yield the lines of a GFF3 or GTF file, up to any sequences at its end."""
    for number, line in numbered_lines(path):
        if line.startswith(("##FASTA", ">")):
            return
        if not (line := line.strip()) or line.startswith(("#", '"#', "track ", "browser ")):
            continue
        fields = line.split("\t")
        if len(fields) < _COLUMNS - 1:
            fields = line.split(maxsplit=_COLUMNS - 1)
        if len(fields) < _COLUMNS - 1:
            raise InputError(
                f"{path}: line {number}: is not GFF3 or GTF: {excerpt(line)} lacks its nine columns"
            )
        unwrap = unquoted_field if line.startswith('"') or '\t"' in line else str.strip
        name, _, kind, start, end, _, strand, phase, attributes, *_ = *map(unwrap, fields), ""
        # In a locus that was cut out of a genome, a gene may begin before the first base.
        is_number = start.removeprefix("-").isdecimal() and end.isdecimal() and max(len(start), len(end)) < 16
        if not is_number or int(start) > int(end):
            raise InputError(
                f"{path}: line {number}: {excerpt(start)} to {excerpt(end)} is not a range of bases"
            )
        if kind == "CDS" and (strand not in ("+", "-") or phase not in (".", "0", "1", "2")):
            raise InputError(f"{path}: line {number}: a CDS needs a strand, + or -, and a phase of 0 to 2")
        bases_skipped = int(phase) if phase in ("0", "1", "2") else NO_PHASE
        yield AnnotationLine(unquote(name), kind, int(start), int(end), strand, bases_skipped, attributes)


class ModelBuilder:
    """Collects the features of one sequence, which may come in any order."""

    def __init__(self) -> None:
        self.is_circular = False
        self._models: dict[str, TranscriptModel] = {}
        self._containers: dict[str, _Container] = {}
        # One gene or transcript may hold several proteins, so coding sequences are kept apart by protein.
        self._coding: dict[str, dict[str, TranscriptModel]] = defaultdict(dict)

    def add(self, feature: AnnotationLine) -> None:
        part = _PARTS.get(feature.kind.lower())
        if part is None:
            self._add_container(feature)
            return
        for owner in _owners(feature):
            if part == Part.CDS:
                model = self._coding_model(owner, feature)
            elif (known := self._models.get(owner)) is None:
                model = self._models[owner] = _new_model(owner, feature, _attributes(feature.attributes))
            else:
                model = known
            if model.strand != feature.strand and feature.strand in ("+", "-"):
                model.strand = "?"
            model.parts.extend((part, feature.start - 1, feature.end, feature.phase))

    def models(self) -> list[TranscriptModel]:
        """Return the transcripts in the order of their first bases. The builder is then used up."""
        for owner in list(self._models):  # GENCODE's selenocysteines may name the CDS as their parent.
            if (transcript := owner.removeprefix("CDS:")) != owner and transcript in self._models:
                self._models[transcript].parts += self._models.pop(owner).parts
        found = []
        for owner in dict.fromkeys([*self._models, *self._coding]):
            exons, coding = self._models.get(owner), self._coding.get(owner, {})
            for model in coding.values() or ([exons] if exons else []):
                if exons and model is not exons:
                    model.parts += exons.parts
                    model.gene = model.gene or exons.gene
                self._name(model, owner)
                found.append(model)
        return sorted(found, key=lambda model: (model.extent, model.name))

    def _coding_model(self, owner: str, feature: AnnotationLine) -> TranscriptModel:
        text = feature.attributes
        protein = text.partition("protein_id")[2].partition(";")[0].strip(' ="')
        model = self._coding[owner].get(protein)
        if model is None:
            model = self._coding[owner][protein] = _new_model(owner, feature, attributes := _attributes(text))
            model.protein = unquote(protein).rpartition("|")[2]
            table = attributes.get("transl_table", "")
            model.genetic_code = int(table) if table.isdecimal() and len(table) < 3 else 0
            model.is_pseudogene = attributes.get("pseudo") == "true"
            model.recoded = tuple(
                (int(first) - 1, "U" if residue == "Sec" else "O")
                for first, _, residue in _EXCEPTION.findall(unquote(text))
            )
        # The marks are GENCODE's and Ensembl's, RefSeq's, and Prodigal's.
        marks = (
            ("start_range", "partial=1")
            if feature.strand == "+"
            else ("end_range", "partial=01", "partial=11")
        )
        if "cds_start_NF" in text or (
            ("_range" in text or "partial=" in text) and any(mark in text for mark in marks)
        ):
            model.lacks_start = True
        return model

    def _add_container(self, feature: AnnotationLine) -> None:
        if not _GFF3_START.match(feature.attributes):
            return  # In GTF, every exon repeats what its gene and transcript say.
        attributes = _attributes(feature.attributes)
        self.is_circular |= attributes.get("Is_circular") == "true"
        if identifier := attributes.get("ID"):
            gene = _first(attributes, *_GENE_NAME_KEYS)
            if feature.kind.endswith("gene"):
                gene = gene or _first(attributes, "Name", "locus_tag", "gene_id")
            name = attributes.get("transcript_id", "")
            self._containers[identifier] = _Container(name, attributes.get("Parent", "").split(",")[0], gene)

    def _name(self, model: TranscriptModel, owner: str) -> None:
        if own := self._containers.get(owner):
            parent = self._containers.get(own.parent)
            model.name = own.name or model.name
            model.gene = own.gene or (parent and parent.gene) or model.gene or _ID_PREFIX.sub("", own.parent)
        # A name is one word of a FASTA header, and `;` separates names in the output tables.
        model.name, model.protein, model.gene = (
            "_".join(unquote(name).replace(";", " ").split())
            for name in (model.name, model.protein, model.gene)
        )
        model.name = model.name or "unnamed"


def _owners(feature: AnnotationLine) -> list[str]:
    """Return the identifiers of the transcripts that a feature is part of."""
    text = feature.attributes
    if _GFF3_START.match(text):
        if parents := _GFF3_PARENT.search(text):
            return [parent.strip() for parent in parents[1].split(",")]
    elif (transcript := _GTF_TRANSCRIPT.search(text)) and transcript[1].strip():
        return [transcript[1].strip()]
    own = _first(_attributes(text), "ID", "transcript_id", "gene_id", "locus_tag")
    return [own or f"{feature.sequence}:{feature.start}-{feature.end}:{feature.strand}"]


def _new_model(owner: str, feature: AnnotationLine, attributes: dict[str, str]) -> TranscriptModel:
    strand = feature.strand if feature.strand in ("+", "-") else "."
    gene = _first(attributes, *_GENE_NAME_KEYS, "gene_id", "locus_tag")
    return TranscriptModel(_ID_PREFIX.sub("", owner), strand, gene)


def _attributes(text: str) -> dict[str, str]:
    if _GFF3_START.match(text):
        pairs = (pair.partition("=") for pair in text.split(";"))
        return {key.strip(): value.strip() for key, _, value in pairs}
    return {key: quoted or bare for key, quoted, bare in _GTF_ATTRIBUTE.findall(text)}


def _first(attributes: dict[str, str], *keys: str) -> str:
    return next((attributes[key] for key in keys if attributes.get(key)), "")
