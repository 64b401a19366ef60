"""The sequences that a genome, its annotation, and a sample's variants and junctions spell.

The genome is read one sequence at a time, and the entries are kept on disk with the transcripts that they
were translated from. docs/methods/transcripts.md describes the methods.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.annotation import Annotation
from gpusearch.database.fasta import Entry
from gpusearch.database.noncoding import new_open_frames, position_of_open_frame
from gpusearch.database.peptide_origin import EntryKind, PeptideOrigin
from gpusearch.database.transcripts import Chromosome, Transcript, UnusableTranscriptError, transcripts_of
from gpusearch.database.translation import read_sequences
from gpusearch.database.windows import WindowCutter
from gpusearch.spool import RecordSpool
from gpusearch.textio import PathLike


class _StoredEntry(NamedTuple):
    entry: Entry
    transcript: int  # its number among the stored transcripts


class SampleProteome:
    """Entries of four kinds, each numbered from 0 in the order in which `entries` yields them.

    Give `entries(kind)` to `Database.add`, and ask `origin` about the peptides that are found there.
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
    ) -> None:
        self.names: list[str] = []  # of the genome's sequences
        self.lengths: list[int] = []  # in bases
        self.unused: Counter[str] = Counter()  # records by cause, such as "variants failed a filter"
        self.bounded: list[str] = []  # the variants and junctions at which combinations were left out
        self._cutter = WindowCutter(enzyme, max_length)
        self._transcripts: RecordSpool[Transcript] = RecordSpool()
        self._entries: dict[EntryKind, RecordSpool[_StoredEntry]] = {
            kind: RecordSpool() for kind in EntryKind
        }
        for name, bases in read_sequences(genome, set(genetic_codes) - {""}):
            self.names.append(name)
            self.lengths.append(bases.size)
            chromosome = Chromosome(
                name, bases.read(0, bases.size), genetic_codes.get(name, genetic_codes[""])
            )
            for model in annotation.models(name) if annotation else ():
                try:
                    for transcript in transcripts_of(model, chromosome):
                        self._add(transcript)
                except UnusableTranscriptError as cause:
                    self.unused[f"transcripts {cause}"] += 1
        if annotation:
            annotation.check_names(self.names)

    def _add(self, transcript: Transcript) -> None:
        number = self._transcripts.append(transcript)
        if cds := transcript.cds:
            entry = Entry(
                transcript.protein_name,
                f"GN={transcript.gene}",
                transcript.protein(),
                False,
                0,
                "",
                not cds.has_start,
                cds.is_cut_short,
            )
            self._entries[EntryKind.KNOWN].append(_StoredEntry(entry, number))
        if frames := new_open_frames(transcript, self._cutter.flank, set()):
            entry = Entry(transcript.name, f"GN={transcript.gene}", b"*".join(frames), False)
            self._entries[EntryKind.NONCODING].append(_StoredEntry(entry, number))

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
        entry, transcript_number = self._entries[kind][number]
        transcript = self._transcripts[transcript_number]
        if kind is EntryKind.KNOWN:
            assert transcript.cds
            first, protein, start = transcript.cds.start + 3 * offset, entry.name, offset + 1
        else:
            begin = entry.sequence.rfind(b"*", 0, offset) + 1
            frame = entry.sequence[begin:].partition(b"*")[0]
            first = position_of_open_frame(transcript, self._cutter.flank, frame) + 3 * (offset - begin)
            protein, start = "", 0
        blocks = tuple((low + 1, high) for low, high in transcript.spans(first, first + 3 * length))
        return PeptideOrigin(
            transcript.chromosome, transcript.strand, blocks, transcript.gene, transcript.name, protein, start
        )

    def notes(self) -> list[str]:
        """Return sentences for a summary: what was built, what was not used, and where a bound was met."""
        return [f"Not used: {count:,} {cause}." for cause, count in sorted(self.unused.items())]
