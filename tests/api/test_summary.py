"""Sums, peaks and limits, against the true law of a made-up meter."""

import io

import numpy as np
import pandas as pd
import pytest

from dsad import Forecaster, InputError, save_model
from dsad.cli import main
from support.command import Outcome
from support.samples.meter import FLAGS, OPTIONS, TAU, futures, meter

FRAME = meter()


def levels(kind):
    return [f"{kind}_q{level}" for level in TAU]


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster(**OPTIONS).fit(FRAME, target_col="y")


@pytest.fixture
def dsad(capsys, monkeypatch, tmp_path, forecaster):
    monkeypatch.chdir(tmp_path)
    save_model(forecaster.model_, "model.json")
    FRAME.to_csv("0.csv", index=False)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call


def printed(dsad, *options):
    outcome = dsad("predict", "model.json", "0.csv", *options)
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), skip_blank_lines=False)


def outcomes(frame):
    return np.array([frame.y.shift(-hours) for hours in range(1, 7)]).T


def holds(rows, kind, truth):
    return np.mean((rows[f"{kind}_q0.1"] <= truth) & (truth <= rows[f"{kind}_q0.9"]))


def test_the_summary_follows_the_true_law(forecaster):
    draws = futures(FRAME)
    high, low = np.quantile(draws.max(axis=0), 0.7), np.quantile(draws.min(axis=0), 0.2)
    [found] = forecaster.summary(above=high, below=[low, 0]).to_dict("records")
    for kind in ("sum", "max", "min"):
        truth = np.quantile(getattr(draws, kind)(axis=0), TAU)
        np.testing.assert_allclose([found[name] for name in levels(kind)], truth, atol=0.15 * np.ptp(truth))
    assert list(found.values())[-3:] == pytest.approx([0.3, 0.2, 0], abs=0.1)
    assert list(found)[-1] == "below_0"


def test_the_bands_hold_on_new_readings(dsad):
    (frame := meter(2000, seed=1)).to_csv("0.csv", index=False)
    rows, y = printed(dsad, "--summary")[400:-6], outcomes(frame)[400:-6]
    for kind in ("sum", "max", "min"):
        assert holds(rows, kind, getattr(y, kind)(axis=1)) == pytest.approx(0.8, abs=0.04)


def test_with_few_past_forecasts_it_is_cautious_and_says_so(dsad):
    rates = []
    for seed in range(10):
        (frame := meter(100, seed)).to_csv("0.csv", index=False)
        rows, y = printed(dsad, "--summary")[24:-6], outcomes(frame)[24:-6]
        rates.append([holds(rows, kind, getattr(y, kind)(axis=1)) for kind in ("sum", "max", "min")])
    assert np.mean(rates, axis=0).min() > 0.85
    assert "cautious" in dsad("predict", "model.json", "0.csv", "--summary", "--latest").err
    FRAME.to_csv("0.csv", index=False)
    assert "cautious" not in dsad("predict", "model.json", "0.csv", "--summary", "--latest").err


def test_the_entrances_agree_and_no_line_reads_a_later_row(dsad, forecaster):
    whole, latest = (
        printed(dsad, "--summary", "--above=58"),
        printed(dsad, "--summary", "--above=58", "--latest"),
    )
    assert list(whole) == ["origin", "from", "to", *levels("sum"), *levels("max"), *levels("min"), "above_58"]
    assert latest.iloc[0, :3].tolist() == [f"2024-05-0{each}:00:00Z" for each in ("1T23", "2T00", "2T05")]
    np.testing.assert_allclose(latest.iloc[:, 3:], whole.iloc[-1:, 3:])
    np.testing.assert_allclose(latest.iloc[:, 3:], forecaster.summary(above=58).iloc[:, 3:])
    FRAME[:900].to_csv("0.csv", index=False)
    pd.testing.assert_frame_equal(printed(dsad, "--summary", "--above=58"), whole[:900])


