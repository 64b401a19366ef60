import numpy as np
import pytest

from gpusearch.confidence.sequence_confidence import residue_percent, sequence_probability, sequence_q_values
from tests.made_up_psms import experiment_of, made_up_psms


def test_a_sequence_q_value_is_the_mean_error_of_the_matches_at_least_as_confident():
    q_values = sequence_q_values(np.array([0.5, 1.0, 0.9, 0.9]))
    assert q_values == pytest.approx([0.7 / 4, 0.0, 0.2 / 3, 0.2 / 3])
    assert len(sequence_q_values(np.zeros(0))) == 0


def test_an_exact_match_is_less_sure_in_a_relative_than_in_its_own_species():
    def probability(changed_residues):
        columns = {"score": 30.0, "delta_score": 12.0, "unsupported_sites": 3}
        psms = made_up_psms(2, changed_residues=np.array([0, changed_residues]), **columns)
        return sequence_probability(psms, experiment_of(psms))[0]

    assert probability(0) > 0.99 > probability(4) > 0.9


def test_in_a_doubtful_sequence_the_unchanged_residues_with_ions_are_still_sure():
    rows = {
        "aligned_peptide": "AGD-STK",
        "aligned_db": "AGEFSTK",
        "residue_support": bytes([90, 20, 90, 90, 90, 90]),
    }
    psms = made_up_psms(1, length=6, score=20.0, **rows)
    in_true_match = residue_percent(psms, np.array([0.3]), np.array([0.0]))
    assert (in_true_match >= 95).tolist() == [True, False, False, True, True, True]
    assert residue_percent(psms, np.array([0.0]), np.array([1.0])).tolist() == [90, 20, 90, 90, 90, 90]
