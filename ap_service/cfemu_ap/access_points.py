"""The AP of the paper, for a range of APs at once: signal, hear, separate, report. Data may follow."""

import asyncio
from collections.abc import Iterator

import numpy as np

from cfemu_ap.control import AtDeadline, ControlPlane
from cfemu_ap.data_plane import DataPlane, require_timeline
from cfemu_ap.peers import UePeers
from cfemu_shared.arrays import Complexes, Ints, distinct, split_key
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.instruments.scoring import score
from cfemu_shared.phy import receiver
from cfemu_shared.phy.receiver import Separation
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase, DataRequest, Uplink, observations_of
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation, Channels, Errors
from cfemu_shared.protocol.messages import Tally
from cfemu_shared.tasks import Offloader
from cfemu_shared.world.air import Air, Reception


class AccessPoints:
    """The APs of one run on this host. Here their own logic meets the world and the instruments."""

    def __init__(self, opening: ApOpening, ues: UePeers, threaded: bool) -> None:
        self._opening, self._ues, self._offloader = opening, ues, Offloader(threaded)
        self._control = ControlPlane(opening)
        self._paths = None if opening.paths is None else opening.paths.sorted()
        self._round = -1
        self._signalled: AtDeadline | None = None
        self._data_plane: DataPlane | None = None
        self._lock = asyncio.Lock()

    async def signal(self, allocations: Allocations) -> Views:
        """1. Tells each UE its offset, over a control channel that may lose or delay it."""
        async with self._lock:
            # A repeat must not send the messages, or count their bits, a second time.
            if allocations.round > self._round:
                self._signalled = await self._offloader.run(self._control.play, allocations)
                self._round = allocations.round
        signalled = self._signalled_in(allocations.round)
        grants = await self._ues.deliver(allocations.round, signalled.delivered)
        return Views(
            allocation=signalled.allocation,
            grants=grants[~np.isin(grants.ue, signalled.ues_down)] if len(signalled.ues_down) else grants,
            tally=Tally.of(signalled.tries),
            latency_ns=signalled.latency_ns,
            tries=signalled.tries if allocations.trace else None,
        )

    def hear(
        self, air: Air, observations: Ints, pilots: Pilots, channels: Channels, links: Allocation
    ) -> Iterator[Reception]:
        """2. Listens in its slots. The air adds up all pilots of a slot, whoever they are meant for."""
        return air.carry(observations, pilots, channels, links)

    def separate(self, samples: Complexes, links: Allocation) -> Separation:
        """3. Cuts the channels apart by FFT, from the samples and the allocation alone."""
        return receiver.separate(samples, links, self._opening.waveform)

    def report(self, separation: Separation, reception: Reception, air: Air, training: Training) -> Report:
        """4. Gives the error of each estimate. Only this step looks at the true channels."""
        return score(separation, reception, air, training)

    async def train(self, training: Training) -> Report:
        """Steps 2 to 4, once all hosts have signalled."""
        signalled = self._signalled_in(training.round)
        links = signalled.allocation.without_aps(distinct(training.down))
        self._check(training, links)
        air, observations = self._air(training), observations_of(links, training.timeline)
        report, heard = Report(errors=Errors.empty()), list[Complexes]()
        if len(links):
            _, slots = split_key(observations)
            pilots = await self._ues.pilots(training.round, distinct(slots), before_data=training.timeline is not None)
            pilots = [part.without_ues(signalled.ues_down) for part in pilots]
            report, heard = await self._offloader.run(self._train, training, air, observations, links, pilots)
        if training.timeline:
            self._data_plane = DataPlane(air, self._opening.waveform, links, observations, heard)
        return report

    async def carry(self, phase: DataPhase) -> Uplink:
        """With data, a round goes on: the APs hear the symbols of all UEs, and send what the split asks for."""
        ues_down = self._signalled_in(phase.round).ues_down
        plane, form = self._data_plane, phase.format
        if plane is None or plane.air.round_index != phase.round:
            raise ConflictError(f"round {phase.round} has had no training with a timeline")
        if not len(plane.links):
            return Uplink()
        plane.check(phase, self._opening.ues)
        request = DataRequest(
            epoch=phase.epoch, round=phase.round, seed=plane.air.seed, symbols=form.symbols, modulation=form.modulation
        )
        sent = await self._ues.data(request)
        return await self._offloader.run(plane.carry, phase, sent.without_ues(ues_down))

    def close(self) -> None:
        """Stops what is still being computed, as after a cancel."""
        self._offloader.close()

    def _air(self, training: Training) -> Air:
        opening, index = self._opening, training.round
        drop = 0 if opening.keep_grants else index
        bearings = None if training.bearings is None else training.bearings.sorted()
        return Air(
            opening.radio, opening.seed, index, drop, opening.longest_channel, bearings, training.timeline, self._paths
        )

    def _train(
        self, training: Training, air: Air, observations: Ints, links: Allocation, pilots: list[Pilots]
    ) -> tuple[Report, list[Complexes]]:
        """If data follow, the samples are kept for them."""
        reports, heard = [], []
        for reception in self.hear(air, observations, Pilots.merge(pilots), training.channels.sorted(), links):
            heard += [reception.samples] if training.timeline else []
            own = links.between_aps(reception.aps[0], reception.aps[-1])
            in_own_slots = reception.only(own.observations) if training.timeline else reception
            reports.append(self.report(self.separate(in_own_slots.samples, own), in_own_slots, air, training))
        return Report.concat(reports), heard

    @property
    def state(self) -> ApState:
        return self._control.state

    def _signalled_in(self, round_index: int) -> AtDeadline:
        if self._signalled is None or round_index != self._round:
            raise ConflictError(f"the last allocations were for round {self._round}, not {round_index}")
        return self._signalled

    def _check(self, training: Training, links: Allocation) -> None:
        channels = training.channels.sorted()
        if np.any((channels.gain > 0) & (channels.gain < 1e-200)):
            raise InputError("channels.gain: must be 0 or at least 1e-200, or else the MSE overflows")
        if not channels.look_up(links, channels.gain, missing=0).all():
            raise InputError("channels: every allocated link needs a channel with a gain above 0")
        if training.bearings is not None and not training.bearings.sorted().has(channels).all():
            raise InputError("bearings: needs a row for every channel")
        if self._paths is not None and not self._paths.has(channels).all():
            raise InputError("channels: each needs a row in the paths of the opening")
        if training.cir_taps > self._opening.waveform.subcarriers:
            raise InputError("cir_taps: must be at most waveform.subcarriers")
        if training.timeline:
            require_timeline(training.timeline, links, channels, self._opening)
