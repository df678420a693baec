"""What the agent has to tell the broker, and how much of that a broker takes."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import aiomqtt

from dsad_agent.host import StateName
from dsad_agent.tasks import Backoff

LONGEST_SILENCE = 300.0  # of alerts, while publishing them keeps ending the connection
DROPS_TO_STOP_RETAINING = 2  # one may be chance
MAX_WAITING_ALERTS = 1_000  # while the broker is away; the oldest give way

log = logging.getLogger(__name__)


class _Outgoing(NamedTuple):
    topic: str
    text: str
    retain: bool = False


class Outbox:
    """In MQTT 3.1.1 a broker refuses a message by hanging up. Readings must get through all the same."""

    def __init__(self, topic: str, device: str) -> None:
        self.topic = topic
        self._device = device
        self._alerts: deque[_Outgoing] = deque(maxlen=MAX_WAITING_ALERTS)
        self._streams: deque[_Outgoing] = deque(maxlen=MAX_WAITING_ALERTS)
        self._failure: _Outgoing | None = None
        self._states: dict[StateName, str] = {}
        self._has_news = asyncio.Event()
        self._is_empty = asyncio.Event()
        self._silence = Backoff(LONGEST_SILENCE, first=0.5)
        self._in_flight: _Outgoing | None = None  # not acknowledged yet
        self._retained_drops: int | None = 0  # None once the broker has taken a retained message
        self._may_retain_will = True

    def alert(self, kind: str, details: Mapping[str, object]) -> None:
        """`failed` takes the place of the retained `online` while it lasts, for those who subscribe later."""
        is_failure = kind == "failed" and bool(details.get("active"))
        self._alerts.append(alert := _Outgoing(self.topic, self._text(kind, details), is_failure))
        if kind == "failed":
            self._failure = alert if is_failure else None
            if not is_failure:
                self._alerts.append(self.online)
        self._wake()

    def stream(self, kind: str, details: Mapping[str, object]) -> None:
        self._streams.append(_Outgoing(f"{self.topic}/{kind}", self._text(kind, details)))
        self._wake()

    def show_state(self, name: StateName, document: Mapping[str, object]) -> None:
        self._states[name] = json.dumps(document, separators=(",", ":"))
        self._wake()

    def _text(self, kind: str, details: Mapping[str, object]) -> str:
        return json.dumps({"type": kind, "device": self._device, **details})

    def _wake(self) -> None:
        self._is_empty.clear()
        self._has_news.set()

    async def emptied(self) -> None:
        await self._is_empty.wait()

    @property
    def _may_retain(self) -> bool:
        return (self._retained_drops or 0) < DROPS_TO_STOP_RETAINING

    @property
    def online(self) -> _Outgoing:
        return _Outgoing(self.topic, self._text("online", {}), retain=True)

    @property
    def will(self) -> aiomqtt.Will:
        """At QoS 0, which every broker allows."""
        retain = self._may_retain and self._may_retain_will
        return aiomqtt.Will(self.topic, self._text("offline", {}), retain=retain)

    def stop_retaining_will(self) -> None:
        log.warning("The broker refuses a retained will, so online and offline are not retained")
        # It may have taken retained messages under other settings.
        self._may_retain_will, self._retained_drops = False, self._retained_drops or 0

    async def send(self, client: aiomqtt.Client, qos: int, has_retained_will: bool) -> None:
        """For as long as the connection lasts."""
        # Retained only if the will is: nothing else would replace it when the agent dies.
        online = self.online._replace(retain=has_retained_will)
        if self._failure and self._failure not in self._alerts:
            self._alerts.append(self._failure)
        dropped, self._in_flight = self._in_flight, None
        if dropped and dropped.text == online.text:
            await asyncio.sleep(self._silence.next_delay())
        await self._publish(client, online, qos)
        if dropped and dropped.text != online.text:
            await asyncio.sleep(self._silence.next_delay())
        shown: dict[StateName, str] = {}
        while True:
            self._has_news.clear()
            await self._send_round(client, qos, shown, has_retained_will)
            if not (self._streams or self._has_news.is_set()):
                self._silence.reset()
                self._is_empty.set()
                await self._has_news.wait()

    async def _send_round(
        self, client: aiomqtt.Client, qos: int, shown: dict[StateName, str], has_retained_will: bool
    ) -> None:
        """One of the stream at a time, so that a long one holds up no alert."""
        while self._alerts:
            alert = self._alerts[0]
            await self._publish(client, alert._replace(retain=alert.retain and has_retained_will), qos)
            if self._alerts[0] is alert:
                self._alerts.popleft()
        for name in list(self._states):
            if (text := self._states[name]) != shown.get(name):
                await self._publish(client, _Outgoing(f"{self.topic}/{name}", text, self._may_retain), qos)
                shown[name] = text
        if self._streams:
            await self._publish(client, self._streams.popleft(), qos)

    async def _publish(self, client: aiomqtt.Client, message: _Outgoing, qos: int) -> None:
        self._in_flight = message
        await client.publish(message.topic, message.text, qos=qos, retain=message.retain)
        if not qos:  # nothing acknowledges it, but the answer to any later request does as well
            await client.unsubscribe(self.topic)
        self._in_flight = None
        if message.retain:
            self._retained_drops = None

    @property
    def is_publishing(self) -> bool:
        return self._in_flight is not None

    def note_hang_up(self) -> None:
        if self._in_flight and self._in_flight.retain and self._retained_drops is not None:
            self._retained_drops += 1
            if self._retained_drops == DROPS_TO_STOP_RETAINING:
                log.warning("The broker hangs up on retained messages, so none is retained any more")
