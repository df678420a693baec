"""`on_round`, a user's own penalty, graphs that the method cannot serve, and work on a Dask cluster."""

import json
import pickle

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone

import dsad
from dsad.cli import main
from dsad_solver import admm
from dsad_solver.penalties import Mcp
from support.judge import objective, pooled_optimum

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(3, 120, 4))
Y = X @ [1.0, 0, 0, -0.3] + RANDOM.normal(0, 0.3, (3, 120))
POOLED = X.reshape(-1, 4), Y.ravel()
RAW = {"lambda_": 0.05, "standardize": False}


def rounds_of(x=X, y=Y, **options):
    seen = []
    return dsad.fit_network(x, y, "path", on_round=seen.append, **options), seen


def long_frame():
    hours = pd.date_range("2024-01-01", periods=120, freq="h")
    return pd.concat(pd.DataFrame({"id": id, "time": hours, "y": y}) for id, y in zip("abc", Y, strict=True))


def test_the_papers_variables_follow_its_equations():
    (model, history), seen = rounds_of(schedule="paper", max_rounds=5, tau=0.7, **RAW)
    at, theorem = {(each.device, each.round): each for each in seen}, model.fits[0].theorem
    assert len(seen) == len(at) == 15
    for round in range(2, 6):
        now, before, end = at["1", round], at["1", round - 1], at["2", round]
        violation = now.z + X[1] @ now.w[:-1] + now.w[-1] - Y[1]
        assert now.psi == pytest.approx(before.psi + theorem.c * round**0.5 * violation)
        assert now.xi == pytest.approx(before.xi + theorem.d * round**0.5 * (now.w - now.g), abs=1e-8)
        assert now.xi[1] == pytest.approx(-end.xi[0])
        np.testing.assert_array_equal(now.coefficients, history[0.7][round - 1, 1])


@pytest.mark.parametrize("weight", [None, 1 + np.arange(6000).reshape(3, -1) % 3], ids=["plain", "weighted"])
@pytest.mark.parametrize("screened_from", [0, np.inf])
def test_the_auto_schedules_variables_reach_the_optimums_conditions(monkeypatch, screened_from, weight):
    monkeypatch.setattr(admm, "CELLS_WORTH_SCREENING", screened_from)
    random = np.random.default_rng(1)
    x = random.normal(size=(3, 2000, 2))
    y = x @ [1.0, -1.0] + random.normal(size=(3, 2000))
    (model, _), seen = rounds_of(x, y, tau=0.7, penalty="none", sample_weight=weight)
    last, scale = {each.device: each for each in seen}, model.fits[0].response_scale
    for index, (_, own) in enumerate(sorted(last.items())):
        residuals = y[index] - x[index] @ own.coefficients[:-1] - own.coefficients[-1]
        assert own.z * scale == pytest.approx(residuals, abs=0.01)
        share, is_clear = (1 if weight is None else weight[index] / 2), np.abs(residuals) > 0.05
        assert own.psi[is_clear] == pytest.approx((-share * (0.7 - (residuals < 0)))[is_clear])
        assert own.g[0] == pytest.approx(own.w * (2 if index == 1 else 1), abs=0.01)
        assert own.psi.sum() + own.xi[0, -1] == pytest.approx(0, abs=0.5)
    assert sum(each.xi for each in last.values()) == pytest.approx(0, abs=1e-8)


def test_a_watcher_cannot_change_the_fit_and_its_error_is_its_own():
    def spoil(state):
        for array in state[3:]:
            array[...] = np.nan

    for options in ({}, {"schedule": "paper", "max_rounds": 5, **RAW}):
        assert (
            dsad.fit_network(X, Y, on_round=spoil, **options).model == dsad.fit_network(X, Y, **options).model
        )
    with pytest.raises(ZeroDivisionError):
        dsad.fit_network(X, Y, on_round=lambda state: 1 / 0)


class OwnMcp(dsad.Penalty):
    def value(self, w, lambda_):
        return Mcp(lambda_, 2.4).value(w)

    def slope(self, w, lambda_):
        return Mcp(lambda_, 2.4).slope(w)

    def prox(self, v, step, lambda_):
        return Mcp(lambda_, 2.4).prox(v, step)


def penalty(value, slope, prox=None):
    methods = {"value": value, "slope": slope} | ({"prox": prox} if prox else {})
    return type("Mine", (dsad.Penalty,), {name: staticmethod(each) for name, each in methods.items()})()


LOG = penalty(lambda w, at: at * np.log1p(abs(w)), lambda w, at: at / (1 + abs(w)))
RIDGE = penalty(lambda w, at: at * w**2, lambda w, at: 2 * at * abs(w), lambda v, t, at: v / (1 + 2 * t * at))


@pytest.mark.parametrize("options", [{}, {"schedule": "paper", "max_rounds": 30, **RAW}, {"lambda_": 0}])
def test_a_copy_of_a_built_in_penalty_gives_its_model(options, tmp_path):
    own, built_in = (dsad.fit_network(X, Y, penalty=each, **options).model for each in (OwnMcp(), "mcp"))
    assert own.fits[0].coefficients == pytest.approx(built_in.fits[0].coefficients, abs=1e-9)
    dsad.save_model(own, tmp_path / "model.json")
    assert dsad.load_model(tmp_path / "model.json").fits[0].penalty == "custom"


