"""The UE hosts, as APs see them. One may be someone else's program, so each answer is checked."""

from collections.abc import Callable

import numpy as np

from cfemu_shared.arrays import Ints, distinct, is_in, split_key
from cfemu_shared.errors import HostError
from cfemu_shared.protocol.ap import ApOpening, Training, UePeer
from cfemu_shared.protocol.data import LARGEST_SAMPLE, DataRequest
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest, UePort
from cfemu_shared.tasks import gather


class UePeers:
    """All UE hosts of one run. `connect` gives the host at a URL."""

    def __init__(self, run: str, opening: ApOpening, connect: Callable[[str], UePort]) -> None:
        self._run, self._opening, self._connect = run, opening, connect

    async def deliver(self, round_index: int, messages: DatedGrants) -> Grants:
        """Hands over the control messages that have arrived. Returns what the UEs now hold from our APs."""
        grants = await gather(self._deliver(peer, round_index, messages) for peer in self._opening.peers)
        return Grants.concat(grants).sorted()

    async def command(self, round_index: int, commands: PowerCommands) -> PowerCommands:
        """Hands over the power commands that have arrived. Returns the one that each of their UEs now holds."""
        parts = [(peer, commands[peer.nodes.holds(commands.ue)]) for peer in self._opening.peers]
        return PowerCommands.concat(await gather(self._command(peer, round_index, own) for peer, own in parts if own))

    async def pilots(self, training: Training, observations: Ints, ues_down: Ints) -> list[Pilots]:
        """What the UEs of each host send in the slots of these pairs (AP, slot), unless they are down."""
        _, slots = split_key(observations)
        request = PilotRequest(epoch=self._opening.epoch, round=training.round, slots=distinct(slots))
        sent = await gather(self._pilots(peer, request, training.timeline is not None) for peer in self._opening.peers)
        return [pilots.without_ues(ues_down) for pilots in sent]

    async def data(self, request: DataRequest) -> Pilots:
        """What all UEs send after the training, by UE."""
        return Pilots.merge(await gather(self._data(peer, request) for peer in self._opening.peers))

    async def _deliver(self, peer: UePeer, round_index: int, messages: DatedGrants) -> Grants:
        aps, theirs = self._opening.nodes, messages[peer.nodes.holds(messages.ue)]
        batch = ControlBatch(epoch=self._opening.epoch, round=round_index, aps=aps, messages=theirs)
        grants = await self._connect(peer.url).signal(self._run, batch)
        if not (peer.nodes.holds(grants.ue) & aps.holds(grants.ap)).all():
            raise _wrong_answer(peer, "grants of other UEs or APs than it was asked about")
        return grants

    async def _command(self, peer: UePeer, round_index: int, commands: PowerCommands) -> PowerCommands:
        batch = PowerBatch(epoch=self._opening.epoch, round=round_index, commands=commands)
        held, sent = await self._connect(peer.url).powers(self._run, batch), commands.newest()
        held = held[held.ue.argsort()]
        if not np.array_equal(held.ue, sent.ue):
            raise _wrong_answer(peer, "powers that are not one row for each UE that it was sent a command for")
        # The CPU would keep such a row in the place of all later commands, or of this one.
        if np.any((held.seq < sent.seq) | (held.seq > round_index)):
            raise _wrong_answer(peer, "a power that is older than the command that it was sent, or of a later round")
        return held

    async def _pilots(self, peer: UePeer, request: PilotRequest, before_data: bool) -> Pilots:
        pilots = await self._connect(peer.url).pilots(self._run, request)
        if not (peer.nodes.holds(pilots.ue) & is_in(pilots.slot, request.slots)).all():
            raise _wrong_answer(peer, "pilots of other UEs or slots than it was asked about")
        expected, length = self._opening.waveform.samples, pilots.samples.shape[1]
        if length != expected:
            raise _wrong_answer(peer, f"pilots of {length} samples, not of {expected}")
        if before_data:
            _require_in_range(peer, "pilots", pilots)
        return pilots

    async def _data(self, peer: UePeer, request: DataRequest) -> Pilots:
        data = await self._connect(peer.url).data(self._run, request)
        if not peer.nodes.holds(data.ue).all() or data.slot.any() or len(distinct(data.ue)) < len(data.ue):
            raise _wrong_answer(peer, "data that are not one row in slot 0 for each of some of its own UEs")
        expected, length = request.symbols * self._opening.waveform.symbol_samples, data.samples.shape[1]
        if length != expected:
            raise _wrong_answer(peer, f"data of {length} samples, not of {expected}")
        _require_in_range(peer, "data", data)
        return data


def _require_in_range(peer: UePeer, what: str, sent: Pilots) -> None:
    """Larger samples would overflow the packets, and the CPU would blame this host."""
    reals = sent.samples.view(np.float32)
    if max(reals.max(initial=0), -reals.min(initial=0)) > LARGEST_SAMPLE:
        raise _wrong_answer(peer, f"{what} with an I or Q beyond ±{LARGEST_SAMPLE:,}")


def _wrong_answer(peer: UePeer, what: str) -> HostError:
    return HostError(f"the UE host at {peer.url} answered with {what}", peer.url)
