"""The data file as a logger appends to it, rotates it, and as people edit it."""

import gzip
import os
import random
import shutil

import pytest

from dsad_agent.follow import follower
from dsad_errors import InputError
from dsad_model.terms.design import build_design
from dsad_model.terms.schema import Schema
from dsad_readings.files import read_table
from dsad_readings.table.thinning import thinned
from dsad_readings.times.times import iso_text
from support.live import HEADER, lines, minute


def numbers(*bounds):
    return list(range(*bounds))


@pytest.fixture
def running(device):
    device.path.write_text(HEADER + lines(0, 40))
    device.start()
    return device


def rename(path, copy):
    path.rename(copy)


def copy_and_truncate(path, copy):
    shutil.copy(path, copy)
    os.truncate(path, 0)


def compress(path, copy):
    copy.with_name(f"{copy.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


ROTATIONS = [rename, copy_and_truncate, compress]


@pytest.mark.parametrize(
    "content",
    [
        (HEADER + lines(0, 30)).encode(),
        (HEADER + lines(0, 30)).rstrip().encode(),
        (HEADER + lines(0, 30) + "2024-01-01 00:30,3").encode(),
        (HEADER + lines(0, 30)).replace("\n", "\r\n").encode("utf-16"),
        (HEADER + lines(0, 30)).replace("\n", "\r").encode(),
        gzip.compress((HEADER + lines(0, 30)).encode(), mtime=0),
        b'{"x": 1, "y": 2}\n{"x": 3, "y": 4}',
        HEADER.encode(),
    ],
    ids=["plain", "no last line end", "cut", "utf-16", "cr", "gzip", "json lines", "header only"],
)
def test_an_untouched_file_gives_the_table_of_dsad_fit(device, content):
    device.path.write_bytes(content)
    expected = thinned(read_table(device.path, device.config), device.config)
    for _ in range(2):
        device.start()
        device.look()
        assert device.table.digest() == expected.digest()
        assert (device.table.dropped, device.table.warnings) == (expected.dropped, expected.warnings)
    assert device.path.read_bytes() == content


def test_half_a_line_waits_for_its_end_even_across_a_restart(running):
    running.append(lines(40, 42) + "2024-01-01 00:42,42.25,4")
    assert running.look() == numbers(42)
    running.assert_same_after_restart()
    running.append("2\n")
    assert running.look() == numbers(43)


@pytest.mark.parametrize("restart", [False, True])
def test_half_a_line_that_looked_whole_at_the_first_start_is_corrected(device, restart):
    device.path.write_text(HEADER + lines(0, 43)[:-2])
    assert device.start() == [*numbers(42), 4]
    device.append("2\n" + lines(43, 45))
    assert (device.start() if restart else device.look()) == numbers(45)
    device.assert_same_after_restart()


@pytest.mark.parametrize("first", ["", HEADER])
def test_a_file_may_start_without_rows(device, first):
    device.path.write_text(first)
    assert device.start() == []
    device.append(HEADER[len(first) :] + lines(0, 3))
    assert device.look() == numbers(3)


def test_a_missing_or_unfit_file_is_refused_at_the_first_start(device):
    with pytest.raises(InputError, match=r"log\.csv: cannot read the file: No such file"):
        device.start()
    device.path.write_text("x,z\n1,2\n")
    with pytest.raises(InputError, match="no column 'y'"):
        device.start()


def test_bad_appended_lines_are_named_and_stop_nothing(running):
    running.append("2024-01-01 00:40,1,2,3\n2024-01-01 00:41,ERR,40\n" + lines(41, 42))
    assert running.look() == numbers(42)
    assert running.values("x")[40] is None
    assert any("line 42" in warning for warning in running.table.warnings)
    assert any("line 43" in warning and "'ERR'" in warning for warning in running.table.warnings)
    running.assert_same_after_restart()


def test_a_word_in_appended_json_does_not_turn_a_column_into_text(device):
    device.path.write_text('{"x": 1, "y": 0}\n')
    device.start()
    device.append('{"x": "ERR", "y": 1}\n')
    device.look()
    assert device.values("x") == [1, None]


@pytest.mark.parametrize("header", [HEADER, ""], ids=["header", "no header"])
@pytest.mark.parametrize("down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize("rotate", ROTATIONS)
def test_rotation_loses_and_doubles_no_row(running, rotate, down, header):
    if down:
        running.stop()
    running.append(lines(40, 45))
    rotate(running.path, running.path.with_name("log.csv.1"))
    running.append(header + lines(45, 100))
    assert (running.start() if down else running.look()) == numbers(100)
    for copy in running.path.parent.glob("log.csv.*"):
        copy.unlink()
    running.append(lines(100, 102))
    assert running.look() == numbers(102)
    running.assert_same_after_restart()


def test_the_old_file_is_followed_until_the_logger_moves_on(running):
    old = running.path.rename(running.path.with_name("log.csv.1"))
    running.append(lines(40, 41), old)
    assert running.look() == numbers(41)
    running.append(HEADER)
    running.append(lines(41, 42), old)
    assert running.look() == numbers(42)
    running.assert_same_after_restart()
    running.append(lines(42, 43))
    assert running.look() == numbers(43)


def test_a_line_that_copy_and_truncate_cuts_in_two_is_put_together(running):
    running.append(lines(40, 41)[:-5])
    copy_and_truncate(running.path, running.path.with_name("log.csv.1"))
    running.append(lines(40, 41)[-5:] + lines(41, 43))
    assert running.look() == numbers(43)
    assert running.values("x")[40] == 40.25
    running.assert_same_after_restart()


def test_a_logger_that_keeps_its_place_after_truncation(device):
    with device.path.open("w") as logger:
        print(HEADER + lines(0, 40), end="", file=logger, flush=True)
        device.start()
        for stop in (42, 44):
            copy_and_truncate(device.path, device.path.with_name(f"log.csv-{stop}"))
            print(lines(stop - 2, stop), end="", file=logger, flush=True)
            assert device.look() == numbers(stop)
    device.assert_same_after_restart()


def test_a_log_of_few_distinct_lines_is_not_taken_for_an_edit_of_itself(device):
    content = "x,y\n" + "0,0\n1,1\n" * 3
    device.path.write_text(content)
    device.start()
    device.path.rename(device.path.with_name("log.csv.1"))
    device.path.write_text(content[:-8])
    assert device.look() == [0, 1] * 5


def test_a_file_with_no_rows_is_not_confused_with_one_beside_it(device):
    device.path.write_text(HEADER)
    device.path.with_name("log-2.csv").write_text(HEADER + lines(700, 710))
    device.start()
    device.path.unlink()
    assert device.look() == []
    device.append(HEADER + lines(0, 2))
    assert device.look() == [0, 1]


def test_truncation_without_a_copy_keeps_the_rows(running):
    running.path.write_text(HEADER + lines(40, 42))
    assert running.look() == numbers(42)


def test_logs_that_came_and_went_while_the_agent_was_down(running):
    running.stop()
    folder = running.path.parent
    running.path.rename(folder / "log.csv.3")
    (folder / "log.csv.2.gz").write_bytes(gzip.compress((HEADER + lines(40, 50)).encode()))
    (folder / "log.csv.1").write_text(HEADER + lines(50, 60))
    (folder / "log.csv.4").write_text(HEADER + lines(900, 910))
    (folder / "log-2.csv").write_text(HEADER + lines(700, 710))  # another device's
    for time, name in enumerate(["log.csv.4", "log.csv.3", "log.csv.2.gz", "log.csv.1"]):
        os.utime(folder / name, (time, time))
    running.append(HEADER + lines(60, 62))
    assert running.start() == numbers(62)
    running.assert_same_after_restart()


def overwrite(path, text):
    path.write_text(text)


def save_with_backup(path, text):
    path.rename(path.with_name("log.csv.2024"))
    path.write_text(text)


def save_atomically(path, text):
    path.with_name("draft").write_text(text)
    path.with_name("draft").replace(path)


@pytest.mark.parametrize("down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize("save", [overwrite, save_with_backup, save_atomically])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (lines(1, 40), numbers(40)),
        (lines(35, 40), numbers(40)),
        (lines(0, 45), numbers(45)),
        (lines(30, 50), numbers(50)),
        (lines(500, 540), numbers(40) + numbers(500, 540)),
        (lines(0, 40).replace("2024-01-01 00:20", "2023-12-31 00:20"), numbers(40)),
        (lines(10, 42).replace(",39\n", ",99\n"), [*numbers(39), 99, 40, 41]),
        (lines(0, 40).replace(",20\n", ",99\n"), [*numbers(20), 99, *numbers(21, 40)]),
    ],
    ids=[
        "first row deleted",
        "cut to its end",
        "rows added",
        "slid",
        "other rows",
        "stamp corrected",
        "slid and corrected",
        "value corrected",
    ],
)
def test_rows_that_were_read_stay_and_an_edited_row_replaces_itself(running, down, save, text, expected):
    if down:
        running.stop()
    save(running.path, HEADER + text)
    assert (running.start() if down else running.look()) == expected
    running.assert_same_after_restart()


def test_an_edit_in_the_middle_of_a_large_file_that_also_grows(device):
    device.path.write_text(HEADER + lines(0, 1000))
    device.start()
    device.path.write_text(HEADER + lines(0, 1001).replace(",500\n", ",999\n"))
    assert device.look() == [*numbers(500), 999, *numbers(501, 1001)]


def test_a_file_with_other_columns_is_reported_and_not_misread(running):
    running.path.write_text("when,a,b\n" + lines(40, 43))
    assert running.look() == numbers(40)
    assert "no column 'y'" in running.ledger.file.problem
    running.path.write_text(HEADER + lines(40, 43))
    assert running.look() == numbers(43)
    assert running.ledger.file.problem is None


def test_a_compressed_file_is_read_again_when_it_changes(device):
    device.path.write_bytes(gzip.compress((HEADER + lines(0, 5)).encode()))
    device.start()
    with device.path.open("ab") as file:
        file.write(gzip.compress(lines(5, 7).encode()))
    assert device.look() == numbers(7)
    device.path.write_bytes(gzip.compress((HEADER + lines(10, 12)).encode()))
    assert device.look() == [*numbers(7), 10, 11]


@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_appends_rotations_and_restarts(running, seed):
    draw = random.Random(seed)
    written, unwritten = 40, ""
    for step in range(25):
        # A buffered logger stops in the middle of a line.
        count = draw.randint(2, 30)
        text = unwritten + lines(written, written + count)
        cut = len(text) - draw.choice([0, draw.randint(1, 15)])
        running.append(text[:cut])
        written, unwritten = written + count, text[cut:]
        if draw.random() < 0.4:
            draw.choice(ROTATIONS)(running.path, running.path.with_name(f"log.csv.{step}"))
            running.append(draw.choice(["", HEADER]) if not unwritten else "")
            if draw.random() < 0.5:
                running.look()
            running.append(unwritten + lines(written, written + 1))
            written, unwritten = written + 1, ""
        seen = running.start() if draw.random() < 0.3 else running.look()
        assert seen == numbers(written - bool(unwritten))


BAD_LINES = {
    "negative weight": b"1,-1,N,7\n",
    "huge feature": b"1e200,1,N,7\n",
    "huge target": b"1,1,N,-1e200\n",
    "infinite": b"inf,1,N,7\n",
    "long level": b"1,1," + b"N" * 300 + b",7\n",
    "bad bytes": b"\xff\xfe1,1,N,7\n",
    "long line": b"1" * 3_000_000 + b"\n",
}


@pytest.mark.parametrize("while_down", [False, True])
@pytest.mark.parametrize("line", BAD_LINES.values(), ids=BAD_LINES)
def test_no_appended_line_costs_more_than_its_own_row(device, line, while_down):
    def fitted():
        schema = Schema(("x", "wind"), {"wind": ("N", "Süd")})
        return build_design(device.table, schema, device.config).y.tolist()

    device.configure(features=["x", "wind"], weight="w")
    device.path.write_text("x,w,wind,y\n1,1,N,0\n2,1,Süd,1\n")
    device.start()
    with device.path.open("ab") as file:
        file.write(line + b"3,1,N,2\n")
    device.start() if while_down else device.look()
    assert fitted() == [0, 1, 2]
    device.append("4,1,N,3\n")
    device.look()
    assert fitted() == [0, 1, 2, 3]
    device.start()
    assert fitted() == [0, 1, 2, 3]


def test_a_sensor_that_only_said_err_is_used_once_it_is_repaired(device):
    device.configure(features=["x"])
    device.path.write_text("x,y\nERR,0\nERR,1\n")
    device.start()
    for line in ("2.5,2\n", "ERR,3\n", "4.5,4\n"):
        device.append(line)
        device.look()
    assert device.values("x") == [None, None, 2.5, None, 4.5]
    device.assert_same_after_restart()


def test_a_followed_log_is_read_under_its_latest_header_and_without_lines_that_lack_a_time(device):
    device.path.write_text(HEADER + lines(0, 3))
    device.start()
    for text in ("rebooting,1,2\n", "time,y,extra,x\n", "2024-01-01 00:03,3,9,3.25\n"):
        device.append(text)
        device.look()
    assert (device.values(), device.values("x")[-1]) == ([0, 1, 2, 3], 3.25)
    assert device.table.dropped == {"no time": 1}
    device.assert_same_after_restart()


def test_a_new_day_settles_which_part_of_a_date_is_the_month(device):
    device.path.write_text(
        "time,x,y\n" + "".join(f"03/04/2024 {hour}:00,1,{hour}\n" for hour in range(20, 24))
    )
    device.start()
    device.append("03/05/2024 0:00,1,24\n")
    assert device.look() == [20, 21, 22, 23, 24]
    assert iso_text(device.table.times.instants[0]) == "2024-03-04T20:00:00Z"
    device.assert_same_after_restart()


@pytest.mark.parametrize("features", [None, ["x"]])
def test_a_long_log_is_followed_and_rotated(device, features):
    def long_lines(start, stop):
        return "".join(
            f"2024-01-01 00:{i:02},x,{i}.25\n2024-01-01 00:{i:02},y,{i}\n" for i in range(start, stop)
        )

    device.configure(features=features)
    device.path.write_text("time,name,value\n" + long_lines(0, 3))
    device.start()
    for line in long_lines(3, 5).splitlines(keepends=True):
        device.append(line)
        device.look()
    device.path.rename(device.path.with_name("log.csv.1"))
    device.path.write_text("time,name,value\n" + long_lines(5, 6))
    assert (device.look(), device.values("x")) == (list(range(6)), [i + 0.25 for i in range(6)])
    device.assert_same_after_restart()


def untimed(start, stop):
    return "".join(f"{i}.25,{i}\n" for i in range(start, stop))


@pytest.mark.parametrize("down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n" + untimed(40, 50), numbers(50)),
        ("x,y\n" + untimed(35, 80), numbers(80)),
        ("x,y\n" + untimed(0, 10) + untimed(12, 45), numbers(45)),
        ("x,y\n" + untimed(0, 42).replace(",20\n", ",99\n"), [*numbers(20), 99, *numbers(21, 42)]),
        (("x,y\n" + untimed(0, 41)).replace(".25", ".250").replace("\n", "\r\n"), numbers(41)),
        (("x,y\n" + untimed(0, 41)).replace("\n", ",7\n").replace("y,7", "y,z"), numbers(41)),
    ],
    ids=["reopened", "slid", "rows removed", "corrected", "saved in another form", "column added"],
)
def test_the_same_holds_without_a_time_column(device, down, text, expected):
    device.path.write_text("x,y\n" + untimed(0, 40))
    device.start()
    device.path.write_text(text)
    assert (device.start() if down else device.look()) == expected
    device.assert_same_after_restart()


