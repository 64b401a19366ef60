"""Decides which candidates claim a variant, a junction or a start codon, and weighs variants against rivals.

A decoy claims what the target in its place does. docs/methods/genomes.md gives the reasons.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusearch.database.mapped import MappedDatabase
from gpusearch.database.peptide_origin import PeptideOrigin
from gpusearch.database.sequences import Database
from gpusearch.database.start_sites import StartSites
from gpusearch.psms.changes import Change
from gpusearch.psms.schema import CHANGES, CLASS_OF_SOURCE, PeptideClass, Source, Tier
from gpusearch.tiers.context import Candidates

WINDOW_SOURCES = (Source.VCF, Source.PEFF, Source.START_CODONS, Source.JUNCTIONS)

# In E. coli, a GTG or TTG is about a twentieth as likely as an ATG to be a gene's start.
_OTHER_START_NATS = 3.0
# These three were not tuned. A matched ion gives about 2 to 5 nats.
_TIE_NATS = 2.0  # the spectrum cannot tell apart two peptides whose fragment scores differ by less
_DECISIVE_NATS = 5.0
_LEAST_SCORE_FOR_RIVALS = 6.0
_MOST_RIVALS = 3


def only_claims(found: Candidates, databases: dict[Source, Database]) -> Candidates:
    """Drop the peptides of windows that the reference has too, and move new N termini into the six frames."""
    in_window = np.isin(found.source, WINDOW_SOURCES)
    if not in_window.any():
        return found
    peptide = pc.dictionary_encode(pc.replace_substring(found.peptide, "I", "L")).indices.to_numpy()
    _, same = np.unique(found.row * len(found) + peptide, return_inverse=True)
    first_source = np.full(len(found), len(Source))
    np.minimum.at(first_source, same[found.tier == Tier.EXACT], found.source[found.tier == Tier.EXACT])
    is_kept = ~in_window | ((found.source <= first_source[same]) & (found.score > 0))

    is_start = found.source == Source.START_CODONS
    for row in np.flatnonzero(is_kept & in_window & ~is_start).tolist():
        database = databases[Source(found.source[row])]
        assert isinstance(database, MappedDatabase)
        sequence, db_sequence = found.peptide[row].as_py(), found.db_peptide[row].as_py()
        origin = database.origin(int(found.database_offset[row]), len(db_sequence))
        is_kept[row] = _shows_claim(origin, sequence, db_sequence)
    if isinstance(start_sites := databases.get(Source.START_CODONS), StartSites):
        offset = found.database_offset.copy()
        offset[is_start], is_n_terminal = start_sites.in_genome(offset[is_start])
        is_kept[is_start] &= is_n_terminal
        found = replace(
            found,
            source=np.where(is_start, Source.GENOME, found.source),
            database_offset=offset,
            score=found.score - _OTHER_START_NATS * is_start,
            peptide_prior=found.peptide_prior - _OTHER_START_NATS * is_start,
        )
    return found.take(is_kept)


def _shows_claim(origin: PeptideOrigin, sequence: str, db_sequence: str) -> bool:
    """A deeper tier may have replaced the very residues that the variant changes."""
    if sequence == db_sequence or not origin.changes:
        return bool(origin.changes or origin.junctions)
    changed = [residue for change in origin.changes for residue in change.residues]
    is_aligned = len(sequence) == len(db_sequence)
    return is_aligned and bool(changed) and all(sequence[at] == db_sequence[at] for at in changed)


def weigh_variants(found: Candidates) -> Candidates:
    """Compare each spectrum's best exact variant peptide with its known peptides, by their fragments alone.

    A rival that fits as well is named in `alternatives`, and gives way if the variant is in the sample's VCF.
    The reference peptide, with any modification, wins if it fits clearly better.
    """
    classes = CLASS_OF_SOURCE[found.source]
    is_variant = (classes == PeptideClass.VARIANT) & (found.tier == Tier.EXACT)
    variants = np.flatnonzero(is_variant & (found.score > _LEAST_SCORE_FOR_RIVALS))
    if not len(variants):
        return found
    selection = found.score + found.selection_prior
    best_of_row = {
        int(found.row[at]): at
        for at in variants[np.argsort(-selection[variants], kind="stable")][::-1].tolist()
    }
    rivals = np.flatnonzero((classes == PeptideClass.KNOWN) & np.isin(found.row, list(best_of_row)))
    is_kept = np.ones(len(found), np.bool_)
    named: dict[int, list[str]] = defaultdict(list)
    for rival in rivals[np.argsort(-selection[rivals], kind="stable")].tolist():
        variant = best_of_row[int(found.row[rival])]
        sequence = _plain(found.peptide[variant])
        lead = found.fragment_score[rival] - found.fragment_score[variant]
        is_same = _plain(found.peptide[rival]) == sequence  # a deeper tier found the substitution too
        # Where the two need different isotope errors, the precursor tells them apart.
        has_same_mass = (
            found.tier[rival] != Tier.EXACT or found.isotope_error[rival] == found.isotope_error[variant]
        )
        is_tie = abs(lead) <= _TIE_NATS and has_same_mass
        if is_tie or is_same:
            named[variant] += _rival_names(found, rival, sequence)
            is_kept[rival] = not (is_same or found.source[variant] == Source.VCF)
        elif lead > _DECISIVE_NATS and _is_related(sequence, _plain(found.db_peptide[rival])):
            is_kept[variant] = False
    alternatives = found.alternatives
    if named:
        listed = [
            [Change(0, name=name) for name in dict.fromkeys([*_names(alternatives[variant]), *names])][
                :_MOST_RIVALS
            ]
            for variant, names in named.items()
        ]
        index = np.arange(len(found))
        index[list(named)] = len(found) + np.arange(len(named))
        alternatives = pa.concat_arrays([alternatives, pa.array(listed, CHANGES)]).take(index)
    return replace(found, alternatives=alternatives).take(is_kept)


def _rival_names(found: Candidates, rival: int, sequence: str) -> list[str]:
    """Name the modifications of the reference peptide, and any other rival by its ProForma.

    A decoy is no explanation, and nor is a mass shift without a name.
    """
    if found.decoy_copy[rival]:
        return []
    proforma, chosen = found.proforma[rival].as_py(), _names(found.changes[rival])
    if found.tier[rival] == Tier.EXACT:
        return [proforma]
    if _is_related(sequence, _plain(found.db_peptide[rival])):
        return [*chosen, *_names(found.alternatives[rival])]
    return [proforma] if chosen else []


def _names(changes: Any) -> list[str]:
    return [change["name"] for change in changes.as_py() if change["name"]]


def _plain(sequence: Any) -> str:
    return str(sequence.as_py()).replace("I", "L")


def _is_related(one: str, other: str) -> bool:
    return len(one) == len(other) and sum(a != b for a, b in zip(one, other, strict=True)) <= 2
