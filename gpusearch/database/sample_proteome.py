"""The sequences that a genome, its annotation, and a sample's variants and junctions spell.

The genome is read one sequence at a time, and the entries are kept on disk with the transcripts that they
were translated from. docs/methods/transcripts.md describes the methods.
"""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.annotation import Annotation
from gpusearch.database.edits import AllelePlacer, TranscriptEdit
from gpusearch.database.fasta import Entry
from gpusearch.database.gff import TranscriptModel
from gpusearch.database.haplotypes import Edits, Haplotype, VariantCombiner
from gpusearch.database.junctions import JunctionFiles, SpliceGraph
from gpusearch.database.noncoding import new_open_frames, position_of_open_frame
from gpusearch.database.peptide_origin import EntryKind, PeptideOrigin, ProteinChange
from gpusearch.database.protein_changes import peptide_changes, protein_changes
from gpusearch.database.transcripts import (
    Chromosome,
    Transcript,
    UnusableTranscriptError,
    genetic_code_of,
    transcripts_of,
)
from gpusearch.database.translation import read_sequences
from gpusearch.database.vcf import Vcf
from gpusearch.database.windows import Window, WindowCutter
from gpusearch.errors import InputError, InputWarning
from gpusearch.spool import RecordSpool
from gpusearch.textio import PathLike, excerpt

_BOUNDS_NAMED = 20  # in the notes
_MOST_PROTEINS_WITH_STOPS = 0.1  # as a share; more point to the wrong genome or the wrong genetic code


class _StoredEntry(NamedTuple):
    entry: Entry
    transcript: int  # its number among the stored transcripts
    edits: Edits = ()  # these two give a variant window's haplotype
    new_start: TranscriptEdit | None = None
    is_whole: bool = False
    start: int = 0  # these three are a junction window's
    junctions: tuple[tuple[int, str], ...] = ()
    shifts_frame: bool = False


