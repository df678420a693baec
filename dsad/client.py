"""Calls the routes of an agent or a coordinator. It uses no proxy and follows no redirect with the token."""

import http.client
import json
import ssl
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from dsad.model_files import MAX_MODEL_BYTES
from dsad_errors import InputError
from dsad_service.devices import check_url
from dsad_service.security import operator_options

Reader = Callable[[bytes], object]


class NotFoundError(InputError):
    """The service has no such route, or no such model."""


class NoAnswerError(InputError):
    """The service could not be reached, which may pass."""


@dataclass(frozen=True)
class Client:
    url: str
    headers: Mapping[str, str] = field(repr=False)
    tls: ssl.SSLContext | None = None
    timeout: float = 10.0

    @classmethod
    def to(cls, url: str, tls_dir: Path | None) -> Self:
        """For a person's command, with the token of the environment."""
        address = check_url(url if "://" in url else f"{'https' if tls_dir else 'http'}://{url}")
        credentials = operator_options(tls_dir)
        return cls(address, credentials["headers"], credentials["ssl"] if tls_dir else None)

    def call(self, method: str, route: str, document: object = None, read: Reader = json.loads) -> Any:
        """What `read` makes of a successful answer. Anything else raises `InputError`."""
        code, body = self.request(method, route, None if document is None else json.dumps(document).encode())
        if code == 401:
            advice = (
                "refuses this token" if self.headers else "needs a token: set DSAD_TOKEN or DSAD_TOKEN_FILE"
            )
            raise InputError(f"{self.url} {advice}")
        try:
            answer = read(body) if code < 300 else json.loads(body)["error"]
        except (ValueError, LookupError, TypeError):
            if code >= 500:  # from a proxy whose agent is down
                raise NoAnswerError(f"cannot reach {self.url}: it answers with status {code}") from None
            raise InputError(f"{self.url} answers, but not as a dsad agent or coordinator does") from None
        if code >= 300:
            raise (NotFoundError if code == 404 else InputError)(f"{self.url} refuses: {answer}")
        return answer

    def request(self, method: str, route: str, body: bytes | None = None) -> tuple[int, bytes]:
        """The status code and the body."""
        parts = urlsplit(self.url)
        try:
            with closing(self._connection(parts.scheme, parts.netloc)) as connection:
                connection.request(method, parts.path + route, body, headers=self.headers)
                response = connection.getresponse()
                return response.status, response.read(MAX_MODEL_BYTES)
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise NoAnswerError(f"cannot reach {self.url}: {self._explain(error)}") from None

    def _connection(self, scheme: str, address: str) -> http.client.HTTPConnection:
        if scheme == "https":
            return http.client.HTTPSConnection(address, timeout=self.timeout, context=self.tls)
        return http.client.HTTPConnection(address, timeout=self.timeout)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return f"no answer within {self.timeout:g} s"
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}); give its network's --tls-dir"
        hung_up = isinstance(error, ConnectionResetError | BrokenPipeError)
        if isinstance(error, ssl.SSLError) or (hung_up and self.url.startswith("https")):
            return "TLS failed; it may want a certificate from --tls-dir, or use plain http://"
        if hung_up:
            return "it closed the connection; if it uses TLS, give https:// and --tls-dir"
        if isinstance(error, OSError):
            return error.strerror or str(error)
        return "it does not answer in HTTP"
