"""Maps each candidate to its proteins, genes, variants and loci, and gives it its class."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.compiled import Array
from gpusearch.database.annotation import CLASSES, Annotation
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.genome import Genome
from gpusearch.database.locate import Occurrences
from gpusearch.database.mapped import MappedDatabase
from gpusearch.database.peptide_origin import PeptideOrigin
from gpusearch.database.sequences import Database
from gpusearch.database.start_sites import StartSites
from gpusearch.database.translation import Locus
from gpusearch.execution.passes import Runner
from gpusearch.psms.schema import CLASS_OF_SOURCE, TEXT, Loci, Origins, PeptideClass, Places, Source
from gpusearch.tiers.context import Candidates
from gpusearch.tiers.origins import (
    ANY_ENDS,
    FLANKS,
    LocateTask,
    ProteinMap,
    allowed_nonenzymatic_ends,
    distinct_peptides,
    map_to_proteins,
)
from gpusearch.tiers.residue_support import has_flanking_ions

MOST_LOCI = 20

Runners = Mapping[Source, Runner]


class _GenomeOccurrences(NamedTuple):
    """Where the six frames hold one candidate's peptide. The place that was scored comes first."""

    offsets: list[int]
    total: int  # with those beyond MOST_LOCI


class _OpenFrames(NamedTuple):
    """The columns of `Origins` for one candidate, with open reading frames in the place of proteins."""

    proteins: str
    start: str
    first_start: int
    previous_residue: str
    next_residue: str
    is_decoy: bool


def without_loci(count: int) -> Loci:
    texts = dict.fromkeys(["locus", "novel_class", "gene", "variants", "variant_changes", "blocks"], "")
    flags = dict.fromkeys(["novel", "flanking_ions"], False)
    return Loci.of(**texts, **flags, locus_count=np.zeros(count, np.int64), peptide_class=PeptideClass.KNOWN)


def map_candidates(
    runners: Runners,
    candidates: Candidates,
    nonenzymatic_ends: int,
    annotation: Annotation | None,
    usual_decoys: int,
) -> tuple[Origins, Loci]:
    """Find each candidate in its own source, in the known proteins and in the genome's six frames.

    `usual_decoys` is the number of decoys for each known target.
    """
    if set(runners) == {Source.PROTEINS}:
        allowed = allowed_nonenzymatic_ends(candidates.tier, nonenzymatic_ends)
        found = map_to_proteins(runners[Source.PROTEINS], candidates.db_peptide, candidates, allowed)
        return found.origins, Loci.of(without_loci(len(candidates)), gene=found.gene)
    mapping = _Mapping(runners, candidates, nonenzymatic_ends, usual_decoys)
    return mapping.origins(), mapping.loci(annotation)


