"""Opens one connection to the broker, or says why the broker did not let the agent in."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, NoReturn, TypeVar

import aiomqtt
from paho.mqtt.client import MQTT_LOG_ERR

from dsad_agent.mqtt.broker import Broker
from dsad_agent.mqtt.inbox import Inbox
from dsad_errors import InputError

KEEPALIVE = 30
ANSWER_TIMEOUT = 10.0  # seconds without a byte from the broker, while a request awaits its answer

T = TypeVar("T")

_OPENSSL_ERROR = re.compile(r"\[SSL[^]]*\] (.*?)\.?(?: \(_ssl\.c:\d+\))?$")
# By words of OpenSSL's reason. The first that fits applies.
_TLS_ADVICE = {
    "mismatch": "The broker's certificate is not for the host in --mqtt",
    "verify failed": "Check --mqtt-ca, and this device's clock",
    "application protocol": "Check --mqtt-alpn",
    "alert": "The broker may want a client certificate, or another: check --mqtt-cert",
    "": "Check that this port has TLS",
}


class TurnedAwayError(aiomqtt.MqttError):
    """Something listens at the broker's address, but it did not let the agent in."""


class _PatientClient(aiomqtt.Client):
    """It never times out while bytes arrive.

    On a slow link an answer can wait for minutes behind a large message. Hanging up would only have the
    broker send that message again, for ever.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._reads = 0
        paho, read = self._client, self._client.loop_read

        def note_and_read(max_packets: int = 1) -> Any:
            self._reads += 1
            paho._ping_t = 0  # any byte will do for the answer to a ping
            return read(max_packets)

        paho.loop_read = note_and_read  # type: ignore[method-assign]

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        answer = asyncio.ensure_future(fut)
        try:
            while True:
                reads = self._reads
                await asyncio.wait([answer], timeout=ANSWER_TIMEOUT)
                if answer.done():
                    return answer.result()
                if reads == self._reads:
                    raise aiomqtt.MqttError("Operation timed out")
        finally:
            answer.cancel()


class Connector:
    def __init__(
        self, broker: Broker, client_id: str, inbox: Inbox, on_admission: Callable[[bool], None]
    ) -> None:
        """`on_admission` is told whether the broker had a session for this client id."""
        self._broker = broker
        self._client_id = client_id
        self._inbox = inbox
        self._on_admission = on_admission
        self._tls = _tls_context(broker) if broker.tls else None

    @asynccontextmanager
    async def connection(self, will: aiomqtt.Will | None) -> AsyncIterator[aiomqtt.Client]:
        client = self._client(will)
        is_admitted = False
        try:
            async with client:
                is_admitted = True
                yield client
        except aiomqtt.MqttError as error:
            if is_admitted:
                raise
            is_refusal = isinstance(error, aiomqtt.MqttCodeError | TurnedAwayError)
            raise (TurnedAwayError if is_refusal else aiomqtt.MqttError)(self._cause(str(error))) from None
        finally:
            self._inbox.forget_unacknowledged()

    def _client(self, will: aiomqtt.Will | None) -> aiomqtt.Client:
        broker = self._broker
        client = _PatientClient(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=self._client_id,
            clean_session=False,
            keepalive=KEEPALIVE,
            tls_context=self._tls,
            will=will,
            transport="websockets" if broker.websocket_path else "tcp",
            websocket_path=broker.websocket_path,
        )
        # aiomqtt acknowledges a message on arrival, and hides its DUP flag and whether the session was
        # kept, so its paho client is used.
        paho, admission, logger = client._client, client._connected, client._client.logger
        paho.manual_ack_set(True)
        paho.on_message = lambda _client, _userdata, message: self._inbox.put(message, paho.ack)
        errors: list[str] = []

        def on_log(_client: object, _userdata: object, level: int, text: str) -> None:
            # In TLS 1.3 a client is refused after its side of the handshake, which paho only logs.
            if level == MQTT_LOG_ERR:
                errors.append(text)

        def on_connect(*details: Any) -> None:
            flags, reason = details[2:4]
            if not (admission.done() or reason.is_failure):
                paho.on_log, paho.logger = None, logger
                self._on_admission(flags.session_present)
            client._on_connect(*details)

        def on_disconnect(*details: Any) -> None:
            if not admission.done():  # aiomqtt would wait out its timeout
                reason = next(filter(_OPENSSL_ERROR.search, errors), "it hung up")
                admission.set_exception(TurnedAwayError(reason))
            client._on_disconnect(*details)

        paho.on_log, paho.logger = on_log, None
        paho.on_connect, paho.on_disconnect = on_connect, on_disconnect
        return client

    def _cause(self, error: str) -> str:
        """The libraries' words, with what to check."""
        if tls := _OPENSSL_ERROR.search(error):
            advice = next(text for words, text in _TLS_ADVICE.items() if words in tls[1])
            return f"the TLS handshake failed ({tls[1]}). {advice}"
        if error.startswith("WebSocket"):
            return "it refused the WebSocket. Check the port and the path in --mqtt"
        if error == "Operation timed out":
            return "it took the connection, but does not answer. Check the scheme and the port in --mqtt"
        if not re.search("hung up|reset by peer|Broken pipe|handshake operation timed out", error):
            return error
        if self._broker.tls:
            return f"{error}. Check that this port has TLS, and if it wants --mqtt-cert or --mqtt-alpn"
        return f"{error}. Check whether this port wants TLS or a WebSocket"


def _tls_context(broker: Broker) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(f"--mqtt-ca {broker.ca_file}: {error.strerror}") from None
    # From Python 3.13 this flag refuses an authority made as Mosquitto's manual says, with no key usage.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if broker.alpn:
        context.set_alpn_protocols([broker.alpn])
    if broker.cert_file:
        files = f"--mqtt-cert {broker.cert_file}" + f", --mqtt-key {broker.key_file}" * bool(broker.key_file)

        def refuse_passphrase() -> NoReturn:  # OpenSSL would ask for it on the terminal, and wait
            raise InputError(f"{files}: the key has a passphrase. Remove it with openssl pkey")

        try:
            context.load_cert_chain(broker.cert_file, broker.key_file, refuse_passphrase)
        except ssl.SSLError:
            raise InputError(f"{files}: expected a certificate and its own private key, as PEM") from None
        except OSError as error:
            raise InputError(f"{files}: {error.strerror}") from None
    return context