def test_a_new_penalty_ends_where_no_linear_program_gains_on_its_tangent():
    [fit] = dsad.fit_network(X, Y, penalty=LOG, **RAW).model.fits
    slopes = np.array(list(fit.coefficients.values()))
    l1 = LOG.slope(slopes, 0.05)
    reached = objective(*POOLED, 0.5, l1, slopes, fit.intercept)
    assert reached == pytest.approx(pooled_optimum(*POOLED, 0.5, l1)[0], rel=1e-5)


def test_the_papers_schedule_takes_a_penalty_whose_slope_rises():
    options = {"schedule": "paper", "max_rounds": 200, "standardize": False, "lambda_": 1.0}
    [fit] = dsad.fit_network(X, Y, penalty=RIDGE, **options).model.fits
    assert 0.1 < fit.coefficients["x0"] < 0.3  # 2λw balances a gradient of at most 0.4


def test_the_estimator_and_the_forecaster_take_it_too():
    estimator = clone(dsad.DSADRegressor(penalty=OwnMcp())).fit(*POOLED)
    assert np.flatnonzero(pickle.loads(pickle.dumps(estimator)).coef_).tolist() == [0, 3]
    forecaster = dsad.Forecaster(horizon="1h", tau=0.5, penalty=OwnMcp())
    forecaster = pickle.loads(pickle.dumps(forecaster.fit(long_frame(), id_col="id", target_col="y")))
    assert (forecaster.model_.fits[0].penalty, len(forecaster.forecast())) == ("custom", 3)


@pytest.mark.parametrize(
    ("own", "options", "message"),
    [
        (OwnMcp, {}, "an instance of dsad.Penalty"),
        ("custom", {}, "penalty: input should be"),
        (LOG, {"gamma": 3}, "gamma applies to mcp and scad"),
        (LOG, {"schedule": "paper"}, "needs Mine.prox"),
        (RIDGE, {}, "slope must be lambda_ at w = 0"),
        (RIDGE, RAW, "never rises"),
        (penalty(LOG.value, lambda w, at: at), {}, "slope must give an array"),
        (penalty(lambda w, at: at * w, LOG.slope), {}, "the same at w and -w"),
        (penalty(lambda w, at: at * abs(w), LOG.slope), {}, "must be its derivative"),
        (penalty(LOG.value, lambda w, at: np.where(w, at, np.inf)), {}, "must be finite"),
        (penalty(LOG.value, LOG.slope, lambda v, step, at: v), {"schedule": "paper"}, "prox misses"),
    ],
)
def test_a_faulty_penalty_is_refused(own, options, message):
    with pytest.raises(dsad.InputError, match=message):
        dsad.fit_network(X, Y, penalty=own, **options)


WEIGHTED = nx.Graph([(0, 1, {"weight": 1}), (1, 2, {"weight": 0.5})])


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph([(0, 1), (1, 2)]), "directed"),
        (WEIGHTED, "weighted"),
        (WEIGHTED.edges, "weighted"),
        (WEIGHTED.edges(data=True), "weighted"),
        (nx.MultiGraph([(0, 1), (1, 2), (1, 2)]), "weighted"),
        ([(0, 1, 2.0), (1, 2, 1.0)], "weighted"),
        ({(0, 1): 2.0, (1, 2): 1.0}, "weighted"),
    ],
)
def test_every_entrance_refuses_a_graph_that_it_would_have_to_simplify(graph, message):
    forecaster, columns = dsad.Forecaster(horizon="1h", graph=graph), {"id_col": "id", "target_col": "y"}
    for fit in (
        lambda: dsad.fit_network(X, Y, graph),
        lambda: dsad.DSADRegressor(graph=graph).fit(*POOLED),
        lambda: forecaster.fit(long_frame(), **columns),
        lambda: forecaster.backtest(long_frame(), **columns),
    ):
        with pytest.raises(dsad.InputError, match=f"graph is {message}"):
            fit()


def test_weights_of_one_and_labels_leave_a_graph_plain():
    graph = nx.from_numpy_array(nx.to_numpy_array(nx.path_graph(3)))
    graph.edges[0, 1]["metres"] = 40
    assert dsad.fit_network(X, Y, graph).model == dsad.fit_network(X, Y, "path").model


def test_a_dask_cluster_takes_the_folds_and_the_trials_and_changes_no_result(tmp_path):
    def backtest():
        forecaster = dsad.Forecaster(horizon="1h", tau=0.5)
        return forecaster.backtest(long_frame(), 2, id_col="id", target_col="y")

    def reproduce(*where):
        varied = "--trials 1 --rounds 20 --tau 0.3 --lambda 0.02 --devices 4 --radio-range 2"
        with pytest.raises(SystemExit, match="0"):
            main(["reproduce", *varied.split(), "--out", str(tmp_path), *where])
        return json.loads((tmp_path / "results.json").read_text())

    here = backtest(), reproduce("--jobs", "1")
    assert here[1]["setup"] == {"tau": 0.3, "lambda": 0.02, "devices": 4, "radio_range": 2}
    assert here[1]["summary"]["pooled"]["mse_db"]["20"] < -30  # of the truth at that τ
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:

        def tasks_done():
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        with joblib.parallel_config(backend="dask"):
            pd.testing.assert_frame_equal(backtest(), here[0])
        assert (folds := tasks_done()) > 0
        assert reproduce("--dask", cluster.scheduler_address) == here[1]
        assert tasks_done() > folds
