"""The protocol of a UE host."""

from typing import Protocol

from pydantic import Field

from cfemu_shared.protocol.columns import Indices
from cfemu_shared.protocol.data import DataRequest
from cfemu_shared.protocol.downlink import SoftSymbols, UeSignals
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.session import NodeRange, Opening, RoundMessage


class UeOpening(Opening):
    state: DatedGrants | None = Field(None, description="Rows from the state route, to resume from.")
    powers: PowerCommands | None = Field(None, description="The power commands that the UEs hold, to resume from.")


class ControlBatch(RoundMessage):
    """The control messages of the APs `aps` that reached this host's UEs before the training."""

    aps: NodeRange
    messages: DatedGrants = Field(description="Offset −1 is a release. A lower seq never undoes a higher.")


class PilotRequest(RoundMessage):
    """Asks for all that this host's UEs send in these training slots."""

    slots: Indices


class UePort(Protocol):
    """A UE host, in this process or behind HTTP."""

    async def open(self, run: str, opening: UeOpening) -> None: ...

    async def signal(self, run: str, batch: ControlBatch) -> Grants:
        """Returns the grants that the UEs now hold from `batch.aps`."""

    async def powers(self, run: str, batch: PowerBatch) -> PowerCommands:
        """Returns the command that each UE of the batch now holds."""

    async def pilots(self, run: str, request: PilotRequest) -> Pilots: ...

    async def data(self, run: str, request: DataRequest) -> Pilots: ...

    async def receive(self, run: str, signals: UeSignals) -> SoftSymbols: ...

    async def state(self, run: str) -> DatedGrants: ...

    async def close(self, run: str) -> None: ...
