import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from dsad import DSADRegressor


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([DSADRegressor()])
def test_scikit_learn_accepts_the_estimator(estimator, check):
    check(estimator)


def test_the_defaults_find_the_true_features(data):
    model = DSADRegressor().fit(data.x, data.y, groups=data.groups)
    assert np.flatnonzero(model.coef_).tolist() == [0, 2]
    assert [*model.coef_, model.intercept_] == pytest.approx([2, 0, -1, 0, 0, 1], abs=0.1)
    assert isinstance(model.intercept_, float)
    assert model.alpha_ in [point.lambda_ for point in model.model_.fits[0].path]
    assert model.converged_
    assert model.devices_ == ["a", "b", "c", "d"]
    np.testing.assert_array_equal(model.device_coef_, [model.coef_] * 4)
    np.testing.assert_allclose(model.predict(data.x), data.x @ model.coef_ + model.intercept_)


def test_several_levels_keep_the_callers_order_and_never_cross(data):
    model = DSADRegressor(tau=[0.9, 0.1, 0.5], alpha=0.05).fit(data.x, data.y)
    assert model.coef_.shape == (3, 5)
    assert model.device_coef_.shape == (4, 3, 5)
    assert np.mean(data.y[:, None] <= model.predict(data.x), axis=0) == pytest.approx(
        [0.9, 0.1, 0.5], abs=0.03
    )
    high, low, middle = model.predict(data.x * 1000).T
    assert np.all((low <= middle) & (middle <= high))
    assert model.score(data.x, data.y) > 0.95


def test_data_frames_name_the_coefficients(data):
    frame = pd.DataFrame(data.x, columns=["y", "NO2, raw", "MM", "mm", "weight"])
    model = DSADRegressor(alpha=0.1, keep=["mm", 1])
    model.fit(
        frame, pd.Series(data.y, name="PM2.5"), sample_weight=np.ones(240), groups=pd.Series(data.groups)
    )
    assert model.model_.target == "PM2.5"
    assert model.model_.fits[0].coefficients == dict(zip(frame.columns, model.coef_, strict=True))
    assert (model.coef_ != 0).tolist() == [True, True, True, True, False]
    check_dataframe_column_names_consistency("DSADRegressor", DSADRegressor(alpha=0.1))


@pytest.mark.parametrize(
    ("options", "grouped", "devices"),
    [
        ({"n_devices": 3}, False, ["0", "1", "2"]),
        ({"graph": nx.star_graph(["hub", "east", "west"])}, False, ["hub", "east", "west"]),
        ({"graph": nx.path_graph(4)}, True, list("abcd")),
        ({"graph": [("a", "c"), ("c", "b"), ("b", "d")]}, True, list("abcd")),
        ({"graph": nx.star_graph(["relay", *"abcd"])}, True, [*"abcd", "relay"]),
    ],
    ids=["dealt", "dealt by graph", "nodes by position", "pairs", "a node without rows"],
)
def test_the_network_changes_the_devices_but_not_the_lasso(data, options, grouped, devices):
    alone = DSADRegressor(penalty="lasso", alpha=0.05, n_devices=1).fit(data.x, data.y)
    model = DSADRegressor(penalty="lasso", alpha=0.05, **options)
    model.fit(data.x, data.y, groups=data.groups if grouped else None)
    assert model.devices_ == devices
    assert model.model_.devices == sorted(devices)
    assert model.model_.fits[0].objective == pytest.approx(alone.model_.fits[0].objective, rel=1e-5)


def test_whole_weights_repeat_rows_within_their_groups(data):
    counts = np.random.default_rng(2).integers(0, 3, 240)
    with pytest.warns(UserWarning, match="repeated rows"):
        weighted = DSADRegressor(alpha=0.05).fit(data.x, data.y, sample_weight=counts, groups=data.groups)
    x, y, groups = (np.repeat(values, counts, axis=0) for values in (data.x, data.y, data.groups))
    assert weighted.model_ == DSADRegressor(alpha=0.05).fit(x, y, groups=groups).model_

    huge = DSADRegressor(alpha=0.05).fit(data.x, data.y, sample_weight=counts * 1e12, groups=data.groups)
    assert huge.model_.rows == np.count_nonzero(counts)
    assert huge.model_.fits[0].loss == pytest.approx(weighted.model_.fits[0].loss, rel=1e-5)


def test_a_pipeline_passes_groups_on(data):
    pipeline = make_pipeline(StandardScaler(), DSADRegressor(alpha=0.05))
    pipeline.fit(data.x, data.y, dsadregressor__groups=data.groups)
    assert pipeline[-1].devices_ == list("abcd")
    assert pipeline.score(data.x, data.y) > 0.95


def test_a_grid_search_routes_groups_to_the_folds_and_to_the_agents(data):
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            DSADRegressor(tau=0.8, graph=nx.path_graph("abcd")),
            {"alpha": [0.05, 5.0]},
            cv=GroupKFold(2),
            scoring=make_scorer(mean_pinball_loss, alpha=0.8, greater_is_better=False),
            error_score="raise",
        ).fit(data.x, data.y, groups=data.groups)
    assert search.best_params_ == {"alpha": 0.05}
    assert search.best_estimator_.devices_ == list("abcd")


def test_a_run_that_is_cut_short_warns(data):
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        model = DSADRegressor(alpha=0.05, max_rounds=2).fit(data.x, data.y)
    assert not model.converged_
    assert np.isfinite(model.coef_).all()


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 1.0},
        {"tau": []},
        {"tau": "0.1,0.9"},
        {"alpha": -1},
        {"alpha": np.nan},
        {"alpha": "best"},
        {"penalty": "ridge"},
        {"gamma": 0.5},
        {"keep": [5]},
        {"keep": ["x9"]},
        {"n_devices": 0},
        {"n_devices": 2.5},
        {"graph": "mesh"},
        {"graph": 7},
        {"graph": nx.empty_graph(4)},
        {"graph": nx.path_graph("abc")},
        {"schedule": "fast"},
        {"omega": 1.0},
        {"max_rounds": 0},
        {"tol": -1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_bad_option_is_named(data, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        DSADRegressor(**options).fit(data.x, data.y, groups=data.groups)


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("X", np.full((240, 5), np.nan)),
        ("X", np.ones(240)),
        ("X", np.full((240, 5), "north")),
        ("y", np.ones(239)),
        ("y", np.ones((240, 2))),
        ("y", np.full(240, np.inf)),
        ("y", ["high"] * 240),
        ("sample_weight", np.ones(3)),
        ("sample_weight", -np.ones(240)),
        ("sample_weight", np.zeros(240)),
        ("groups", [1, 2]),
        ("groups", np.full(240, np.nan)),
        ("groups", [None, "a"] * 120),
        ("groups", pd.Series([pd.NA, "a"] * 120, dtype="string")),
        ("groups", ["", "a"] * 120),
    ],
)
def test_bad_data_is_named(data, argument, value):
    with pytest.raises(ValueError, match=rf"\b{argument}\b"):
        DSADRegressor().fit(**{"X": data.x, "y": data.y, argument: value})
