"""Access control: who may call which route. It is decided before any of the body is read."""

import hmac
import ipaddress
import socket
from collections.abc import Callable
from enum import Enum
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from cfemu_shared import limits
from cfemu_shared.http.failures import Failure
from cfemu_shared.http.settings import ServiceSettings, is_loopback

OPEN_PATHS = frozenset({"/healthz", "/readyz", "/docs", "/openapi.json"})
# The script and the style of /docs.
DOCS_FILES = "/docs/static"


class Audience(Enum):
    """The callers that a route admits. Each value says what they must show."""

    ANYONE = "no check"
    BROWSER = "a known Host and Origin"
    USER = "as BROWSER, and the token too once the service is exposed"
    DEPLOYMENT = "the token"


def audience_of(method: str, path: str, own_rule: Callable[[str, str], Audience]) -> Audience:
    """Returns who may call a route. The service's `own_rule` decides, except on the paths that are always open."""
    return Audience.ANYONE if path in OPEN_PATHS or path.startswith(f"{DOCS_FILES}/") else own_rule(method, path)


def needs_token(audience: Audience, exposed: bool) -> bool:
    return audience is Audience.DEPLOYMENT or (audience is Audience.USER and exposed)


class Access:
    """ASGI middleware that refuses strangers and oversized bodies. `audience` says who may call each route."""

    def __init__(
        self, app: ASGIApp, settings: ServiceSettings, token: str, audience: Callable[[str, str], Audience]
    ) -> None:
        self._app, self._audience, self._exposed = app, audience, settings.exposed
        self._token = token.encode()
        self._names = {name.strip().lower() for name in settings.allowed_hosts.split(",") if name.strip()}
        if self._exposed:
            self._names |= {socket.gethostname().lower(), settings.host.lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            status, reason = refusal
            challenge = {"www-authenticate": "Bearer"} if status == 401 else None
            app = JSONResponse(Failure(error=reason).model_dump(), status, challenge)
        await app(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        audience = audience_of(scope["method"], scope["path"], self._audience)
        if audience in (Audience.BROWSER, Audience.USER):
            # Any web page can make a browser call loopback, by its own name (DNS rebinding) or across sites.
            host, origin = headers.get("host", ""), headers.get("origin")
            if not self._is_ours(host):
                return 403, f"the Host {host[:100]!r} is not this service: add it to CFEMU_ALLOWED_HOSTS"
            if origin is not None and origin.lower().partition("://")[2] != host.lower():
                return 403, f"requests from the Origin {origin[:100]!r} are refused"
        if needs_token(audience, self._exposed) and not self._has_token(headers):
            return 401, "this needs the deployment's token (CFEMU_TOKEN), as `Authorization: Bearer …`"
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > limits.BODY_BYTES:
            return 413, f"the body must be at most {limits.BODY_BYTES:,} bytes, not {int(length):,}"
        return None

    def _has_token(self, headers: Headers) -> bool:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(token.strip(" ").encode("latin-1"), self._token)

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            # An address cannot be rebound, so an exposed service answers to any.
            return is_loopback(name) or name in self._names or (self._exposed and bool(ipaddress.ip_address(name)))
        except ValueError:
            return False
