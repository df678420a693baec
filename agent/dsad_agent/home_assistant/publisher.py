"""Keeps Home Assistant told, over the agent's one connection: some brokers allow a client no second."""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from typing import Any

import aiomqtt

from dsad_agent.agent import Agent
from dsad_agent.home_assistant.entities import REFRESH, Topics, announcement, entities_of, state_of
from dsad_agent.mqtt.bridge import MqttBridge
from dsad_agent.rest.documents import Status
from dsad_agent.tasks import Backoff
from dsad_errors import InputError
from dsad_protocol.errors import unexpected

INTERVAL = 1.0  # seconds between looks at the agent
FAILURES_TO_TELL = 3  # fewer may be a restart of the broker
LONGEST_SILENCE = 3600.0

log = logging.getLogger(__name__)


class HomeAssistantPublisher:
    """A broker refuses a message by hanging up. It then keeps ever longer silent, to let readings through."""

    def __init__(self, agent: Agent, bridge: MqttBridge, prefix: str, status: Callable[[], Status]) -> None:
        self._agent, self._outbox, self._status = agent, bridge.outbox, status
        self._topics, readings = Topics.of(agent.id, bridge.outbox.topic, prefix), bridge.readings_topic
        if any(
            aiomqtt.Topic(each).matches(readings) for each in (self._topics.discovery, self._topics.state)
        ):
            raise InputError(f"--mqtt-topic {readings!r} would read this agent's messages to Home Assistant")
        self.is_publishing = False
        self._failures = 0
        self._silence, self._silent_until = Backoff(LONGEST_SILENCE, first=2 * INTERVAL), 0.0

    async def send(self, client: aiomqtt.Client, may_retain: bool) -> None:
        if self.is_publishing:
            self.is_publishing = False
            self._note_failure(
                f"the broker hangs up. It must take messages of some kB on {self._topics.discovery!r} and "
                f"{self._topics.state!r}"
            )
        while True:
            await asyncio.sleep(max(self._silent_until - time.monotonic(), INTERVAL))
            try:
                await self._keep_told(client, may_retain)
            except aiomqtt.MqttError:
                raise
            except Exception as error:  # the agent's work goes on without Home Assistant
                log.exception("Publishing to Home Assistant has stopped")
                self._note_failure(unexpected(error))

    def _note_failure(self, cause: str) -> None:
        self._failures += 1
        self._silent_until = time.monotonic() + self._silence.next_delay()
        if self._failures >= FAILURES_TO_TELL:
            self._agent.problems.set("home assistant", f"Home Assistant cannot be told, retrying: {cause}")

    async def _keep_told(self, client: aiomqtt.Client, may_retain: bool) -> None:
        """The state is not retained, as a broker would hand it out however old it had become.

        Home Assistant subscribes to it some time after an announcement, so at first it is repeated often.
        """
        topics, announced, sent, pause, due = self._topics, "", "", INTERVAL, 0.0
        presence = self._outbox.online.text, str(self._outbox.will.payload)
        while True:
            agent, entities = self._agent, list(entities_of(self._agent, self._status()))
            settings, state = agent.config or agent.model, _text(state_of(entities))
            target = settings.target if settings else None
            discovery = _text(announcement(agent.id, target, entities, topics, *presence))
            if discovery != announced:
                pause, due = INTERVAL, 0.0
            is_due = time.monotonic() >= due
            # Where nothing is retained, only a repeat reaches a Home Assistant that has started since.
            if discovery != announced or (is_due and not may_retain):
                await self._publish(client, topics.discovery, announced := discovery, may_retain)
            if is_due or state != sent:
                await self._publish(client, topics.state, sent := state, False)
                self._failures = 0
                self._silence.reset()
                agent.problems.set("home assistant", None)
            if is_due:
                due, pause = time.monotonic() + pause, min(2 * pause, REFRESH)
            await asyncio.sleep(INTERVAL)

    async def _publish(self, client: aiomqtt.Client, topic: str, text: str, retain: bool) -> None:
        self.is_publishing = True
        await client.publish(topic, text, retain=retain)
        await client.unsubscribe(self._topics.state)  # its answer shows that the broker took the message
        self.is_publishing = False


def _text(document: dict[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":"))
