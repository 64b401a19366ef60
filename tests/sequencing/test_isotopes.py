import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import open_backend
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.instrument import Instrument
from gpusearch.scoring.model import Model
from gpusearch.scoring.scorer import Scorer
from gpusearch.sequencing.isotopes import DEFAULT_ISOTOPE_RATE, likeliest_rate, with_isotope_rate
from gpusearch.spectra.stored import StoredSpectra
from tests.sequencing.simulated import spectrum, tryptic_peptides


def observed(isotope, precursor_tol="20ppm"):
    spectra = gs.read_spectra([spectrum(peptide, isotope=isotope) for peptide in tryptic_peptides(60)])
    instrument = Instrument.assumed(Tolerance.parse(precursor_tol), Tolerance.parse("0.02Da"))
    scorer = Scorer(Model.shipped("high"), instrument, Alphabet.of((), ()))
    return scorer.score_spectra(open_backend("cpu"), StoredSpectra.of([spectra]), np.arange(60))


def test_the_rate_follows_the_run():
    assert likeliest_rate(observed(0)) < DEFAULT_ISOTOPE_RATE < likeliest_rate(observed(1)) / 4


def test_the_priors_of_a_precursors_isotopes_sum_to_one():
    prior = with_isotope_rate(observed(0), 0.5).windows.prior.reshape(-1, 3)
    # Rounding to sixteenths of a nat moves each probability by up to 1/32 of itself.
    assert np.exp(prior / 16).sum(axis=1) == pytest.approx(1, abs=0.032)
    assert (np.diff(np.sort(prior, axis=1)) > 0).all()


def test_wide_windows_have_no_isotopes():
    scored = observed(0, "3Da")
    assert np.array_equal(with_isotope_rate(scored, 0.5).window_log_z, scored.window_log_z)
