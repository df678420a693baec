import numpy as np
import pytest

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.terms.agreed_columns import predictable_records
from dsad_readings.messages import read_rows
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from support.samples.tables import records_of, table_of

ROWS = [{"x": 1.5, "wind": "S"}, {"x": None, "wind": "N"}, {"x": 3.0, "wind": None}]
FIT = {
    "tau": 0.5,
    "penalty": "none",
    "lambda": 0,
    "intercept": 0,
    "objective": 0,
    "gap": 0,
    "converged": True,
}
MODEL = Model(
    target="y",
    features=["x", "wind"],
    levels={"wind": ["N", "S"]},
    fits=[FIT | {"coefficients": {"x": 1, "wind=S": 1}}],
)


def test_arrays_and_records_give_the_same_table():
    table = Table.from_arrays("a", {"wind": np.array(["S", "N", None]), "x": [1.5, np.nan, 3]})
    assert records_of(table) == ROWS
    assert table.digest() == table_of("b", ROWS).digest()


def test_arrays_are_neither_copied_nor_writable_nor_second_guessed():
    values = np.array([1.0, 2.0, -999.0])
    table = Table.from_arrays("a", {"x": values})
    assert np.shares_memory(table.column("x").values, values)
    assert values.flags.writeable
    assert not table.column("x").values.flags.writeable
    assert not table.warnings


def test_arrays_of_different_lengths():
    with pytest.raises(InputError, match="column 'x' has shape"):
        Table.from_arrays("a", {"x": [1], "y": [1, 2]})


@pytest.mark.parametrize("rows", [slice(1, None), [1, 2], np.array([False, True, True])])
def test_take(rows):
    assert records_of(table_of("a", ROWS).take(rows)) == ROWS[1:]


def test_the_digest_depends_on_the_cells_alone():
    whole = table_of("a", ROWS)
    pieces = Table.concat("b", [whole.take([1]), Table.empty("c"), table_of("d", [{"X": 3}])])
    assert pieces.digest() == table_of("e", ROWS[1:]).digest() != whole.digest()


def test_concat_does_not_mix_numbers_and_text_unnoticed():
    table = Table.concat("a", [table_of("a", [{"x": value}]) for value in (1.5, "ERR")])
    assert table.column("x").cells() == [1.5, None]
    assert "'ERR' among numbers" in table.notes[0]
    table = Table.concat("a", [table_of("a", [{"x": value}]) for value in (1.5, "2 m")])
    with pytest.raises(InputError, match="'2 m'"):
        table.column("x")


def test_a_name_that_could_mean_two_columns():
    with pytest.raises(InputError, match="could be column 'MM' or 'mm'"):
        Table.from_arrays("a", {"MM": [1], "mm": [2]}).column("Mm")


def test_sent_rows_keep_the_named_columns():
    rows = [{"X": "2.5", "y": -200, "other": []}, {"x": 1, "y": None}]
    table = read_rows("rows", rows, {"x": None, "y": None}, DataConfig(target="y", na_values="-200"), 0.0)
    assert records_of(table) == [{"x": 2.5, "y": None}, {"x": 1, "y": None}]


def test_predictable_records():
    assert records_of(
        predictable_records("rows", [ROWS[0]], MODEL.columns, MODEL.reading, Table.empty("a"), 0.0)
    ) == [ROWS[0]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (7, "expected an object"),
        ({"wind": "N"}, "no column 'x'"),
        ({"x": "1,234", "wind": "N"}, "column 'x' holds '1,234'"),
        ({"x": True, "wind": "N"}, "column 'x' holds 'True'"),
        ({"x": [1], "wind": "N"}, "column 'x' holds a list"),
        ({"x": 10**400, "wind": "N"}, "column 'x' holds '1000"),
    ],
)
def test_a_bad_record_is_named_by_row_and_field(row, cause):
    with pytest.raises(InputError, match=f"rows, row 2: {cause}"):
        predictable_records("rows", [ROWS[0], row], MODEL.columns, MODEL.reading, Table.empty("a"), 0.0)
