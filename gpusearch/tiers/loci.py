"""Maps each candidate to its loci in the genome, and says whether it is novel."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpusearch.database.annotation import CLASSES, Annotation
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.genome import Genome
from gpusearch.database.translation import Locus
from gpusearch.execution.passes import Runner
from gpusearch.psms.schema import TEXT, Loci, Origins, PeptideClass, Places
from gpusearch.tiers.context import Candidates
from gpusearch.tiers.origins import (
    ANY_ENDS,
    FLANKS,
    LocateTask,
    allowed_nonenzymatic_ends,
    distinct_peptides,
    map_to_proteins,
)

MOST_LOCI = 20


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
    texts = dict.fromkeys(["locus", "novel_class", "gene", "variants", "blocks"], "")
    return Loci.of(
        **texts, locus_count=np.zeros(count, np.int64), novel=False, peptide_class=PeptideClass.KNOWN
    )


def map_to_genome(
    proteins: Runner | None,
    frames: Runner,
    candidates: Candidates,
    nonenzymatic_ends: int,
    annotation: Annotation | None,
) -> tuple[Origins, Loci]:
    """Find each candidate in the known proteins, if there are any, and in the genome's six frames.

    A decoy of the genome is novel if the target in its place is, so that each FDR group has its share of
    decoys. Only a target of its own database can make a decoy a target: a large genome holds most short
    sequences, and would take the proteins' decoys away.
    """
    genome = frames.database
    assert isinstance(genome, Genome)
    peptides, in_genome = candidates.db_peptide.to_pylist(), candidates.in_genome
    found = _occurrences(frames, candidates, nonenzymatic_ends)
    is_absent = np.array([not occurrences.offsets for occurrences in found], np.bool_)
    known, is_novel = Origins.concatenate([]), in_genome
    if proteins:
        sought = list(peptides)
        for row in np.flatnonzero(in_genome & is_absent).tolist():
            sought[row] = genome.letters(int(candidates.database_offset[row]), len(peptides[row])).decode()
        # A candidate from the genome was scored in no protein, so none is listed before the others.
        scored = Places.of(candidates, database_offset=np.where(in_genome, 0, candidates.database_offset))
        allowed = allowed_nonenzymatic_ends(candidates.tier, np.where(in_genome, ANY_ENDS, nonenzymatic_ends))
        known = map_to_proteins(proteins, pa.array(sought, TEXT), scored, allowed)
        is_novel = in_genome & known.is_decoy

    in_frames = np.flatnonzero(is_novel | (in_genome & is_absent))
    source = np.arange(len(candidates))
    source[in_frames] = len(known) + np.arange(len(in_frames))
    unknown = _in_open_frames(genome, candidates.take(in_frames), [found[row].offsets for row in in_frames])
    origins = Origins.concatenate([known, unknown]).take(source)
    origins.entry_start[in_genome], origins.entry_end[in_genome] = genome.entry_bounds(
        candidates.database_offset[in_genome]
    )

    loci, classes = [], []
    for peptide, (offsets, _), is_decoy, novel in zip(
        peptides, found, origins.is_decoy, is_novel, strict=True
    ):
        offsets = [] if is_decoy else offsets
        # Where the genome has I for the peptide's L, the locus is counted but not listed.
        identical = [at for at in offsets if genome.letters(at, len(peptide)) == peptide.encode()]
        loci.append(";".join(str(genome.locus(at, len(peptide))) for at in identical))
        classes.append(
            _novel_class(genome, annotation, offsets, len(peptide)) if annotation and novel else ""
        )
    counts = np.array([occurrences.total for occurrences in found], np.int64) * ~origins.is_decoy
    return origins, Loci.of(
        without_loci(len(candidates)),
        locus=loci,
        blocks=loci,
        locus_count=counts,
        novel=is_novel,
        novel_class=classes,
        peptide_class=np.where(is_novel, PeptideClass.NOVEL, PeptideClass.KNOWN),
    )


def open_frame_info(proteins: Iterable[str]) -> dict[str, tuple[str, int]]:
    """Return the description and length of each open reading frame that these `proteins` cells name."""
    loci = {name: Locus.parse(name) for name in set(";".join(proteins).split(";")) if name}
    return {name: ("open reading frame", (at.end - at.start + 1) // 3) for name, at in loci.items()}


def _occurrences(frames: Runner, candidates: Candidates, nonenzymatic_ends: int) -> list[_GenomeOccurrences]:
    """Find where the enzyme could have made each peptide. A known one with no such locus gets its best."""
    peptide_of, peptides = distinct_peptides(candidates.db_peptide)
    found, counts = frames.run("loci", LocateTask(peptides, MOST_LOCI), decoys_per_target=0)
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
        offsets = [scored] * is_own + found.position[first : first + min(total, MOST_LOCI)].tolist()
        offsets = list(dict.fromkeys(offsets))[:MOST_LOCI]
        occurrences.append(_GenomeOccurrences(offsets, max(total, len(offsets))))
    return occurrences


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


def _novel_class(genome: Genome, annotation: Annotation, offsets: list[int], length: int) -> str:
    classes = [
        annotation.classify(genome.locus(offset, length), genome.locus(*genome.open_frame(offset)))
        for offset in offsets
    ]
    return min(classes, key=CLASSES.index, default="")
