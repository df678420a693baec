"""The connection to an MQTT broker, which lasts as long as the process."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol, get_args
from urllib.parse import quote

import aiomqtt

from dsad_agent.host import StateName
from dsad_agent.mqtt.broker import Broker
from dsad_agent.mqtt.connection import Connector, TurnedAwayError
from dsad_agent.mqtt.inbox import Accept, Inbox
from dsad_agent.mqtt.losses import Losses
from dsad_agent.mqtt.outbox import Outbox
from dsad_agent.mqtt.session import BrokerSession
from dsad_agent.state.directory import StateDirectory
from dsad_agent.tasks import Backoff, stop
from dsad_errors import InputError
from dsad_protocol.errors import unexpected

LONGEST_RETRY_DELAY = 5.0
LONGEST_LAST_WORDS = 1.5  # seconds for which waiting alerts may hold up the exit
CANCEL_AGAIN_AFTER = 0.5
STEADY_AFTER = 60.0  # seconds of one connection, which a client with the same id would have ended

log = logging.getLogger(__name__)


class Guest(Protocol):
    """Another publisher on the same connection."""

    is_publishing: bool  # so that a hang-up is its doing

    async def send(self, client: aiomqtt.Client, may_retain: bool) -> None:
        """For as long as the connection lasts."""


class MqttBridge:
    """Stays connected in a persistent session, fills the `inbox` and empties the `outbox`."""

    def __init__(
        self,
        broker: Broker,
        device: str,
        accept: Accept,
        report: Callable[[str | None], None],
        state: StateDirectory | None = None,
    ) -> None:
        self._broker = broker
        self._report = report
        prefix = f"dsad/{quote(device, safe='')}"
        self.readings_topic = broker.topic or f"{prefix}/readings"
        alerts_topic = broker.alerts_topic or f"{prefix}/alerts"
        _check_topics(self.readings_topic, alerts_topic)
        self._is_away = False
        self.outbox = Outbox(alerts_topic, device)
        self._ahead_topic = f"{prefix}/ahead"
        # Only then is the topic asked for, as a broker may hang up on a subscription that it does not allow.
        self.needs_ahead = asyncio.Event()
        self.losses = Losses(broker.place, self._tell_of_loss)
        self.inbox = Inbox(
            accept,
            lambda error: self.outbox.alert("refused", {"error": error}),
            self.losses,
            self._ahead_topic,
        )
        self.session = BrokerSession(broker, device, self.readings_topic, state)
        self._connector = Connector(broker, self.session.client_id, self.inbox, self._note_admission)
        self.guest: Guest | None = None  # from the next connection on
        self.connected = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """At the end, the alerts that still wait get a moment to go out."""
        task = asyncio.create_task(self.run())
        try:
            yield
        finally:
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if self._is_away else LONGEST_LAST_WORDS):
                        await self.outbox.emptied()
            finally:
                await stop(task)

    async def run(self) -> None:
        await self.session.save()
        backoff = Backoff(LONGEST_RETRY_DELAY)
        while True:
            started = time.monotonic()
            try:
                await _until_first_error(self._connect())
            except aiomqtt.MqttError as error:
                self._note_absence(str(error))
            except Exception as error:  # nothing else would start the bridge again
                log.exception("The MQTT connection has stopped")
                self._note_absence(unexpected(error))
            finally:
                was_connected, self.connected = self.connected, False
            # A broker that drops every connection at once must not be dialled at full speed.
            if was_connected and time.monotonic() - started > LONGEST_RETRY_DELAY:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay())

    def _note_absence(self, reason: str) -> None:
        self._is_away = True
        if not self.connected:
            self.session.evictions = 0  # a broker that evicts a client lets it in again at once
        elif self.outbox.is_publishing:
            self.outbox.note_hang_up()
        elif not (self.guest and self.guest.is_publishing):
            self.session.evictions += 1
        absence = f"no connection to the MQTT broker at {self._broker.place}, retrying: {reason}"
        self._report(self.session.problem or absence)

    def _note_admission(self, has_session: bool) -> None:
        self.losses.note_connection(self.session.subscription is not None, has_session)
        if not has_session:
            self.session.forget_subscription()

    def _tell_of_loss(self, kind: str, warning: str) -> None:
        log.warning("%s", warning)
        self.outbox.alert(kind, {"reason": warning})

    async def _connect(self) -> None:
        """A broker that refuses a retained will just hangs up, and so does a proxy whose broker is away.

        So the will is blamed only if the broker lets the agent in without one, and then refuses it again.
        """
        if self.outbox.will.retain:
            with suppress(TurnedAwayError):
                return await self._session()
            async with self._connector.connection(None):
                pass
            with suppress(TurnedAwayError):
                return await self._session()
            self.outbox.stop_retaining_will()
        await self._session()

    async def _session(self) -> None:
        will = self.outbox.will
        async with self._connector.connection(will) as client:
            try:
                await _until_first_error(self._talk(client, will.retain), _lost(client), self._settle())
            finally:
                # Leaving in good order makes the broker discard the will.
                if self.connected:
                    client._client.publish(will.topic, will.payload, will.qos, will.retain)

    async def _talk(self, client: aiomqtt.Client, has_retained_will: bool) -> None:
        if (earlier := self.session.subscription) not in (None, self.readings_topic):
            await client.unsubscribe(str(earlier))  # a chosen client id keeps its session
        [granted] = await client.subscribe(self.readings_topic, qos=1)
        if getattr(granted, "is_failure", False):
            raise aiomqtt.MqttError(f"it refused the subscription to {self.readings_topic!r}")
        self.connected, self._is_away = True, False
        self._report(self.session.problem)
        await self.session.note_subscription()
        # Publishing above the highest QoS that the broker grants would end the connection.
        sending = self.outbox.send(client, 0 if granted == 0 else 1, has_retained_will)
        guests = [self.guest.send(client, has_retained_will)] if self.guest else []
        await _until_first_error(sending, self._subscribe_ahead(client), *guests)

    async def _subscribe_ahead(self, client: aiomqtt.Client) -> None:
        await self.needs_ahead.wait()
        [granted] = await client.subscribe(self._ahead_topic, qos=1)
        if getattr(granted, "is_failure", False):
            log.warning("The MQTT broker refused the subscription to %r", self._ahead_topic)

    async def _settle(self) -> None:
        await asyncio.sleep(STEADY_AFTER)
        self.session.evictions = 0
        self._report(None)


def _check_topics(topic: str, alerts_topic: str) -> None:
    try:
        readings = aiomqtt.Wildcard(topic)
    except ValueError:
        raise InputError(f"--mqtt-topic {topic!r:.80} is not a valid topic filter") from None
    ends = ("", "/band", *(f"/{name}" for name in get_args(StateName)))
    try:
        own = [aiomqtt.Topic(alerts_topic + end) for end in ends]
    except ValueError:
        raise InputError(f"--mqtt-alerts-topic {alerts_topic!r:.80} is not a valid topic") from None
    if any(each.matches(readings) for each in own):
        raise InputError(f"--mqtt-topic {topic!r} would read this agent's own alerts")


async def _lost(client: aiomqtt.Client) -> None:
    await anext(client.messages)  # nothing arrives here: it raises when the connection is lost


async def _until_first_error(*parts: Coroutine[Any, Any, None]) -> None:
    """Like a task group, but aiomqtt can lose a cancellation, or raise an error of its own in its place."""
    tasks = [asyncio.create_task(part) for part in parts]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
    finally:
        await stop(*tasks, again_after=CANCEL_AGAIN_AFTER)
    for task in done:
        task.result()
