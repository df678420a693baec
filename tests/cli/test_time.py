"""The command goes by the device's own calendar."""

import io

import numpy as np
import pandas as pd

from support.samples.tables import weather

FIT = ["fit", "a.csv", "--target", "y", "--out", "model.json"]


def test_daily_steps_are_labelled_with_their_local_dates(dsad):
    times = pd.date_range(end="2024-10-26", periods=250, freq="D", tz="Europe/Berlin")
    y = np.random.default_rng(0).normal(size=250)
    for stamps, zone in ((times, []), (times.tz_localize(None), ["--zone", "Europe/Berlin"])):
        pd.DataFrame({"time": stamps, "y": y}).to_csv("a.csv", index=False)
        dsad(*FIT, "--horizon", "1d..2d", *zone)
        for form in ("--latest", "--long"):
            assert pd.read_csv(io.StringIO(dsad("predict", "model.json", "a.csv", form).out))[
                ["origin", "time"]
            ][-2:].to_numpy().tolist() == [
                ["2024-10-26T00:00:00+02:00", "2024-10-27T00:00:00+02:00"],
                ["2024-10-26T00:00:00+02:00", "2024-10-28T00:00:00+01:00"],
            ]


def test_a_region_without_holidays_of_its_own_gets_a_note(dsad):
    weather(0, rows=198).to_csv("a.csv", index=False)
    assert "so all of SE's stand in" in dsad(*FIT, "--horizon", "1h", "--holidays", "SE-AB").err
