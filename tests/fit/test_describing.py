"""The pooled description of the columns, held against NumPy on the pooled rows."""

import numpy as np
import pytest

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from dsad_model.terms.spread import LEVELS
from dsad_readings.table.table import Table

ROWS = 3000
U, V, NOISE = np.random.default_rng(0).normal(size=(3, ROWS))
COLUMNS = {"u": 1013 + U, "v": np.where(np.arange(ROWS) % 7, np.exp(0.3 * (U + V)), np.nan), "y": U + NOISE}


def fit(columns, **options):
    whole = Table.from_arrays("all", columns)
    tables = {"a": whole.take(slice(500)), "b": whole.take(slice(500, None))}
    config = ModelConfig.parse({"target": "y", "terms": "auto", "screen": False, "tau": 0.6} | options)
    return simulate(tables, [("a", "b")], config)


def test_quantiles_and_correlations_are_those_of_the_pooled_rows():
    model, is_known = fit(COLUMNS), ~np.isnan(COLUMNS["v"])
    for name, values in COLUMNS.items():
        shares = np.mean(values[~np.isnan(values), None] < model.expansion.spreads[name], axis=0)
        np.testing.assert_allclose(shares, LEVELS, atol=0.005)
    stats, (u, v) = model.expansion.gaps.numbers["v"], (COLUMNS[name][is_known] for name in "uv")
    assert (stats.mean, stats.deviation) == pytest.approx((v.mean(), v.std()), rel=1e-4)
    assert stats.correlations == pytest.approx([np.corrcoef(u, v)[0, 1]], abs=0.02)


@pytest.mark.parametrize("y", [COLUMNS["y"], (COLUMNS["y"] - 1.5).clip(0)], ids=["spread", "mostly zero"])
@pytest.mark.parametrize("weight", [None, "w"])
def test_the_target_has_the_scale_that_a_plain_fit_finds(y, weight):
    columns = {"u": U, "y": y, "w": np.where(NOISE < 0, 3.0, 1.0)}
    plain, curved = (fit(columns, features="u", terms=each, weight=weight).fits[0] for each in ((), "s(u)"))
    assert curved.response_scale == pytest.approx(plain.response_scale, rel=0.01)
    assert curved.constant_loss == pytest.approx(plain.constant_loss, rel=1e-3)
