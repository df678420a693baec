"""One process's credentials, and how it shows them when it dials."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from dsad_errors import InputError
from dsad_service.listen import Listen
from dsad_service.tls import COORDINATOR_NAME, Tls, agent_name, operator_context

MAX_TOKEN_LENGTH = 1024


@dataclass(frozen=True)
class Security:
    token: str | None = field(default=None, repr=False)
    tls: Tls | None = None
    insecure: bool = False
    viewer_token: str | None = field(default=None, repr=False)  # may only read

    @classmethod
    def for_agent(cls, device: str, tls_dir: Path | None = None, *, insecure: bool = False) -> Self:
        return cls(
            read_token(),
            _load_tls(tls_dir, agent_name(device), f"agent {device!r}"),
            insecure,
            _viewer_token(),
        )

    @classmethod
    def for_coordinator(cls, tls_dir: Path | None = None, *, insecure: bool = False) -> Self:
        return cls(
            read_token(), _load_tls(tls_dir, COORDINATOR_NAME, "the coordinator"), insecure, _viewer_token()
        )

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    @property
    def is_open(self) -> bool:
        return self.token is None and self.tls is None

    def check_listen(self, listen: Listen) -> None:
        if self.is_open and not self.insecure and not listen.is_loopback():
            raise InputError(
                f"refusing to listen on {listen}, beyond loopback, with no token and no TLS: "
                "set DSAD_TOKEN or give --tls-dir (`dsad init` makes both), or pass --insecure"
            )

    def dial_agent(self, url: str, device: str) -> dict[str, Any]:
        """Keyword arguments for aiohttp's `ws_connect` or `request`: only `device` can answer under TLS."""
        return self._dial(url, agent_name(device))

    def dial_coordinator(self, url: str) -> dict[str, Any]:
        return self._dial(url, COORDINATOR_NAME)

    def _dial(self, url: str, name: str) -> dict[str, Any]:
        if self.tls is None:
            return {"headers": _authorization(self.token)}
        if not url.startswith(("https://", "wss://")):
            raise InputError(f"{url} must begin with https:// because --tls-dir is given")
        return {"headers": _authorization(self.token), "ssl": self.tls.client, "server_hostname": name}


def operator_options(tls_dir: Path | None = None) -> dict[str, Any]:
    """Keyword arguments for an aiohttp request of a person's tool, such as `dsad status`."""
    return {
        "headers": _authorization(read_token() or read_token("DSAD_READ_TOKEN")),
        "ssl": operator_context(tls_dir) if tls_dir else True,
    }


def _viewer_token() -> str | None:
    token = read_token("DSAD_READ_TOKEN")
    if token is not None and read_token() in (None, token):
        raise InputError("DSAD_READ_TOKEN needs a DSAD_TOKEN beside it, and the two must differ")
    return token


def read_token(variable: str = "DSAD_TOKEN") -> str | None:
    """The variable, or the text of the file that its _FILE names. No error repeats the token."""
    token, path = os.environ.get(variable), os.environ.get(f"{variable}_FILE")
    if token and path:
        raise InputError(f"set {variable} or {variable}_FILE, not both")
    if path is not None and not token:
        try:
            with open(path, encoding="utf-8-sig", errors="replace") as file:
                token = file.read(2 * MAX_TOKEN_LENGTH)
        except OSError as error:
            raise InputError(f"cannot read {variable}_FILE {path}: {error.strerror}") from None
    if token is None:
        return None
    # An empty value is most often a failed substitution, and must not switch the guard off.
    if not re.fullmatch(rf"[!-~]{{1,{MAX_TOKEN_LENGTH}}}", token.strip()):
        raise InputError(f"{path or variable} must hold 1 to {MAX_TOKEN_LENGTH} ASCII characters, no spaces")
    return token.strip()


def _authorization(token: str | None) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"} if token else {}


def _load_tls(directory: Path | None, name: str, holder: str) -> Tls | None:
    if directory is None:
        return None
    tls = Tls.load(directory)
    tls.check_holder(name, holder)
    return tls
