"""Keeps Home Assistant told, over a connection of its own.

A broker refuses a topic by hanging up, which must not hold up the readings. And their session lasts, so a
subscription in it would outlive `--home-assistant`.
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
from dsad_agent.alerts.series import unit_of
from dsad_agent.backoff import Backoff
from dsad_agent.home_assistant.discovery import REFRESH, Capabilities, Topics, announcement
from dsad_agent.home_assistant.state import state_of
from dsad_agent.mqtt.bridge import LONGEST_RETRY_DELAY, MqttBridge, until_first_error
from dsad_agent.mqtt.broker import Broker
from dsad_agent.mqtt.connection import Connector
from dsad_agent.rest.documents import Status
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
        _check_topics(self._topics, bridge.readings_topic)
        self._client_id = f"{bridge.session.client_id}-ha"
        self._connector = Connector(broker, self._client_id)
        self._has_started = asyncio.Event()  # Home Assistant has
        self._failures = 0

    async def run(self) -> None:
        backoff = Backoff(LONGEST_RETRY_DELAY, first=INTERVAL)
        while True:
            await asyncio.sleep(backoff.next_delay())
            if not self._bridge.connected:  # it tells of that itself, and finds out what the broker retains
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
        self._agent.set_problem("home assistant", problem if self._failures >= FAILURES_TO_TELL else None)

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
            estimate = self._bridge.outbox.state("estimate")
            entities = _text(announcement(self._capabilities(estimate is not None), topics))
            if entities != announced or self._has_started.is_set():
                self._has_started.clear()
                await client.publish(topics.discovery, entities, retain=may_retain)
                announced, pause, due = entities, INTERVAL, 0.0
            state = _text(state_of(self._agent, self._status(), estimate))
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

    def _capabilities(self, has_estimate: bool) -> Capabilities:
        agent = self._agent
        if (settings := agent.config or agent.model) is None:
            return Capabilities(agent.id)
        unit = unit_of(settings.target, agent.model, agent.intake.past)
        has_band, has_forecast = len(settings.tau) > 1, bool(settings.horizon)
        return Capabilities(agent.id, settings.target, unit, has_band, has_forecast, has_estimate)


def _check_topics(topics: Topics, readings_topic: str) -> None:
    own = topics.discovery, topics.state, topics.availability
    if any(aiomqtt.Topic(each).matches(readings_topic) for each in own):
        raise InputError(
            f"--mqtt-topic {readings_topic!r} would read this agent's messages to Home Assistant"
        )


def _text(document: dict[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":"))
