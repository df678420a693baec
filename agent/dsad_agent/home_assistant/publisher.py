"""Keeps Home Assistant told, over a connection of its own.

The connection for readings will not do. A broker refuses a topic by hanging up, which must not hold up the
readings, and the broker keeps that connection's subscriptions even after `--home-assistant` is dropped.
"""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from dsad_agent.agent import Agent
from dsad_agent.home_assistant.entities import REFRESH, Topics, announcement, entities_of, state_of
from dsad_agent.mqtt.bridge import LONGEST_RETRY_DELAY, MqttBridge, until_first_error
from dsad_agent.mqtt.broker import Broker
from dsad_agent.mqtt.connection import Connector
from dsad_agent.rest.documents import Status
from dsad_agent.tasks import Backoff
from dsad_errors import InputError
from dsad_protocol.errors import unexpected

INTERVAL = 1.0  # seconds between looks at the agent
FAILURES_TO_TELL = 3  # fewer may be a restart of the broker

log = logging.getLogger(__name__)


class HomeAssistantPublisher:
    def __init__(
        self, agent: Agent, bridge: MqttBridge, broker: Broker, prefix: str, status: Callable[[], Status]
    ) -> None:
        self._agent, self._bridge, self._status = agent, bridge, status
        self._topics = Topics.of(agent.id, bridge.outbox.topic, prefix)
        own, readings = (
            (self._topics.discovery, self._topics.state, self._topics.availability),
            bridge.readings_topic,
        )
        if any(aiomqtt.Topic(each).matches(readings) for each in own):
            raise InputError(f"--mqtt-topic {readings!r} would read this agent's messages to Home Assistant")
        self._client_id = f"{bridge.session.client_id}-ha"
        self._connector = Connector(broker, self._client_id)
        self._has_started = asyncio.Event()  # set when Home Assistant says so
        self._failures = 0

    async def run(self) -> None:
        backoff = Backoff(LONGEST_RETRY_DELAY, first=INTERVAL)
        while True:
            await asyncio.sleep(backoff.next_delay())
            if not self._bridge.connected:  # the bridge reports that, and must first learn what is retained
                self._note_failure(None)
                continue
            try:
                await until_first_error(self._session())
            except aiomqtt.MqttError as error:
                self._note_failure(str(error))
            except Exception as error:  # the agent's work goes on without Home Assistant
                log.exception("Publishing to Home Assistant has stopped")
                self._note_failure(unexpected(error))

    def _note_failure(self, cause: str | None) -> None:
        self._failures = self._failures + 1 if cause else 0
        problem = (
            f"Home Assistant cannot be told, retrying: {cause}. The broker must let the client "
            f"{self._client_id!r} publish to {self._topics.discovery!r}"
        )
        self._agent.problems.set("home assistant", problem if self._failures >= FAILURES_TO_TELL else None)

    async def _session(self) -> None:
        will = aiomqtt.Will(self._topics.availability, "offline", retain=self._bridge.outbox.will.retain)
        async with self._connector.connection(will) as client:
            try:
                await client.subscribe([(topic, 0) for topic in self._topics.births])
                await until_first_error(self._listen(client), self._publish(client, will.retain))
            finally:  # leaving in good order makes the broker discard the will
                client._client.publish(will.topic, will.payload, will.qos, will.retain)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if message.payload == b"online":
                self._has_started.set()

    async def _publish(self, client: aiomqtt.Client, may_retain: bool) -> None:
        """The state is not retained, as a broker would hand it out however old it had become.

        Home Assistant subscribes to it some time after an announcement, so at first it is repeated often.
        """
        topics, announced, sent, pause, due = self._topics, "", "", INTERVAL, 0.0
        while True:
            agent, entities = self._agent, list(entities_of(self._agent, self._status()))
            settings, state = agent.config or agent.model, _text(state_of(entities))
            discovery = _text(announcement(agent.id, settings.target if settings else None, entities, topics))
            if discovery != announced or self._has_started.is_set():
                self._has_started.clear()
                await client.publish(topics.discovery, discovery, retain=may_retain)
                announced, pause, due = discovery, INTERVAL, 0.0
            if (is_due := time.monotonic() >= due) or state != sent:
                await client.publish(topics.state, sent := state)
            if is_due:
                await client.publish(topics.availability, "online", retain=may_retain)
                due, pause = time.monotonic() + pause, min(2 * pause, REFRESH)
            with suppress(TimeoutError):
                async with asyncio.timeout(INTERVAL):
                    await self._has_started.wait()
            if pause > 2 * INTERVAL:  # the broker has had time to hang up
                self._note_failure(None)


def _text(document: dict[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":"))
