"""The steps of a round: observe, decide, signal, train, carry, measure. Every way to run a scenario drives these."""

import time
from typing import NamedTuple

import numpy as np

from cfemu_cpu.instruments.data import Carried
from cfemu_cpu.instruments.halves import FirstHalf, SecondHalf
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.recorder import Recorder
from cfemu_cpu.instruments.spectral import require_ratable
from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.planner import Decision, Plan, Planner
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.rounds.checkpoint import Checkpoint, ControlState
from cfemu_cpu.rounds.data import DataRound
from cfemu_cpu.rounds.hosts import Hosts
from cfemu_cpu.rounds.observation import observe
from cfemu_shared import limits
from cfemu_shared.arrays import Ints, distinct
from cfemu_shared.errors import InputError
from cfemu_shared.meter import metering
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.protocol.ap import Allocations, Training
from cfemu_shared.protocol.data import observations_of
from cfemu_shared.protocol.links import Channels
from cfemu_shared.protocol.messages import Tries
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.transport import FLOAT_TAP_BITS
from cfemu_shared.tasks import Offloader
from cfemu_shared.world.air import require_room
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.fronthaul import EmulatedFronthaul
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.truth import audible_channels, bearings


class _Moved(NamedTuple):
    """The world in the next round, what the CPU knows of it, and the wall time that this took."""

    drop: Drop
    problem: Problem
    seconds: float


