"""The protocol of an AP host."""

from collections.abc import Sequence
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from pydantic import Field, field_serializer, model_validator

from cfemu_shared import limits
from cfemu_shared.arrays import is_ascending, is_in, pair_key
from cfemu_shared.protocol.columns import Counts, Indices
from cfemu_shared.protocol.data import DataPhase, Timeline, Uplink
from cfemu_shared.protocol.downlink import DownlinkPhase, Radiated
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import (
    Allocation,
    Channels,
    DatedAllocation,
    DatedGrants,
    Errors,
    Grants,
    PathTable,
    WithBearings,
)
from cfemu_shared.protocol.messages import Attempts, Earliest, Messages, Queues, Tally
from cfemu_shared.protocol.power import LinkPowers, PowerCommands, commands_in
from cfemu_shared.protocol.session import NodeRange, Opening, RoundMessage, Url, Wire
from cfemu_shared.protocol.table import Model, Table, among
from cfemu_shared.scenario import Control, Radio, Timing

# What an AP host lists in its heartbeat if it heeds `ues_down`, and goes on with a backlog from other settings.
LIVE_FEATURE = "live"
# What it lists if it draws its channels from the `paths` of an opening.
PATHS_FEATURE = "paths"
# What it lists if it draws Rician channels from `direct_paths`.
RICIAN_FEATURE = "rician"

_CORRELATION_KEYS = {"correlation", "angular_spread_deg"}
# What these do reaches a host through the gains of the channels, the timeline, or the downlink's message.
_CPU_KEYS = {
    *("path_loss", "breakpoints_m", "reference_loss_db", "shadowing_correlation_m"),
    *("pilot_energy", "doppler_hz", "ap_phase_error_deg"),
}


def radio_for_hosts(radio: Radio) -> dict[str, Any]:
    """The `[radio]` section for an AP host, with only the keys that it needs, as it may refuse unknown ones."""
    left_out = _CPU_KEYS if radio.is_correlated else _CPU_KEYS | _CORRELATION_KEYS
    return radio.model_dump(mode="json", exclude=left_out)


class Arrivals(Table):
    """The allocation that was decided in round `seq` reaches `ap` at `time_ns`."""

    seq: Indices
    time_ns: Counts


Content = TypeVar("Content", DatedAllocation, LinkPowers)


def carried_by(content: Content, allocations: Arrivals | Messages) -> Content:
    """The rows of `content` that belong to these allocations, each of which has an AP and a `seq`."""
    if not (len(content) and len(allocations)):
        return content.empty()
    return content[is_in(pair_key(content.ap, content.seq), np.sort(pair_key(allocations.ap, allocations.seq)))]


class ApState(Model):
    """All that APs carry from one round to the next."""

    allocation: Allocation
    newest: Arrivals
    told: DatedGrants
    waiting: Messages
    in_flight: Messages
    queues: Queues
    earliest: Earliest = Field(default_factory=Earliest.empty)
    powers: LinkPowers = Field(default_factory=LinkPowers.empty)
    powers_told: PowerCommands = Field(default_factory=PowerCommands.empty)
    powers_under_way: PowerCommands = Field(default_factory=PowerCommands.empty)

    @model_validator(mode="after")
    def _consistent_powers(self) -> Self:
        """Checked on reading, so that the CPU blames the host that gave a state, and not the one that gets it."""
        if not all(is_ascending(np.sort(table.key)) for table in (self.powers, self.powers_told)):
            raise ValueError("powers and powers_told must have each link only once")
        if self.powers and not self.allocation.sorted().has(self.powers).all():
            raise ValueError("each row of powers must be of a link in allocation")
        if not all(among(commands_in(each), self.powers_under_way).all() for each in (self.waiting, self.in_flight)):
            raise ValueError("each power command in waiting and in_flight needs a row in powers_under_way")
        return self

    @property
    def backlog(self) -> int:
        """The number of control messages that are under way."""
        return len(self.waiting) + len(self.in_flight)

    @classmethod
    def merge(cls, states: Sequence[Self]) -> Self:
        return cls(**{name: table.concat(getattr(state, name) for state in states) for name, table in states[0]})

    def part(self, aps: NodeRange) -> Self:
        return type(self)(**{name: table[aps.holds(table.ap)] for name, table in self})


