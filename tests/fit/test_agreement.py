import itertools

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_fit.agreement import agree_columns, kept_terms
from dsad_fit.keyed import added
from dsad_fit.offers import offer_columns
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed
from dsad_model.terms.design import build_design
from dsad_model.terms.schema import Schema
from dsad_readings.table.column_check import check_columns
from dsad_readings.table.table import Table

NAN = np.nan
NOISE = np.random.default_rng(0).normal(size=8)


def device(source="a", **columns):
    return Table.from_arrays(source, {"y": NOISE[::-1][: len(next(iter(columns.values())))]} | columns)


def agree(*tables, **options):
    config = ModelConfig(target="y", **options)
    for table in tables:
        check_columns(table, config)
    offers = (offer_columns(table, config).signed(table.source) for table in tables)
    return agree_columns(added(offers), config)


def test_default_features_say_what_they_leave_out():
    table = device(
        x=NOISE,
        n=np.arange(8),
        logged=1.7e9 + np.cumsum(abs(NOISE)),
        stamp=["2024-01-01 10:00"] * 8,
        MM=[1] * 8,
        mm=[0, 30] * 4,
        station_id=[4] * 8,
        rare=[1] + [NAN] * 7,
        wind=["N", "S"] * 4,
        w=abs(NOISE),
    )
    schema, left_out = agree(table, weight="W")
    assert schema.features == ("x",)
    assert left_out == {
        "n": "a row counter",
        **dict.fromkeys(["logged", "stamp", "MM", "mm"], "a timestamp"),
        "station_id": "an identifier",
        "rare": "mostly empty",
        "wind": "text; name it in --features to use it",
        "w": "the weight",
    }


def test_measurements_with_the_names_of_time_parts_stay():
    table = device(hour=[1, 5] * 4, mm=abs(NOISE), DD=[10, 350] * 4, Ts=NOISE, HR=[60, 80] * 4)
    assert agree(table)[0].features == ("mm", "DD", "Ts", "HR")


def test_a_column_must_serve_every_device_that_has_rows():
    a, b = device("a", x=NOISE, u=NOISE, v=NOISE), device("b", x=NOISE, v=[NAN] * 8)
    schema, left_out = agree(a, b, Table.empty("c"), device("d", other=[]))
    assert schema.features == ("x",)
    assert left_out == {"u": "only on 1 of 2 devices", "v": "empty in b"}


def test_agreement_does_not_depend_on_the_tree():
    tables = [
        device("a", **{"Wind speed": NOISE, "T": NOISE, "t": NOISE}),
        device("b", **{"t": NOISE, "wind_speed": NOISE, "T": NOISE}),
        device("c", **{"wind_speed": NOISE, "T": NOISE}),
    ]
    config = ModelConfig(target="y")
    for a, b, c in itertools.permutations(offer_columns(table, config) for table in tables):
        schema, left_out = agree_columns(added([a, b, c]), config)
        assert (schema.features, list(left_out)) == (("wind_speed", "T"), ["t"])


def test_levels_are_agreed_across_devices():
    a, b = device("a", wd=["N", "S", "S"]), device("b", WD=["W", "S", "E"])
    schema, _ = agree(a, b, features="wd", keep="WD")
    assert schema.levels == {"wd": ("S", "E", "N", "W")}
    assert schema.terms == kept_terms(schema.definitions, ["WD"]) == ("wd=E", "wd=N", "wd=W")
    config = ModelConfig(target="y")
    design = build_design(conformed(b, schema, config), schema, config)
    assert design.x.tolist() == [[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 1]]


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ([device(temp=NOISE)], {"features": "tmep"}, "a: no column 'tmep'. Did you mean 'temp'"),
        ([device(x=NOISE)], {"features": "Y"}, "both mean column 'y'"),
        ([device(x=NOISE)], {"features": "x,X"}, "both mean column 'x'"),
        ([device(y=["low"])], {}, "column 'y' must hold numbers"),
        ([device(x=[NAN])], {"features": "x"}, "empty on every device"),
        ([device(x=["N"])], {"features": "x"}, "single level"),
        ([device(n=np.arange(8))], {}, "'n' is a row counter.*--features"),
        ([device(x=NOISE)], {"keep": "z"}, "keep: 'z' is not a feature"),
        ([device(x=NOISE, hour=[1] * 8)], {"keep": "hour"}, "not a default feature"),
        ([device(x=[])], {}, "no device has any rows"),
    ],
)
def test_impossible_agreements(tables, options, cause):
    with pytest.raises(InputError, match=cause):
        agree(*tables, **options)


def test_dropped_rows_are_counted_once_by_their_first_reason():
    table = device(y=[NAN, 2, 3, 4, 5, 6], x=[NAN, NAN, 30, 40, 50, 60], w=[1, 1, 0, NAN, 2, 3])
    design = build_design(table, Schema(("x",)), ModelConfig(target="y", weight="w"))
    assert design.dropped == {"missing y": 1, "missing x": 1, "missing w": 1, "zero weight": 1}
    assert (design.x.tolist(), design.y.tolist(), design.weights.tolist()) == (
        [[50, 1], [60, 1]],
        [5, 6],
        [2, 3],
    )
    assert design.warnings == ("a: only 2 of 6 rows are usable (missing y: 1)",)
    assert design.x.flags.f_contiguous
    assert design.x.flags.writeable


def test_a_device_without_rows_has_an_empty_design():
    assert build_design(Table.empty("a"), Schema(("x",)), ModelConfig(target="y")).x.shape == (0, 2)


def test_columns_that_describe_a_device_or_repeat_the_target_are_no_features():
    rng = np.random.default_rng(1)

    def site(number):
        y, x, second = (np.round(rng.normal(size=40), 2) for _ in range(3))
        columns = {
            "x": x,
            "height": [10 * number] * 40,
            "lat": 60 + x / 1000,
            "hot": np.round(1.8 * y + 32, 1),
        }
        return Table.from_arrays("a", {"y": y, "y2": np.round(y + second / 20, 2)} | columns)

    schema, left_out = agree(site(1), site(2))
    assert schema.features == ("y2", "x")
    assert left_out == {
        "height": "constant on each device",
        "lat": "a coordinate",
        "hot": "the target in another unit",
    }


def test_gappy_columns_give_way_only_when_they_would_cost_many_rows():
    rng = np.random.default_rng(2)

    def table(gappy):
        values = rng.normal(size=(gappy + 2, 200))
        values[2:][rng.random((gappy, 200)) < 0.2] = NAN
        return Table.from_arrays("a", dict(zip(["y", "x", *"abcdef"], values, strict=False)))

    assert agree(table(1))[0].features == ("x", "a")
    assert agree(table(6))[0].features == ("x",)
