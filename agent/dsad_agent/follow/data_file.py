"""An agent's data file, of whatever kind, as a series of changes."""

from pathlib import Path

from dsad_agent.follow.changes import Change, Replaced
from dsad_agent.follow.follower import Follower
from dsad_agent.follow.log_reader import Position
from dsad_errors import InputError
from dsad_readings.files.reader import read_table
from dsad_readings.files.snapshot import SNAPSHOT_SUFFIX, read_snapshot
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table


class DataFile:
    """For one thread. `changes` wait until the caller has stored and cleared them."""

    def __init__(
        self, path: Path | None, follow: bool, config: DataConfig, position: Position | None
    ) -> None:
        self.name = str(path) if path else None
        self.problem: str | None = None  # what is wrong with the file at present
        self._follower: Follower | None = None
        self.changes: list[Change] = [Replaced(Table.empty("readings"))]
        if path is None:
            return
        if path.suffix == SNAPSHOT_SUFFIX:
            snapshot = read_snapshot(path)
            self.name, self.changes = snapshot.source, [Replaced(snapshot)]
        elif path.exists() and not path.is_file():  # a pipe can only be read once
            self.changes = [Replaced(read_table(path, config))]
        elif path.exists() and not follow and not path.stat().st_size:
            raise InputError(f"{path}: the file is empty, and with --no-follow it will never give a row")
        else:
            self._follower = Follower(path, config, position)
            self.changes = self._follower.changes

    @property
    def position(self) -> Position | None:
        return self._follower.position if self._follower else None

    def poll(self) -> None:
        try:
            if self._follower and self._follower.poll():
                self.problem = None
        except InputError as error:
            self.problem = f"{str(error).rstrip('.')}. The rows read before stay in use"

    def close(self) -> None:
        if self._follower:
            self._follower.close()
