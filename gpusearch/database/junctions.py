"""Windows across the introns that a sample's RNA shows and the annotation lacks."""

import warnings
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np

from gpusearch.database.annotation import Intervals
from gpusearch.database.genetic_codes import BASE_SETS
from gpusearch.database.gff import Span
from gpusearch.database.junction_files import Intron, read_introns
from gpusearch.database.sequence_names import name_key, warn_of_missing
from gpusearch.database.transcripts import Chromosome, Transcript, translate
from gpusearch.database.windows import Window, WindowCutter
from gpusearch.errors import InputError, InputWarning
from gpusearch.textio import PathLike, excerpt

MOST_PATHS = 16  # through neighbouring introns, on each side of a junction

_TAIL_BASES = 900  # how far a frame is followed that a junction has shifted
_SHORTEST_WINDOW = 5  # residues
_MOTIFS = {motif.translate(BASE_SETS) for motif in (b"GTAG", b"GCAG", b"ATAC")}
_ENOUGH_TO_DOUBT = 20  # introns


class JunctionFiles:
    """The introns of all files. `unused` counts those that give no window, by cause."""

    def __init__(self, paths: Sequence[PathLike], unused: Counter[str]) -> None:
        self._paths, self._unused = ", ".join(map(str, paths)), unused
        self._introns: dict[str, set[Intron]] = defaultdict(set)
        self._keys: dict[str, str] = {}  # of the sequences' names
        self._taken = self._with_motif = 0
        for path in paths:
            name = ""
            for name, intron in read_introns(path):
                if name not in self._keys:
                    self._keys[name] = name_key(name)
                self._introns[self._keys[name]].add(intron)
            if not name:
                warnings.warn(f"{path}: holds no junction", InputWarning, stacklevel=2)

    def take(self, chromosome: Chromosome) -> list[Intron]:
        """Return a chromosome's introns. One with no strand gets that of its splice sites, or else both."""
        found: set[Intron] = set()
        for intron in self._introns.pop(name_key(chromosome.name), ()):
            self._taken += 1
            if not intron.start or intron.end >= len(chromosome.bases):
                self._unused["junctions lie beyond the end of their sequence"] += 1
                continue
            ends = [(intron.start, intron.start + 2), (intron.end - 2, intron.end)]
            fitting = [strand for strand in "+-" if chromosome.spliced(ends, strand) in _MOTIFS]
            self._with_motif += bool(fitting)
            strands = fitting or "+-" if intron.strand == "." else intron.strand
            found.update(intron._replace(strand=strand) for strand in strands)
        return sorted(found)

    def finish(self, first_genome_name: str) -> None:
        if self._introns and not self._taken:
            raise InputError(
                f"{self._paths}: has junctions on none of the genome's sequences: it names "
                f"{excerpt(next(iter(self._keys)))}, and the genome {excerpt(first_genome_name)}"
            )
        names = {key: name for name, key in self._keys.items()}
        left = {names[key]: len(introns) for key, introns in self._introns.items()}
        self._unused["junctions lie on sequences that the genome lacks"] += sum(left.values())
        warn_of_missing(self._paths, "junctions", left)
        if self._taken >= _ENOUGH_TO_DOUBT and self._with_motif < self._taken / 2:
            message = (
                f"{self._paths}: only {self._with_motif:,} of {self._taken:,} introns have the usual splice "
                "sites, such as GT and AG; check the genome build, and that BED counts from 0"
            )
            warnings.warn(message, InputWarning, stacklevel=2)


class JunctionWindow(NamedTuple):
    window: Window
    transcript: Transcript  # made of the exons around the junction
    start: int  # of the window's first codon in it
    junctions: tuple[tuple[int, str], ...]  # each new junction's position in it, and its label
    shifts_frame: bool  # the first junction leads out of the annotated frame, so all that follows needs it


class _Walker:
    """Follows one strand's introns in one direction. Going down the genome, coordinates are negated."""

    def __init__(
        self, direction: int, size: int, annotated: set[Span], new: set[Span], exons: Intervals
    ) -> None:
        self._direction, self._end = direction, size if direction > 0 else 0
        self._jumps = sorted(
            (*(intron if direction > 0 else (-intron[1], -intron[0])), intron in annotated)
            for intron in annotated | new
        )
        self._exons = exons

    def paths(self, base: int, reach: int, length: int) -> Iterator[list[Span]]:
        """Yield the ascending exons of each way to read `length` bases from a boundary between two bases.

        After `reach` bases, a path no longer branches, and takes each annotated intron that it meets.
        """
        for path in self._paths(base * self._direction, reach, length):
            yield path if self._direction > 0 else [(-end, -start) for start, end in path[::-1]]

    def _paths(self, at: int, reach: int, length: int) -> Iterator[list[Span]]:
        is_spliced_out = False
        last_leave = at + length - 1
        for index in range(bisect_left(self._jumps, (at + 1,)), len(self._jumps)):
            leave, arrive, is_annotated = self._jumps[index]
            if leave > last_leave:
                break
            may_branch = leave - at < reach
            if is_annotated or may_branch:
                for rest in self._paths(arrive, reach - (leave - at), length - (leave - at)):
                    yield [(at, leave), *rest]
            if is_annotated and not may_branch:
                return
            if is_annotated and not self._is_inside_exon(abs(leave)):
                is_spliced_out, last_leave = True, leave
        if not is_spliced_out:
            yield [(at, min(at + length, self._end))]

    def _is_inside_exon(self, boundary: int) -> bool:
        starts, ends, _ = self._exons.overlapping(boundary, boundary)
        return bool(np.any((starts < boundary) & (ends >= boundary)))


