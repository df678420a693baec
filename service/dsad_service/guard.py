"""Who may ask what: the token, client certificates, and pages of other origins."""

import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from dsad_service.replies import MAX_BODY_BYTES, Refusal, json_errors
from dsad_service.security import Security
from dsad_service.tls import agent_name, certified_names

HEALTH_PATH = "/healthz"
SECURITY = web.AppKey("security", Security)
HOST_NAMES = web.AppKey("host_names", set[str])

_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="dsad"'}


def create_app(
    security: Security,
    *,
    public: Collection[str] = (),
    harmless: Collection[str] = (),
    max_body: int = MAX_BODY_BYTES,
) -> web.Application:
    """An application that guards every route but /healthz and those in `public`.

    `public` holds routes as they were added ("/", "/static/{name}"). Only GET and HEAD are ever public.
    The read-only token opens every GET but a WebSocket, and the `harmless` routes.
    """
    middlewares = [json_errors, _guard(security, {HEALTH_PATH, *public}, harmless)]
    app = web.Application(middlewares=middlewares, client_max_size=max_body)
    app[SECURITY] = security
    app[HOST_NAMES] = {"localhost"}
    return app


def require_agent(request: web.Request, device: str) -> None:
    """Under TLS, refuse a caller that claims to be `device` without that agent's certificate."""
    if request.config_dict[SECURITY].tls is None:
        return
    certificate = request.get_extra_info("peercert")
    if not certificate:
        raise Refusal(401, "an agent must present its client certificate", _CHALLENGE)
    if agent_name(device) not in certified_names(certificate):
        raise Refusal(403, f"the client certificate was not issued to agent {device!r}")


def is_viewer(request: web.Request) -> bool:
    """Whether it carries the read-only token."""
    token = request.config_dict[SECURITY].viewer_token
    offered = request.headers.get("Authorization", "").partition(" ")[2].strip().encode(errors="replace")
    return bool(token) and hmac.compare_digest(offered, str(token).encode())


def _guard(security: Security, public: Collection[str], harmless: Collection[str]) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        resource = request.match_info.route.resource
        if not (request.method in ("GET", "HEAD") and resource and resource.canonical in public):
            is_reading = request.method in ("GET", "HEAD") and "Upgrade" not in request.headers
            _check_credentials(
                request, security, is_reading or bool(resource and resource.canonical in harmless)
            )
            _check_origin(request)
            if security.is_open and not security.insecure:
                _check_host(request)
        return await handler(request)

    return guard


def _check_credentials(request: web.Request, security: Security, is_reading: bool) -> None:
    if security.token is not None:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(
                401, "a token is required: send the header 'Authorization: Bearer TOKEN'", _CHALLENGE
            )
        given = offered.strip().encode(errors="replace")
        if is_viewer(request) and not is_reading:
            raise Refusal(403, "this token may only read")
        if not (is_viewer(request) or hmac.compare_digest(given, security.token.encode())):
            raise Refusal(401, "the token is wrong", _CHALLENGE)
    elif security.tls is not None and not request.get_extra_info("peercert"):
        raise Refusal(401, "a client certificate of this network is required", _CHALLENGE)


def _check_origin(request: web.Request) -> None:
    """Browsers name the page's origin on every write and WebSocket; other clients name none."""
    origin = request.headers.get("Origin")
    # Pages cannot set Sec-Fetch-Site, and it stays right behind a proxy that rewrites Host.
    if origin is None or request.headers.get("Sec-Fetch-Site") == "same-origin":
        return
    if origin.partition("://")[2].lower() != request.headers.get("Host", "?").lower():
        raise Refusal(403, "a web page of another origin may not use this service")


def _check_host(request: web.Request) -> None:
    """A page that points its own name at loopback (DNS rebinding) is same-origin, but sends that name."""
    try:
        host = urlsplit(f"//{request.headers.get('Host', 'localhost')}").hostname or ""
        if host not in request.config_dict[HOST_NAMES]:
            ipaddress.ip_address(host)
    except ValueError:
        raise Refusal(
            403, "with no token set, address this service as localhost or by its IP address"
        ) from None
