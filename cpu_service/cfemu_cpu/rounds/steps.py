"""The steps of a round: observe, decide, signal, train, carry, measure. Every way to run a scenario drives these."""

import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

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
from cfemu_cpu.rounds.training import training_message
from cfemu_shared.arrays import Arrays, Ints
from cfemu_shared.meter import metering
from cfemu_shared.protocol.ap import Allocations, ApState
from cfemu_shared.protocol.links import DatedGrants, Paths
from cfemu_shared.protocol.messages import Tries
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script
from cfemu_shared.scenario.transport import FLOAT_TAP_BITS
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.fronthaul import EmulatedFronthaul
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages


class _Moved(NamedTuple):
    """The world in the next round, what the CPU knows of it, and the wall time that this took.

    `before` is the world's state ahead of the move, to which a late event takes it back.
    """

    before: Arrays
    drop: Drop
    outages: Outages
    problem: Problem
    seconds: float


class Rounds:
    """One run on one set of hosts. After a real fault, a new one takes over from a checkpoint.

    `next_epoch` gives an epoch that the hosts have never seen, for a run that outlives this object.
    """

    # `open` sets these.
    planner: Planner
    _scenario: Scenario
    _paths: Paths | None
    _fronthaul: EmulatedFronthaul
    # As the hosts have them.
    _settings: dict[str, Any]

    def __init__(
        self,
        script: Script,
        hosts: Hosts,
        capture: Capture,
        next_epoch: Callable[[], Awaitable[int]] | None = None,
    ) -> None:
        self._hosts, self._capture, self._next_epoch = hosts, capture, next_epoch
        self._world = World(script)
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
        moved = self._move()
        start_s = time.perf_counter() - moved.seconds
        with metering() as wire:
            decision = self.decide(schedule)
            first = await self.signal(decision)
            second = await self.train(first, radio=radio, soundings=soundings)
            carried = await self.carry(second) if radio else None
            record = self.measure(first, second, carried)
        record.wire = {"requests": wire.requests, "bytes": wire.bytes, "seconds": time.perf_counter() - start_s}
        return record

    def follow(self, script: Script) -> None:
        """Between two rounds, takes on a script with more events. They may be of the round that is observed."""
        if script is not self._world.script:
            if self._moved:
                self._world.restore(self._moved.before)
            self._world.script, self._moved = script, None

    def observe(self) -> Problem:
        """Moves the world on to the next round, once, and gives what the CPU knows of it."""
        return self._move().problem

    def decide(self, schedule: Schedule | None = None) -> Decision:
        """Changes nothing, so it can be tried again."""
        problem = self.observe()
        return self.planner.decide(problem, self._plan, schedule)

    async def signal(self, decision: Decision) -> FirstHalf:
        """Over the fronthaul to the APs, and on to the UEs. It ends on all hosts before any trains."""
        moved = self._move()
        await self._pass_on_settings()
        pushed, allocations = self._push(decision, moved.outages)
        views = await self._hosts.allocate(allocations)
        return FirstHalf(self.next_round, moved.drop, decision, moved.outages, pushed, views)

    async def train(self, first: FirstHalf, *, radio: bool = True, soundings: bool = False) -> SecondHalf:
        """The APs hear, separate and report, and their reports cross the fronthaul."""
        plan, training, report = first.decision.plan, None, None
        # A UE that has gone down is expected for as long as a plan has it.
        known, waveform = observe(first.drop, first.round), self.planner.waveform
        expectation = Expectation(known, waveform, plan.links, first.listening)
        if settings := self._scenario.data:
            self._data = DataRound(settings, first, expectation, self.planner.training_symbols(plan.ap_slots))
        if radio:
            training = training_message(self._epoch, first, waveform, self._data, self._capture, soundings)
            report = await self._hosts.train(training, first.listening, self._scenario.radio)
        heard_from, reported = self._report(first, expectation)
        return SecondHalf(expectation, training, report, heard_from, reported)

    async def carry(self, second: SecondHalf) -> Carried | None:
        """Only with [data]: the UEs send, the APs' packets cross the fronthaul, and the CPU combines them."""
        if (data := self._data) is None:
            return None
        uplink = await self._hosts.carry(data.phase(self._epoch), data.is_sound)
        return data.receive(uplink, self._fronthaul, second)

    def measure(self, first: FirstHalf, second: SecondHalf, carried: Carried | None = None) -> Record:
        """Ends the round."""
        recorder = Recorder(self._scenario, self.planner, self._capture)
        record = recorder.measure(first, second, carried)
        self._plan = first.decision.plan if self._scenario.mobility else None
        self._moved = self._data = None
        self.next_round += 1
        return record

    async def open(self, epoch: int = 0, checkpoint: Checkpoint = Checkpoint()) -> None:  # noqa: B008
        self._epoch, control = epoch, checkpoint.control
        self._take_up(checkpoint)
        await self._open_hosts(self._settings, control.aps if control else None, control.ues if control else None)

    async def checkpoint(self) -> Checkpoint:
        """Between the end of a round and the next `observe`."""
        if self._plan is None:
            return Checkpoint(self.next_round)
        aps, ues = await self._hosts.state()
        control = ControlState(plan=self._plan, fronthaul=self._fronthaul.state, aps=aps, ues=ues)
        return Checkpoint(self.next_round, control, self._world.state)

    def _take_up(self, checkpoint: Checkpoint) -> None:
        self.next_round = checkpoint.next_round
        # A checkpoint has the state that the settings of the round before it have left.
        last_round = max(self.next_round - 1, 0)
        self._plan_with(last_round)
        self._fronthaul = EmulatedFronthaul(self._scenario, self.planner.layout)
        if control := checkpoint.control:
            self._plan = control.plan
            self._world.restore(checkpoint.world)
            self._fronthaul.restore(control.fronthaul)
        self._settings = self._host_settings(last_round)

    def _move(self) -> _Moved:
        if self._moved is None:
            index, before, start_s = self.next_round, self._world.state, time.perf_counter()
            drop = self._world.move_to(index)
            if drop.scenario is not self._scenario:
                self._plan_with(index)
            outages = Outages.at(index, self._world.script)
            problem = observe(drop, index, self._plan, outages.ue)
            self._moved = _Moved(before, drop, outages, problem, time.perf_counter() - start_s)
        return self._moved

    def _plan_with(self, round_index: int) -> None:
        site = self._world.site(round_index)
        require_ratable(site.scenario, site.model)
        self._scenario, self._paths, self.planner = site.scenario, site.model.given_paths, Planner(site.scenario)

    def _host_settings(self, round_index: int) -> dict[str, Any]:
        scenario = self._scenario
        return {
            "waveform": self.planner.waveform,
            "keep_grants": scenario.mobility is not None,
            "seed": scenario.seed,
            "radio": scenario.radio,
            "control": scenario.control,
            "timing": scenario.timing,
            "layout": self.planner.layout,
            "longest_channel": self._world.site(round_index).model.longest_channel,
        }

    async def _pass_on_settings(self) -> None:
        """After an event, the hosts start a new epoch from their own state."""
        self._fronthaul.adopt(self._scenario)
        settings = self._host_settings(self.next_round)
        if settings == self._settings:
            return
        aps, ues = await self._hosts.state() if self._plan else (None, None)
        if aps and settings["control"] != self._settings["control"]:
            aps = aps.model_copy(update={"queues": aps.queues.with_new_chains()})
        self._epoch = await self._next_epoch() if self._next_epoch else self._epoch + 1
        await self._open_hosts(settings, aps, ues)
        self._settings = settings

    async def _open_hosts(self, settings: dict[str, Any], aps: ApState | None, ues: DatedGrants | None) -> None:
        await self._hosts.open(settings | {"epoch": self._epoch}, aps, ues, self._paths)

    def _push(self, decision: Decision, outages: Outages) -> tuple[Tries, Allocations]:
        update = decision.plan.links if decision.updated else None
        arrivals, links, pushed = self._fronthaul.push(self.next_round, update, outages.fronthaul)
        allocations = Allocations(
            epoch=self._epoch,
            round=self.next_round,
            arrivals=arrivals,
            links=links,
            muted=outages.control,
            ues_down=outages.ue,
            trace=self._capture.trace,
        )
        return pushed, allocations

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