class Rounds:
    """One run on one set of hosts. After a real fault, a new one takes over from a checkpoint."""

    def __init__(self, scenario: Scenario, hosts: Hosts, capture: Capture, threaded: bool = False) -> None:
        self._scenario, self._hosts, self._capture = scenario, hosts, capture
        self._offloader = Offloader(threaded)
        self._world = World(scenario)
        require_ratable(scenario, self._world.site.model)
        self.planner = Planner(scenario)
        self._fronthaul = EmulatedFronthaul(scenario, self.planner.layout)
        self._recorder = Recorder(scenario, self.planner, capture)
        self._moved: _Moved | None = None
        self._data: DataRound | None = None
        self._plan: Plan | None = None
        self._epoch = 0
        self.next_round = 0

    async def play(self, schedule: Schedule | None = None, *, radio: bool = True, soundings: bool = False) -> Record:
        """The next round. A `schedule` from `planner.check` stands in for the scheme's.

        Without `radio` no pilot is sent, and the metrics lack the MSE and the data. `soundings` adds
        channels and samples.
        """
        moved = await self._move()
        start_s = time.perf_counter() - moved.seconds
        with metering() as wire:
            decision = await self.decide(schedule)
            first = await self.signal(decision)
            second = await self.train(first, radio=radio, soundings=soundings)
            carried = await self.carry(second) if radio else None
            record = await self.measure(first, second, carried)
        record.wire = {"requests": wire.requests, "bytes": wire.bytes, "seconds": time.perf_counter() - start_s}
        return record

    async def observe(self) -> Problem:
        """Moves the world on to the next round, once, and gives what the CPU knows of it."""
        return (await self._move()).problem

    async def decide(self, schedule: Schedule | None = None) -> Decision:
        """Changes nothing, so it can be tried again."""
        return await self._offloader.run(self.planner.decide, await self.observe(), self._plan, schedule)

    async def signal(self, decision: Decision) -> FirstHalf:
        """Over the fronthaul to the APs, and on to the UEs. It ends on all hosts before any trains."""
        drop = (await self._move()).drop
        outages, pushed, allocations = await self._offloader.run(self._push, decision)
        return FirstHalf(self.next_round, drop, decision, outages, pushed, await self._hosts.allocate(allocations))

    async def train(self, first: FirstHalf, *, radio: bool = True, soundings: bool = False) -> SecondHalf:
        """The APs hear, separate and report, and their reports cross the fronthaul."""
        plan, training, report = first.decision.plan, None, None
        expectation = Expectation(await self.observe(), self.planner.waveform, plan.links, first.listening)
        if settings := self._scenario.data:
            self._data = DataRound(settings, first, expectation, self.planner.training_symbols(plan))
        if radio:
            training = await self._offloader.run(self._training, first, soundings)
            report = await self._hosts.train(training, first.listening, self._scenario.radio)
        heard_from, reported = await self._offloader.run(self._report, first, expectation)
        return SecondHalf(expectation, training, report, heard_from, reported)

    async def carry(self, second: SecondHalf) -> Carried | None:
        """Only with [data]: the UEs send, the APs' packets cross the fronthaul, and the CPU combines them."""
        if (data := self._data) is None:
            return None
        uplink = await self._hosts.carry(data.phase(self._epoch), data.is_sound)
        return await self._offloader.run(data.receive, uplink, self._fronthaul, second)

    async def measure(self, first: FirstHalf, second: SecondHalf, carried: Carried | None = None) -> Record:
        """Ends the round."""
        record = await self._offloader.run(self._recorder.measure, first, second, carried)
        self._plan = first.decision.plan if self._scenario.mobility else None
        self._moved = self._data = None
        self.next_round += 1
        return record

    async def open(self, epoch: int = 0, checkpoint: Checkpoint = Checkpoint()) -> None:  # noqa: B008
        self._epoch, self.next_round = epoch, checkpoint.next_round
        scenario, control = self._scenario, checkpoint.control
        if control:
            self._plan = control.plan
            self._world.restore(checkpoint.world)
            self._fronthaul.restore(control.fronthaul)
        settings = {
            "epoch": epoch,
            "waveform": self.planner.waveform,
            "keep_grants": scenario.mobility is not None,
            "seed": scenario.seed,
            "radio": scenario.radio,
            "control": scenario.control,
            "timing": scenario.timing,
            "layout": self.planner.layout,
            "longest_channel": self._world.site.model.longest_channel,
        }
        await self._hosts.open(settings, control.aps if control else None, control.ues if control else None)

    async def checkpoint(self) -> Checkpoint:
        """Between the end of a round and the next `observe`."""
        if self._plan is None:
            return Checkpoint(self.next_round)
        aps, ues = await self._hosts.state()
        control = ControlState(plan=self._plan, fronthaul=self._fronthaul.state, aps=aps, ues=ues)
        return Checkpoint(self.next_round, control, self._world.state)

    async def _move(self) -> _Moved:
        if self._moved is None:
            start_s = time.perf_counter()
            drop = await self._offloader.run(self._world.move_to, self.next_round)
            self._moved = _Moved(drop, observe(drop, self.next_round, self._plan), time.perf_counter() - start_s)
        return self._moved

    def _push(self, decision: Decision) -> tuple[Outages, Tries, Allocations]:
        outages = Outages.at(self.next_round, self._scenario.events)
        update = decision.plan.links if decision.updated else None
        arrivals, links, pushed = self._fronthaul.push(self.next_round, update, outages.fronthaul)
        allocations = Allocations(
            epoch=self._epoch,
            round=self.next_round,
            arrivals=arrivals,
            links=links,
            muted=outages.control,
            trace=self._capture.trace,
        )
        return outages, pushed, allocations

    def _training(self, first: FirstHalf, soundings: bool) -> Training:
        grants, waveform = first.views.grants, self.planner.waveform
        pilots = len(distinct(grants.ue)) if waveform.pilot == "pool" else len(grants)
        if pilots * waveform.samples > limits.PILOT_SAMPLES:
            raise InputError(
                f"{pilots:,} pilots of {waveform.samples:,} samples pass the limit of {limits.PILOT_SAMPLES:,} "
                "samples a round: raise scheduler.threshold_dbm, or lower radio.symbols"
            )
        timeline = self._data.timeline() if self._data else None
        observations = observations_of(first.listening, timeline)
        channels = audible_channels(first.drop, first.listening, grants, observations)
        if self._scenario.radio.pilot_energy == "per-ue":
            shares = energy_shares(grants, self._scenario)
            channels = Channels.of(channels, gain=channels.gain * shares[channels.ue])
        # The AP checks this too, but its refusal would be taken for a fault of its host.
        require_room(channels, self._scenario.radio)
        return Training(
            epoch=self._epoch,
            round=first.round,
            channels=channels,
            bearings=bearings(first.drop, channels),
            down=first.outages.ap,
            profiles=first.round < self._capture.view_rounds,
            iq=self._capture.iq or soundings,
            cir_taps=self._cir_taps(first) if soundings else 0,
            timeline=timeline,
        )

    def _report(self, first: FirstHalf, expectation: Expectation) -> tuple[Ints, Tries]:
        links, outages = first.listening, first.outages
        bits = self._reported_bits(first, expectation)
        ready_ns = self._data.report_ready_ns(bits) if self._data else np.zeros_like(bits)
        return self._fronthaul.report(first.round, links, bits, ready_ns, outages.ap, outages.fronthaul)

    def _reported_bits(self, first: FirstHalf, expectation: Expectation) -> Ints:
        """Of the taps or the pilots in each AP's report. Shape (L,)."""
        scenario, links = self._scenario, first.listening
        bits_per_tap, antennas = scenario.fronthaul.report_bits_per_tap, scenario.radio.antennas
        if scenario.reports_taps:
            # A CPU that estimates needs the taps of all pilots at an AP, and not only those of the AP's own links.
            return expectation.tap_counts * antennas * (bits_per_tap or FLOAT_TAP_BITS)
        if self._data:
            return self._data.pilot_bits
        return np.bincount(links.ap, links.taps, scenario.network.aps).astype(np.int64) * antennas * bits_per_tap

    def _cir_taps(self, first: FirstHalf) -> int:
        """Enough for every channel and every window. A timing error can move a tap anywhere."""
        radio = self._scenario.radio
        if np.any(radio.timing_error_samples):
            return radio.subcarriers
        longest_window = int(first.listening.taps.max(initial=0))
        return min(max(first.drop.model.longest_channel, longest_window), radio.subcarriers)
