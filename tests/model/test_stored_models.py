"""Models that releases stored open whole, and predict what release 0.3 predicted from them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from dsad_model.document import Model
from support.outside import ROOT

FORMATS = ROOT / "tests/formats"
EXPECTED = list(map(json.loads, (FORMATS / "predictions-0.3/expected.jsonl").read_text().splitlines()))
# The sample of format 4 is an earlier one as it was saved again.
EXPECTED += [case | {"model": "model-4.json"} for case in EXPECTED if "cycles" in case["model"]]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: f"{case['model']}-{case['device']}")
def test_a_stored_model_predicts_what_it_did(case):
    model, device = Model.from_json((FORMATS / case["model"]).read_bytes()), case["device"]
    rows = pd.read_csv(FORMATS / "predictions-0.3/rows.csv", parse_dates=["time"])
    neighbours = {"b": rows[["time"]].assign(y=rows.beside)} if model.blends and device else None
    predicted = model.predict(rows.assign(y=rows.y * case["factor"]), device, neighbours)
    np.testing.assert_allclose(predicted[-40:], np.array(case["quantiles"], float), rtol=1e-8)


@pytest.mark.parametrize("name", sorted({case["model"] for case in EXPECTED}))
def test_it_keeps_every_figure_and_is_written_in_the_latest_format(name):
    stored = json.loads((FORMATS / name).read_text())
    model = Model.from_json(json.dumps(stored))
    written = model.to_dict()
    assert written["format"] == 4
    assert Model.from_json(model.to_json()) == pickle.loads(pickle.dumps(model)) == model
    for old, new in zip(stored["fits"], written["fits"], strict=True):
        assert (old | {"holdout": None}).items() <= (new | {"holdout": None}).items()
    for blend in stored.get("blends", {}).values():
        del blend["witnesses"], blend["model_witness"]  # an agent now works out drift from its readings
    kept = stored.keys() - {
        "dsad_state",
        "format",
        "settings",
        "expansion",
        "corrections",
        "term_choice",
        "fits",
    }
    assert {key: written[key] for key in kept} == {key: stored[key] for key in kept}
