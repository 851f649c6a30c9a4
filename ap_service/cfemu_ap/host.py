"""An AP host: the APs of every run that it takes part in."""

from collections.abc import Callable, Mapping
from typing import Any

from cfemu_ap.access_points import AccessPoints
from cfemu_ap.checks import require_blocks, require_opening
from cfemu_ap.peers import UePeers
from cfemu_shared.chain.own import Blocks
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase, Uplink
from cfemu_shared.protocol.downlink import DownlinkPhase, Radiated
from cfemu_shared.protocol.ue import UePort
from cfemu_shared.sessions import Sessions


class ApHost:
    """The APs of each run, behind the interface `ApPort`. `connect` gives the UE host at a URL.

    Only a host in the user's own process has `given_blocks`: the user's functions, by scenario key.
    """

    def __init__(
        self,
        connect: Callable[[str], UePort],
        threaded: bool = False,
        given_blocks: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        self._connect, self._threaded, self._given_blocks = connect, threaded, given_blocks
        self.sessions: Sessions[AccessPoints] = Sessions(on_close=AccessPoints.close)

    async def open(self, run: str, opening: ApOpening) -> None:
        require_opening(opening)
        ues = UePeers(run, opening, self._connect)
        self.sessions.open(run, opening.epoch, AccessPoints(opening, ues, self._threaded))

    async def allocate(self, run: str, allocations: Allocations) -> Views:
        return await self.sessions.get(run, allocations.epoch).signal(allocations)

    async def train(self, run: str, training: Training) -> Report:
        return await self.sessions.get(run, training.epoch).train(training)

    async def carry(self, run: str, phase: DataPhase) -> Uplink:
        aps = self.sessions.get(run, phase.epoch)
        if self._given_blocks is None:
            require_blocks(phase)
        return await aps.carry(phase, Blocks(phase.format.options, self._given_blocks or {}))

    async def transmit(self, run: str, phase: DownlinkPhase) -> Radiated:
        return await self.sessions.get(run, phase.epoch).transmit(phase)

    async def state(self, run: str) -> ApState:
        return self.sessions.get(run).state

    async def close(self, run: str) -> None:
        self.sessions.close(run)
