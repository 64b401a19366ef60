"""Searches whose decoys are too few, or too alike, to show an FDR by themselves."""

import numpy as np
import pytest

from gpusearch.scoring import simulation


@pytest.fixture
def foreign(sample):
    """Peptides that the database lacks."""
    return simulation.tryptic_peptides(sample.random, simulation.random_proteins(sample.random, 30), 200)


def test_a_few_clear_spectra_pass_with_their_peptides_and_proteins(sample):
    results = sample.search(sample.peptides(3), decoys=1)
    assert len(results.psms) == 3 and results.psms.error_probability.max() < 0.001
    assert results.peptides.accepted.all() and results.proteins.accepted.tolist() == [True] * 3
    assert "Too few" not in results.summary()


def test_a_match_that_its_score_speaks_against_is_rejected_among_many_good_ones(sample, foreign):
    results = sample.search(sample.peptides(120) + foreign, decoys=1, fdr=0.5, refit=False)
    against = results.spectra.query("score <= 0 and not is_decoy")
    assert len(results.psms) >= 120 and len(against) >= 5
    assert against[["status", "q_value", "error_probability"]].drop_duplicates().values.tolist() == [
        ["above the FDR", 1, 1]
    ]


@pytest.mark.filterwarnings("ignore:next to nothing was found")
def test_copies_of_a_chance_match_are_rejected(sample, foreign):
    options = {"refit": False, "precursor_tol": "3Da", "fragment_tol": "0.5Da", "decoys": 3}
    spectra = sample.spectra(foreign)
    best = sample.search(spectra, **options).spectra.query("not is_decoy").nlargest(1, "score")
    results = sample.search(spectra[np.repeat(best.index, 50)], **options)
    assert results.spectra.score.min() > 0
    assert results.spectra.q_value.tolist() == pytest.approx([1 / 3] * 50)
