"""Drives a run round by round: decide, signal, train, report."""

import time
from dataclasses import dataclass

import numpy as np

from cfemu_cpu.instruments import measures
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.spectral import spectral_efficiency
from cfemu_cpu.node.planner import Decision, Plan, Planner
from cfemu_cpu.rounds.checkpoint import Checkpoint, ControlState
from cfemu_cpu.rounds.hosts import Hosts
from cfemu_shared import limits
from cfemu_shared.arrays import distinct, find, percentile, split_key
from cfemu_shared.errors import InputError
from cfemu_shared.instruments.training import require_room
from cfemu_shared.meter import metering
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.ap import Allocations, Report, Signalled, Training
from cfemu_shared.protocol.links import Allocation, Channels
from cfemu_shared.protocol.messages import Kind, Tally, Tries
from cfemu_shared.scenario import Scenario
from cfemu_shared.tasks import Steps
from cfemu_shared.world.drop import Drop, Site
from cfemu_shared.world.fronthaul import Fronthaul
from cfemu_shared.world.mobility import MovingNetwork
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.propagation import noise_variance
from cfemu_shared.world.truth import audible_channels


@dataclass(frozen=True)
class Signalling:
    """A round up to its training deadline."""

    drop: Drop
    decision: Decision
    outages: Outages
    pushed: Tries
    views: Signalled

    @property
    def listening(self) -> Allocation:
        """The allocations of the APs that are up."""
        allocation = self.views.allocation
        return allocation[~find(self.outages.ap, allocation.ap)[1]] if len(self.outages.ap) else allocation


