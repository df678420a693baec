"""Readings from an MQTT broker, and alerts to it."""

import asyncio
import hashlib
import json
import logging
import ssl
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from typing import Any, Literal
from urllib.parse import quote

import aiomqtt
from paho.mqtt.client import MQTTMessage

from dsad_agent.backoff import Backoff
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.batches import Delivery, DeliveryOutcome
from dsad_agent.readings.documents import parse_readings
from dsad_agent.readings.store import StoreError
from dsad_agent.tasks import stop
from dsad_data.errors import InputError
from dsad_transport.replies import MAX_BODY_BYTES, parse_json

KEEPALIVE = 30
LONGEST_RETRY_DELAY = 5.0
LONGEST_SILENCE = 300.0  # of alerts, while publishing them keeps ending the connection
CANCEL_AGAIN_AFTER = 0.5
DROPS_TO_STOP_RETAINING = 2  # one may be chance
MESSAGES_PER_WRITE = 200
MAX_WAITING_ALERTS = 1_000  # while the broker is away; the oldest give way
MAX_WAITING_MESSAGES = 10_000  # bounds QoS 0, which no broker holds back

log = logging.getLogger(__name__)


def _parsed(message: MQTTMessage) -> Delivery | InputError:
    if len(message.payload) > MAX_BODY_BYTES:
        return InputError(f"the message is larger than the limit of {MAX_BODY_BYTES:,} bytes")
    try:
        batch = parse_readings(parse_json(bytes(message.payload), "the message"))
        return Delivery(batch, message.mid, bool(message.dup))
    except InputError as error:
        return error


