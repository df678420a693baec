"""Files with several rooms' lines, or with thousands of quantities."""

import json

import pytest

from dsad_errors import InputError
from dsad_readings.files import read_lines
from dsad_readings.settings import DataConfig
from dsad_readings.table.joins.joining import widened
from dsad_readings.table.thinning import thinned
from support.samples.tables import records_of

START, STEPS = 1_717_200_000, range(12)
FORMS = {
    "line protocol": lambda at, room, name, value: f"air,rom={room} {name}={value} {at}000000000",
    "json": lambda at, room, name, value: json.dumps({"time": at, "room": room, name: value}),
    "csv": lambda at, room, name, value: f"{at},{room},{f'{value},' if name == 'a' else f',{value}'}",
    "long": lambda at, room, name, value: f"{at},{room},{name},{value}",
}
HEADERS = {"csv": "time,device_id,a,y\n", "long": "time,site,name,value\n"}


def export(form, a, y, apart=0):
    """Each room's `a` and `y` are equal, and differ from those of the other rooms."""
    return HEADERS.get(form, "") + "".join(
        FORMS[form](START + 600 * step + apart * room, room, name, 100 * room + step * step % 7) + "\n"
        for name, rooms in (("a", a), ("y", y))
        for room in rooms
        for step in STEPS
    )


def pairs(table):
    return [(row["a"], row["y"]) for row in records_of(table) if row["y"] is not None]


@pytest.mark.parametrize("form", ["line protocol", "json", "csv"])
@pytest.mark.parametrize("features", [None, "a"])
@pytest.mark.parametrize("apart", [0, 7])
@pytest.mark.parametrize(("a", "y"), [([1, 2], [1, 2]), ([1, 2, 3], [2]), ([2], [1, 2])])
def test_a_line_is_joined_only_with_those_of_its_own_room(read, form, features, apart, a, y):
    found = pairs(read(export(form, a, y, apart), features=features))
    assert len(found) == len(y) * len(STEPS)
    assert all(own == (target if target // 100 in a else None) for own, target in found)


@pytest.mark.parametrize("form", FORMS)
def test_a_lone_series_from_elsewhere_is_joined(read, form):
    assert all(a == y + 800 for a, y in pairs(read(export(form, [9], [1]), features="a")))


@pytest.mark.parametrize(
    ("form", "a", "y"), [*((form, [8, 9], [1]) for form in FORMS), ("long", [1], [1, 2])]
)
def test_series_that_cannot_be_paired_are_refused(read, form, a, y):
    with pytest.raises(InputError, match=r"'a' .* --device-column '(rom|room|device_id|site)'"):
        read(export(form, a, y, apart=7), features="a")


def test_a_sensor_that_was_replaced_is_one_series(read):
    lines = [
        f"air,sn={n // 6} a={n % 5 / 2} {START + 60 * n}\nair,sn=p y={n % 5 / 2} {START + 60 * n}\n"
        for n in STEPS
    ]
    assert pairs(read("".join(lines))) == [(n % 5 / 2,) * 2 for n in STEPS]


def test_ids_of_messages_keep_no_lines_apart(read):
    lines = [
        {"time": START + 60 * (n // 2), "id": f"m{n % 151}", "ay"[n % 2]: n // 2 % 5 / 2} for n in range(400)
    ]
    assert pairs(read("\n".join(map(json.dumps, lines)))) == [(n % 5 / 2,) * 2 for n in range(200)]


def test_an_agent_keeps_the_rooms_of_a_growing_file_apart():
    config = DataConfig(target="y", features=("a",))
    lines = read_lines(export("line protocol", [1, 2], [1, 2]).encode(), "log", config)
    assert all(a == y for a, y in pairs(widened(thinned(lines, config), config.named_columns, config)))


MANY = "time,name,value\n" + "".join(
    f"{START + 60 * n},q{k},{k + n}.5\n" for n in (0, 1) for k in range(4_000)
)


def test_of_thousands_of_quantities_only_the_named_are_joined(read):
    table = read(MANY, target="q0", features="q7")
    assert records_of(table) == [{"q0": 0.5, "q7": 7.5}, {"q0": 1.5, "q7": 8.5}]
    with pytest.raises(InputError, match=r"no column 'qq7'\. Did you mean 'q7'"):
        read(MANY, target="q0", features="qq7")


def test_more_quantities_than_a_model_can_take_are_refused_before_they_are_joined(read):
    with pytest.raises(InputError, match=r"4,000 quantities.*--features"):
        read(MANY, target="q0")
