"""The data file and the ledger together: all the blocking work of the live service."""

from collections.abc import Sequence
from pathlib import Path

from dsad_agent.files import read_table
from dsad_agent.files.snapshot import SNAPSHOT_SUFFIX, read_snapshot
from dsad_agent.live.changes import Change, Replaced
from dsad_agent.live.database import StoreError
from dsad_agent.live.follower import Follower
from dsad_agent.live.ledger import Delivery, Ledger, Outcome
from dsad_agent.live.options import LiveOptions
from dsad_agent.live.tables import SOURCE
from dsad_protocol.errors import InputError
from dsad_protocol.model import Model
from dsad_protocol.model_config import ModelConfig
from dsad_protocol.table import Table


class Intake:
    """For one thread. `file_problem` and `store_problem` say what is wrong at present."""

    def __init__(self, options: LiveOptions, state_dir: Path, config: ModelConfig) -> None:
        self.ledger = Ledger(state_dir, config, options.window)
        self.file_problem: str | None = None
        self.store_problem: str | None = None
        self._follow = options.follow
        self._source = str(options.data or SOURCE)
        self._follower: Follower | None = None
        self._tabled = self.ledger.holdings
        try:
            self._unstored = self._read(options.data, config)
        except InputError:
            self.ledger.close()
            raise

    def _read(self, path: Path | None, config: ModelConfig) -> list[Change]:
        if path is None:
            return [Replaced(Table.empty(SOURCE))]
        if path.suffix == SNAPSHOT_SUFFIX:
            snapshot = read_snapshot(path)
            self._source = snapshot.source
            return [Replaced(snapshot)]
        if path.exists() and not path.is_file():  # a pipe can only be read once
            return [Replaced(read_table(path, config))]
        if path.exists() and not self._follow and not path.stat().st_size:
            raise InputError(f"{path}: the file is empty, and with --no-follow it will never give a row")
        self._follower = Follower(path, config, self.ledger.position)
        return self._follower.changes

    def close(self) -> None:
        self.ledger.close()
        if self._follower:
            self._follower.close()

    def first_table(self, model: Model | None) -> Table:
        """With all that has happened to the file while the agent was down."""
        self._poll()
        return self.refresh(model) or self.ledger.preview(self._unstored, self._source)

    def refresh(self, model: Model | None) -> Table | None:
        """Look at the file and the window. Gives the table if any rows have come or gone."""
        if self._follow and not self._unstored:
            self._poll()
        try:
            self._store_changes(model)
            if self.ledger.expire():
                self.store_problem = None
        except StoreError as error:
            self.store_problem = str(error)
        if self._unstored or self.ledger.holdings is self._tabled:
            return None
        table = self.ledger.table(self._source)
        self._tabled = self.ledger.holdings
        return table

    def add_sent(self, deliveries: Sequence[Delivery], model: Model | None) -> list[Outcome]:
        before = self.ledger.holdings
        try:
            self._store_changes(model)
            outcomes = self.ledger.add_sent(deliveries, model)
        except StoreError as error:
            self.store_problem = str(error)
            raise
        if self.ledger.holdings is not before:
            self.store_problem = None
        return outcomes

    def _store_changes(self, model: Model | None) -> None:
        if self._unstored:
            position = self._follower.position if self._follower else None
            self.ledger.add_file_changes(self._unstored, position, model)
            self._unstored.clear()
            self.store_problem = None

    def _poll(self) -> None:
        try:
            if self._follower and self._follower.poll():
                self.file_problem = None
        except InputError as error:
            self.file_problem = f"{str(error).rstrip('.')}. The rows read before stay in use"
