"""All runs here are simulated."""

import numpy as np
import pytest

from gpusearch.retention.calibration import Uncalibrated, calibrate

BACKGROUND = np.random.default_rng(1).normal(45, 40, 500)


def gradient_run(peptides=1500, false_share=0.0):
    """Peptides below -10 come with the void and those above 110 with the wash. Errors have an SD of 4."""
    random = np.random.default_rng(0)
    true_irt = random.normal(50, 38, peptides)
    seconds = np.interp(true_irt, [-10, 60, 110], [300, 2000, 4000]) + random.uniform(0, 20, peptides)
    irt = true_irt + random.normal(0, 4, peptides)
    is_false = random.random(peptides) < false_share
    return np.where(is_false, random.normal(45, 40, peptides), irt), seconds


def slice_run(peptides=60):
    random = np.random.default_rng(0)
    return random.normal(70, 4, peptides), random.uniform(6000, 6030, peptides)


@pytest.mark.parametrize("false_share", [0, 0.25])
def test_recovers_a_bent_gradient(false_share):
    found = calibrate(*gradient_run(false_share=false_share), BACKGROUND)
    assert found.predicted_seconds(np.array([10, 60, 90])) == pytest.approx([796, 2010, 3210], abs=70)
    assert (np.diff(found.predicted_seconds(np.arange(-100, 250))) >= 0).all()
    assert 2.5 < found.median_error_irt < 4.5


def test_peptides_of_the_void_and_the_wash_are_not_punished():
    irt, seconds = gradient_run()
    nats = calibrate(irt, seconds, BACKGROUND).log_likelihood_ratio(irt, seconds)
    for is_at_an_end in (seconds < 320, seconds > 4000):
        assert np.percentile(nats[is_at_an_end], 10) > 0


@pytest.mark.parametrize("run", [gradient_run, slice_run])
def test_the_ratio_is_a_bounded_likelihood_ratio(run):
    irt, seconds = run()
    found, random = calibrate(irt, seconds, BACKGROUND), np.random.default_rng(2)
    chance = found.log_likelihood_ratio(random.normal(45, 40, 50_000), random.choice(seconds, 50_000))
    assert np.exp(chance).mean() == pytest.approx(1, abs=0.15)
    assert chance.mean() < -1 and found.log_likelihood_ratio(irt, seconds).mean() > 1.3
    far = found.log_likelihood_ratio(np.linspace(-3000, 3000, 999)[:, None], np.linspace(-1e5, 1e5, 99))
    assert far.min() > -3.51 and far.max() <= 4


def test_missing_times_are_neutral_and_unknown_masses_are_forgiven():
    found = calibrate(*slice_run(), BACKGROUND)
    assert found.log_likelihood_ratio(np.array([70.0]), np.array([np.nan])) == 0
    plain, unknown = found.log_likelihood_ratio(np.full(2, 45.0), np.full(2, 6010), np.array([False, True]))
    assert plain < -2 and unknown > -1
    assert found.standardised_error(45, 6010) > 4 and found.standardised_error(95, 6010) < -4


def test_order_and_repeats_do_not_matter():
    irt, seconds = gradient_run(300)
    seconds = seconds.round(-1)  # with ties
    rows = np.random.default_rng(0).permutation(np.r_[np.arange(300), np.zeros(500, int)])
    one, other = calibrate(irt, seconds, BACKGROUND), calibrate(irt[rows], seconds[rows], BACKGROUND[::-1])
    assert all(np.array_equal(value, vars(other)[name]) for name, value in vars(one).items())


def test_needs_no_background():
    irt, seconds = slice_run()
    assert calibrate(irt, seconds, np.zeros(0)).log_likelihood_ratio(irt, seconds).mean() > 1.3


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda irt, seconds: (irt, seconds * np.nan), "no retention times"),
        (lambda irt, seconds: (irt, seconds * 0), "the same retention time"),
        (lambda irt, seconds: (irt[:0], seconds[:0]), "the run has 0"),
        (lambda irt, seconds: (np.resize(irt[:14], len(irt)), seconds), "the run has 14"),
        (lambda irt, seconds: (irt, np.roll(seconds, 1)), "do not rise"),
        (lambda irt, seconds: (irt, 5000 - seconds), "do not rise"),
        (lambda irt, seconds: (irt, np.roll(seconds, 1) / 100), "little better than chance"),
    ],
)
def test_says_why_it_is_off(change, reason):
    found = calibrate(*change(*gradient_run()), BACKGROUND)
    assert isinstance(found, Uncalibrated) and reason in found.reason