class _Mapping:
    """A peptide that a known protein holds is known, wherever it was scored.

    A decoy has the class of the target in its place, so that each FDR group has its share of decoys. Only a
    target of its own source can make a decoy a target: a large genome holds most short sequences, and would
    take the proteins' decoys away.
    """

    def __init__(
        self, runners: Runners, candidates: Candidates, nonenzymatic_ends: int, usual_decoys: int
    ) -> None:
        self._runners, self._candidates, self._ends = runners, candidates, nonenzymatic_ends
        self._usual_decoys, count = usual_decoys, len(candidates)
        self._peptides: list[str] = candidates.db_peptide.to_pylist()
        self._targets = list(self._peptides)  # for a shuffled decoy, the target in its place
        self._is_decoy, self._is_novel = np.zeros(count, np.bool_), np.ones(count, np.bool_)
        self._home = candidates.source.copy()  # the first source that holds the target
        self._parts: list[Origins] = []
        self._place_in_parts = np.zeros(count, np.int64)
        self._bounds = np.zeros((2, count), np.int64)
        self._genes = np.full(count, "", object)
        self._transcribed: dict[int, list[PeptideOrigin]] = {}  # by row, for targets of mapped databases
        self._needs_variant_for_an_end = np.zeros(count, np.bool_)
        self._in_frames = [_GenomeOccurrences([], 0)] * count
        self._genome = None
        if Source.GENOME in runners:
            genome = runners[Source.GENOME].database
            assert isinstance(genome, Genome)
            self._genome = genome
            self._find_in_frames(genome)
        # The known proteins come last, when it is clear which candidates are decoys.
        for source in sorted(set(runners) - {Source.GENOME, Source.START_CODONS}, reverse=True):
            self._find_in_entries(source)

    def origins(self) -> Origins:
        if genome := self._genome:
            rows = np.flatnonzero(
                self._candidates.in_genome & (self._is_decoy | (self._home == Source.GENOME))
            )
            offsets = [self._in_frames[row].offsets for row in rows]
            self._list(rows, _in_open_frames(genome, self._candidates.take(rows), offsets))
        origins = Origins.concatenate(self._parts).take(self._place_in_parts)
        return Origins.of(origins, entry_start=self._bounds[0], entry_end=self._bounds[1])

    def loci(self, annotation: Annotation | None) -> Loci:
        texts: dict[str, list[str]] = {
            name: [""] * len(self._peptides)
            for name in ("locus", "blocks", "novel_class", "variants", "variant_changes")
        }
        counts, is_flanked = np.zeros(len(self._peptides), np.int64), np.zeros(len(self._peptides), np.bool_)
        for row in np.flatnonzero(~self._is_decoy).tolist():
            places = [origin for origin in self._transcribed.get(row, ()) if origin.blocks]
            unbroken = [one.blocks_text for one in places if len(one.blocks) == 1 and not one.changes]
            loci = list(dict.fromkeys([*self._identical_loci(row), *unbroken]))[:MOST_LOCI]
            texts["locus"][row], counts[row] = ";".join(loci), max(self._in_frames[row].total, len(loci))
            texts["blocks"][row] = ";".join(dict.fromkeys([*(one.blocks_text for one in places), *loci]))
            if annotation and self._is_novel[row]:
                texts["novel_class"][row] = self._novel_class(row, annotation)
            if row in self._transcribed and (origin := self._transcribed[row][0]).changes:
                support = self._candidates.residue_support[row].as_py()
                texts["variants"][row] = ";".join(dict.fromkeys(origin.variants))
                texts["variant_changes"][row] = ";".join(change.name for change in origin.changes)
                is_flanked[row] = all(
                    has_flanking_ions(support, change.residues) for change in origin.changes
                )
        return Loci.of(
            **texts,
            locus_count=counts,
            novel=self._is_novel,
            peptide_class=CLASS_OF_SOURCE[self._home],
            gene=self._genes,
            flanking_ions=is_flanked,
        )

    def _find_in_frames(self, genome: Genome) -> None:
        candidates, rows = self._candidates, np.flatnonzero(self._candidates.in_genome)
        self._in_frames = _occurrences(self._runners, candidates, self._ends)
        self._bounds[:, rows] = genome.entry_bounds(candidates.database_offset[rows])
        decoys = rows[np.array([not self._in_frames[row].offsets for row in rows], np.bool_)]
        self._mark_decoys(decoys, genome)
        if genome.start_sites:
            for row in decoys[genome.start_sites.is_site(candidates.database_offset[decoys])].tolist():
                if self._peptides[row].startswith("M"):
                    self._targets[row] = "M" + self._targets[row][1:]

    def _mark_decoys(self, rows: Array, database: Database) -> None:
        self._is_decoy[rows] = True
        for row, offset in zip(rows.tolist(), self._candidates.database_offset[rows].tolist(), strict=True):
            self._targets[row] = database.letters(offset, len(self._peptides[row])).decode()

    def _find_in_entries(self, source: Source) -> None:
        runner, is_known = self._runners[source], CLASS_OF_SOURCE[source] == PeptideClass.KNOWN
        rows = np.flatnonzero((self._candidates.source == source) | is_known)
        if not len(rows):
            return
        candidates = self._candidates.take(rows)
        is_own = candidates.source == source
        # A candidate from another source was scored in none of these entries, so none is listed first.
        first_entry = runner.database.entries.starts[0]
        scored = Places.of(
            candidates, database_offset=np.where(is_own, candidates.database_offset, first_entry)
        )
        allowed = allowed_nonenzymatic_ends(candidates.tier, np.where(is_own, self._ends, ANY_ENDS))
        found = map_to_proteins(runner, pa.array([self._targets[row] for row in rows], TEXT), scored, allowed)
        is_held = ~found.origins.is_decoy
        self._bounds[:, rows[is_own]] = found.origins.entry_start[is_own], found.origins.entry_end[is_own]
        if source == Source.PROTEINS:
            self._is_decoy[rows[is_own & ~is_held]] = True
            self._is_novel[rows[is_own | is_held]] = False
        else:
            self._mark_decoys(rows[is_own & ~is_held], runner.database)

        moves = is_held & (candidates.source > source) & ~self._needs_variant_for_an_end[rows]
        # The further decoys of variants and junctions have no counterpart among the known peptides.
        moves &= ~self._is_decoy[rows] | (candidates.decoy_copy <= self._usual_decoys)
        home = self._home[rows]
        self._home[rows[moves]] = source
        is_listed = is_own | (moves & ~self._is_decoy[rows])
        self._list(rows[is_listed], found.origins.take(is_listed))
        is_described = (is_listed | (is_held & (candidates.source < source))) & ~self._is_decoy[rows]
        has_gene = is_described & pc.not_equal(found.gene, "").to_numpy(zero_copy_only=False)
        self._genes[rows[has_gene]] = found.gene.filter(has_gene).to_pylist()
        for row in rows[moves & (home != Source.ANNOTATION)].tolist():
            self._transcribed.pop(row, None)
        if isinstance(runner.database, MappedDatabase):
            self._describe(runner.database, found, rows, is_described, is_own & (not is_known))

    def _describe(
        self, database: MappedDatabase, found: ProteinMap, rows: Array, is_described: Array, is_claim: Array
    ) -> None:
        """Note where the transcripts spell the targets. A claim is described at the place that was scored."""
        origin_at = cache(database.origin)
        for at in np.flatnonzero(is_described | is_claim).tolist():
            row = int(rows[at])
            peptide, offsets = self._targets[row], found.offsets(at)[:MOST_LOCI]
            if is_claim[at]:
                origin = origin_at(int(self._candidates.database_offset[row]), len(peptide))
                self._needs_variant_for_an_end[row] = _needs_variant_for_an_end(origin, peptide)
                self._transcribed[row] = [origin]
            elif identical := [
                one for one in offsets if database.letters(one, len(peptide)) == peptide.encode()
            ]:
                self._transcribed[row] = [origin_at(offset, len(peptide)) for offset in identical]

    def _list(self, rows: Array, origins: Origins) -> None:
        self._place_in_parts[rows] = sum(map(len, self._parts)) + np.arange(len(rows))
        self._parts.append(origins)

    def _identical_loci(self, row: int) -> list[str]:
        """Where the genome has I for the peptide's L, the locus is counted but not listed."""
        genome, peptide = self._genome, self._peptides[row].encode()
        if genome is None:
            return []
        skipped = int(peptide.startswith(b"M"))  # the six frames read GTG and TTG as Val and Leu
        return [
            str(genome.locus(offset, len(peptide)))
            for offset in self._in_frames[row].offsets
            if genome.letters(offset, len(peptide))[skipped:] == peptide[skipped:]
        ]

    def _novel_class(self, row: int, annotation: Annotation) -> str:
        genome, home, length = self._genome, self._home[row], len(self._peptides[row])
        if home in (Source.ANNOTATION, Source.VCF):
            return "annotated"
        if home == Source.JUNCTIONS:
            return "junction"
        if genome and (offsets := self._in_frames[row].offsets):
            classes = [
                annotation.classify(genome.locus(offset, length), genome.locus(*genome.open_frame(offset)))
                for offset in offsets
            ]
            return min(classes, key=CLASSES.index)
        if home != Source.TRANSCRIPTS:
            return ""
        origin = self._transcribed[row][0]
        locus = Locus(origin.chromosome, *origin.blocks[0], origin.strand)
        return annotation.classify(locus, locus) if len(origin.blocks) == 1 else "noncoding"


