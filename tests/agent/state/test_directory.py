import asyncio
import errno
import fcntl
import os
from contextlib import closing
from datetime import UTC, datetime

import pytest

from dsad_agent.problems import Problems
from dsad_agent.state.directory import StateDirectory
from dsad_errors import InputError
from support.waiting import eventually

NOON = datetime(2026, 1, 2, 12, tzinfo=UTC)


@pytest.fixture
def problems():
    return Problems()


@pytest.fixture
def state(tmp_path, problems):
    with closing(StateDirectory(tmp_path / "new" / "state", "a", problems)) as state:
        yield state


def test_two_agents_cannot_share_a_directory(tmp_path, problems):
    with (
        closing(StateDirectory(tmp_path, "a", problems)),
        pytest.raises(InputError, match="in use by another"),
    ):
        StateDirectory(tmp_path, "b", problems)
    StateDirectory(tmp_path, "b", problems).close()


def test_a_file_is_no_state_directory(tmp_path, problems):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        StateDirectory(tmp_path / "file", "a", problems)
    with pytest.raises(InputError, match="Not a directory"):
        StateDirectory(tmp_path / "file" / "below", "a", problems)


async def test_a_document_comes_back_with_its_time(state):
    assert state.read_document("x.json", dict) is None
    await state.write_document("x.json", {"answer": 0.1}, NOON)
    saved = state.read_document("x.json", dict)
    assert (saved.content, saved.saved_at) == ({"answer": 0.1}, NOON)


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"", "truncated"),
        (b'{"dsad_state": {"format": 1, "ag', "truncated"),
        (b"\xff\x00\xfe", "not JSON"),
        (b"[1]", "not a state file"),
        (b'{"shopping": ["milk"]}', "not a state file"),
        (b'{"dsad_state": {"format": 1, "agent": "a", "saved_at": "noon"}}', "not a state file"),
        (b'{"dsad_state": {"format": 2}}', "has format 2"),
        (b'{"dsad_state": {"format": 1, "agent": "b"}}', "belongs to agent 'b'"),
    ],
)
def test_an_unusable_file_is_set_aside_and_never_overwritten(state, content, why, caplog):
    for number in (1, 2):
        (state.path / "x.json").write_bytes(content)
        assert state.read_document("x.json", dict) is None
        assert (state.path / f"x.json.set-aside-{number}").read_bytes() == content
    assert not (state.path / "x.json").exists()
    assert why in caplog.text


async def test_a_full_disk_is_reported_harms_nothing_and_heals(state, problems, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    await state.write("x.bin", b"old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        await state.write("x.bin", b"new")
    assert "No space left on device" in problems.all()[0]
    assert (state.path / "x.bin").read_bytes() == b"old"
    assert sorted(os.listdir(state.path)) == ["agent.lock", "x.bin"]

    retrying = asyncio.create_task(state.retry_writes(0.01))
    await eventually(lambda: not problems.all())
    retrying.cancel()
    assert (state.path / "x.bin").read_bytes() == b"new"


async def test_where_the_system_can_flush_the_drive_a_write_asks_for_it(state, monkeypatch):
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: calls.append(command))
    await state.write("x.bin", b"new")
    assert calls == [51, 51]  # the file, and its directory
