"""Traces each match to its places in the genome, and says whether it is novel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.database.annotation import CLASSES, Annotation
from gpusearch.database.decoys import decoy_prefix
from gpusearch.database.genome import Genome
from gpusearch.database.locate import PeptideSet
from gpusearch.database.sequences import COPY_SHIFT
from gpusearch.database.translation import Locus
from gpusearch.execution.passes import Runner
from gpusearch.tiers.origins import FLANKS, LocateTask, Origin, allowed_nonenzymatic_ends, trace
from gpusearch.tiers.ranking import Columns

MOST_LOCI = 20
# With the value that stands for no match.
GENOME_COLUMNS = {"locus": "", "locus_count": 0, "novel": False, "novel_class": ""}


class _Places(NamedTuple):
    """Of one match, the scored place first."""

    positions: list[int]
    total: int  # with those left out


def trace_with_genome(
    proteins: Runner | None,
    frames: Runner,
    matches: pd.DataFrame,
    nonenzymatic_ends: int,
    annotation: Annotation | None,
) -> Columns:
    """The columns of `trace`, and GENOME_COLUMNS.

    A decoy of the genome is novel if the target in its place is, so that each group has its share of decoys.
    Only a target of its own database can make a decoy a target: a large genome holds most short sequences,
    and would take the proteins' decoys away.
    """
    genome = frames.database
    assert isinstance(genome, Genome)
    in_genome, peptides = matches["in_genome"].to_numpy(np.bool_), matches["db_peptide"].tolist()
    positions, found = matches["position"].tolist(), _places(frames, matches, nonenzymatic_ends)
    known: list[Origin | None] = [None] * len(matches)
    if proteins:
        targets = list(peptides)
        for row in np.flatnonzero(in_genome).tolist():
            if not found[row].positions:
                targets[row] = genome.letters(positions[row] % (1 << COPY_SHIFT), len(peptides[row])).decode()
        sought = matches.assign(db_peptide=targets, position=matches["position"] * ~in_genome)
        known = list(
            map(Origin, *trace(proteins, sought, np.where(in_genome, 2, nonenzymatic_ends)).values())
        )
    rows = []
    for peptide, position, is_scored_here, origin, places in zip(
        peptides, positions, in_genome.tolist(), known, found, strict=True
    ):
        is_novel = is_scored_here and (origin is None or origin.is_decoy)
        if origin is None or is_novel or (is_scored_here and not places.positions):
            origin = _origin(genome, places.positions, position, len(peptide))
        if origin.is_decoy:
            places = _Places([], 0)
        # Where the genome has I for the peptide's L, the place is counted but not listed.
        exact = [at for at in places.positions if genome.letters(at, len(peptide)) == peptide.encode()]
        loci = ";".join(str(genome.locus(at, len(peptide))) for at in exact)
        kind = _class(genome, annotation, places.positions, len(peptide)) if annotation and is_novel else ""
        rows.append((*origin, loci, places.total, is_novel, kind))
    names = [*Origin._fields, *GENOME_COLUMNS]
    return {name: list(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def open_frame_info(proteins: pd.Series) -> dict[str, tuple[str, int]]:
    """The description and length of each open frame that the cells name."""
    loci = {name: Locus.parse(name) for name in set(";".join(proteins).split(";")) if name}
    return {name: ("open reading frame", (at.end - at.start + 1) // 3) for name, at in loci.items()}


def _places(frames: Runner, matches: pd.DataFrame, nonenzymatic_ends: int) -> list[_Places]:
    """Where the enzyme could have made each peptide. A known one that has no such place gets its best."""
    peptide_of, peptides = pd.factorize(matches["db_peptide"].str.replace("[IJ]", "L", regex=True))
    found, counts = frames.run(
        "loci", LocateTask(PeptideSet.of(peptides.tolist()), MOST_LOCI), decoys_per_target=0
    )
    in_genome = matches["in_genome"].to_numpy(np.bool_)
    allowed: Array = allowed_nonenzymatic_ends(matches, nonenzymatic_ends)
    allowed = np.where(in_genome, allowed, np.maximum(allowed, (counts > 0).argmax(axis=1)[peptide_of]))
    totals = counts.cumsum(axis=1)[peptide_of, allowed].tolist()
    firsts = np.searchsorted(found.peptide, peptide_of).tolist()
    scored = np.where(
        in_genome & (matches["position"].to_numpy() >> COPY_SHIFT == 0), matches["position"], -1
    )
    places = []
    for first, total, own in zip(firsts, totals, scored.tolist(), strict=True):
        positions = [own] * (own >= 0) + found.position[first : first + min(total, MOST_LOCI)].tolist()
        positions = list(dict.fromkeys(positions))[:MOST_LOCI]
        places.append(_Places(positions, max(total, len(positions))))
    return places


def _origin(genome: Genome, positions: list[int], scored: int, length: int) -> Origin:
    """Open frames, from stop to stop, stand for the proteins. With no positions, the match is a decoy."""
    copy, offset = divmod(scored, 1 << COPY_SHIFT)
    starts: dict[str, int] = {}
    for position in positions or [offset]:
        first, residues = genome.open_frame(position)
        name = ("" if positions else decoy_prefix(copy)) + str(genome.locus(first, residues))
        starts.setdefault(name, position - first + 1)
    flanks = "XX"
    if positions:
        around = (b"*" + genome.letters(max(positions[0] - 1, 0), length + 1 + (positions[0] > 0)))[
            -length - 2 :
        ]
        flanks = "".join(FLANKS[max(letter - 64, 0)] for letter in (around[0], around[-1]))
    first_start = next(iter(starts.values()))
    listed = ";".join(starts), ";".join(map(str, starts.values()))
    return Origin(*listed, first_start, flanks[0], flanks[1], is_decoy=not positions, contaminant=False)


def _class(genome: Genome, annotation: Annotation, positions: list[int], length: int) -> str:
    classes = [
        annotation.classify(genome.locus(position, length), genome.locus(*genome.open_frame(position)))
        for position in positions
    ]
    return min(classes, key=CLASSES.index, default="")
