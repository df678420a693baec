"""The coordinator's routes. None of them takes or gives a row or a coefficient."""

import asyncio
import ipaddress
import logging
import signal
import time
from urllib.parse import urlsplit

from aiohttp import web

from dsad_coordinator.registry import Registry
from dsad_service.assignment import REGISTER_PATH, Registration
from dsad_service.guard import HEALTH_PATH, create_app, require_agent
from dsad_service.listen import LOOPBACK, Listen
from dsad_service.network_config import NetworkConfig
from dsad_service.replies import read_model
from dsad_service.security import Security
from dsad_service.server import serve
from dsad_service.tls import Expiry, expiry_warnings

TOPOLOGY_PATH = "/v1/topology"
REGISTRY = web.AppKey("registry", Registry)
EXPIRIES = web.AppKey("expiries", tuple[Expiry, ...])

log = logging.getLogger(__name__)


async def run(config: NetworkConfig, security: Security, listen: Listen) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serve(build_app(config, security), listen) as url:
        awaited = f"{len(config.roster)} listed devices" if config.roster else "any device that registers"
        log.info("Coordinating %s at %s", awaited, url)
        await stop.wait()
    log.info("Stopped. Agents that have registered go on without the coordinator.")


def build_app(config: NetworkConfig, security: Security) -> web.Application:
    app = create_app(security)
    app[REGISTRY] = Registry(config)
    app[EXPIRIES] = security.tls.expiries if security.tls else ()
    app.router.add_get(HEALTH_PATH, _health)
    app.router.add_post(REGISTER_PATH, _register)
    app.router.add_get(TOPOLOGY_PATH, _topology)
    return app


async def _health(_: web.Request) -> web.Response:
    return web.json_response({"status": "ok"})


async def _register(request: web.Request) -> web.Response:
    registration = await read_model(request, Registration)
    require_agent(request, registration.id)
    if registration.url is not None and request.remote:
        url = reachable_url(registration.url, request.remote)
        registration = registration.model_copy(update={"url": url})
    assignment = request.app[REGISTRY].register(registration, time.monotonic())
    response = web.json_response(text=assignment.model_dump_json(by_alias=True))
    response.force_close()  # or every device would hold one of the coordinator's few connections
    return response


async def _topology(request: web.Request) -> web.Response:
    registry, now = request.app[REGISTRY], time.monotonic()
    silence = {device: round(now - seen, 1) for device, seen in registry.last_seen.items()}
    devices = [
        {"id": device, "url": registry.url_of(device), "seconds_since_registration": silence.get(device)}
        for device in registry.roster
    ]
    document: dict[str, object] = {"devices": devices, "edges": registry.edges}
    if warnings := expiry_warnings(request.app[EXPIRIES]):
        document["warnings"] = warnings
    return web.json_response(document)


def reachable_url(url: str, caller: str) -> str | None:
    """Where others can dial an agent that advertised `url` and called from the address `caller`."""
    advertised = Listen.from_url(url)
    try:
        host = ipaddress.ip_address(LOOPBACK if advertised.host == "localhost" else advertised.host)
    except ValueError:
        return url
    caller = caller.removeprefix("::ffff:")
    if host.is_unspecified:
        return urlsplit(url)._replace(netloc=str(Listen(caller, advertised.port))).geturl()
    # Another machine's loopback is out of everyone's reach: that agent dials its neighbours.
    return None if host.is_loopback and not ipaddress.ip_address(caller).is_loopback else url
