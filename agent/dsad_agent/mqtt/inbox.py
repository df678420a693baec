"""Messages from the broker that are not stored yet."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from itertools import islice
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from dsad_agent.mqtt.losses import Losses
from dsad_agent.readings.documents import Delivery, DeliveryOutcome, parse_message
from dsad_agent.readings.store import StoreError
from dsad_agent.tasks import Backoff
from dsad_errors import InputError
from dsad_service.replies import MAX_BODY_BYTES

LONGEST_RETRY_DELAY = 5.0
MESSAGES_PER_WRITE = 200
MAX_WAITING_MESSAGES = 10_000  # bounds QoS 0, which no broker holds back

Accept = Callable[[Sequence[Delivery]], Awaitable[Sequence[DeliveryOutcome]]]
Acknowledge = Callable[[int, int], object]  # takes a packet id and a QoS

log = logging.getLogger(__name__)


class _Arrival(NamedTuple):
    message: MQTTMessage
    acknowledge: Acknowledge


class Inbox:
    """A message is acknowledged only once `accept` has returned. Until then the broker keeps it too."""

    def __init__(
        self, accept: Accept, on_refusal: Callable[[str], None], losses: Losses, ahead_topic: str
    ) -> None:
        self._accept, self._ahead_topic = accept, ahead_topic
        self._on_refusal, self._losses = on_refusal, losses
        # By packet id, as some brokers keep repeating a message that is not acknowledged.
        self._waiting: dict[object, _Arrival] = {}
        self._has_messages = asyncio.Event()
        self.refused = 0

    def put(self, message: MQTTMessage, acknowledge: Acknowledge) -> None:
        self._losses.note_message(message, message.topic != self._ahead_topic and not message.retain)
        if not message.qos and len(self._waiting) >= MAX_WAITING_MESSAGES:
            self.refused += 1
        else:
            self._waiting.setdefault(message.mid if message.qos else object(), _Arrival(message, acknowledge))
            self._has_messages.set()

    def forget_unacknowledged(self) -> None:
        """When a connection ends. The broker sends them again on the next."""
        self._waiting = {key: each for key, each in self._waiting.items() if not each.message.qos}

    async def keep_storing(self) -> None:
        """Run this while readings can be stored. If it is cancelled or raises, it may be run again."""
        backoff = Backoff(LONGEST_RETRY_DELAY)
        while True:
            while not self._waiting:
                self._has_messages.clear()
                await self._has_messages.wait()
            batch = dict(islice(self._waiting.items(), MESSAGES_PER_WRITE))
            try:
                await self._store([each.message for each in batch.values()])
            except StoreError:  # the disk is full
                await asyncio.sleep(backoff.next_delay())
            except BaseException:
                self._doubt(batch)
                raise
            else:
                backoff.reset()
                self._acknowledge(batch)

    async def _store(self, messages: Sequence[MQTTMessage]) -> None:
        # A retained copy is an old reading, which comes again with every subscription.
        marked = ((message, message.topic == self._ahead_topic) for message in messages)
        parsed = [
            _parsed(message, is_ahead) for message, is_ahead in marked if is_ahead or not message.retain
        ]
        deliveries = [item for item in parsed if isinstance(item, Delivery)]
        outcomes = await self._accept(deliveries) if deliveries else ()
        for item in (*parsed, *outcomes):
            if isinstance(item, InputError):
                self.refused += 1
                log.warning("Refused an MQTT message: %s", item)
                self._on_refusal(str(item))

    def _acknowledge(self, batch: dict[object, _Arrival]) -> None:
        for key, arrival in batch.items():
            if self._waiting.get(key) is arrival:  # or its connection has ended meanwhile
                del self._waiting[key]
                arrival.acknowledge(arrival.message.mid, arrival.message.qos)

    def _doubt(self, batch: dict[object, _Arrival]) -> None:
        """These may be on the disk already. Only one with a packet id can be recognised there."""
        for key, (message, _) in batch.items():
            if message.qos:
                message.dup = True
            else:
                del self._waiting[key]


def _parsed(message: MQTTMessage, is_ahead: bool) -> Delivery | InputError:
    if len(message.payload) > MAX_BODY_BYTES:
        return InputError(f"the message is larger than the limit of {MAX_BODY_BYTES:,} bytes")
    try:
        batch = parse_message(bytes(message.payload), "the message", message.topic)
        return Delivery(batch, message.mid, bool(message.dup), is_ahead)
    except InputError as error:
        return error
