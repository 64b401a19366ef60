import json

import numpy as np
import pytest

from gpusearch.errors import InputError
from gpusearch.scoring.model import Model


def rewritten(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    change(arrays)
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.fixture
def saved(tmp_path):
    Model.shipped("high").save(tmp_path / "model")
    return tmp_path / "model"


def test_a_model_round_trips(saved):
    before, after = Model.shipped("high"), Model.load(saved)
    assert (after.ions, after.fragmentation, after.high_resolution) == (before.ions, "hcd", True)
    for name in ("peaks", "breaks"):
        assert all(map(np.array_equal, before.forests[name], after.forests[name]))


def test_the_folder_of_a_training_serves_as_its_model(saved):
    saved.rename(saved.with_name("model.npz"))
    assert Model.load(saved.parent).ions == Model.shipped("high").ions


def test_a_newer_format_is_named(saved):
    header = np.frombuffer(json.dumps({"format_version": 99}).encode(), np.uint8)
    rewritten(saved, lambda arrays: arrays.update(header=header))
    with pytest.raises(InputError, match="newer gpusearch"):
        Model.load(saved)


def test_trees_that_would_read_out_of_bounds_are_refused(saved):
    rewritten(saved, lambda arrays: arrays["peaks.feature"].fill(200))
    with pytest.raises(InputError, match="damaged"):
        Model.load(saved)


@pytest.mark.parametrize("kept", [0, 10, 5000])
def test_a_cut_off_model_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(InputError, match="not a model"):
        Model.load(saved)
