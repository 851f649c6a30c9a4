"""AP and UE hosts behind HTTP, with the interfaces that they have in-process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeVar

from cfemu_shared import limits, meter
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.client import Client, Reply
from cfemu_shared.protocol.ap import Allocations, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase, DataRequest, Uplink
from cfemu_shared.protocol.downlink import DownlinkPhase, Radiated, SoftSymbols, UeSignals
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.session import Opening, RoundMessage
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest
from cfemu_shared.scenario.blocks import BLOCK_KEYS

Frame = TypeVar("Frame")


@dataclass(frozen=True)
class _RemoteHost:
    client: Client
    url: str
    reply_bytes: ClassVar[int]

    async def open(self, run: str, opening: Opening) -> None:
        await self.client.send("PUT", self.url, f"/v1/sessions/{run}", opening)

    async def close(self, run: str) -> None:
        await self.client.send("DELETE", self.url, f"/v1/sessions/{run}")

    async def _ask(self, reply: type[Reply], run: str, route: str, message: RoundMessage | None = None) -> Reply:
        method = "GET" if message is None else "POST"
        return await self.client.ask(reply, method, self.url, f"/v1/sessions/{run}/{route}", message, self.reply_bytes)

    async def _frame(self, read: Callable[[bytes], Frame], run: str, route: str, message: RoundMessage) -> Frame:
        frame = await self.client.send("POST", self.url, f"/v1/sessions/{run}/{route}", message, self.reply_bytes)
        try:
            return read(frame)
        except InputError as error:
            raise HostError(f"{self.url} sent bad {route}: {error}", self.url) from None


class RemoteUe(_RemoteHost):
    """A UE host that is called over HTTP. It implements `UePort`."""

    reply_bytes = limits.UE_REPLY_BYTES

    async def signal(self, run: str, batch: ControlBatch) -> Grants:
        return await self._ask(Grants, run, "signals", batch)

    async def powers(self, run: str, batch: PowerBatch) -> PowerCommands:
        return await self._ask(PowerCommands, run, "powers", batch)

    async def pilots(self, run: str, request: PilotRequest) -> Pilots:
        return await self._frame(Pilots.from_bytes, run, "pilots", request)

    async def data(self, run: str, request: DataRequest) -> Pilots:
        return await self._frame(Pilots.from_bytes, run, "data", request)

    async def receive(self, run: str, signals: UeSignals) -> SoftSymbols:
        return await self._ask(SoftSymbols, run, "downlink", signals)

    async def state(self, run: str) -> DatedGrants:
        return await self._ask(DatedGrants, run, "state")


class RemoteAp(_RemoteHost):
    """An AP host that is called over HTTP. It implements `ApPort`, and meters the host's own calls to the UEs too."""

    reply_bytes = limits.AP_REPLY_BYTES

    async def allocate(self, run: str, allocations: Allocations) -> Views:
        reply = await self._ask(Views, run, "allocations", allocations)
        meter.count(reply.wire.requests, reply.wire.bytes)
        return reply

    async def train(self, run: str, training: Training) -> Report:
        reply = await self._ask(Report, run, "training", training)
        meter.count(reply.wire.requests, reply.wire.bytes)
        return reply

    async def carry(self, run: str, phase: DataPhase) -> Uplink:
        with self._blaming_blocks():
            reply = await self._frame(partial(Uplink.from_bytes, with_iq=phase.iq), run, "data", phase)
        meter.count(reply.wire.requests, reply.wire.bytes)
        return reply

    async def transmit(self, run: str, phase: DownlinkPhase) -> Radiated:
        with self._blaming_blocks():
            return await self._ask(Radiated, run, "downlink", phase)

    async def state(self, run: str) -> ApState:
        return await self._ask(ApState, run, "state")

    @contextmanager
    def _blaming_blocks(self) -> Iterator[None]:
        """The failure of a user's block is bad input, since it would fail on any other host too."""
        try:
            yield
        except HostError as error:
            if problem := next((each for each in error.refused if each["key"] in BLOCK_KEYS), None):
                raise InputError.of_key(problem["key"], f"on the AP host at {self.url}, {problem['message']}") from None
            raise