@pytest.mark.parametrize(("first", "last"), [(600, 1200), (400, 1000)], ids=["new log", "export that slides"])
def test_coarse_readings_without_a_time_are_neither_lost_nor_doubled(device, first, last):
    values = random.Random(1).choices(range(4), k=last)
    for part in (values[:600], values[first:]):
        device.path.write_text("x,y\n" + "".join(f"1,{value}\n" for value in part))
        device.start()
    assert device.values() == values


@pytest.mark.parametrize(("header", "rows"), [(HEADER, lines), ("x,y\n", untimed)])
def test_an_export_that_is_seen_half_written_doubles_nothing(device, header, rows):
    device.path.write_text(header + rows(0, 40))
    device.start()
    text = header + rows(0, 50)
    for size in (0, 3, len(header + rows(0, 1)), 200, 260, len(text)):
        device.path.write_text(text[:size])
        device.look()
    assert device.values() == numbers(50)


def test_exports_without_a_last_line_end_keep_their_last_rows(device):
    for start in (0, 5, 10):
        device.path.write_text(HEADER + lines(start, start + 5).rstrip())
        assert (device.look() if start else device.start()) == numbers(start + 5)


@pytest.mark.parametrize("place", ["archive/log.csv", "far/away/log.csv"])
def test_a_file_that_moves_away_while_the_agent_is_down(running, place):
    running.stop()
    running.append(lines(40, 45))
    (target := running.path.parent / place).parent.mkdir(parents=True)
    running.path.rename(target)
    held = numbers(45 if place.startswith("archive") else 40)
    assert running.start() == held
    running.append(lines(45, 50))
    assert running.look() == held + numbers(45, 50)
    assert running.ledger.file.problem is None
    running.assert_same_after_restart()


