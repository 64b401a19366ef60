import numpy as np
import pytest

from gpusearch.confidence.consensus import SpectrumVotes
from gpusearch.confidence.feature_table import FeatureTable
from gpusearch.psms.schema import Tier
from tests.made_up_psms import experiment_of, made_up_psms

KNOWN = "AGEFSTLVDK"


def candidates(*rows):
    """Each row is a spectrum, a peptide, its score, decoy copy and offset, and its residues' support."""
    spectrum, peptide, score, copy, offset, percent = zip(*rows, strict=True)
    return made_up_psms(
        len(rows),
        spectrum=np.array(spectrum),
        candidate_rank=np.array([spectrum[: row + 1].count(one) for row, one in enumerate(spectrum)]),
        peptide=list(peptide),
        aligned_peptide=list(peptide),
        aligned_db=[KNOWN[at - 100 :] for at in offset],
        score=np.array(score, float),
        decoy_copy=np.array(copy),
        database_offset=np.array(offset),
        residue_support=[bytes([one] * len(text)) for one, text in zip(percent, peptide, strict=True)],
        tier=Tier.HOMOLOGY,
    )


def chosen(psms):
    return FeatureTable(experiment_of(psms)).psms(0).peptide.to_pylist()


@pytest.mark.parametrize("copy", [0, 2])
def test_an_overlapping_peptide_settles_the_order_of_two_residues_for_targets_and_decoys_alike(copy):
    undecided = [(0, "AGEFSVNVDK", 15, copy, 100, 20), (0, "AGEFSNVVDK", 14, copy, 100, 20)]
    assert chosen(candidates(*undecided))[0] == "AGEFSVNVDK"
    assert chosen(candidates(*undecided, (1, "FSNVVDK", 20, copy, 103, 90)))[0] == "AGEFSNVVDK"
    assert chosen(candidates(*undecided, (1, "FSNVVDK", 20, copy + 1, 103, 90)))[0] == "AGEFSVNVDK"
    assert chosen(candidates(*undecided, (1, "FSNVVDK", 5, copy, 103, 90)))[0] == "AGEFSVNVDK"


def test_a_spectrum_has_no_vote_on_itself_and_repeats_have_one_between_them():
    def log_odds(repeats):
        own = [(0, "AGEFSVLVDK", 15, 0, 100, 99), (0, "AGEFSTVVDK", 14, 0, 100, 99)]
        psms = candidates(*own, *[(1 + nth, "AGEFSTVVDK", 15, 0, 100, 50) for nth in range(repeats)])
        return SpectrumVotes.of(experiment_of(psms).psms).log_odds(psms)[:2].tolist()

    assert log_odds(0) == [0, 0]
    assert log_odds(1) == log_odds(30) == pytest.approx([-3.0, 1.5])
