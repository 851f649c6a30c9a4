"""The state of one round, which its phases fill in."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.exchange import Signalled
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.instruments.data import Carried
from cfemu_cpu.instruments.downlink import Delivered
from cfemu_cpu.instruments.powers import PowersInForce
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.spectral import TrainedRound
from cfemu_cpu.node.detection.estimates import CpuEstimator
from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.planner import Decision, Plan, Planner
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.plan import PowerPlan
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.rounds.beliefs import PlannedRound
from cfemu_cpu.rounds.data import DataRound
from cfemu_cpu.rounds.downlink import DownlinkRound
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.ap import Report, Training, Views
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.scenario import Scenario, SpectralEfficiency
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.outages import Outages


@dataclass
class RoundState:
    """A round starts from the world: its `drop` and `outages`. Each phase reads what the earlier ones have left here.

    `previous` is the plan of the round before, if the network is the same one.
    `soundings` asks the APs for their true and estimated channels, and their samples. It also keeps the soft symbols.
    """

    index: int
    drop: Drop
    outages: Outages
    planner: Planner
    previous: Plan | None = None
    capture: Capture = field(default_factory=Capture)
    soundings: bool = False
    # The share of the round that earlier phases have reported as done.
    progress: float = 0

    # `schedule` fills this in, unless one came from outside. It stays None between two cluster updates.
    schedule: Schedule | None = None
    # From `power`. Powers that came from outside stand in for its rules.
    given_powers: GivenPowers = field(default_factory=GivenPowers)
    power_plan: PowerPlan = field(default_factory=PowerPlan)
    # From `signal`: the fronthaul, the allocations on it, and what the APs and UEs hold at the deadline.
    network: Network = field(init=False)
    pushed: Signalled = field(init=False)
    views: Views = field(init=False)
    powers: PowersInForce = field(init=False)
    downlink_power_bits: int = 0
    # From `train`: the message to the APs, and their answer.
    training: Training | None = None
    report: Report | None = None
    # From `quantise`: what the APs hand to the fronthaul.
    uplink: Uplink = field(default_factory=Uplink)
    # From `report`: the bits of each AP's taps or pilots, the reports on the fronthaul, and the APs heard from in time.
    report_bits: Ints = field(init=False)
    reported: Signalled = field(init=False)
    heard_from: Ints = field(init=False)
    # From `uplink`: the block on the way up, and what the CPU detected.
    way_up: Block | None = None
    carried: Carried | None = None
    # From `downlink`: the packets, and what the UEs received.
    delivered: Delivered | None = None
    # From `measure`: the metrics and rows.
    record: Record = field(init=False)

    def with_schedule(self, schedule: Schedule | None) -> "RoundState":
        """The same round before its first phase, with a schedule from outside or with none."""
        state = RoundState(self.index, self.drop, self.outages, self.planner, self.previous, self.capture)
        state.schedule, state.problem = schedule, self.problem
        return state

    @property
    def scenario(self) -> Scenario:
        """The settings as they hold in this round."""
        return self.drop.scenario

    @cached_property
    def problem(self) -> Problem:
        """What the CPU is told of the world."""
        return observe(self.drop, self.index, self.previous, self.outages.ue)

    @cached_property
    def decision(self) -> Decision:
        """The schedule with a window and a slot for each link, or else the previous plan."""
        return self.planner.decide(self.problem, self.previous, self.schedule)

    @property
    def is_decided(self) -> bool:
        """Whether the `decision` is made. A power rule outside the CPU asks for it before the round is played."""
        return "decision" in vars(self)

    @cached_property
    def beliefs(self) -> PlannedRound:
        """What the CPU expects of the links that it has decided on."""
        links = self.decision.plan.links
        return PlannedRound(self.drop, Expectation(self.problem, self.planner.waveform, links, links))

    @cached_property
    def training_symbols(self) -> int:
        plan = self.decision.plan
        return self.planner.training_symbols(plan.schedule, plan.ap_slots)

    @property
    def layout(self) -> MessageLayout:
        """The widths of the fields in the messages that this round sends."""
        return self.planner.layout_of(self.decision.plan)

    @cached_property
    def listening(self) -> Allocation:
        """The allocations that the APs hold at the deadline, without those of APs that are down."""
        return self.views.allocation.without_aps(self.outages.ap)

    @cached_property
    def expectation(self) -> Expectation:
        """The pilots that each AP expects. A UE that has gone down is expected for as long as a plan has it."""
        all_ues_up = observe(self.drop, self.index)
        return Expectation(all_ues_up, self.planner.waveform, self.decision.plan.links, self.listening)

    @cached_property
    def data(self) -> DataRound | None:
        """The CPU's side of the data, or None without [data]."""
        if (settings := self.scenario.data) is None:
            return None
        return DataRound(settings, self.drop, self.expectation, self.training_symbols, self.powers.beliefs)

    @cached_property
    def estimator(self) -> CpuEstimator | None:
        """The CPU's estimator, once the APs have sent their pilots. Both directions use its estimates."""
        return self.data.estimator(self.uplink) if self.data else None

    @cached_property
    def downlink(self) -> DownlinkRound | None:
        """The CPU's side of the downlink's data, or None without any."""
        if not (self.data and self.data.settings.has_downlink):
            return None
        settings, every_ap = (
            SpectralEfficiency(draws=self.scenario.precoder_draws),
            np.arange(self.scenario.network.aps),
        )
        grants = self.views.grants
        trained = TrainedRound(settings, self.drop, self.expectation, grants, every_ap[:0], every_ap, self.powers)
        return DownlinkRound(self.data, trained)
