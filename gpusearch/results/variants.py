"""The table of the variants and junctions that accepted peptides show."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.confidence.psms import PsmConfidence
from gpusearch.database.mapped import MappedDatabase
from gpusearch.database.peptide_origin import Blocks, PeptideOrigin, ProteinChange
from gpusearch.database.sequences import LONGEST_PEPTIDE
from gpusearch.psms.changes import changes_as_text
from gpusearch.psms.schema import PeptideClass, Psms, Source
from gpusearch.results.columns import VARIANT_COLUMNS
from gpusearch.results.summary import counted
from gpusearch.tiers.residue_support import has_flanking_ions


class _Sighting(NamedTuple):
    """One accepted PSM's evidence for one variant or junction."""

    q_value: float
    score: float
    peptide: str
    gene: str
    protein: str
    flanking_ions: bool
    alternatives: str
    change: ProteinChange | None = None  # None for a junction
    reference_protein: str = ""


def variant_table(features: FeatureTable, confidence: PsmConfidence, fdr: float) -> pd.DataFrame:
    """Return one row for each variant and junction, with the best first. Co-isolated PSMs count too."""
    sightings: dict[str, list[_Sighting]] = defaultdict(list)
    known: Counter[str] = Counter()
    for block, rows in features.rows_of_block.items():
        psms, q_value = features.psms(block), confidence.q_value[rows]
        is_accepted = ~psms.is_decoy & (q_value <= fdr)
        unchanged = is_accepted & (psms.peptide_class == PeptideClass.KNOWN) & (psms.changed_residues == 0)
        known.update(peptide.replace("I", "L") for peptide in psms.peptide.filter(unchanged).to_pylist())
        is_claim = is_accepted & np.isin(psms.peptide_class, [PeptideClass.VARIANT, PeptideClass.JUNCTION])
        psms, q_value = psms.take(is_claim), q_value[is_claim]
        alternatives = changes_as_text(psms.alternatives, psms.first_start).to_pylist()
        for row in range(len(psms)):
            database = features.experiment.databases.get(Source(psms.source[row]))
            origin = None
            if isinstance(database, MappedDatabase):
                origin = database.origin(int(psms.database_offset[row]), len(psms.db_peptide[row].as_py()))
            for name, sighting in _sightings(psms, row, origin, float(q_value[row]), alternatives[row]):
                sightings[name].append(sighting)
    table = pd.DataFrame(
        [_row(name, some, known) for name, some in sightings.items()], columns=list(VARIANT_COLUMNS)
    )
    table = table.astype(VARIANT_COLUMNS)
    return table.sort_values(
        ["q_value", "score", "variant"], ascending=[True, False, True], ignore_index=True
    )


def variants_note(table: pd.DataFrame) -> str:
    is_junction = table["consequence"] == "junction"
    variants = table[~is_junction]
    note = f"Seen as peptides: {counted(len(variants), 'variant')}"
    if len(variants):
        note += f" ({variants['flanking_ions'].sum():,} with flanking ions)"
    return f"{note} and {counted(int(is_junction.sum()), 'new junction')}."


def _sightings(
    psms: Psms, row: int, origin: PeptideOrigin | None, q_value: float, alternatives: str
) -> Iterator[tuple[str, _Sighting]]:
    peptide, gene, proteins, support = (
        column[row].as_py() for column in (psms.peptide, psms.gene, psms.proteins, psms.residue_support)
    )
    common = _Sighting(
        q_value, float(psms.score[row]), peptide, gene, proteins.split(";")[0], False, alternatives
    )
    if origin:
        for change in origin.changes:
            flanked = has_flanking_ions(support, change.residues)
            sighting = common._replace(
                flanking_ions=flanked, change=change, reference_protein=origin.reference_protein
            )
            yield from ((variant, sighting) for variant in change.variants)
    if psms.peptide_class[row] == PeptideClass.JUNCTION:
        crossed = _introns(
            Blocks.parse(origin.blocks_text if origin else psms.blocks[row].as_py().split(";")[0])
        )
        # A peptide may span annotated introns too, and may need a junction only for its frame or its start.
        for name in origin.junctions if origin else crossed:
            yield name, common._replace(flanking_ions=has_flanking_ions(support, crossed.get(name, ())))


def _introns(blocks: Blocks) -> dict[str, tuple[int, ...]]:
    """Return the name of each intron in a peptide, and the residues that hold the bases on either side."""
    found: dict[str, tuple[int, ...]] = {}
    for number, ((_, end), (start, _)) in enumerate(pairwise(blocks.spans), 1):
        upstream = blocks.spans[:number] if blocks.strand == "+" else blocks.spans[number:]
        bases = sum(last - first + 1 for first, last in upstream)
        found[f"{blocks.chromosome}:{end + 1}-{start - 1}:{blocks.strand}"] = (bases - 1) // 3, bases // 3
    return found


def _row(name: str, sightings: list[_Sighting], known: Counter[str]) -> dict[str, object]:
    sightings.sort(key=lambda one: (one.q_value, -one.score, one.peptide))
    best = sightings[0]
    reference_spectra = (
        _reference_spectra(best.change, best.reference_protein, known) if best.change else None
    )
    return {
        "variant": name,
        "consequence": best.change.consequence if best.change else "junction",
        "gene": best.gene,
        "protein": best.protein,
        "change": best.change.name if best.change else "",
        "peptides": ";".join(dict.fromkeys(one.peptide for one in sightings)),
        "spectra": len(sightings),
        "score": max(one.score for one in sightings),
        "q_value": best.q_value,
        "flanking_ions": any(one.flanking_ions for one in sightings),
        # One PSM without a rival settles the matter.
        "alternatives": best.alternatives if all(one.alternatives for one in sightings) else "",
        "reference_seen": None if reference_spectra is None else reference_spectra > 0,
        "reference_spectra": reference_spectra,
    }


def _reference_spectra(change: ProteinChange, protein: str, known: Counter[str]) -> int:
    """Count the PSMs of the known peptides that hold the reference residue, or span an insertion's place."""
    protein, last = protein.replace("I", "L"), min(change.position, len(protein))
    first = last - 1 - (change.consequence == "inframe_insertion")
    covering = {
        protein[start:end]
        for start in range(max(last - LONGEST_PEPTIDE, 0), first + 1)
        for end in range(last, min(start + LONGEST_PEPTIDE, len(protein)) + 1)
    }
    return sum(known[peptide] for peptide in covering)
