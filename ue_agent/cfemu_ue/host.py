"""A UE host: the UEs of every run that it takes part in."""

from cfemu_shared.protocol.data import DataRequest
from cfemu_shared.protocol.downlink import SoftSymbols, UeSignals
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest, UeOpening
from cfemu_shared.sessions import Sessions
from cfemu_ue.node import UserEquipments


class UeHost:
    """The `UePort` of this process. It passes each call to the UEs of that run."""

    def __init__(self) -> None:
        self.sessions: Sessions[UserEquipments] = Sessions()

    async def open(self, run: str, opening: UeOpening) -> None:
        self.sessions.open(run, opening.epoch, UserEquipments(opening))

    async def signal(self, run: str, batch: ControlBatch) -> Grants:
        return self.sessions.get(run, batch.epoch).signal(batch)

    async def powers(self, run: str, batch: PowerBatch) -> PowerCommands:
        return self.sessions.get(run, batch.epoch).powers(batch)

    async def pilots(self, run: str, request: PilotRequest) -> Pilots:
        return self.sessions.get(run, request.epoch).pilots(request).whole()

    async def data(self, run: str, request: DataRequest) -> Pilots:
        return self.sessions.get(run, request.epoch).data(request).whole()

    async def receive(self, run: str, signals: UeSignals) -> SoftSymbols:
        return self.sessions.get(run, signals.epoch).receive(signals)

    async def state(self, run: str) -> DatedGrants:
        return self.sessions.get(run).heard

    async def close(self, run: str) -> None:
        self.sessions.close(run)
