"""The sample's own proteins: those that were found, with the changes that their peptides support."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.psms.changes import Change, residues_by_position, with_leucine
from gpusearch.results.fasta_files import fasta_record
from gpusearch.results.result_table import ResultTable
from gpusearch.results.site_table import ProteinSequences

CHANGE_COLUMNS = {
    **{"protein": str, "position": np.int64, "change": str, "residues": str, "probability": np.float64},
    **{"applied": bool, "sure": bool, "spectra": np.int64, "opposing_spectra": np.int64, "peptides": str},
}
SURE_PROBABILITY = 0.98

_PEPTIDE = ["aligned_peptide", "aligned_db", "proteins", "start"]
_MOST_CONFIDENCE = 0.999


class _Peptide(NamedTuple):
    """A sequence at one place of a protein. Its spectra are not independent, so only the best counts."""

    aligned: str
    aligned_db: str
    first: int  # the index of its first residue in the protein
    spectra: int
    confidence: str  # of each residue, as the column `residue_confidence` has it
    belongs: float  # the chance that it comes from this protein

    @property
    def end(self) -> int:
        return self.first + len(self.aligned_db) - self.aligned_db.count("-")

    def proposals(self) -> Iterator[tuple[int, tuple[str, float]]]:
        """Yield each index of the protein, with the residues that stand there and their probability."""
        chances = [min(float(text), _MOST_CONFIDENCE) * self.belongs for text in self.confidence.split(";")]
        return enumerate(residues_by_position(self.aligned, self.aligned_db, chances), self.first)


class _Proposal(NamedTuple):
    """What one peptide has at one position."""

    probability: float
    residues: str
    peptide: _Peptide


class _Vote(NamedTuple):
    """What the peptides say of one change."""

    position: int  # in the database's protein, from 1
    change: str
    probability: float
    spectra: int
    opposing_spectra: int
    peptides: str
    residues: str  # that take the place of the database's

    @property
    def applied(self) -> bool:
        return self.probability > 0.5

    @property
    def sure(self) -> bool:
        return self.probability >= SURE_PROBABILITY


@dataclass(frozen=True, eq=False)
class SampleProtein:
    name: str
    description: str
    sequence: str
    is_seen: Array  # for each residue of `sequence`
    votes: list[_Vote]

    @property
    def header(self) -> str:
        edges = np.flatnonzero(np.diff(~self.is_seen, prepend=False, append=False)).reshape(-1, 2)
        fields = {
            "sure_changes": [vote.change for vote in self.votes if vote.sure],
            "probable_changes": [vote.change for vote in self.votes if vote.applied and not vote.sure],
            "unseen": [f"{first + 1}-{end}" for first, end in edges.tolist()],
        }
        # A search against an earlier proteome.fasta replaces its marks.
        words = [word for word in self.description.split() if word.partition("=")[0] not in fields]
        return " ".join(
            [self.name, *words, *(f"{key}={','.join(one)}" for key, one in fields.items() if one)]
        )


def sample_proteins(
    table: ResultTable, proteins: pd.DataFrame, sequence_of: ProteinSequences
) -> list[SampleProtein]:
    """Return the leading protein of each accepted group, as the accepted PSMs show it."""
    leaders = proteins[proteins["accepted"]]
    sequences = {name: sequence for name in leaders["protein"] if (sequence := sequence_of(name))}
    peptides = defaultdict(list)
    for name, peptide in _placed_peptides(table, sequences):
        peptides[name].append(peptide)
    return [
        _consensus(name, description, sequences[name], peptides[name])
        for name, description in zip(leaders["protein"], leaders["description"], strict=True)
        if name in sequences
    ]


def change_table(proteins: list[SampleProtein]) -> pd.DataFrame:
    rows = [
        vote._asdict() | {"protein": protein.name, "applied": vote.applied, "sure": vote.sure}
        for protein in proteins
        for vote in protein.votes
    ]
    return pd.DataFrame(rows, columns=list(CHANGE_COLUMNS)).astype(CHANGE_COLUMNS)


def write_proteome(proteins: list[SampleProtein], path: Path) -> None:
    path.write_bytes(b"".join(fasta_record(one.header, one.sequence.encode()) for one in proteins))


def _placed_peptides(table: ResultTable, sequences: dict[str, str]) -> Iterator[tuple[str, _Peptide]]:
    """Yield each distinct accepted peptide, once for each of these proteins that holds it."""
    wanted = [*_PEPTIDE, "changes", "sequence_confidence", "residue_confidence"]
    wanted += ["error_probability", "place_probability"]
    distinct = _best_of_each(
        pd.concat(_best_of_each(chunk.assign(spectra=1)) for chunk in table.chunks(wanted, table.accepted))
    )
    for row in distinct.itertuples():
        places = zip(row.proteins.split(";"), row.start.split(";"), strict=False)
        holders = [(name, int(start) - 1) for name, start in places if name in sequences and start]
        for name, first in holders:
            known = _reference_row(row.aligned_db, sequences[name], first, row.changes)
            if known and len(known) == len(row.aligned_peptide):
                belongs = (1 - row.error_probability) * row.place_probability / len(holders)
                yield (
                    name,
                    _Peptide(row.aligned_peptide, known, first, row.spectra, row.residue_confidence, belongs),
                )


def _best_of_each(psms: pd.DataFrame) -> pd.DataFrame:
    psms = psms.assign(spectra=psms.groupby(_PEPTIDE, sort=False)["spectra"].transform("sum"))
    best_first = psms.sort_values(["sequence_confidence", "residue_confidence"], ascending=False)
    return best_first.drop_duplicates(_PEPTIDE)


def _reference_row(aligned_db: str, protein: str, first: int, changes: str) -> str:
    """Return the database's row of an alignment as this protein spells it, or nothing if it cannot.

    The two differ in I and L, and in the substitutions of a known variant, which `changes` names.
    """
    searched = aligned_db.replace("-", "")
    if protein.startswith(searched, first):
        return aligned_db
    own = protein[first : first + len(searched)]
    if len(own) < len(searched) or any(
        with_leucine(old) != with_leucine(new) and f"{old}{first + at + 1}{new}" not in changes.split(";")
        for at, (old, new) in enumerate(zip(own, searched, strict=True))
    ):
        return ""
    residues = iter(own)
    return "".join(letter if letter == "-" else next(residues) for letter in aligned_db)


def _consensus(name: str, description: str, known: str, peptides: list[_Peptide]) -> SampleProtein:
    is_seen = np.zeros(len(known), np.bool_)
    for peptide in peptides:
        is_seen[peptide.first : peptide.end] = True
    changed = [one for one in peptides if one.aligned != one.aligned_db]
    if not changed:
        return SampleProtein(name, description, known, is_seen, [])
    proposals: dict[int, list[_Proposal]] = defaultdict(list)
    for peptide in peptides:
        if any(peptide.first < other.end and other.first < peptide.end for other in changed):
            for index, (residues, probability) in peptide.proposals():
                proposals[index].append(_Proposal(probability, residues, peptide))
    votes = [vote for index in sorted(proposals) for vote in _votes(index, known[index], proposals[index])]
    pieces = list(known)
    for vote in votes:
        if vote.applied:
            pieces[vote.position - 1] = vote.residues
    return SampleProtein(
        name, description, "".join(pieces), np.repeat(is_seen, list(map(len, pieces))), votes
    )


def _votes(index: int, old: str, proposals: list[_Proposal]) -> Iterator[_Vote]:
    """At most one of the residues proposed for a position is right, so their odds share out its probability.

    Peptides that agree tend to lack the same ions, so together they have the odds of the surest.
    """
    agreeing: dict[str, list[_Proposal]] = defaultdict(list)
    for proposal in sorted(proposals, reverse=True):
        agreeing[with_leucine(proposal.residues)].append(proposal)
    odds = {key: surest.probability / (1 - surest.probability) for key, (surest, *_) in agreeing.items()}
    for key in sorted(agreeing.keys() - {with_leucine(old)}):
        residues, peptides = agreeing[key][0].residues, [one.peptide for one in agreeing[key]]
        spectra = sum(peptide.spectra for peptide in peptides)
        yield _Vote(
            index + 1,
            _change_text(index, old, residues),
            odds[key] / (1 + sum(odds.values())),
            spectra,
            sum(one.peptide.spectra for one in proposals) - spectra,
            ";".join(sorted({peptide.aligned.replace("-", "") for peptide in peptides})),
            residues,
        )


def _change_text(index: int, old: str, residues: str) -> str:
    if len(residues) > 1 and old in (residues[0], residues[-1]):
        is_after = residues[0] == old
        return Change(index + is_after, "", residues[1:] if is_after else residues[:-1]).text(1)
    return Change(index, old, residues).text(1)
