"""`dsad predict`."""

import csv
import json

import pytest


@pytest.fixture
def predict(dsad, tmp_path):
    """With a model whose quantiles are x + 10 (wd = N) and 5 + x / 2, which cross."""

    def fit(tau, intercept, slope, north):
        numbers = {"intercept": intercept, "coefficients": {"x": slope, "wd=N": north}}
        return {
            "tau": tau,
            "penalty": "none",
            "lambda": 0,
            "objective": 1,
            "gap": 0,
            "converged": True,
        } | numbers

    def call(rows, *flags, **changes):
        model = {"format": 1, "target": "y", "features": ["x", "wd"], "levels": {"wd": ["S", "N"]}}
        model |= {"na_values": ["-200"], "fits": [fit(0.1, 0, 1, 10), fit(0.9, 5, 0.5, 0)]} | changes
        (tmp_path / "model.json").write_text(json.dumps(model))
        (tmp_path / "rows.csv").write_text(rows)
        return dsad("predict", "model.json", "rows.csv", *flags)

    return call


def test_quantiles_come_as_csv_and_never_cross(predict):
    outcome = predict("WD;other;X\nS;a;2,5\nN;b;4,0\n")
    assert (outcome.code, outcome.out, outcome.err) == (0, "y_q0.1,y_q0.9\n2.5,6.25\n7.0,14.0\n", "")


def test_a_row_that_cannot_be_predicted_keeps_its_line(predict):
    outcome = predict("x,wd\n2,S\nNA,S\n-200,S\n2,W\n77,S\n4,S\n", "--na-values=77")
    assert outcome.out.splitlines()[1:] == ["2.0,6.0", ",", ",", ",", ",", "4.0,7.0"]
    assert "no prediction for 4 of 6 rows" in outcome.err
    assert "rows.csv, line 3" in outcome.err


def test_a_target_like_a_formula_stays_text_in_a_spreadsheet(predict):
    header = next(csv.reader(predict("x,wd\n2,S\n", target="=1+1,").out.splitlines()))
    assert header == ["'=1+1,_q0.1", "'=1+1,_q0.9"]


def test_a_partial_model_is_mentioned(predict):
    assert "fitted without roof" in predict("x,wd\n2,S\n", missing_devices=["roof"]).err


@pytest.mark.parametrize(
    ("rows", "changes", "cause"),
    [
        ("xx,wd\n2,S\n", {}, "Did you mean 'xx'?"),
        ("x,wd\n2,S\n3,S\n3 or 4,S\n4,S\n", {}, "rows.csv, line 4"),
        ("", {}, "rows.csv: the file is empty"),
        ("x,wd\n2,S\n", {"format": 99}, "model.json: model format 99 is unknown"),
        ("x,wd\n2,S\n", {"features": ["x"]}, "model.json: not a valid dsad model"),
    ],
)
def test_faults(predict, rows, changes, cause):
    assert cause in predict(rows, **changes).error()


def test_swapped_arguments_are_recognised(dsad, files):
    assert "a.csv: not a dsad model" in dsad("predict", files[0], "model.json").error()


def test_a_saved_fit_predicts_its_own_quantile(dsad, files):
    dsad("fit", files[0], "--target", "y", "--tau", "0.75", "--penalty", "none", "--out", "model.json")
    predictions = dsad("predict", "model.json", files[0]).out.splitlines()[1:]
    rows = csv.DictReader(files[0].read_text().splitlines())
    excess = [float(row["y"]) - float(quantile) for row, quantile in zip(rows, predictions, strict=True)]
    assert sum(value < -1e-4 for value in excess) <= 45 <= sum(value < 1e-4 for value in excess)
