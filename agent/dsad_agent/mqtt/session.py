"""The agent's session at the broker: the client id that names it, and whether it is shared."""

import hashlib
import secrets
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, ValidationError

from dsad_agent.mqtt.broker import Broker
from dsad_agent.state.directory import MQTT_SESSION, StateDirectory
from dsad_errors import InputError

EVICTIONS_TO_TELL = 3  # fewer may be chance


class _Record(BaseModel, frozen=True):
    # Sets this agent's client id apart from that of another network's agent with the same device id.
    salt: str
    # Of the last subscription.
    broker: str | None = None
    client_id: str | None = None
    topic: str | None = None


def _parse(document: dict[str, Any]) -> _Record:
    try:
        return _Record.model_validate(document)
    except ValidationError:
        raise InputError("it is not a record of an MQTT session") from None


class BrokerSession:
    """Without a `state`, it remembers only while the process lasts."""

    def __init__(self, broker: Broker, device: str, topic: str, state: StateDirectory | None) -> None:
        self._place, self._topic, self._state = broker.place, topic, state
        saved = state.read_document(MQTT_SESSION, _parse) if state else None
        self._saved = saved.content if saved else None
        self._record = self._saved or _Record(salt=secrets.token_hex(8) if state else "")
        # With another topic the broker must not resume the old subscription.
        key = "\n".join(filter(None, [device, topic, self._record.salt]))
        self.client_id = broker.client_id or "dsad" + hashlib.sha256(key.encode()).hexdigest()[:19]
        self.evictions = 0  # connections in a row that the broker has ended early, for no cause of ours

    async def save(self) -> None:
        if self._state and self._record != self._saved:
            self._saved = self._record
            await self._state.write_document(MQTT_SESSION, self._record.model_dump(), datetime.now(UTC))

    @property
    def subscription(self) -> str | None:
        """The topic that the broker should remember for this client id."""
        record = self._record
        return record.topic if (record.broker, record.client_id) == (self._place, self.client_id) else None

    async def note_subscription(self) -> None:
        self._record = _Record(
            salt=self._record.salt, broker=self._place, client_id=self.client_id, topic=self._topic
        )
        await self.save()

    def forget_subscription(self) -> None:
        self._record = _Record(salt=self._record.salt)

    @property
    def problem(self) -> str | None:
        """MQTT 3.1.1 gives no reason for a hang-up, so only their pattern shows a second client."""
        if self.evictions < EVICTIONS_TO_TELL:
            return None
        return (
            f"the MQTT broker at {self._place} keeps ending the connection. Most likely another client has "
            f"the same client id, {self.client_id!r}, such as an agent of another network with this device "
            "id and topic. Each then gets only a part of the readings: give each its own --mqtt-client-id"
        )
