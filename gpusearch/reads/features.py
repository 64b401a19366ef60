"""What speaks for and against each reconstruction of a read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.seed_reads import SEPARATOR
from gpusearch.compiled import Array
from gpusearch.reads.alignment_table import GAP, AlignmentTable
from gpusearch.reads.cleavage import Flanks
from gpusearch.reads.consensus import ResidueVotes
from gpusearch.reads.elution import Elution
from gpusearch.reads.readset import UNKNOWN, ReadSet
from gpusearch.reads.reconstruction import Reconstruction
from gpusearch.reads.scoring import UNITS_PER_BIT, ReadScoring, mutation_odds

_CONFIDENCE_RANGE = (0.02, 0.998)
_USUAL_DIVERGENCE = 0.1
_DIVERGENCE_RANGE = (0.03, 0.25)  # that of the runs on which the weights were fitted
_EXACT_DA = 0.004  # blocks that differ by less have the same elements, or nearly
_HIGH_RESOLUTION_DA = 0.1


class Features(NamedTuple):
    """One value for each reconstruction. A change is a substitution, an insertion or a deletion."""

    length: Array
    identical_residues: Array  # those that the database has too
    substitutions: Array  # outside sequencing errors
    substitutions_in_errors: Array
    substitution_log_odds: Array  # from the matrix
    substitutions_by_divergence: Array  # all of them, times the log of the run's divergence over 0.1
    one_dalton_substitutions: Array  # such as D for N, which deamidation or an isotope error would give too
    gaps: Array
    changed_log_confidence: Array  # summed over the residues of the read that make a change
    changed_log_doubt: Array  # the same, of 1 - confidence
    error_residues: Array  # the true residues of the blocks that are corrected
    n_terminal_errors: Array
    c_terminal_errors: Array
    inexact_errors: Array  # at high resolution, those that change the mass by more than 0.004 Da
    dissent: Array  # summed over the residues: the share of the other reads' votes that are against it
    preceding_bits: Array  # how well the database residue before the peptide fits the enzyme
    last_residue_bits: Array  # how well the peptide's own last residue does
    retention_log_odds: Array


@dataclass(frozen=True, eq=False)
class RunEvidence:
    """All that a reconstruction is judged by."""

    reads: ReadSet
    db_codes: Array
    scoring: ReadScoring
    tolerance_da: float
    flanks: Flanks
    consensus: ResidueVotes
    elution: Elution

    def features(self, read: Array, voter: Array, matches: Sequence[Sequence[Reconstruction]]) -> Features:
        """Each match has a read, the voter of its spectrum in the consensus, and reconstructions."""
        reads, table = self.reads, AlignmentTable.of(self.reads, read, matches)
        true, db = table.true_code, self.db_codes[table.position]
        is_paired = (true != GAP) & (table.position != GAP)
        is_substitution = is_paired & (true != db)
        substitutions, gaps = table.over_columns(is_substitution), table.over_columns(~is_paired)
        log_odds = np.zeros(len(true))
        odds = mutation_odds(self.scoring.matrix, _USUAL_DIVERGENCE) / _USUAL_DIVERGENCE
        log_odds[is_substitution] = np.log(odds[true[is_substitution], db[is_substitution]])
        residue_da = np.append([residue.mass_da for residue in self.scoring.alphabet[:UNKNOWN]], [0, 0])
        is_one_dalton = is_substitution & (np.rint(abs(residue_da[true] - residue_da[db])) == 1)
        dissent = is_paired * self.consensus.dissent(voter[table.match[table.block]], table.position, true)

        confidence = np.clip(reads.confidence.astype(float), *_CONFIDENCE_RANGE)
        confidence[reads.codes == UNKNOWN] = _CONFIDENCE_RANGE[0]
        log_confidence, log_doubt = (table.over_residues(np.log(p)) for p in (confidence, 1 - confidence))
        mass_da = table.over_residues(reads.masses_da)
        true_size = table.over_columns(true != GAP)
        # The database's residue for one of its mass, such as Gln for Lys, is no error: they look alike.
        is_error = ~table.is_as_read & ((table.read_size > 1) | (true_size > 1) | (substitutions + gaps > 0))
        is_changed = ~is_error & (substitutions + gaps > 0)
        is_inexact = (abs(mass_da - table.true_mass_da) > _EXACT_DA) & (
            self.tolerance_da < _HIGH_RESOLUTION_DA
        )
        first, end = reads.offsets[read[table.match]], reads.offsets[read[table.match] + 1]

        flat = [found for match in matches for found in match]
        start, stop, last = np.array([(one.start, one.end, one.last_residue.code) for one in flat]).T
        last = np.where(self.db_codes[stop] == SEPARATOR, SEPARATOR, last)
        divergence = np.clip(self.consensus.divergence, *_DIVERGENCE_RANGE)
        total = table.over_blocks
        return Features(
            length=total(true_size),
            identical_residues=total(table.over_columns(is_paired & ~is_substitution)),
            substitutions=total(substitutions * ~is_error),
            substitutions_in_errors=total(substitutions * is_error),
            substitution_log_odds=total(table.over_columns(log_odds)),
            substitutions_by_divergence=total(substitutions) * np.log(divergence / _USUAL_DIVERGENCE),
            one_dalton_substitutions=total(table.over_columns(is_one_dalton)),
            gaps=total(gaps > 0),
            changed_log_confidence=total(log_confidence * is_changed),
            changed_log_doubt=total(log_doubt * is_changed),
            error_residues=total(true_size * is_error),
            n_terminal_errors=total(is_error & (table.first_residue == first)),
            c_terminal_errors=total(is_error & (table.first_residue + table.read_size == end)),
            inexact_errors=total(is_inexact),
            dissent=total(table.over_columns(dissent)),
            preceding_bits=self.flanks.before[self.db_codes[start - 1]] / UNITS_PER_BIT,
            last_residue_bits=self.flanks.before[last] / UNITS_PER_BIT,
            retention_log_odds=self.elution.log_odds(np.repeat(read, list(map(len, matches))), flat),
        )