def test_a_stamp_may_have_rows_on_both_sides_of_a_rotation(device):
    device.path.write_text(HEADER + "".join(f"{minute(i // 4)},1,{i}\n" for i in range(6)))
    device.start()
    device.path.write_text(f"{HEADER}{minute(1)},1,6\n")
    device.look()
    device.append(f"{minute(1)},1,7\n")
    assert device.look() == numbers(8)


def test_a_logger_whose_clock_starts_anew_at_each_boot_replaces_nothing(device):
    for boot in range(3):
        device.path.write_text(HEADER + "".join(f"2000-01-01 00:0{i},1,{5 * boot + i}\n" for i in range(5)))
        assert device.start() == numbers(5 * boot + 5)


def test_a_row_that_is_edited_and_edited_back(running):
    for value in (99, 20):
        running.path.write_text(HEADER + lines(0, 40).replace(",20\n", f",{value}\n"))
        assert running.look() == [*numbers(20), value, *numbers(21, 40)]


def test_new_settings_reach_the_rows_that_are_still_in_the_file(device):
    device.configure(features=["x"])
    device.path.write_text("x,z,y\n1,5,0\n2,6,1\n")
    device.start()
    device.configure(features=["z"])
    assert (device.start(), device.values("z")) == ([0, 1], [5, 6])


def test_an_appended_line_does_not_have_the_whole_file_parsed(device, monkeypatch):
    device.path.write_text(HEADER + lines(0, 5000))
    device.start()
    sizes, read_lines = [], follower.read_lines
    monkeypatch.setattr(
        follower,
        "read_lines",
        lambda data, *more, **options: sizes.append(len(data)) or read_lines(data, *more, **options),
    )
    for row in range(5000, 5003):
        device.append(lines(row, row + 1))
        assert device.look()[-2:] == [row - 1, row]
    assert 0 < max(sizes) < 2000
