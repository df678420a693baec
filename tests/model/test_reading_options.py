"""A prediction reads its rows as the fit read its own."""

import numpy as np
import pandas as pd
import pytest

from dsad.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    output = capsys.readouterr()
    assert not ended.value.code, output.err
    return output.out


def test_quantities_are_joined_within_the_tolerance_of_the_fit(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    random, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=300, freq="10min")
    is_sent = np.arange(300) % 10 < 6
    x = pd.Series(random.normal(size=300)).where(is_sent).ffill()
    parts = {"y": 2 * x + 0.1 * random.normal(size=300), "x": x.where(is_sent)}
    lines = pd.concat(
        pd.DataFrame({"time": times, "name": name, "value": each}) for name, each in parts.items()
    )
    lines.dropna().sort_values("time", kind="stable").round({"value": 4}).to_csv("a.csv", index=False)
    run(capsys, "fit", "a.csv", "--target=y", "--join-within=1h", "--out=model.json")
    predicted = run(capsys, "predict", "model.json", "a.csv").splitlines()[1:]
    np.testing.assert_allclose([float(line.strip('"') or "nan") for line in predicted], 2 * x, atol=0.1)
