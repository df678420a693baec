"""What a release offered keeps working. CONTRIBUTING.md says how to add the next release's list."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import dsad
from dsad_model.settings import ModelConfig
from support.outside import ROOT
from support.surface import surface


def test_every_released_name_is_still_there(tmp_path):
    released = (Path(__file__).parent / "released.txt").read_text().splitlines()
    assert {line.split()[0] for line in released} == {"config", "flag", "metric", "python", "route"}
    # Without a tol, a fit with terms stops at statistical precision. So the default no longer shows.
    assert ModelConfig(target="y").exact_tol == 1e-6
    released = [line.replace("tol = 1e-06", "tol = None") for line in released]
    assert sorted(set(released) - surface(tmp_path)) == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_estimators_that_the_release_pickled_still_predict(tmp_path):
    x, fitted = pickle.loads((ROOT / "tests/formats/estimators-0.1.pickle").read_bytes())
    for estimator, predictions, document in fitted:
        np.testing.assert_allclose(estimator.predict(x), predictions, rtol=1e-12)
        dsad.save_model(estimator.model_, tmp_path / "model.json")
        assert dsad.load_model(tmp_path / "model.json").fits == dsad.Model.from_json(document).fits
        assert json.loads(document).keys() <= estimator.model_.to_dict().keys()
        assert estimator.fit(x, x[:, 0]).predict(x).shape == predictions.shape
