"""The proteins, peptides and protein groups of mzIdentML, and the evidence that links them to the PSMs."""

from collections.abc import Hashable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from gpusearch.results import standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.mzid_terms import cv_param, modification_term, user_param
from gpusearch.results.one_per_site import one_per_site
from gpusearch.results.placed_modifications import PlacedModification, site_of
from gpusearch.results.psm_modifications import COLUMNS
from gpusearch.results.standard import optional_attribute, xml_text, xml_texts

_PLACE = ["peptide", "proteins", "start", "db_peptide", "previous_residue", "next_residue"]


class _Evidence(NamedTuple):
    """A peptide at one place in one protein."""

    peptide: int
    protein: int
    start: str  # "" if it is unknown
    length: int  # in the protein


class SequenceCollection:
    """Numbers the peptides, proteins and evidence of the accepted PSMs. The standard allows no repeats."""

    def __init__(self, search: FinishedSearch) -> None:
        self._search = search
        self._peptides: dict[str, int] = {}  # by their XML
        self._proteins: dict[str, int] = {}
        self._evidence: dict[_Evidence, int] = {}
        self._flanks: dict[int, str] = {}  # of the evidence in a PSM's first protein
        self.peptide_of: list[int] = []  # for each accepted PSM
        self.evidence_of: list[tuple[int, ...]] = []
        for chunk in search.chunks(search.accepted, [*_PLACE, *COLUMNS, "locus"]):
            self._add(chunk.assign(proteins=standard.named_proteins(chunk)))

    def xml(self) -> Iterator[str]:
        if not self.peptide_of:
            return
        yield "<SequenceCollection>\n"
        yield from self._db_sequences()
        yield from (f'<Peptide id="p{i}">{xml}</Peptide>\n' for i, xml in enumerate(self._peptides))
        for i, (peptide, protein, start, length) in enumerate(self._evidence):
            place = start and f' start="{start}" end="{int(start) + length - 1}"'
            yield (
                f'<PeptideEvidence id="e{i}" peptide_ref="p{peptide}" dBSequence_ref="d{protein}"'
                f'{place}{self._flanks.get(i, "")} isDecoy="false"/>\n'
            )
        yield "</SequenceCollection>\n"

    def protein_groups_xml(self) -> Iterator[str]:
        """The proteins of a group have the same peptides, so all are leading, and the first represents it."""
        groups, hypotheses = self._search.proteins, self._peptide_hypotheses()
        yield '<ProteinDetectionList id="groups">\n'
        for i, group in enumerate(groups.filter(regex="^(?!spectra:)").round(8).itertuples()):
            passes = str(bool(group.accepted)).lower()
            yield f'<ProteinAmbiguityGroup id="g{i}">'
            for j, protein in enumerate(self._proteins[name] for name in group.proteins.split(";")):
                yield (
                    f'<ProteinDetectionHypothesis id="g{i}_{j}" dBSequence_ref="d{protein}" '
                    f'passThreshold="{passes}">{"".join(hypotheses[protein])}'
                    f"{cv_param('MS:1002401', 'leading protein')}"
                    f"{'' if j else _representative(group.coverage)}"
                    f"{cv_param('MS:1001097', 'distinct peptide sequences', group.peptides)}"
                    "</ProteinDetectionHypothesis>"
                )
            yield (
                f"{cv_param('MS:1002415', 'protein group passes threshold', passes)}"
                f"{cv_param('MS:1002373', 'protein group-level q-value', group.q_value)}"
                f"{user_param('gpusearch:score', f'{group.score:.4f}')}</ProteinAmbiguityGroup>\n"
            )
        yield cv_param("MS:1002404", "count of identified proteins", int(groups["accepted"].sum()), "count")
        yield "</ProteinDetectionList>"

    def _add(self, psms: pd.DataFrame) -> None:
        places = zip(*(psms[name].tolist() for name in _PLACE), strict=True)
        for place, modifications in zip(places, self._search.placed_modifications(psms), strict=True):
            sequence, proteins, starts, db_peptide, before, after = place
            peptide, names = _number(self._peptides, _peptide(sequence, modifications)), proteins.split(";")
            evidence = [
                _number(
                    self._evidence, _Evidence(peptide, _number(self._proteins, name), start, len(db_peptide))
                )
                for name, start in zip_longest(names, starts.split(";")[: len(names)], fillvalue="")
            ]
            self._flanks.setdefault(evidence[0], f' pre="{_flank(before)}" post="{_flank(after)}"')
            self.peptide_of.append(peptide)
            self.evidence_of.append(tuple(dict.fromkeys(evidence)))

    def _db_sequences(self) -> Iterator[str]:
        info = [self._search.protein_info.get(name, ("", 0)) for name in self._proteins]
        descriptions = xml_texts([description for description, _ in info])
        for i, name in enumerate(map(xml_text, self._proteins)):
            length = f' length="{info[i][1]}"' if info[i][1] else ""
            about = descriptions[i] and cv_param("MS:1001088", "protein description", descriptions[i])
            yield f'<DBSequence id="d{i}" accession="{name}" searchDatabase_ref="db"{length}>'
            yield f"{about}</DBSequence>\n"

    def _peptide_hypotheses(self) -> list[Iterator[str]]:
        """Return for each protein the XML of its evidence, with the PSMs of each."""
        psms_of: list[dict[int, list[int]]] = [{} for _ in self._proteins]
        protein_of = [evidence.protein for evidence in self._evidence]
        for psm, numbers in enumerate(self.evidence_of):
            for evidence in numbers:
                psms_of[protein_of[evidence]].setdefault(evidence, []).append(psm)
        return [map(_peptide_hypothesis, of_protein, of_protein.values()) for of_protein in psms_of]


def _number(numbers: dict[Any, int], key: Hashable) -> int:
    return numbers.setdefault(key, len(numbers))


def _peptide(sequence: str, modifications: tuple[PlacedModification, ...]) -> str:
    xml, notes = f"<PeptideSequence>{sequence}</PeptideSequence>", ""
    for site in one_per_site(sequence, modifications):
        residue, end = site_of(sequence, site.position)
        xml += (
            f'<Modification location="{site.position}" monoisotopicMassDelta="{site.mass_da}"'
            f"{optional_attribute('residues', '' if end else residue)}>"
            f"{modification_term(site.entry)}</Modification>"
        )
        if not site.entry:
            notes += user_param(f"gpusearch:modification at {site.position}", xml_text(site.description))
    return xml + notes


def _peptide_hypothesis(evidence: int, psms: list[int]) -> str:
    items = "".join(f'<SpectrumIdentificationItemRef spectrumIdentificationItem_ref="m{i}"/>' for i in psms)
    return f'<PeptideHypothesis peptideEvidence_ref="e{evidence}">{items}</PeptideHypothesis>'


def _representative(coverage: float) -> str:
    percent = (
        "" if pd.isna(coverage) else cv_param("MS:1001093", "sequence coverage", f"{100 * coverage:.2f}")
    )
    return cv_param("MS:1002403", "group representative") + percent


def _flank(residue: str) -> str:
    return residue if residue.isalpha() or residue == "-" else "?"