def _needs_variant_for_an_end(origin: PeptideOrigin, peptide: str) -> bool:
    """Whether the peptide has the reference's residues, and only a variant explains where it is cleaved.

    Trypsin cleaves before Pro often enough that the loss of that Pro is not needed to explain it.
    """
    if any(change.residues for change in origin.changes):
        return False
    return any(
        not (peptide.endswith(("K", "R")) and change.name.startswith("P") and change.position > origin.start)
        for change in origin.changes
    )


def open_frame_info(proteins: Iterable[str]) -> dict[str, tuple[str, int]]:
    """Return the description and length of each open reading frame that these `proteins` cells name."""
    loci = {name: Locus.parse(name) for name in set(";".join(proteins).split(";")) if name}
    return {name: ("open reading frame", (at.end - at.start + 1) // 3) for name, at in loci.items()}


def _occurrences(
    runners: Runners, candidates: Candidates, nonenzymatic_ends: int
) -> list[_GenomeOccurrences]:
    """Find where the enzyme could have made each peptide. A known one with no such locus gets its best."""
    peptide_of, peptides = distinct_peptides(candidates.db_peptide)
    task = LocateTask(peptides, MOST_LOCI)
    found, counts = runners[Source.GENOME].run("loci", task, decoys_per_target=0)
    if Source.START_CODONS in runners:
        found, counts = task.merge((found, counts), _at_start_sites(runners[Source.START_CODONS], task))
    allowed = allowed_nonenzymatic_ends(candidates.tier, nonenzymatic_ends)
    fewest_ends = (counts > 0).argmax(axis=1)[peptide_of]
    allowed = np.where(candidates.in_genome, allowed, np.maximum(allowed, fewest_ends))
    totals = counts.cumsum(axis=1)[peptide_of, allowed].tolist()
    firsts = np.searchsorted(found.peptide, peptide_of).tolist()
    is_target_locus = (candidates.in_genome & (candidates.decoy_copy == 0)).tolist()
    occurrences = []
    for first, total, scored, is_own in zip(
        firsts, totals, candidates.database_offset.tolist(), is_target_locus, strict=True
    ):
        listed = found.position[first : first + min(total, MOST_LOCI)].tolist()
        offsets = list(dict.fromkeys([scored] * is_own + listed))[:MOST_LOCI]
        repeats = len(listed) - len(set(listed))  # a peptide that follows a start codon is found twice
        occurrences.append(_GenomeOccurrences(offsets, max(total - repeats, len(offsets))))
    return occurrences


def _at_start_sites(runner: Runner, task: LocateTask) -> tuple[Occurrences, Array]:
    """Return the N-terminal occurrences, with their positions in the six frames, and their counts."""
    assert isinstance(runner.database, StartSites)
    found, counts = runner.run("start codons", task, decoys_per_target=0)
    position, is_n_terminal = runner.database.in_genome(found.position)
    found = Occurrences(*(column[is_n_terminal] for column in found._replace(position=position)))
    counts = np.zeros_like(counts)
    np.add.at(counts, (found.peptide, found.nonenzymatic_ends), 1)
    return found, counts


def _in_open_frames(genome: Genome, candidates: Candidates, offsets: list[list[int]]) -> Origins:
    scored = (column.tolist() for column in (candidates.decoy_copy, candidates.database_offset))
    lengths = map(len, candidates.db_peptide.to_pylist())
    rows = [_open_frames(genome, *row) for row in zip(offsets, *scored, lengths, strict=True)]
    columns = {name: [getattr(row, name) for row in rows] for name in _OpenFrames._fields}
    bounds = {name: np.zeros(len(rows), np.int64) for name in ("entry_start", "entry_end")}
    return Origins.of(**columns, **bounds, contaminant=False)


def _open_frames(
    genome: Genome, offsets: list[int], decoy_copy: int, scored: int, length: int
) -> _OpenFrames:
    """Name the frames, from stop to stop, that hold a peptide. One that occurs nowhere is a decoy."""
    starts: dict[str, int] = {}
    for offset in offsets or [scored]:
        first, residues = genome.open_frame(offset)
        name = ("" if offsets else decoy_prefix(decoy_copy)) + str(genome.locus(first, residues))
        starts.setdefault(name, offset - first + 1)
    flanks = "XX"
    if offsets:
        around = (b"*" + genome.letters(max(offsets[0] - 1, 0), length + 1 + (offsets[0] > 0)))[-length - 2 :]
        flanks = "".join(FLANKS[max(letter - 64, 0)] for letter in (around[0], around[-1]))
    listed = ";".join(starts), ";".join(map(str, starts.values()))
    return _OpenFrames(*listed, next(iter(starts.values())), flanks[0], flanks[1], is_decoy=not offsets)
