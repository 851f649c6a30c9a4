"""Ends an answer that cannot be finished, as when a run is deleted under its download."""

import logging

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from cfemu_shared.errors import CfemuError

log = logging.getLogger(__name__)


class BrokenAnswers:
    """ASGI middleware. Once the status is sent, a refusal can only close the connection before the body's end.

    That tells the client that its copy is incomplete. The log gets the reason in one line, and no traceback.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except ClientDisconnect:
            log.debug("the client of %s left during its upload", scope["path"])
        except RuntimeError as error:
            # Starlette raises this in place of a refusal that comes too late for its handler.
            if not isinstance(error.__cause__, CfemuError):
                raise
            log.warning("the answer to %s breaks off: %s", scope["path"], error.__cause__)
