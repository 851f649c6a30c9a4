"""Logical APs. They signal their UEs, collect the pilots, separate the channels and report."""

import asyncio
from collections.abc import Callable

import numpy as np

from cfemu_ap.node.signalling import Outcome, Signaller
from cfemu_shared.arrays import Bools, distinct, find
from cfemu_shared.errors import ConflictError, HostError, InputError
from cfemu_shared.instruments.training import sound
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Signalled, Training, UePeer
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation, Errors, Grants
from cfemu_shared.protocol.messages import Tally
from cfemu_shared.protocol.ue import PilotRequest, Signals, UePort
from cfemu_shared.sessions import Sessions
from cfemu_shared.tasks import Steps, gather
from cfemu_shared.world.air import Air


class _Aps:
    """The APs of one run on this host."""

    def __init__(self, run: str, opening: ApOpening, connect: Callable[[str], UePort], threaded: bool) -> None:
        _check(opening)
        self._run, self._opening, self._connect, self._steps = run, opening, connect, Steps(threaded)
        self._signaller = Signaller(opening)
        self._round = -1
        self._outcome: Outcome | None = None
        self._lock = asyncio.Lock()

    @property
    def state(self) -> ApState:
        return self._signaller.state

    async def allocate(self, allocations: Allocations) -> Signalled:
        async with self._lock:
            # A repeat must not send the messages, or count their bits, a second time.
            if allocations.round > self._round:
                self._outcome = await self._steps.run(self._signaller.step, allocations)
                self._round = allocations.round
        outcome = self._outcome_of(allocations.round)
        grants = await gather(self._signal(peer, outcome) for peer in self._opening.peers)
        return Signalled(
            allocation=outcome.allocation,
            grants=Grants.concat(grants).sorted(),
            tally=Tally.of(outcome.tries),
            latency_ns=outcome.latency_ns,
            tries=outcome.tries if allocations.trace else None,
        )

    async def train(self, training: Training) -> Report:
        if np.any((training.channels.gain > 0) & (training.channels.gain < 1e-200)):
            raise InputError("channels.gain: must be 0 or at least 1e-200, or else the MSE overflows")
        allocation = self._outcome_of(training.round).allocation
        allocation = allocation[~find(distinct(training.down), allocation.ap)[1]]
        if not len(allocation):
            return Report(errors=Errors.empty())
        request = PilotRequest(epoch=training.epoch, round=training.round, slots=distinct(allocation.slot))
        pilots = await gather(self._collect(peer, request) for peer in self._opening.peers)
        return await self._steps.run(self._estimate, training, allocation, pilots)

    def _outcome_of(self, round_index: int) -> Outcome:
        if self._outcome is None or round_index != self._round:
            raise ConflictError(f"the last allocations were for round {self._round}, not {round_index}")
        return self._outcome

    async def _signal(self, peer: UePeer, outcome: Outcome) -> Grants:
        opening, delivered = self._opening, outcome.delivered
        messages = delivered[peer.nodes.holds(delivered.ue)]
        signals = Signals(epoch=opening.epoch, round=self._round, aps=opening.nodes, messages=messages)
        grants = await self._connect(peer.url).signal(self._run, signals)
        own = peer.nodes.holds(grants.ue) & opening.nodes.holds(grants.ap)
        _require(own, peer, "grants of other UEs or APs than it was asked about")
        return grants

    async def _collect(self, peer: UePeer, request: PilotRequest) -> Pilots:
        pilots = await self._connect(peer.url).pilots(self._run, request)
        own = peer.nodes.holds(pilots.ue) & find(request.slots, pilots.slot)[1]
        _require(own, peer, "pilots of other UEs or slots than it was asked about")
        expected, length = self._opening.waveform.samples, pilots.samples.shape[1]
        _require(np.array([length == expected]), peer, f"pilots of {length} samples, not of {expected}")
        return pilots

    def _estimate(self, training: Training, allocation: Allocation, pilots: list[Pilots]) -> Report:
        opening = self._opening
        drop = 0 if opening.keep_grants else training.round
        air = Air(opening.radio, opening.seed, training.round, drop, opening.longest_channel)
        mse, profiles, iq = [], [], []
        for batch in sound(air, opening.waveform, allocation, Pilots.merge(pilots), training.channels.sorted()):
            mse.append(batch.mse)
            if training.profiles:
                power = np.mean(np.abs(batch.response) ** 2, axis=(1, 2))
                profiles.append(np.rint(10 * np.log10(np.clip(power, 1e-12, 1e12))).astype(np.int8).tobytes())
            if training.iq:
                iq.append(batch.received.astype("<c8").tobytes())
        errors = Errors.of(allocation, mse=np.concatenate(mse))
        return Report(errors=errors, profiles=b"".join(profiles), iq=b"".join(iq))


def _check(opening: ApOpening) -> None:
    radio, waveform = opening.radio, opening.waveform
    for key in ("subcarriers", "cyclic_prefix", "symbols"):
        if getattr(radio, key) != getattr(waveform, key):
            raise InputError(f"waveform.{key}: must equal radio.{key}")
    ues = max(peer.nodes.first + peer.nodes.count for peer in opening.peers)
    for key in ("timing_error_samples", "carrier_offset_hz"):
        if isinstance(values := getattr(radio, key), list) and len(values) != ues:
            raise InputError(f"radio.{key}: needs one entry for each of {ues} UEs")


def _require(condition: Bools, peer: UePeer, otherwise: str) -> None:
    if not condition.all():
        raise HostError(f"the UE host at {peer.url} answered with {otherwise}", peer.url)


class ApHost:
    """Implements `ApPort`. `connect` gives the UE host at a URL."""

    def __init__(self, connect: Callable[[str], UePort], threaded: bool = False) -> None:
        self._connect, self._threaded = connect, threaded
        self.sessions: Sessions[_Aps] = Sessions()

    async def open(self, run: str, opening: ApOpening) -> None:
        self.sessions.open(run, opening.epoch, _Aps(run, opening, self._connect, self._threaded))

    async def allocate(self, run: str, allocations: Allocations) -> Signalled:
        return await self.sessions.get(run, allocations.epoch).allocate(allocations)

    async def train(self, run: str, training: Training) -> Report:
        return await self.sessions.get(run, training.epoch).train(training)

    async def state(self, run: str) -> ApState:
        return self.sessions.get(run).state

    async def close(self, run: str) -> None:
        self.sessions.close(run)
