"""The routes of the dashboard's files."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

from dsad_agent import dashboard
from dsad_agent.rest.endpoint import Endpoint

MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Trusted Types make the browser refuse markup built from strings, so a name can only ever be text.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def endpoints() -> list[Endpoint]:
    static = files(dashboard) / "static"
    return [_endpoint(file.name, file.read_bytes()) for file in sorted(static.iterdir(), key=str)]


def _endpoint(name: str, content: bytes) -> Endpoint:
    media_type = MEDIA_TYPES[PurePath(name).suffix]

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type=media_type, charset="utf-8", headers=HEADERS)

    if name == "index.html":
        return Endpoint("GET", "/", serve, "The dashboard", media_type=media_type, public=True)
    return Endpoint(
        "GET", f"/static/{name}", serve, "Part of the dashboard", media_type=media_type, public=True
    )
