"""AP and UE hosts behind HTTP, with the interfaces that they have in-process."""

from dataclasses import dataclass

from cfemu_shared import meter
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.client import Client
from cfemu_shared.protocol.ap import Allocations, ApState, Report, Training, Views
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.session import Opening
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest


@dataclass(frozen=True)
class _RemoteHost:
    client: Client
    url: str

    async def open(self, run: str, opening: Opening) -> None:
        await self.client.send("PUT", self.url, f"/v1/sessions/{run}", opening)

    async def close(self, run: str) -> None:
        await self.client.send("DELETE", self.url, f"/v1/sessions/{run}")


class RemoteUe(_RemoteHost):
    """Implements `UePort`."""

    async def signal(self, run: str, batch: ControlBatch) -> Grants:
        return await self.client.ask(Grants, "POST", self.url, f"/v1/sessions/{run}/signals", batch)

    async def pilots(self, run: str, request: PilotRequest) -> Pilots:
        frame = await self.client.send("POST", self.url, f"/v1/sessions/{run}/pilots", request)
        try:
            return Pilots.from_bytes(frame)
        except InputError as error:
            raise HostError(f"{self.url} sent bad pilots: {error}", self.url) from None

    async def state(self, run: str) -> DatedGrants:
        return await self.client.ask(DatedGrants, "GET", self.url, f"/v1/sessions/{run}/state")


class RemoteAp(_RemoteHost):
    """Implements `ApPort`. The AP's own traffic with the UEs goes on the caller's meter too."""

    async def allocate(self, run: str, allocations: Allocations) -> Views:
        reply = await self.client.ask(Views, "POST", self.url, f"/v1/sessions/{run}/allocations", allocations)
        meter.count(reply.wire.requests, reply.wire.bytes)
        return reply

    async def train(self, run: str, training: Training) -> Report:
        reply = await self.client.ask(Report, "POST", self.url, f"/v1/sessions/{run}/training", training)
        meter.count(reply.wire.requests, reply.wire.bytes)
        return reply

    async def state(self, run: str) -> ApState:
        return await self.client.ask(ApState, "GET", self.url, f"/v1/sessions/{run}/state")
