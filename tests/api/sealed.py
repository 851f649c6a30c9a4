"""Services that can be sent anything: their clients have no sockets, so no URL in a message is ever contacted."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import httpx
import pytest
from pydantic import BaseModel

import cfemu_ap.app
import cfemu_cpu.app
import cfemu_ue.app
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.errors import HostError
from cfemu_shared.http.client import Client
from cfemu_shared.http.settings import HostSettings
from tests.api.messages import Json
from tests.api.threads import AUTHORIZATION, TOKEN, served


class SealedClient(Client):
    """Hands every call on a session to `peer`, within this process, whatever its URL. Heartbeats fail."""

    def __init__(self, peer: httpx.AsyncBaseTransport | None, *_: object) -> None:
        self._peer = peer

    async def close(self) -> None:
        pass

    async def send(self, method: str, url: str, path: str, message: BaseModel | None = None, *_: int) -> bytes:
        if self._peer is None or not path.startswith("/v1/sessions/"):
            raise HostError(f"{url} is out of reach", url)
        headers = AUTHORIZATION | {"content-type": "application/json"}
        content = message.model_dump_json() if message else b""
        request = httpx.Request(method, f"http://peer{path}", headers=headers, content=content)
        response = await self._peer.handle_async_request(request)
        if not response.is_success:
            raise HostError(f"{url} answered {response.status_code}", url)
        return await response.aread()


@contextmanager
def sealed_hosts() -> Iterator[dict[str, str]]:
    """The URLs of an AP host and of the one UE host that it can reach. A CPU made in the block is sealed too."""
    settings = HostSettings(token=TOKEN)
    with pytest.MonkeyPatch.context() as patch:
        for module in (cfemu_cpu.app, cfemu_ue.app):
            patch.setattr(module, "Client", partial(SealedClient, None))
        ue = cfemu_ue.app.create_app(settings, "http://ue")
        patch.setattr(cfemu_ap.app, "Client", partial(SealedClient, httpx.ASGITransport(ue)))
        with served(lambda _: ue) as ue_url, served(partial(cfemu_ap.app.create_app, settings)) as ap_url:
            yield {"ap": ap_url, "ue": ue_url}


@contextmanager
def sealed_sessions() -> Iterator[dict[str, httpx.Client]]:
    """Clients of those two hosts, whose paths begin with the run."""
    options: Json = {"headers": AUTHORIZATION | {"content-type": "application/json"}, "timeout": PATIENCE_S}
    with (
        sealed_hosts() as urls,
        httpx.Client(base_url=f"{urls['ap']}/v1/sessions", trust_env=False, **options) as ap,
        httpx.Client(base_url=f"{urls['ue']}/v1/sessions", trust_env=False, **options) as ue,
    ):
        yield {"ap": ap, "ue": ue}