def test_a_span_of_one_horizon_is_its_forecast(dsad, forecaster):
    hour = forecaster.forecast().iloc[2]
    found = forecaster.summary(start=hour.time, end=hour.time)
    np.testing.assert_allclose(found[levels("sum")].iloc[0], hour[levels("y")].astype(float))
    span = ["--summary", "--latest", "--from=2024-05-02T04:00+02:00", "--to=2024-05-02T02:00"]
    np.testing.assert_allclose(printed(dsad, *span)[levels("max")], found[levels("sum")])
    with pytest.warns(UserWarning, match="ends at 2024-05-02T05:00:00Z, so the summary lacks"):
        forecaster.summary(end="2024-05-02 23:00")
    with pytest.raises(InputError, match="no horizon lies in that span"):
        forecaster.summary(start="2024-05-03")


def test_gaps_leave_blank_lines_and_do_not_starve_the_paths(dsad):
    frame = FRAME.assign(y=FRAME.y.mask((FRAME.index % 5 == 1) | FRAME.index.isin(range(700, 720))))
    frame.to_csv("0.csv", index=False)
    rows = printed(dsad, "--summary")
    np.testing.assert_array_equal(rows["sum_q0.5"].isna(), printed(dsad).iloc[:, 0].isna())
    assert rows["sum_q0.5"].isna().any()
    assert "cautious" not in dsad("predict", "model.json", "0.csv", "--summary", "--latest").err


def test_a_fit_keeps_its_limits_and_one_level_gives_a_chance_too(dsad):
    limit = round(np.quantile(futures(FRAME).max(axis=0), 0.7), 1)
    flags = [each.replace("0.1,0.5,0.9", "0.5") for each in FLAGS]
    assert dsad("fit", "0.csv", *flags, f"--above={limit}", "--above=99", "--out=model.json").code == 0
    found = printed(dsad, "--summary", "--latest")
    assert found.iloc[0, 6:].to_dict() == pytest.approx({f"above_{limit}": 0.3, "above_99": 0}, abs=0.12)


def test_origins_choose_lines(dsad, tmp_path):
    (tmp_path / "times").write_text("2024-05-01T20:00:00\n\n2024-04-01T02:00:00+02:00\n")
    rows = FRAME.index[FRAME.time.isin(pd.to_datetime(["2024-04-01 00:00", "2024-05-01 20:00"]))]
    for form in ([], ["--no-track"], ["--summary"]):
        wanted = printed(dsad, *form).iloc[rows].reset_index(drop=True)
        pd.testing.assert_frame_equal(printed(dsad, *form, "--origins=times"), wanted)
    assert len(printed(dsad, "--long", "--origins=times")) == 12
    for text, cause in (
        ("2020-01-01", "line 1: 0.csv has no row at 2020-01-01"),
        ("soon", "line 1 must be like"),
    ):
        (tmp_path / "times").write_text(text)
        assert cause in dsad("predict", "model.json", "0.csv", "--origins=times").error()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--above=3", "--above needs --summary"),
        ("--summary --from=2024-05-02", "--from needs --latest"),
        ("--summary --long", "not both"),
        ("--summary --above=nan", "above: input should be a finite number"),
        ("--summary --latest --to=tomorrow", "--to must be like"),
        ("--summary --latest --from=2024-05-03 --to=2024-05-02", "from lies after to"),
        ("--origins=absent", "cannot read absent"),
    ],
)
def test_bad_options(dsad, options, cause):
    assert cause in dsad("predict", "model.json", "0.csv", *options.split()).error()


def test_it_needs_a_forecast(dsad):
    now = ["fit", "0.csv", "--target=y", "--terms=cycle(day)", "--out=model.json"]
    assert "above applies only to a forecast" in dsad(*now, "--above=3").error()
    dsad(*now)
    assert "fitted with --horizon" in dsad("predict", "model.json", "0.csv", "--summary").error()
