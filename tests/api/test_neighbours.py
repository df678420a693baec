"""Predictions with neighbours' readings, judged on held-out rows."""

import json

import numpy as np
import pandas as pd
import pytest

import dsad
from support.samples.valley import HOUR, ROWS, TAU, coverage, loss, station

CUT = 1_600
NAMES = ("a", "b", "c", "far")


def frame(name):
    columns = station(name)
    return pd.DataFrame(columns, index=pd.to_datetime(columns.pop("time"), unit="s"))


FRAMES = {name: frame(name) for name in NAMES}
Y = FRAMES["a"].y.to_numpy()[CUT:]


def fit(frames=FRAMES, features=("x",), **options):
    early = {name: rows[rows.index < FRAMES["a"].index[CUT]] for name, rows in frames.items()}
    options = {"terms": "x", "neighbour_readings": True} | options
    x, y = ({name: rows[key] for name, rows in early.items()} for key in (list(features), "y"))
    return dsad.fit_network(x, y, "complete", tau=TAU, history=False, **options).model


def predicted(model, rows=FRAMES["a"], **neighbours):
    return model.predict(rows, "a", neighbours)[CUT:]


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.mark.parametrize(("heard", "share"), [(slice(2), 0.5), (slice(1), 0.6), (slice(1, 2), 0.6)])
def test_whichever_neighbours_are_heard_cut_the_loss_and_the_band_holds(model, heard, share):
    coverages = []
    for name, others in (("a", "bc"), ("b", "ca"), ("c", "ab")):
        rows, y = FRAMES[name], FRAMES[name].y.to_numpy()[CUT:]
        found = model.predict(rows, name, {each: FRAMES[each] for each in others[heard]})[CUT:]
        assert loss(y, found) < share * loss(y, model.predict(rows, name)[CUT:])
        coverages.append(coverage(y, found))
    assert np.mean(coverages) == pytest.approx(0.8, abs=0.04)


def test_on_its_own_rows_the_band_is_exact(model):
    found = model.predict(FRAMES["a"], "a", {"b": FRAMES["b"]})
    assert coverage(FRAMES["a"].y.to_numpy()[:CUT], found[:CUT]) == pytest.approx(0.8, abs=0.01)


def test_a_neighbour_that_does_not_help_is_ignored(model):
    assert (model.blends["a"].ignored, model.blends["far"].likeness) == (["far"], {})
    assert np.array_equal(predicted(model, far=FRAMES["far"]), predicted(model))


def test_the_shared_model_is_as_without_the_option_and_holds_no_weights(model):
    plain = fit(neighbour_readings=False)
    assert (model.fits, model.corrections) == (plain.fits, plain.corrections)
    assert model.shared.blends == model.for_device("a").blends == plain.blends == {}


def test_a_late_reading_counts_as_silent_and_no_later_one_is_read(model):
    b = FRAMES["b"].drop(FRAMES["b"].index[CUT + 10])
    found, whole = predicted(model, b=b), predicted(model, b=FRAMES["b"])
    assert np.array_equal(found[10], predicted(model)[10])
    assert np.array_equal(found[:10], whole[:10])
    assert not np.array_equal(found[10], whole[10])


def test_the_own_target_is_not_read(model):
    assert np.array_equal(
        predicted(model, FRAMES["a"][["x"]], b=FRAMES["b"].y), predicted(model, b=FRAMES["b"])
    )


@pytest.mark.parametrize("change", [lambda y: 10 * y, lambda y: 0 * y])
def test_a_wild_neighbour_does_not_pull_the_prediction_along(model, change):
    found = predicted(model, b=change(FRAMES["b"].y), c=FRAMES["c"])
    assert loss(Y, found) < 1.05 * loss(Y, predicted(model, c=FRAMES["c"]))


@pytest.mark.parametrize(("seconds", "every"), [(40, 1), (-0.4 * HOUR, 1), (0, 2)])
def test_other_clocks_and_steps(seconds, every):
    b = FRAMES["b"].shift(seconds, "s")[::every]
    model = fit({"a": FRAMES["a"], "b": b})
    found = predicted(model, b=b)
    assert loss(Y, found) < 0.8 * loss(Y, predicted(model))
    back = model.predict(b, "b", {"a": FRAMES["a"]})[CUT // every :]
    coverages = coverage(Y, found), coverage(b.y.to_numpy()[CUT // every :], back)
    assert np.mean(coverages) == pytest.approx(0.8, abs=0.06)


@pytest.mark.filterwarnings("ignore:'x' has no usable value")
@pytest.mark.parametrize("terms", ["x", "auto", ()])
def test_neighbours_stand_in_where_the_features_are_dead_too(terms):
    model, dead = (
        fit(terms=terms),
        FRAMES["a"].assign(x=np.where(np.arange(ROWS) < CUT, FRAMES["a"].x, np.nan)),
    )
    neighbours = {name: FRAMES[name] for name in "bc"}
    found, mean = model.predict(dead, "a", neighbours)[CUT:], (FRAMES["b"].y + FRAMES["c"].y)[CUT:] / 2
    assert np.abs(Y - found[:, 1]).mean() < 1.02 * np.abs(Y - mean).mean()
    assert coverage(Y, found) == pytest.approx(0.8, abs=0.06)
    assert not any(model.reasons(dead, "a", neighbours))


def test_a_forecast_gains_from_a_neighbour_upwind_and_keeps_its_further_horizons():
    frames = {"a": FRAMES["a"], "b": FRAMES["b"].shift(-1, "h")}
    model = fit(frames, horizon="1h,3h", terms="auto")
    found, plain = predicted(model, b=frames["b"]), predicted(model)
    assert loss(Y[1:], found[:-1, :3]) < 0.85 * loss(Y[1:], plain[:-1, :3])
    assert np.array_equal(found[:, 3:], plain[:, 3:])


def test_a_saved_model_predicts_alike_and_a_damaged_blend_is_refused(model):
    loaded = dsad.Model.from_json(model.to_json())
    assert np.array_equal(predicted(loaded, b=FRAMES["b"]), predicted(model, b=FRAMES["b"]))
    document = model.to_dict()
    document["blends"]["a"]["with_model"]["fits"][0]["coefficients"].pop()
    with pytest.raises(dsad.InputError, match="the blend of 'a' does not match"):
        dsad.Model.from_json(json.dumps(document))


def test_the_estimator_takes_the_option():
    rows = pd.concat([FRAMES[name][:CUT].assign(device=name) for name in "ab"])
    estimator = dsad.DSADRegressor(tau=TAU, neighbour_readings=True).fit(
        rows[["x"]], rows.y, groups=rows.device
    )
    assert list(estimator.model_.blends["a"].likeness) == ["b"]


def test_faults(model):
    with pytest.raises(dsad.InputError, match="name one of a, b"):
        model.predict(FRAMES["a"], None, {"b": FRAMES["b"]})
    with pytest.raises(dsad.InputError, match=r"neighbours\['b'\]: .*matched by time"):
        predicted(model, b=FRAMES["b"].reset_index(drop=True))
    with pytest.raises(dsad.InputError, match=r"neighbours\['b'\] must be a data frame"):
        predicted(model, b=Y)
    with pytest.warns(UserWarning, match="'d' was no neighbour"):
        predicted(model, d=FRAMES["b"])
    with pytest.warns(UserWarning, match="'b' has no reading at the time of any"):
        predicted(model, b=FRAMES["b"].shift(999, "D"))