class Emulation:
    """One run on one set of hosts. After a real fault, a new one takes over from a checkpoint."""

    def __init__(self, scenario: Scenario, hosts: Hosts, capture: Capture, threaded: bool = False) -> None:
        self._scenario, self._hosts, self._capture, self._steps = scenario, hosts, capture, Steps(threaded)
        self._site = Site(scenario)
        self._moving = MovingNetwork(self._site, scenario.mobility) if scenario.mobility else None
        self._planner = Planner(scenario)
        self._fronthaul = Fronthaul(scenario, self._planner.layout)
        self._plan: Plan | None = None
        self._epoch = 0
        self.next_round = 0

    async def open(self, epoch: int = 0, checkpoint: Checkpoint = Checkpoint()) -> None:  # noqa: B008
        self._epoch, self.next_round = epoch, checkpoint.next_round
        scenario, control = self._scenario, checkpoint.control
        if self._moving and control:
            self._moving.state, self._plan = checkpoint.world, control.plan
            self._fronthaul.restore(control.fronthaul)
        settings = {
            "epoch": epoch,
            "waveform": self._planner.waveform,
            "keep_grants": self._moving is not None,
            "seed": scenario.seed,
            "radio": scenario.radio,
            "control": scenario.control,
            "timing": scenario.timing,
            "layout": self._planner.layout,
            "longest_channel": self._site.longest_channel,
        }
        await self._hosts.open(settings, control.aps if control else None, control.ues if control else None)

    async def checkpoint(self) -> Checkpoint:
        if self._moving is None or self._plan is None:
            return Checkpoint(self.next_round)
        aps, ues = await self._hosts.state()
        control = ControlState(plan=self._plan, fronthaul=self._fronthaul.state, aps=aps, ues=ues)
        return Checkpoint(self.next_round, control, self._moving.state)

    async def step(self, radio: bool = True) -> Record:
        """The next round. Without `radio` no pilot is sent, and the metrics lack the MSE."""
        start_s = time.perf_counter()
        with metering() as wire:
            record = await self.train(await self.signal(), radio)
        record.wire = {"requests": wire.requests, "bytes": wire.bytes, "seconds": time.perf_counter() - start_s}
        return record

    async def signal(self) -> Signalling:
        """The first half of a round. It ends on all hosts before the second begins, as slots are shared."""
        drop, decision, outages, pushed, allocations = await self._steps.run(self._decide)
        return Signalling(drop, decision, outages, pushed, await self._hosts.allocate(allocations))

    async def train(self, signalling: Signalling, radio: bool = True) -> Record:
        """The second half of a round."""
        training = report = None
        if radio:
            training = await self._steps.run(self._training, signalling)
            report = await self._hosts.train(training, signalling.listening, self._scenario.radio)
        channels = training.channels if training else None
        record = await self._steps.run(self._record, signalling, channels, report)
        self.next_round += 1
        return record

    def _decide(self) -> tuple[Drop, Decision, Outages, Tries, Allocations]:
        index = self.next_round
        drop = self._moving.step(index) if self._moving else self._site.drop(index)
        decision = self._planner.decide(drop, index, self._plan)
        if self._moving:
            self._plan = decision.plan
        outages = Outages.at(index, self._scenario.events)
        update = decision.plan.links if decision.updated else None
        arrivals, links, pushed = self._fronthaul.push(index, update, outages.fronthaul)
        allocations = Allocations(
            epoch=self._epoch,
            round=index,
            arrivals=arrivals,
            links=links,
            muted=outages.control,
            trace=self._capture.trace,
        )
        return drop, decision, outages, pushed, allocations

    def _training(self, signalling: Signalling) -> Training:
        grants, waveform = signalling.views.grants, self._planner.waveform
        pilots = len(distinct(grants.ue)) if waveform.pilot == "pool" else len(grants)
        if pilots * waveform.samples > limits.PILOT_SAMPLES:
            raise InputError(
                f"{pilots:,} pilots of {waveform.samples:,} samples pass the limit of {limits.PILOT_SAMPLES:,} "
                "samples a round: raise scheduler.threshold_dbm, or lower radio.symbols"
            )
        channels = audible_channels(signalling.drop, signalling.listening, grants)
        # The AP checks this too, but its refusal would be taken for a fault of its host.
        require_room(channels, self._scenario.radio)
        return Training(
            epoch=self._epoch,
            round=self.next_round,
            channels=channels,
            down=signalling.outages.ap,
            profiles=self.next_round < self._capture.view_rounds,
            iq=self._capture.iq,
        )

    def _record(self, signalling: Signalling, channels: Channels | None, report: Report | None) -> Record:
        scenario, layout, waveform = self._scenario, self._planner.layout, self._planner.waveform
        drop, views, outages = signalling.drop, signalling.views, signalling.outages
        plan, listening = signalling.decision.plan.links, signalling.listening
        heard_from, reported = self._fronthaul.report(self.next_round, listening, outages.ap, outages.fronthaul)

        record = Record(self.next_round, dict(signalling.decision.metrics))
        record.keep("links", ue=plan.ue, ap=plan.ap, taps=plan.taps, offset=plan.offset, slot=plan.slot)
        if channels is not None and report is not None:
            errors = report.errors[find(heard_from, report.errors.ap)[1]]
            gain = measures.per_link(listening, channels, channels.gain)
            expected = noise_variance(scenario.radio) * noise_gain(listening.taps, waveform) / gain
            mse, theory = measures.per_link(plan, errors, errors.mse), measures.per_link(plan, listening, expected)
            record.metrics |= measures.estimation(mse, theory)
            record.keep("links", mse=mse, mse_theory=theory)
            if self._capture.iq or record.round < self._capture.view_rounds:
                self._keep_captures(record, signalling, report)
        record.keep("links", rx_power_dbm=drop.rx_power_dbm[plan.ue, plan.ap], state=measures.link_states(plan, views))
        connections = np.bincount(plan.ue, minlength=scenario.network.ues)
        record.keep("ues", ue=np.arange(len(connections)), connectivity=connections)
        self._add_working_links(record, signalling)
        record.metrics |= measures.channel(scenario.radio) | measures.disagreement(plan, views)
        record.metrics["reports_missing"] = scenario.network.aps - len(heard_from)
        record.metrics |= measures.signalling(scenario, layout, views, Tally.of(signalling.pushed), Tally.of(reported))
        if scenario.spectral_efficiency:
            self._add_spectral_efficiency(record, signalling)
        if self._capture.trace:
            tries = Tries.concat([signalling.pushed, views.tries or Tries.empty(), reported])
            on_control = np.isin(tries.kind, (Kind.GRANT, Kind.RELEASE))
            record.keep("trace", tries, ack_bits=np.where(on_control, layout.release, layout.header))
        return record

    def _add_working_links(self, record: Record, signalling: Signalling) -> None:
        working = measures.working_links(signalling.listening, signalling.views.grants)
        connections = np.bincount(working.ue, minlength=self._scenario.network.ues)
        _, works = find(working.key, signalling.decision.plan.links.key)
        record.keep("links", working=works)
        record.keep("ues", working_connectivity=connections)
        record.metrics |= measures.working(connections) | {"aps_down": len(signalling.outages.ap)}

    def _add_spectral_efficiency(self, record: Record, signalling: Signalling) -> None:
        links = signalling.listening
        per_ue = spectral_efficiency(
            signalling.drop,
            self._planner.waveform,
            links[~find(signalling.outages.fronthaul, links.ap)[1]],
            signalling.views.grants,
            training_symbols=record.metrics["training_symbols"] or 0,
            round_index=record.round,
            longest_channel=self._site.longest_channel,
        )
        for name, values in zip(("se_uplink", "se_downlink"), per_ue, strict=True):
            record.keep("ues", None, **{name: values})
            record.metrics |= {f"{name}_avg": float(values.mean()), f"{name}_p5": percentile(values, 5)}

    def _keep_captures(self, record: Record, signalling: Signalling, report: Report) -> None:
        radio, drop = self._scenario.radio, signalling.drop
        ap, slot = split_key(signalling.listening.observations)
        if self._capture.iq:
            samples = np.frombuffer(report.iq, "<c8").reshape(-1, radio.antennas, radio.pilot_samples)
            record.keep("iq", ap=ap, slot=slot, samples=samples)
        if record.round < self._capture.view_rounds:
            power_db = np.frombuffer(report.profiles, np.int8).reshape(-1, radio.subcarriers)
            record.keep("profiles", ap=ap, slot=slot, power_db=power_db)
            record.keep("allocation", signalling.listening)
            record.keep("grants", signalling.views.grants)
            positions_m = {"ap": drop.ap_positions_m, "ue": drop.ue_positions_m}
            record.keep("positions_m", None, **{k: v[:, :2].astype(np.float32) for k, v in positions_m.items()})
