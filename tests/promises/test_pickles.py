"""An estimator that a user pickled still gives its model. The samples come with their predictions."""

import json
import os
import pickle
import re
from collections import OrderedDict, deque
from zoneinfo import ZoneInfo

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dsad import DSADRegressor, InputError, load_model
from support.outside import ROOT

SAMPLES = ROOT / "tests/formats/pickles"
ROWS = pd.read_csv(SAMPLES / "rows.csv", parse_dates=["time"], index_col="time").query("site == 'south'")
FILES = sorted(path for path in SAMPLES.glob("*/*") if path.suffix != ".json")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_model_of_a_releases_file_predicts_what_it_did(path):
    expected = json.loads((path.parent / "predictions.json").read_text())[path.name]
    np.testing.assert_allclose(load_model(path).predict(ROWS, "south")[-5:], expected, rtol=1e-12)


def test_one_of_several_estimators_is_chosen_by_its_place():
    class Stub:
        def __setstate__(self, state):
            pass

    class OnlyNumpy(pickle.Unpickler):
        def find_class(self, module, name):
            return super().find_class(module, name) if module.startswith("numpy") else Stub

    path = ROOT / "tests/formats/estimators-0.1.pickle"
    with path.open("rb") as file:
        x, fitted = OnlyNumpy(file).load()
    for index, (_, predictions, _) in enumerate(fitted):
        expected = np.sort(predictions.reshape(len(x), -1))
        np.testing.assert_allclose(load_model(path, index).predict(x), expected, rtol=1e-12)
    for index in (None, len(fitted)):
        with pytest.raises(InputError, match=f"index=0 to {len(fitted) - 1}"):
            load_model(path, index)


@pytest.mark.parametrize("name", ["0.2/plain.pickle", "0.3/terms.joblib"])
def test_loading_an_old_file_the_old_way_names_the_new_way(name):
    with pytest.raises(ImportError, match=r"dsad\.load_model\(path\)"):
        joblib.load(SAMPLES / name)


@pytest.fixture(scope="module")
def pipeline():
    return make_pipeline(StandardScaler(), DSADRegressor(alpha=0.05)).fit(ROWS[["a", "b"]], ROWS["y"])


def test_a_new_pickle_names_only_public_classes(pipeline):
    data = pickle.dumps(pipeline, 0)
    assert set(re.findall(rb"c(dsad.*)\n(\w+)", data)) == {(b"dsad", b"DSADRegressor"), (b"dsad", b"Model")}
    np.testing.assert_array_equal(
        pickle.loads(data).predict(ROWS[["a", "b"]]), pipeline.predict(ROWS[["a", "b"]])
    )


@pytest.mark.parametrize("compress", [0, 1, 9, "gzip", "bz2", "xz", "lzma"])
def test_what_else_a_file_holds_is_passed_over_and_never_run(pipeline, tmp_path, compress):
    class Errand:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    arrays = [np.array(["ab", "c"]), np.zeros(3, "M8[s]"), np.zeros(2, "i4,f8"), np.array([Errand()]), ROWS]
    others = [Errand(), ZoneInfo("UTC"), OrderedDict(a={1}), deque([1, 2])]
    joblib.dump([*arrays, *others, pipeline], tmp_path / "file", compress=compress)
    assert load_model(tmp_path / "file") == pipeline[-1].model_
    assert not (tmp_path / "ran").exists()
