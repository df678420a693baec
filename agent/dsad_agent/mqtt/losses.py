"""Readings that the broker did not keep for the agent. MQTT 3.1.1 never says so, but it leaves signs."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

from paho.mqtt.client import MQTTMessage

SHOWN_FOR = 24 * 3600.0
PACKET_IDS = 65_535  # they count from 1, and begin again
FEWEST_IN_SEQUENCE = 10  # to believe that a broker numbers its messages one after the other
MOSQUITTO_QUEUE = 1_000  # its default max_queued_messages
BACKLOG_SECONDS = 300.0  # within which a full queue has arrived
_ADVICE = "Raise the broker's limit, which is max_queued_messages in Mosquitto"


class Losses:
    """`tell` is given the kind of alert and its reason. The status shows the latest of a kind for a day."""

    def __init__(self, place: str, tell: Callable[[str, str], None]) -> None:
        self._broker = f"the MQTT broker at {place}"
        self._tell = tell
        self._shown: dict[str, tuple[str, float]] = {}  # by cause, with the time at which it goes
        self._back_at: str | None = None  # if the agent had been subscribed before this connection
        self._connected_at = -math.inf
        self._last_id = 0
        self._in_sequence = 0
        self._reuses_ids = False

    @property
    def warnings(self) -> list[str]:
        return [text for text, until in self._shown.values() if time.monotonic() < until]

    def note_connection(self, was_subscribed: bool, has_session: bool) -> None:
        self._back_at = _now() if was_subscribed else None
        self._connected_at, self._in_sequence = time.monotonic(), 0
        if was_subscribed and not has_session:
            warning = (
                f"{self._broker} had let this agent's session expire, or forgot it in a restart. Readings "
                f"that were published while the agent was away, until {self._back_at}, are lost"
            )
            self._show("session", warning)
            self._tell("session_lost", warning)

    def note_message(self, message: MQTTMessage, is_reading: bool) -> None:
        if message.qos and not message.dup:
            self._follow_packet_ids(message.mid)
        elif not message.qos and is_reading:
            gap = f", so those published while it was away, until {self._back_at}, are lost"
            self._show(
                "QoS 0",
                f"readings come at QoS 0, which {self._broker} does not keep for an agent that is away"
                f"{gap if self._back_at else ''}. Publish them at QoS 1",
            )

    def _follow_packet_ids(self, packet_id: int) -> None:
        """Mosquitto numbers a message before it finds the queue full, so each one dropped skips an id."""
        skipped = (packet_id - self._last_id - 1) % PACKET_IDS if self._in_sequence else 0
        self._reuses_ids |= skipped >= PACKET_IDS - min(self._in_sequence, MOSQUITTO_QUEUE)
        self._shown.pop("full queue", None)  # this message settles it
        if skipped and self._in_sequence >= FEWEST_IN_SEQUENCE and not self._reuses_ids:
            warning = (
                f"{self._broker} dropped {skipped:,} messages before {_now()}, as its queue for this agent "
                f"was full. That leaves a gap in the readings. {_ADVICE}"
            )
            self._show("dropped", warning)
            self._tell("readings_lost", warning)
        self._last_id, self._in_sequence = packet_id, 1 if skipped else self._in_sequence + 1
        is_backlog = self._back_at and time.monotonic() < self._connected_at + BACKLOG_SECONDS
        if is_backlog and self._in_sequence == MOSQUITTO_QUEUE:
            self._show(
                "full queue",
                f"{self._broker} had queued {MOSQUITTO_QUEUE:,} messages, which is Mosquitto's limit. Any "
                f"later ones until {self._back_at} were dropped, and leave a gap in the readings. {_ADVICE}",
            )

    def _show(self, cause: str, warning: str) -> None:
        self._shown[cause] = warning, time.monotonic() + SHOWN_FOR


def _now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
