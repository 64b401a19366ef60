"""The pass over both strands of a genome that shortlists spliced peptides for each spectrum."""

from dataclasses import dataclass

import numpy as np

from gpusearch.backends import Backend
from gpusearch.backends.arrays import NO_SCORE, Ions, Shapes, Windows
from gpusearch.backends.interface.lattice import STEP_SHIFT
from gpusearch.backends.interface.seeds import LETTER_BITS, seeds
from gpusearch.backends.interface.splice import SplicingRules, TaggedPrecursors, reading_frames, splice
from gpusearch.backends.interface.tag_index import tag_index
from gpusearch.chemistry.masses import to_units
from gpusearch.database.digestion import METHIONINE, TERMINI, DigestionRules
from gpusearch.database.sequence_tags import TAG_LENGTH, tag_numbers
from gpusearch.database.sequences import Chunk
from gpusearch.database.strands import LONGEST_INTRON, SHORTEST_INTRON, Strands, margin_bases
from gpusearch.records import stored_as
from gpusearch.scoring.grid import likely_hypotheses, make_grid, terminals
from gpusearch.scoring.instrument import to_points
from gpusearch.scoring.introns import find_splice_sites, intron_points
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.context import SearchContext
from gpusearch.tiers.shortlist import Shortlist

# These were set on the simulated genome of bench/splicing.py.
_TAGS = 60
_SHORTLISTED = 24
_UNSUPPORTED_SITE_POINTS = 16
_LEAST_SCORE_NATS = 4.0  # before the ions' intensities are scored
_LEAST_ANCHOR_NATS = 7.0
_SLACK_STEPS = 3  # for the rounding of residues to the grid

_BYTES_PER_CODON = 20  # half of what it needs, since a pass counts each chunk again for its decoys


@stored_as("SpliceTask")
@dataclass(frozen=True, eq=False)
class SpliceTask:
    ions: Ions
    shapes: Shapes
    windows: Windows
    precursors: TaggedPrecursors
    rules: SplicingRules
    bytes_per_residue: int = _BYTES_PER_CODON

    def __call__(self, backend: Backend, chunk: Chunk) -> Shortlist:
        margin = margin_bases(chunk.decoys_per_target)
        sites = find_splice_sites(
            chunk.targets, self.rules.codons, 3 * chunk.start - margin, chunk.decoys_per_target
        )
        index = backend.run(tag_index, reading_frames(sites, margin))
        spectra = self.ions, self.shapes, self.windows, self.precursors
        best = backend.run(splice, *spectra, self.rules, sites, index, _SHORTLISTED)
        # The kernel's places are already those of the whole database, from which the residues are read later.
        unused = np.zeros(best.score.shape, np.uint8)
        return Shortlist(*best, length=unused, residues=unused)

    def merge(self, one: Shortlist, other: Shortlist) -> Shortlist:
        return one.merge(other)


def shortlist_spliced(search: SearchContext, scored: ScoredSpectra) -> tuple[TaggedPrecursors, Shortlist]:
    """Return the spectra's precursor hypotheses, and the best spliced peptides of each."""
    strands, precursors = search.runner.database, _tagged_precursors(search, scored)
    assert isinstance(strands, Strands)
    rules = splicing_rules(search.space.rules, strands)
    task = SpliceTask(scored.ions, scored.shapes, scored.windows, precursors, rules)
    return precursors, search.runner.run("splicing", task, search.decoys_per_target)


def splicing_rules(rules: DigestionRules, strands: Strands) -> SplicingRules:
    """As in six frames, a peptide may end at a stop codon, and start at or just after any Met."""
    fitting = rules.fitting[[TERMINI.index(place) for place in ("nterm", "cterm", "")]]
    is_forced = (fitting[:2, :, None] & rules.forced) >> np.arange(len(rules.mod_mass)) & 1
    bonds = strands.enzyme.bonds
    cuts = np.stack([bonds, bonds.T]).astype(np.uint8)
    ends = cuts[::-1].copy()
    ends[0, METHIONINE, :] = ends[0, :, METHIONINE] = ends[1, :, 0] = 1
    return SplicingRules(
        rules.residue_mass, (is_forced @ rules.mod_mass).astype(np.int32), rules.mod_mass,
        fitting & ~rules.forced, np.ascontiguousarray(cuts), np.ascontiguousarray(ends), strands.codons,
        intron_points(), SHORTEST_INTRON, LONGEST_INTRON, rules.max_mods, rules.min_length, rules.max_length,
        rules.missed_cleavages, rules.nonenzymatic_ends, rules.nonenzymatic_end_cost,
    )  # fmt: skip


def _tagged_precursors(search: SearchContext, scored: ScoredSpectra) -> TaggedPrecursors:
    alphabet, instrument = search.scorer.alphabet, search.scorer.instrument
    grid = make_grid(alphabet, instrument, terminals(alphabet, search.space.fixed, search.space.variable))
    hypotheses, window = likely_hypotheses(scored, instrument, grid)
    lattice = scored.ions, scored.shapes, hypotheses, grid
    tags = search.backend.run(seeds, *lattice, TAG_LENGTH, _UNSUPPORTED_SITE_POINTS, _TAGS)
    entries = tags.detail[..., None] >> LETTER_BITS * np.arange(TAG_LENGTH)[::-1] & (1 << LETTER_BITS) - 1
    before = (tags.place - grid.pad) * grid.step >> STEP_SHIFT
    after = hypotheses.mass[:, None] - before - to_units(alphabet.mass_da)[entries].sum(axis=2)
    least_score = scored.log_z[scored.queries.spectrum[hypotheses.query]] + _LEAST_SCORE_NATS
    columns = (
        hypotheses.query,
        window,
        hypotheses.mass,
        (hypotheses.slack.astype(np.int64) + _SLACK_STEPS) * grid.step >> STEP_SHIFT,
        to_points(np.maximum(least_score / 2, _LEAST_ANCHOR_NATS)),  # one of the two parts has half
        to_points(least_score),
        np.where(tags.score == NO_SCORE, -1, tag_numbers(alphabet.code[entries])),
        np.stack([before, after], axis=2),
    )
    return TaggedPrecursors(*(np.ascontiguousarray(column, np.int32) for column in columns))