class UePeer(Model):
    """A UE host: its address, and the UEs that it carries."""

    url: Url
    nodes: NodeRange


class ApOpening(Opening):
    seed: int = Field(ge=0, lt=2**63)
    radio: Radio
    control: Control
    timing: Timing
    layout: MessageLayout
    longest_channel: int = Field(ge=1, le=limits.SUBCARRIERS, description="No channel has more taps.")
    paths: PathTable | None = Field(None, description="The ray-traced paths to this host's APs, for the air.")
    peers: list[UePeer] = Field(min_length=1, max_length=limits.HOSTS)
    state: ApState | None = Field(None, description="Rows from the state route, to resume from.")

    @property
    def ues(self) -> int:
        return max(peer.nodes.first + peer.nodes.count for peer in self.peers)

    @field_serializer("radio", when_used="json")
    def _radio(self, radio: Radio) -> dict[str, Any]:
        return radio_for_hosts(radio)


class Allocations(RoundMessage):
    """What the fronthaul delivers to this host's APs during the round."""

    arrivals: Arrivals
    links: DatedAllocation
    powers: LinkPowers | None = Field(None, description="The powers in these allocations, if they have any.")
    muted: Indices = Field(description="APs whose control channel is down.")
    ues_down: Indices = Field(
        default_factory=lambda: np.empty(0, dtype=np.int64), description="UEs that neither hear nor send in this round."
    )
    trace: bool = Field(False, description="Answer with every attempt of every control message.")


class Views(Model):
    """The views of APs and UEs at the training deadline, and what the signalling cost."""

    allocation: Allocation
    grants: Grants
    tally: Tally
    latency_ns: Counts = Field(
        description="The time from decision to arrival of each offset whose first arrival became certain."
    )
    tries: Attempts | None = None
    powers: LinkPowers | None = Field(None, description="The powers in `allocation`, if it has any.")
    ue_powers: PowerCommands | None = Field(None, description="What the UEs hold that a power command has reached.")
    backlog: int = Field(0, ge=0, description="The rows that `waiting` and `in_flight` of the state now have.")
    wire: Wire = Field(default_factory=Wire)


class Training(WithBearings, RoundMessage):
    """Tells the APs to listen. `channels` is for the air and the scorer, never for the receiver."""

    channels: Channels
    down: Indices = Field(description="APs that do not listen.")
    profiles: bool = Field(False, description="Answer with the received delay profiles.")
    iq: bool = Field(False, description="Answer with the received samples.")
    cir_taps: int = Field(
        0, ge=0, le=limits.SUBCARRIERS, description="Answer with so many taps of the true and estimated channels."
    )
    timeline: Timeline | None = Field(None, description="The timing of the data, if any follow.")


class Report(Model):
    """The APs' estimation errors, and captures in base64. "Rows" are the observed pairs (AP, slot), ascending."""

    errors: Errors
    profiles: bytes = Field(b"", description="Power per tap in dB: int8, shape (rows, N).")
    iq: bytes = Field(b"", description="Little-endian complex64, shape (rows, antennas, samples).")
    true_cirs: bytes = Field(b"", description="Little-endian complex128, shape (channels, antennas, cir_taps).")
    estimated_cirs: bytes = Field(b"", description="Little-endian complex128, shape (errors, antennas, cir_taps).")
    wire: Wire = Field(default_factory=Wire)

    @classmethod
    def concat(cls, reports: Sequence[Self]) -> Self:
        """Joins the reports on ascending ranges of APs into one."""
        names = "profiles", "iq", "true_cirs", "estimated_cirs"
        captures: dict[str, Any] = {name: b"".join(getattr(report, name) for report in reports) for name in names}
        return cls(errors=Errors.concat(report.errors for report in reports), **captures)


class ApPort(Protocol):
    """An AP host, in this process or behind HTTP."""

    async def open(self, run: str, opening: ApOpening) -> None: ...

    async def allocate(self, run: str, allocations: Allocations) -> Views: ...

    async def train(self, run: str, training: Training) -> Report: ...

    async def carry(self, run: str, phase: DataPhase) -> Uplink: ...

    async def transmit(self, run: str, phase: DownlinkPhase) -> Radiated: ...

    async def state(self, run: str) -> ApState: ...

    async def close(self, run: str) -> None: ...
