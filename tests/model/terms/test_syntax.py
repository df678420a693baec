"""What `--terms` and `--derive` accept."""

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.formula import parse_formula

COLUMNS = {"U": np.array([3.0]), "V": np.array([4.0]), "PM2.5": np.array([10.0]), "CO(GT)": np.array([2.0])}


@pytest.mark.parametrize(
    ("formula", "value"),
    [("hypot(U,V)", 5), ("PM2.5/2.5e0", 4), ('-"CO(GT)"^2 + 1e1', 6), ("max(U, V) % 3", 1), ("U + V*U", 15)],
)
def test_formulas(formula, value):
    assert parse_formula(f"new={formula}").evaluate(COLUMNS.__getitem__) == pytest.approx([value])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"derive": "a=__import__('os').getcwd()"}, "no formula"),
        ({"derive": "a=eval(U)"}, "'eval' is none of the functions"),
        ({"derive": "a=U[0]"}, "no formula"),
        ({"derive": "a=U if V else 1"}, "no formula"),
        ({"derive": "a=hypot(U)"}, "two arguments"),
        ({"derive": "a=9**9**9"}, "names no column"),
        ({"derive": "a=" + "-" * 400 + "U"}, "at most 300"),
        ({"derive": "hypot(U,V)"}, "NAME=FORMULA"),
        ({"derive": "a=U,a=V"}, "derived twice"),
        ({"derive": "Y=U"}, "is the target"),
        ({"derive": "a=2*y"}, "Only a forecast"),
        ({"terms": "lag(y,1h)"}, "Only a forecast"),
        ({"terms": "lag(U)"}, r"as lag\(X,3h\)"),
        ({"terms": "lag(U,-1h)"}, "must be a time"),
        ({"terms": "cycle(month)"}, "a day, a week or a year"),
        ({"terms": "s(U"}, "not closed"),
        ({"terms": "U:"}, "two or three factors"),
        ({"horizon": "0"}, "must be a time"),
    ],
)
def test_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        DataConfig.parse({"target": "y"} | options)


def test_terms_and_formulas_name_the_columns_to_read():
    options = {"features": "a", "terms": 'auto, lag(B,3h), s("c:d"):speed', "derive": "speed=hypot(U,V)"}
    config = DataConfig.parse({"target": "y"} | options)
    assert config.named_features == ["a", "speed", "B", "c:d"]
    assert config.named_columns == ["y", "a", "B", "c:d", "U", "V"]
