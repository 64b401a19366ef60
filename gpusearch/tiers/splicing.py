"""Finds peptides across introns that no file names. docs/methods/splicing.md gives the reasons."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends.arrays import Pairs
from gpusearch.backends.interface import splice
from gpusearch.chemistry.masses import SAME_MASS_CODE
from gpusearch.compiled import Array
from gpusearch.database.digestion import LENGTH_MASK, MOD_BITS, MOD_MASK, SLOT_BITS, TERMINI
from gpusearch.database.strands import Strands
from gpusearch.psms.changes import Change
from gpusearch.psms.schema import Places, Tier
from gpusearch.scoring.pairs import take_pairs
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.spectra.preprocess import POINTS_PER_NAT
from gpusearch.tiers.context import Candidates, SearchContext, unaligned_peptides
from gpusearch.tiers.peptidoforms import sequences_of
from gpusearch.tiers.ranking import ScoredCandidates, row_hashes
from gpusearch.tiers.residue_support import residue_support
from gpusearch.tiers.sites import modification_columns
from gpusearch.tiers.splice_search import shortlist_spliced
from gpusearch.tiers.spliced_places import ANCHOR_BITS, SplicedPlace

# Decoys cannot count the errors among short partners, so the spectrum has to rule other sequences out.
_LEAST_DELTA_SCORE = 3.0
# On the simulated genome of bench/splicing.py, only peptides with a shorter part got a wrong intron.
_RESIDUES_THAT_FIX_AN_INTRON = 5
_ANOTHER_INTRON = [Change(0, name="another intron")._asdict()]


@dataclass(frozen=True, eq=False)
class _SplicedPeptides:
    """The shortlisted peptides, one in each row."""

    pairs: Pairs
    window: Array
    marks: Array  # the slots of all modifications that take one, as in a packed peptidoform
    prior_nats: Array
    place: Array  # a packed `SplicedPlace`
    decoy_copy: Array
    needs_intron: Array  # whether the anchor's exon, read on, would give another sequence

    def take(self, rows: Array) -> "_SplicedPeptides":
        columns = self.window, self.marks, self.prior_nats, self.place, self.decoy_copy, self.needs_intron
        return _SplicedPeptides(take_pairs(self.pairs, rows), *(column[rows] for column in columns))


def spliced_tier(search: SearchContext, scored: ScoredSpectra) -> Candidates:
    """Return the best spliced peptide of each spectrum that settles its sequence."""
    found = _shortlisted(search, scored)
    # A short partner is found in the decoys too. As everywhere, a sequence that a target holds is a target.
    sequence = row_hashes(SAME_MASS_CODE[found.pairs.codes], scored.queries.spectrum[found.pairs.query])
    is_target = found.decoy_copy == 0
    found = found.take(np.flatnonzero(is_target | ~np.isin(sequence, sequence[is_target])))
    if not len(found.place):
        return Candidates.concatenate([])
    ranking = ScoredCandidates.of(
        search.backend, search.scorer, scored, found.pairs, found.window, found.prior_nats
    ).ranked(1)
    best = found.take(ranking.kept)
    sequences = sequences_of(best.pairs.codes, best.pairs.length)
    codes = best.pairs.codes
    anchor = np.array([SplicedPlace.unpack(place).anchor_bases // 3 for place in best.place.tolist()])
    is_fixed = np.minimum(anchor, best.pairs.length - anchor) >= _RESIDUES_THAT_FIX_AN_INTRON
    peptides = unaligned_peptides(
        Tier.EXACT,
        sequences,
        sequences,
        **modification_columns(search, scored, best.pairs, sequences, best.marks),
        mass_shift=0.0,
        alternatives=[[] if fixed else _ANOTHER_INTRON for fixed in is_fixed],
        explanation_probability=1.0,
        changed_residues=0,
        missed_cleavages=search.runner.database.enzyme.bonds[codes[:, :-1], codes[:, 1:]].sum(axis=1),
        residue_support=residue_support(ranking.site_support, best.pairs.length),
    )
    places = Places.of(source=search.source, decoy_copy=best.decoy_copy, database_offset=best.place)
    candidates = Candidates.of(
        ranking.scores, peptides, places, row=ranking.row, residue_masses=ranking.residue_masses
    )
    return candidates.take(best.needs_intron & (candidates.delta_score >= _LEAST_DELTA_SCORE))


def _shortlisted(search: SearchContext, scored: ScoredSpectra) -> _SplicedPeptides:
    strands = search.runner.database
    assert isinstance(strands, Strands)
    precursors, shortlist = shortlist_spliced(search, scored)
    filled = shortlist.filled()
    place, detail = shortlist.position[filled], shortlist.detail[filled]
    length = (detail >> splice.SPLICED_LENGTH_SHIFT & LENGTH_MASK).astype(np.int32)
    side = detail >> splice.ANCHOR_SIDE_SHIFT & 1
    anchor_bases = detail >> splice.ANCHOR_BASES_SHIFT & (1 << ANCHOR_BITS) - 1
    junction, decoy_copy = np.divmod(place, 1 << splice.COPY_BITS)
    columns = *np.divmod(junction, 1 << splice.INTRON_BITS), anchor_bases, side
    places = [SplicedPlace(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    codes = np.zeros((len(places), length.max(initial=1)), np.uint8)
    unspliced = np.zeros_like(codes)
    for row, (one, count, copy) in enumerate(zip(places, length.tolist(), decoy_copy.tolist(), strict=True)):
        codes[row, :count] = one.residues(strands, count, copy)[1:-1]
        unspliced[row, :count] = one.unspliced_residues(strands, count)[1:-1]
    masses, marks = _modified(search, codes, length, side, detail)
    return _SplicedPeptides(
        Pairs(precursors.query[filled[0]], length, codes, masses),
        precursors.window[filled[0]],
        marks,
        -(detail >> splice.SPLICED_COST_SHIFT) / POINTS_PER_NAT,
        np.array([one.packed for one in places], np.int64),
        decoy_copy,
        (SAME_MASS_CODE[codes] != SAME_MASS_CODE[unspliced]).any(axis=1),
    )


def _modified(
    search: SearchContext, codes: Array, length: Array, side: Array, detail: Array
) -> tuple[Array, Array]:
    """Return the residues' masses and the slots, with the variable and the fixed terminal modifications."""
    rules, rows = search.space.rules, np.arange(len(codes))
    placed = []
    for shift in (0, SLOT_BITS):
        nth = detail >> shift + MOD_BITS & LENGTH_MASK
        placed.append((np.where(side, length - 1 - nth, nth), detail >> shift & MOD_MASK))
    for number, mod in enumerate(search.space.numbered, 1):
        if rules.forced >> number & 1 and mod.terminus in ("nterm", "cterm"):
            residue = (length - 1) * (mod.terminus == "cterm")
            fitting = rules.fitting[TERMINI.index(mod.terminus), codes[rows, residue]]
            placed.append((residue, number * (fitting >> number & 1)))
    masses, marks = rules.residue_mass[codes], np.zeros(len(codes), np.int64)
    for residue, numbers in placed:
        masses[rows, residue] += rules.mod_mass[numbers]
        marks = np.where(numbers > 0, marks << SLOT_BITS | residue << MOD_BITS | numbers, marks)
    return masses, marks
