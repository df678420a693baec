"""A table handed from one process to another."""

import pytest

from dsad_errors import InputError
from dsad_readings.files import read_table
from dsad_readings.files.snapshot import read_snapshot, write_snapshot
from support.outside import ROOT

SAMPLE = ROOT / "tests" / "formats" / "snapshot-2.dsad-table"


def test_a_snapshot_keeps_every_value_and_remark(tmp_path):
    (tmp_path / "a.csv").write_text("x,wd,y\n0.1,N,-999\n,S,1e-300\n3,,2\n4,N")
    table = read_table(tmp_path / "a.csv")
    write_snapshot(table, tmp_path / "copy")
    copy = read_snapshot(tmp_path / "copy")
    for name in ("source", "rows", "header", "dropped", "warnings"):
        assert getattr(copy, name) == getattr(table, name)
    assert (copy.digest(), copy.place(2)) == (table.digest(), table.place(2))


def test_format_2_is_still_read():
    table = read_snapshot(SAMPLE)
    assert (table.times.instants.tolist(), table.times.offset.tolist()) == (
        [1_577_836_800, 1_577_840_400],
        [7200, 7200],
    )
    assert (table.column("x (°C)").cells(), table.column("x (°C)").unit) == ([0.5, None], "°C")


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n", SAMPLE.read_bytes()[:-9]])
def test_anything_else_is_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="not a table snapshot"):
        read_snapshot(tmp_path / "other")