class SpliceGraph:
    """The annotated exons and introns of one strand of a chromosome, and the windows of its new introns."""

    def __init__(self, chromosome: Chromosome, strand: str, cutter: WindowCutter) -> None:
        self.bounded: list[str] = []  # the junctions at which paths were left out
        self.introns: set[Span] = set()
        self._chromosome, self._strand, self._cutter = chromosome, strand, cutter
        self._genes: dict[Span, str] = {}  # by exon
        self._coding: set[tuple[int, int, int]] = set()  # first base, last base and frame
        self._start_codons: set[int] = set()  # their first bases, as the strand reads them

    def add(self, transcript: Transcript) -> None:
        exons = transcript.spans(0, transcript.length)
        self.introns.update(
            (before[1], after[0]) for before, after in pairwise(exons) if before[1] < after[0]
        )
        for exon in exons:
            self._genes.setdefault(exon, transcript.gene)
        if cds := transcript.cds:
            done = 0
            for start, end in transcript.spans(cds.start, cds.end)[:: self._direction]:
                first_base = start if self._strand == "+" else end - 1
                self._coding.add((start, end - 1, self._frame(first_base, done)))
                if cds.has_start and not done:
                    self._start_codons.add(first_base)
                done += end - start

    def windows(self, new: set[Span]) -> Iterator[JunctionWindow]:
        genes = list(self._genes.values())
        exons = _intervals([(start, end - 1, index) for index, (start, end) in enumerate(self._genes)])
        coding, size = _intervals(sorted(self._coding)), len(self._chromosome.bases)
        # A peptide across two new junctions is in the windows of the first.
        upstream = _Walker(-self._direction, size, self.introns, set(), exons)
        downstream = _Walker(self._direction, size, self.introns, new, exons)
        reach = 3 * self._cutter.flank
        for intron in sorted(new):
            donor, acceptor = intron[:: self._direction]
            last_base, next_base = (intron[0] - 1, intron[1])[:: self._direction]
            touched = [
                int(index) for base in (last_base, next_base) for index in exons.overlapping(base, base)[2]
            ]
            label = Intron(*intron, self._strand).label(self._chromosome.name)
            frames = set(coding.overlapping(last_base, last_base)[2].tolist())
            next_frames = set(coding.overlapping(next_base, next_base)[2].tolist())
            taken: set[bytes] = set()
            for phase in range(3):  # the bases of the junction's codon that lie before it
                if frames and self._frame(last_base, phase - 1) not in frames:
                    continue
                shifts_frame = bool(frames) and self._frame(next_base, phase) not in next_frames
                sides = [
                    list(islice(walker.paths(base, reach, length), MOST_PATHS + 1))
                    for walker, base, length in (
                        (upstream, donor, 2 * reach),
                        (downstream, acceptor, max(_TAIL_BASES * shifts_frame, 2 * reach)),
                    )
                ]
                if max(map(len, sides)) > MOST_PATHS:
                    self.bounded.append(label)
                for before, after in product(*(side[:MOST_PATHS] for side in sides)):
                    transcript = self._transcript(label, genes[touched[0]] if touched else "", before + after)
                    junction = sum(end - start for start, end in before)
                    for found in self._windows_of_path(transcript, junction, phase, shifts_frame, new):
                        if found.window.residues not in taken:
                            taken.add(found.window.residues)
                            yield found

    @property
    def _direction(self) -> int:
        return 1 if self._strand == "+" else -1

    def _frame(self, base: int, bases_before: int) -> int:
        """Return a number that is the same for all bases of an exon that are read in one frame."""
        return (base * self._direction - bases_before) % 3

    def _transcript(self, label: str, gene: str, exons: list[Span]) -> Transcript:
        chromosome, exons = self._chromosome, sorted(exons)
        bases = chromosome.spliced(exons, self._strand)
        return Transcript(
            label,
            "",
            gene,
            chromosome.name,
            self._strand,
            tuple(exons),
            bases,
            len(bases),
            chromosome.genetic_code,
        )

    def _windows_of_path(
        self, transcript: Transcript, junction: int, phase: int, shifts_frame: bool, new: set[Span]
    ) -> Iterator[JunctionWindow]:
        """Yield the open reading frame across a junction, and the protein from each start codon near it."""
        start = (junction - phase) % 3
        residues = translate(transcript.bases[start:], transcript.genetic_code)
        at = (junction - start) // 3
        first, last = residues.rfind(b"*", 0, at + 1) + 1, residues.find(b"*", at)
        if first > at - (phase == 0):  # A stop codon lies at the junction.
            return
        junctions = []
        for (_, *before), (position, *after) in pairwise(transcript.placed_exons()):
            if (intron := (min(before[1], after[1]), max(before[0], after[0]))) in new:
                junctions.append((position, Intron(*intron, self._strand).label(transcript.chromosome)))
        starts = [
            index
            for index in range(first, at)
            if residues[index] == ord("M")
            and transcript.spans(start + 3 * index, start + 3 * index + 1)[0][0] in self._start_codons
        ]
        for begin in dict.fromkeys([*starts, first]):
            frame = Window(
                residues[begin : last if last >= 0 else None],
                begin,
                not begin and begin not in starts,
                last < 0,
            )
            end = len(frame.residues) if shifts_frame else at - begin + 1
            window = self._cutter.window(frame, at - begin, end)
            if len(window.residues) >= _SHORTEST_WINDOW:
                yield JunctionWindow(
                    window, transcript, start + 3 * window.offset, tuple(junctions), shifts_frame
                )


def _intervals(rows: list[tuple[int, int, int]]) -> Intervals:
    return Intervals(np.array(rows, np.int64).reshape(-1, 3))
