"""The AP of the paper, for a range of APs at once: signal, hear, separate, report. Data may follow."""

import asyncio
from typing import NamedTuple

import numpy as np

from cfemu_ap.checks import require_training
from cfemu_ap.control import AtDeadline, ControlPlane
from cfemu_ap.data_plane import DataPlane
from cfemu_ap.downlink_plane import DownlinkPlane
from cfemu_ap.groups import listening_groups
from cfemu_ap.peers import UePeers
from cfemu_shared.arrays import Complexes, Ints, distinct
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.instruments.scoring import score
from cfemu_shared.phy.receiver import separate
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase, DataRequest, Uplink, observations_of
from cfemu_shared.protocol.downlink import DownlinkPhase, Radiated
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.messages import Tally
from cfemu_shared.tasks import Offloader
from cfemu_shared.world.air import Air


class _Trained(NamedTuple):
    """The report of some APs, and the samples that they keep if data follow."""

    report: Report
    samples: Complexes | None


class AccessPoints:
    """The APs of one run on this host. Here their own logic meets the world and the instruments."""

    def __init__(self, opening: ApOpening, ues: UePeers, threaded: bool) -> None:
        self._opening, self._ues, self._offloader = opening, ues, Offloader(threaded)
        self._control = ControlPlane(opening)
        self._paths = None if opening.paths is None else opening.paths.sorted()
        self._round = -1
        self._signalled: AtDeadline | None = None
        self._data_plane: DataPlane | None = None
        self._downlink_plane: DownlinkPlane | None = None
        self._lock = asyncio.Lock()

    async def signal(self, allocations: Allocations) -> Views:
        """1. Signal. Each AP tells its UEs their offsets and powers, over a channel that may lose or delay them."""
        async with self._lock:
            # A repeat must not send the messages, or count their bits, a second time.
            if allocations.round > self._round:
                self._signalled = await self._offloader.run(self._control.play, allocations)
                self._round = allocations.round
        signalled = self._signalled_in(allocations.round)
        grants = await self._ues.deliver(allocations.round, signalled.delivered)
        ue_powers = await self._ues.command(allocations.round, signalled.commands) if signalled.commands else None
        return Views(
            allocation=signalled.allocation,
            grants=grants[~np.isin(grants.ue, signalled.ues_down)] if len(signalled.ues_down) else grants,
            tally=Tally.of(signalled.attempts),
            latency_ns=signalled.latency_ns,
            tries=signalled.attempts if allocations.trace else None,
            powers=signalled.powers or None,
            ue_powers=ue_powers,
            backlog=self._control.backlog,
        )

    async def train(self, training: Training) -> Report:
        """Collects the pilots that the UEs send, once all hosts have signalled, and goes through steps 2 to 4."""
        signalled = self._signalled_in(training.round)
        links = signalled.allocation.without_aps(distinct(training.down))
        require_training(training, links, self._paths, self._opening)
        air, observations = self._air(training), observations_of(links, training.timeline)
        groups = listening_groups(observations, links, self._opening.waveform.samples)
        trained: list[_Trained] = []
        for group in groups:
            pilots = await self._ues.pilots(training, group, signalled.ues_down)
            trained += await self._offloader.run(
                self._hear_separate_report, training, air, group, links, pilots, is_long=len(groups) > 1
            )
            # Or else they would stay beside those of the next group.
            del pilots
        if training.timeline:
            heard = [each.samples for each in trained if each.samples is not None]
            samples = np.concatenate(heard) if heard else np.empty(0, dtype=np.complex128)
            self._data_plane = DataPlane(air, self._opening.waveform, links, signalled.powers, observations, samples)
        return Report.concat([each.report for each in trained])

    def _hear_separate_report(
        self, training: Training, air: Air, observations: Ints, links: Allocation, pilots: list[Pilots]
    ) -> list[_Trained]:
        """Trains the APs of `observations`, the pairs (AP, slot) that listen, a few APs at a time."""
        trained = []
        # 2. Hear. The air adds up all pilots of a slot, whoever they are meant for.
        for heard in air.carry(observations, Pilots.merge(pilots), training.channels.sorted(), links):
            own_links = links.between_aps(heard.aps[0], heard.aps[-1])
            in_own_slots = heard.only(own_links.observations) if training.timeline else heard
            # 3. Separate. The FFT cuts the channels apart, from the samples and the allocation alone.
            estimates = separate(in_own_slots.samples, own_links, self._opening.waveform)
            # 4. Report. Only this step looks at the true channels, for the error of each estimate.
            report = score(estimates, in_own_slots, air, training)
            trained.append(_Trained(report, heard.samples if training.timeline else None))
        return trained

    async def carry(self, phase: DataPhase, blocks: Blocks) -> Uplink:
        """The uplink after a training: the APs hear any data of the UEs, and send what the functional split asks."""
        ues_down = self._signalled_in(phase.round).ues_down
        plane, form = self._data_plane, phase.format
        if plane is None or plane.air.round_index != phase.round:
            raise ConflictError(f"round {phase.round} has had no training with a timeline")
        if len(plane.links):
            plane.check(phase, self._opening.ues)
        if form.direction != "uplink":
            self._downlink_plane = DownlinkPlane(plane, phase, blocks, self._opening.ues)
        if not len(plane.links) or (form.direction, form.split) == ("downlink", "local"):
            return Uplink()
        if form.direction == "downlink":
            return await self._offloader.run(plane.carry, phase, None, blocks)
        request = DataRequest(
            epoch=phase.epoch, round=phase.round, seed=plane.air.seed, symbols=form.symbols, modulation=form.modulation
        )
        sent = (await self._ues.data(request)).without_ues(ues_down)
        if form.direction == "both":
            # The downlink reaches every UE, and can then use the uplink's channels as they are.
            sent = sent.for_all(self._opening.ues)
        return await self._offloader.run(plane.carry, phase, sent, blocks)

    async def transmit(self, phase: DownlinkPhase) -> Radiated:
        """The downlink after a training: the APs send what their packets hold, and the air brings it to the UEs."""
        self._signalled_in(phase.round)
        plane = self._downlink_plane
        if plane is None or plane.announced.round != phase.round:
            raise ConflictError(f"round {phase.round} has had no data whose direction includes the downlink")
        if len(foreign := phase.arrived.ap[~self._opening.nodes.holds(phase.arrived.ap)]):
            raise InputError(f"arrived: AP {foreign[0]} is not on this host")
        return await self._offloader.run(plane.transmit, phase)

    def close(self) -> None:
        """Stops what is still being computed, as after a cancel."""
        self._offloader.close()

    def _air(self, training: Training) -> Air:
        opening, index = self._opening, training.round
        drop = 0 if opening.keep_grants else index
        bearings = training.any_bearings and training.any_bearings.sorted()
        return Air(
            opening.radio, opening.seed, index, drop, opening.longest_channel, bearings, training.timeline, self._paths
        )

    @property
    def state(self) -> ApState:
        return self._control.state

    def _signalled_in(self, round_index: int) -> AtDeadline:
        if self._signalled is None or round_index != self._round:
            raise ConflictError(f"the last allocations were for round {self._round}, not {round_index}")
        return self._signalled
