import numpy as np
import pytest

from gpusearch.scoring.refit import _fit_spread


@pytest.mark.parametrize(
    ("weak_share", "lowest_da", "highest_da"), [(0, 0.0009, 0.0011), (0.25, 0.002, 0.003)]
)
def test_the_spread_of_fragment_errors_holds_those_of_weak_peaks(weak_share, lowest_da, highest_da):
    random = np.random.default_rng(0)
    errors = random.normal(0, np.where(random.random(5000) < weak_share, 0.006, 0.001))
    assert lowest_da < _fit_spread(random.uniform(200, 1200, 5000), errors).sd_at(700) < highest_da
