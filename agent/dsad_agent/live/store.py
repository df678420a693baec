"""What the readings database holds. Writes need an open transaction."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from dsad_agent.live import tables
from dsad_agent.live.database import DamagedStore, Database
from dsad_agent.live.documents import RECENT_CHECKS, RECENT_OUTLIERS, Check
from dsad_agent.live.options import Window
from dsad_protocol.table import Table

# Rows of files that have been rotated away, rows of the current file, and rows sent over REST or MQTT.
Origin = Literal["rotated", "file", "sent"]
ORIGINS: tuple[Origin, ...] = ("rotated", "file", "sent")
ReceiptKind = Literal["key", "packet"]

BLOCK_ROWS = 2_000
MERGED_BLOCKS = 100  # so many small blocks become one, which keeps the file small and the start quick
KEPT_RECEIPTS: dict[ReceiptKind, int] = {"key": 100_000, "packet": 1_000}

_CHECK_FIELDS = ("time", "value", "lower", "upper", "outlier", "model_version")


class Store(Database):
    def get(self, name: str) -> Any:
        return next(
            (json.loads(text) for [text] in self.run("SELECT json FROM state WHERE name = ?", name)), None
        )

    def put(self, name: str, value: Any) -> None:
        self.run("INSERT OR REPLACE INTO state VALUES (?, ?)", name, json.dumps(value))

    def counts(self) -> dict[Origin, int]:
        """The rows within the window."""
        return dict.fromkeys(ORIGINS, 0) | dict(
            self.run("SELECT origin, sum(rows) FROM arrivals GROUP BY origin")
        )

    def note_arrival(self, origin: Origin, rows: int, time: float) -> None:
        if rows:
            self.run("INSERT INTO arrivals (origin, time, rows) VALUES (?, ?, ?)", origin, time, rows)

    def readmit_file_rows(self, rows: int, now: float) -> None:
        """Rows that a narrower window had shut out come back, as the oldest."""
        self.run(
            "INSERT INTO arrivals "
            "SELECT coalesce(min(id), 1) - 1, 'file', coalesce(min(time), ?), ? FROM arrivals",
            now,
            rows,
        )

    def forget_file(self) -> None:
        self.run("DELETE FROM arrivals WHERE origin = 'file'")

    def rotate_file(self, pieces: Iterable[Table]) -> None:
        self.run("UPDATE arrivals SET origin = 'rotated' WHERE origin = 'file'")
        for piece in pieces:
            self.add_rows("rotated", piece)

    def oldest_time(self) -> float | None:
        return next((time for [time] in self.run("SELECT time FROM arrivals ORDER BY id LIMIT 1")), None)

    def newest_time(self) -> float | None:
        return next((time for [time] in self.run("SELECT time FROM arrivals ORDER BY id DESC LIMIT 1")), None)

    def bring_back_arrivals(self, now: float) -> None:
        """Arrivals in the future would hold up all that came after them."""
        self.run("UPDATE arrivals SET time = ? WHERE time > ?", now, now)

    def expire(self, window: Window, held: int, now: float) -> dict[Origin, int]:
        """Strike the oldest of the `held` rows until the rest are within the window. Gives the counts."""
        excess = held - window.rows if window.rows else 0
        gone: dict[Origin, int] = {}
        while oldest := self.run("SELECT id, origin, time, rows FROM arrivals ORDER BY id LIMIT 1"):
            [[number, origin, time, rows]] = oldest
            going = rows if window.age and time < now - window.age else min(rows, excess)
            if going <= 0:
                break
            gone[origin] = gone.get(origin, 0) + going
            excess -= going
            if going == rows:
                self.run("DELETE FROM arrivals WHERE id = ?", number)
            else:
                self.run("UPDATE arrivals SET rows = ? WHERE id = ?", rows - going, number)
        return gone

    def add_rows(self, origin: Origin, table: Table) -> None:
        for start in range(0, table.rows, BLOCK_ROWS):
            self._add_block(origin, table.take(slice(start, start + BLOCK_ROWS)))
        newest = "SELECT id, rows FROM blocks WHERE origin = ? ORDER BY id DESC LIMIT ?"
        last = self.run(newest, origin, MERGED_BLOCKS)
        if len(last) == MERGED_BLOCKS and max(rows for _, rows in last) < MERGED_BLOCKS:
            merged = Table.concat(tables.SOURCE, self._blocks(origin, since=last[-1][0]))
            self.run("DELETE FROM blocks WHERE origin = ? AND id >= ?", origin, last[-1][0])
            self._add_block(origin, merged)

    def _add_block(self, origin: Origin, table: Table) -> None:
        statement = "INSERT INTO blocks (origin, rows, data) VALUES (?, ?, ?)"
        self.run(statement, origin, table.rows, tables.encode(table))

    def _blocks(self, origin: Origin, since: int = 0) -> Iterable[Table]:
        statement = "SELECT data, rows FROM blocks WHERE origin = ? AND id >= ? ORDER BY id"
        return (tables.decode(data, rows) for data, rows in self.run(statement, origin, since))

    def rows(self, origin: Origin, kept: int) -> list[Table]:
        """Blocks whose last `kept` rows are within the window."""
        blocks = list(self._blocks(origin))
        if sum(block.rows for block in blocks) < kept:
            raise DamagedStore("rows are missing from it")
        return blocks

    def release_rows(self, origin: Origin, kept: int) -> None:
        """Delete the blocks that lie wholly before the last `kept` rows."""
        self.run(
            "DELETE FROM blocks WHERE id IN (SELECT id FROM ("
            "SELECT id, sum(rows) OVER (ORDER BY id DESC) - rows AS later FROM blocks WHERE origin = ?"
            ") WHERE later >= ?)",
            origin,
            kept,
        )

    def receipt(self, kind: ReceiptKind, key: str) -> bytes | None:
        found = self.run("SELECT digest FROM receipts WHERE kind = ? AND key = ?", kind, key)
        return next((digest for [digest] in found), None)

    def add_receipt(self, kind: ReceiptKind, key: str, digest: bytes) -> None:
        [[last]] = self.run("SELECT coalesce(max(number), 0) FROM receipts WHERE kind = ?", kind)
        self.run("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?)", kind, last + 1, key, digest)
        self.run("DELETE FROM receipts WHERE kind = ? AND number <= ?", kind, last + 1 - KEPT_RECEIPTS[kind])

    def checks(self) -> list[Check]:
        """The recent checks, after older ones that were outliers."""
        found = self.run(f"SELECT {', '.join(_CHECK_FIELDS)} FROM checks ORDER BY id")
        return [Check(**dict(zip(_CHECK_FIELDS, values, strict=True))) for values in found]

    def add_checks(self, checks: Sequence[Check]) -> None:
        for check in checks:
            values = (getattr(check, name) for name in _CHECK_FIELDS)
            self.run("INSERT INTO checks VALUES (NULL, ?, ?, ?, ?, ?, ?)", *values)
        self.run(
            "DELETE FROM checks WHERE id <= (SELECT max(id) FROM checks) - ? "
            "AND id NOT IN (SELECT id FROM checks WHERE outlier ORDER BY id DESC LIMIT ?)",
            RECENT_CHECKS,
            RECENT_OUTLIERS,
        )

    def forget_checks(self) -> None:
        self.run("DELETE FROM checks")