class SampleProteome:
    """Entries of four kinds, each numbered from 0 in the order in which `entries` yields them.

    Give `entries(kind)` to `Database.add`, and ask `origin` about the peptides that are found there.
    With `whole_proteins`, the variant entries are each chromosome copy's whole protein, and only the windows
    that those lack.
    """

    def __init__(
        self,
        genome: Sequence[PathLike],
        *,
        annotation: Annotation | None,
        variants: PathLike | None = None,
        sample: str | None = None,
        junctions: Sequence[PathLike] = (),
        genetic_codes: dict[str, int],
        enzyme: Enzyme,
        max_length: int,
        noncoding: bool = True,
        whole_proteins: bool = False,
    ) -> None:
        if variants and not annotation:
            raise InputError("variants: needs an annotation, to place the variants in transcripts")
        self.names: list[str] = []  # of the genome's sequences
        self.lengths: list[int] = []  # in bases
        self.unused: Counter[str] = Counter()  # records by cause, such as "variants failed a filter"
        self.bounded: list[str] = []  # the variants and junctions at which combinations were left out
        self.cutter = WindowCutter(enzyme, max_length)
        self._reads_noncoding, self._keeps_whole_proteins = noncoding, whole_proteins
        self._transcripts: RecordSpool[Transcript] = RecordSpool()
        self._entries: dict[EntryKind, RecordSpool[_StoredEntry]] = {
            kind: RecordSpool() for kind in EntryKind
        }
        self._name_uses: Counter[str] = Counter()
        self._with_stops: list[str] = []  # proteins
        self._own_codes: dict[str, int] = {}
        self._placed_variants = self._new_junctions = 0

        vcf = Vcf(variants, sample, self.unused) if variants else None
        introns = JunctionFiles(junctions, self.unused) if junctions else None
        self.sample = vcf.sample if vcf else ""
        for name, bases in read_sequences(genome, set(genetic_codes) - {""}):
            self.names.append(name)
            self.lengths.append(bases.size)
            models = annotation.models(name) if annotation else []
            code = genetic_codes.get(name, genetic_codes[""])
            is_circular = bool(annotation and annotation.is_circular(name))
            chromosome = Chromosome(name, bases.read(0, bases.size), code, is_circular)
            if name not in genetic_codes and (own_code := genetic_code_of(models, chromosome)) != code:
                chromosome, self._own_codes[name] = chromosome._replace(genetic_code=own_code), own_code
            self._add_chromosome(chromosome, models, vcf, introns)
            del chromosome  # before the next one is read
        if annotation:
            annotation.check_names(self.names)
            self.unused["transcripts lie on sequences that the genome lacks"] += annotation.count_outside(
                self.names
            )
            self._warn_of_stops(annotation.path)
        if vcf:
            vcf.finish(self.names[0])
        if introns:
            introns.finish(self.names[0])
        self.unused, self.bounded = +self.unused, list(dict.fromkeys(self.bounded))

    def count(self, kind: EntryKind) -> int:
        return len(self._entries[kind])

    def entries(self, kind: EntryKind) -> Iterator[Entry]:
        """Yield the entries of one kind. A description gives the gene's name as `GN=`.

        A variant window has its protein's name and its `offset` in it, as the windows of a PEFF file do.
        A noncoding entry holds all open reading frames of one transcript, with `*` between them.
        """
        return (stored.entry for stored in self._entries[kind])

    def origin(self, kind: EntryKind, number: int, offset: int, length: int) -> PeptideOrigin:
        """Describe `length` residues of an entry, from `offset` in its `sequence`."""
        stored = self._entries[kind][number]
        entry, transcript = stored.entry, self._transcripts[stored.transcript]
        if kind is EntryKind.VARIANT:
            return self._variant_origin(stored, transcript, entry.offset + offset, length)
        if kind is EntryKind.KNOWN:
            first = transcript.coding.start + 3 * offset
            return replace(
                _origin(transcript, first, first + 3 * length), protein=entry.name, start=offset + 1
            )
        if kind is EntryKind.JUNCTION:
            return self._junction_origin(stored, transcript, offset, length)
        begin = entry.sequence.rfind(b"*", 0, offset + 1) + 1
        frame = entry.sequence[begin:].partition(b"*")[0]
        first = position_of_open_frame(transcript, self.cutter.flank, frame) + 3 * (offset - begin)
        return _origin(transcript, first, first + 3 * length)

    def changes(self, number: int) -> list[ProteinChange]:
        """Return the changes that a whole variant entry shows or needs."""
        stored = self._entries[EntryKind.VARIANT][number]
        transcript = self._transcripts[stored.transcript]
        haplotype = Haplotype.of(transcript, stored.edits, stored.new_start)
        return protein_changes(transcript, haplotype, stored.entry.sequence)

    def is_whole_protein(self, number: int) -> bool:
        """Whether a variant entry holds all of its protein that is annotated."""
        return self._entries[EntryKind.VARIANT][number].is_whole

    def notes(self) -> list[str]:
        """Return sentences for a summary: what was used, what was not, and where a bound was met."""
        notes = []
        if known := self.count(EntryKind.KNOWN):
            notes.append(f"Annotated proteins: {known:,}.")
        for code in sorted(set(self._own_codes.values())):
            names = [name for name, own in self._own_codes.items() if own == code]
            notes.append(f"The transcripts of {_listed(names, 3)} are translated with genetic code {code}.")
        if self._placed_variants:
            of_sample = f" of sample {self.sample}" if self.sample else ""
            notes.append(f"Variants{of_sample} in coding transcripts: {self._placed_variants:,}.")
        if self._new_junctions:
            notes.append(f"Junctions that the annotation lacks: {self._new_junctions:,}.")
        notes += (
            f"Not used: {_counted_cause(cause, count)}." for cause, count in sorted(self.unused.items())
        )
        if self.bounded:
            notes.append(f"The bound on combinations was met at {_listed(self.bounded, _BOUNDS_NAMED)}.")
        return notes

    def _add_chromosome(
        self,
        chromosome: Chromosome,
        models: list[TranscriptModel],
        vcf: Vcf | None,
        files: JunctionFiles | None,
    ) -> None:
        placer = AllelePlacer(chromosome, vcf.take(chromosome) if vcf else [])
        introns = files.take(chromosome) if files else []
        graphs = {strand: SpliceGraph(chromosome, strand, self.cutter) for strand in "+-"}
        for transcripts in self._overlapping_transcripts(chromosome, models):
            self._add_transcripts(transcripts, placer if vcf else None)
            for transcript in transcripts if introns else ():
                graphs[transcript.strand].add(transcript)
        self._placed_variants += placer.count_unused(self.unused)
        for strand, graph in graphs.items():
            given = {intron[:2] for intron in introns if intron.strand == strand}
            self.unused["junctions are in the annotation already"] += len(given & graph.introns)
            self._new_junctions += len(new := given - graph.introns)
            for window, transcript, start, crossed, shifts_frame in graph.windows(new) if new else ():
                entry = _entry(transcript.name, transcript, window._replace(offset=0))
                number = self._transcripts.append(transcript)
                stored = _StoredEntry(
                    entry, number, start=start, junctions=crossed, shifts_frame=shifts_frame
                )
                self._entries[EntryKind.JUNCTION].append(stored)
            self.bounded += graph.bounded

    def _overlapping_transcripts(
        self, chromosome: Chromosome, models: list[TranscriptModel]
    ) -> Iterator[list[Transcript]]:
        """Yield the transcripts in groups that share no base with each other."""
        group: list[Transcript] = []
        reach = 0
        for model in models:
            start, end = model.extent
            if group and start >= reach:
                yield group
                group = []
            try:
                group += map(self._with_own_name, transcripts_of(model, chromosome))
            except UnusableTranscriptError as cause:
                self.unused[f"transcripts {cause}"] += 1
            else:
                reach = max(reach, end)
        yield group

    def _with_own_name(self, transcript: Transcript) -> Transcript:
        """Number the protein's name if it is taken, as by a gene on both X and Y."""
        name = first = transcript.protein_name
        while name in self._name_uses:
            self._name_uses[first] += 1
            name = f"{first}_{self._name_uses[first]}"
        self._name_uses[name] = 1
        return transcript if name == first else replace(transcript, protein_name=name)

    def _add_transcripts(self, transcripts: list[Transcript], placer: AllelePlacer | None) -> None:
        """Isoforms share most windows and reading frames. Those are kept once, for the longest protein."""
        frames: set[bytes] = set()
        windows: set[tuple[bytes, bool, bool, str]] = set()
        for transcript in sorted(transcripts, key=lambda one: one.cds.start - one.cds.end if one.cds else 0):
            number = self._transcripts.append(transcript)
            if cds := transcript.cds:
                protein = Window(transcript.protein(), 0, not cds.has_start, cds.is_cut_short)
                entry = _entry(transcript.protein_name, transcript, protein)
                self._entries[EntryKind.KNOWN].append(_StoredEntry(entry, number))
                if any(letter == ord("X") for _, letter in cds.recoded):
                    self._with_stops.append(entry.name)
                if placer and (edits := placer.edits(transcript)):
                    self._add_variants(transcript, number, edits, windows)
            if self._reads_noncoding and (new := new_open_frames(transcript, self.cutter.flank, frames)):
                entry = _entry(transcript.name, transcript, Window(b"*".join(new), 0, False, False))
                self._entries[EntryKind.NONCODING].append(_StoredEntry(entry, number))

    def _add_variants(
        self,
        transcript: Transcript,
        number: int,
        edits: list[TranscriptEdit],
        taken: set[tuple[bytes, bool, bool, str]],
    ) -> None:
        combiner = VariantCombiner(transcript, edits, self.cutter)
        whole = list(combiner.whole_proteins()) if self._keeps_whole_proteins else []
        found = {haplotype.protein: haplotype for haplotype in whole}
        for window, haplotype, variant in combiner.windows():
            key = window.residues, window.open_start, window.open_end, variant.label
            if key not in taken and not any(window.is_part_of(one.protein.residues) for one in whole):
                found.setdefault(window, haplotype)
            taken.add(key)
        for window, haplotype in found.items():
            entry = _entry(transcript.protein_name, transcript, window)
            self._entries[EntryKind.VARIANT].append(
                _StoredEntry(entry, number, haplotype.edits, haplotype.new_start, window == haplotype.protein)
            )
        self.bounded += combiner.bounded

    def _warn_of_stops(self, path: PathLike) -> None:
        if count := len(self._with_stops):
            known = self.count(EntryKind.KNOWN)
            advice = "; check the genome build and the genetic code" * (
                count > _MOST_PROTEINS_WITH_STOPS * known
            )
            message = (
                f"{path}: stop codons inside a CDS are read as X in {count:,} of {known:,} proteins, first "
                f"{excerpt(self._with_stops[0])}{advice}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _variant_origin(
        self, stored: _StoredEntry, transcript: Transcript, offset: int, length: int
    ) -> PeptideOrigin:
        haplotype = Haplotype.of(transcript, stored.edits, stored.new_start)
        changes, reference_peptide = peptide_changes(transcript, haplotype, offset, length, self.cutter)
        return replace(
            _origin(transcript, *haplotype.reference_span(offset, length)),
            protein=stored.entry.name,
            start=offset + 1,
            changes=changes,
            reference_peptide=reference_peptide,
            reference_protein=transcript.protein().decode() if changes else "",
        )

    def _junction_origin(
        self, stored: _StoredEntry, transcript: Transcript, offset: int, length: int
    ) -> PeptideOrigin:
        first = stored.start + 3 * offset
        last = first + 3 * length
        # The residue before a peptide makes its cleavage site.
        is_cleaved = (
            self.cutter.is_specific
            and offset > 0
            and self.cutter.sites(stored.entry.sequence, offset, offset)
        )
        needed = tuple(
            label
            for nth, (position, label) in enumerate(stored.junctions)
            if position < last
            and (position > first - 3 * bool(is_cleaved) or (stored.shifts_frame and not nth))
        )
        return replace(_origin(transcript, first, last), transcript="", junctions=needed)


def _entry(name: str, transcript: Transcript, window: Window) -> Entry:
    words = [f"GN={transcript.gene}"] * bool(transcript.gene)
    words += [f"transcript={transcript.name}"] * (transcript.name != name)
    residues, offset, open_start, open_end = window
    return Entry(name, " ".join(words), residues, False, offset, open_start=open_start, open_end=open_end)


def _origin(transcript: Transcript, first: int, last: int) -> PeptideOrigin:
    blocks = tuple((start + 1, end) for start, end in transcript.spans(first, last))
    return PeptideOrigin(
        transcript.chromosome, transcript.strand, blocks, transcript.gene, transcript.name, "", 0
    )


def _counted_cause(cause: str, count: int) -> str:
    records, _, predicate = cause.partition(" ")
    return f"{records} that {predicate}, {count:,}"


def _listed(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