class MqttBridge:
    """Stays connected in a persistent session, and acknowledges a message only once `accept` has returned."""

    def __init__(
        self,
        broker: Broker,
        device: str,
        accept: Callable[[Sequence[Delivery]], Awaitable[Sequence[DeliveryOutcome]]],
        report: Callable[[str | None], None],
    ) -> None:
        self._broker = broker
        self._device = device
        self._accept = accept
        self._report = report
        prefix = f"dsad/{quote(device, safe='')}"
        self._topic = broker.topic or f"{prefix}/readings"
        self._alerts_topic = broker.alerts_topic or f"{prefix}/alerts"
        self._coverage_topic = f"{self._alerts_topic}/coverage"
        self._check_topics()
        self._tls = _tls_context(broker)
        # The broker finds the session by this. With another topic it must not resume the old subscription.
        self._client_id = "dsad" + hashlib.sha256(f"{device}\n{self._topic}".encode()).hexdigest()[:19]
        self._alerts: deque[str] = deque(maxlen=MAX_WAITING_ALERTS)
        self._streams: deque[tuple[str, str]] = deque(maxlen=MAX_WAITING_ALERTS)  # topics and messages
        self._coverage: str | None = None
        self._has_news = asyncio.Event()
        self._silence = Backoff(LONGEST_SILENCE, first=0.5)
        self._in_flight: Literal["retained", "plain"] | None = None  # a message that is not acknowledged yet
        self._retained_drops: int | None = 0  # None once the broker has taken a retained message
        self.connected = False
        self.refused = 0

    def _check_topics(self) -> None:
        try:
            readings = aiomqtt.Wildcard(self._topic)
        except ValueError:
            raise InputError(f"--mqtt-topic {self._topic!r:.80} is not a valid topic filter") from None
        try:
            own = [aiomqtt.Topic(self._alerts_topic + end) for end in ("", "/coverage", "/band", "/forecast")]
        except ValueError:
            raise InputError(f"--mqtt-alerts-topic {self._alerts_topic!r:.80} is not a valid topic") from None
        if any(topic.matches(readings) for topic in own):
            raise InputError(f"--mqtt-topic {self._topic!r} would read this agent's own alerts")

    def publish_alert(self, kind: str, details: Mapping[str, object]) -> None:
        self._alerts.append(self._message(kind, details))
        self._has_news.set()

    def publish_stream(self, kind: str, details: Mapping[str, object]) -> None:
        self._streams.append((f"{self._alerts_topic}/{kind}", self._message(kind, details)))
        self._has_news.set()

    def _message(self, kind: str, details: Mapping[str, object]) -> str:
        return json.dumps({"type": kind, "device": self._device, **details})

    def publish_coverage(self, text: str) -> None:
        self._coverage = text
        self._has_news.set()

    async def run(self) -> None:
        backoff = Backoff(LONGEST_RETRY_DELAY)
        while True:
            started = time.monotonic()
            try:
                await _until_first_error(self._session())
            except aiomqtt.MqttError as error:
                place = f"{self._broker.host}:{self._broker.port}"
                self._report(f"no connection to the MQTT broker at {place}, retrying: {error}")
            finally:
                was_connected, self.connected = self.connected, False
            # A broker that drops every connection at once must not be dialled at full speed.
            if was_connected and time.monotonic() - started > LONGEST_RETRY_DELAY:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay())

    async def _session(self) -> None:
        inbox: asyncio.Queue[MQTTMessage] = asyncio.Queue()
        client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.username,
            password=self._broker.password,
            identifier=self._client_id,
            clean_session=False,
            keepalive=KEEPALIVE,
            tls_context=self._tls,
            will=aiomqtt.Will(self._alerts_topic, self._message("offline", {})),
        )
        # aiomqtt acknowledges a message on arrival, and hides its DUP flag, so its paho client is used.
        paho = client._client
        paho.manual_ack_set(True)
        paho.on_message = lambda _client, _userdata, message: self._enqueue(inbox, message)
        async with client:
            await _until_first_error(self._receive(inbox, paho.ack), self._send(client), _lost(client))

    def _enqueue(self, inbox: asyncio.Queue[MQTTMessage], message: MQTTMessage) -> None:
        if message.qos == 0 and inbox.qsize() >= MAX_WAITING_MESSAGES:
            self.refused += 1
        else:
            inbox.put_nowait(message)

    async def _receive(self, inbox: asyncio.Queue[MQTTMessage], ack: Callable[[int, int], object]) -> None:
        while True:
            messages = [await inbox.get()]
            messages += [inbox.get_nowait() for _ in range(min(inbox.qsize(), MESSAGES_PER_WRITE - 1))]
            # A retained copy is an old reading, which comes again with every subscription.
            parsed = [_parsed(message) for message in messages if not message.retain]
            outcomes = await self._store([item for item in parsed if isinstance(item, Delivery)])
            for item in (*parsed, *outcomes):
                if isinstance(item, InputError):
                    self.refused += 1
                    log.warning("Refused an MQTT message: %s", item)
                    self.publish_alert("refused", {"error": str(item)})
            for message in messages:
                ack(message.mid, message.qos)

    async def _store(self, deliveries: Sequence[Delivery]) -> Sequence[DeliveryOutcome]:
        """While the disk is full, the messages stay unacknowledged, and so with the broker."""
        backoff = Backoff(LONGEST_RETRY_DELAY)
        while deliveries:
            try:
                return await self._accept(deliveries)
            except StoreError:
                await asyncio.sleep(backoff.next_delay())
        return ()

    async def _send(self, client: aiomqtt.Client) -> None:
        qos = await self._subscribe(client)
        await self._make_up_for_drop()
        sent_coverage = None
        while True:
            self._has_news.clear()
            while self._alerts:
                alert = self._alerts[0]
                await self._publish(client, self._alerts_topic, alert, qos)
                if self._alerts[0] is alert:
                    self._alerts.popleft()
            if self._coverage != sent_coverage:
                sent_coverage = self._coverage
                retain = (self._retained_drops or 0) < DROPS_TO_STOP_RETAINING
                await self._publish(client, self._coverage_topic, sent_coverage, qos, retain)
            if self._streams:
                await self._publish(client, *self._streams.popleft(), qos)
            else:
                await self._has_news.wait()

    async def _subscribe(self, client: aiomqtt.Client) -> int:
        """The QoS that the broker grants. Publishing above its highest would end the connection."""
        [granted] = await client.subscribe(self._topic, qos=1)
        if getattr(granted, "is_failure", False):
            raise aiomqtt.MqttError(f"it refused the subscription to {self._topic!r}")
        self.connected = True
        self._report(None)
        return 0 if granted == 0 else 1

    async def _make_up_for_drop(self) -> None:
        """In MQTT 3.1.1 a broker refuses a message by hanging up. Readings must get through all the same."""
        dropped, self._in_flight = self._in_flight, None
        if dropped == "retained" and self._retained_drops is not None:
            self._retained_drops += 1
            if self._retained_drops == DROPS_TO_STOP_RETAINING:
                log.warning("The broker hangs up on retained messages, so the coverage is no longer retained")
        if dropped:
            await asyncio.sleep(self._silence.next_delay())

    async def _publish(
        self, client: aiomqtt.Client, topic: str, text: str | None, qos: int, retain: bool = False
    ) -> None:
        self._in_flight = "retained" if retain else "plain"
        await client.publish(topic, text, qos=qos, retain=retain)
        if not qos:  # nothing acknowledges it, but the answer to any later request does as well
            await client.unsubscribe(self._coverage_topic)
        self._in_flight = None
        self._silence.reset()
        if retain:
            self._retained_drops = None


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


def _tls_context(broker: Broker) -> ssl.SSLContext | None:
    if not broker.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(f"--mqtt-ca {broker.ca_file}: {error.strerror}") from None
    # From Python 3.13 this flag refuses an authority made as Mosquitto's manual says, with no key usage.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
