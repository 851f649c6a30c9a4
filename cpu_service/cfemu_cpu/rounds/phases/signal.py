"""Phase 3: the allocations cross the fronthaul, and the APs signal the offsets and powers to their UEs."""

import numpy as np

from cfemu_cpu.fronthaul.emulated import network_of
from cfemu_cpu.instruments.powers import PowersInForce
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared.protocol.ap import Allocations, Views
from cfemu_shared.protocol.links import Grants
from cfemu_shared.protocol.messages import Attempts, Tally
from cfemu_shared.protocol.power import LinkPowers
from cfemu_shared.world.transport.load import require_few_attempts


async def play(state: RoundState, testbed: Testbed) -> None:
    decision, outages = state.decision, state.outages
    keeps_state = state.previous is not None
    await testbed.adopt(state.scenario, state.planner.waveform, state.layout, state.drop.model, keeps_state)
    update = decision.plan.links if decision.updated else None
    if update is not None:
        require_few_attempts(update, state.scenario)
    state.network = testbed.fronthaul.enter(state.index, state.drop, outages)
    pushed = testbed.fronthaul.push(update, state.power_plan)
    state.pushed, state.downlink_power_bits = pushed.signalled, pushed.downlink_power_bits
    allocations = Allocations(
        epoch=testbed.epoch,
        round=state.index,
        arrivals=pushed.arrivals,
        links=pushed.links,
        powers=pushed.powers or None,
        muted=outages.control,
        ues_down=outages.ue,
        trace=state.capture.trace,
    )
    state.views = await testbed.allocate(allocations)
    at_ues = testbed.ue_powers.shares_of(np.arange(state.scenario.network.ues))
    state.powers = PowersInForce(state.power_plan, state.views.powers or LinkPowers.empty(), at_ues)


def dry_run(state: RoundState) -> None:
    links, nothing = state.decision.plan.links, Attempts.empty()
    require_few_attempts(links, state.scenario)
    state.network = network_of(state.drop, state.outages, state.index)
    state.views = Views(allocation=links, grants=Grants.of(links), tally=Tally.of(nothing), latency_ns=np.empty(0))
    state.powers = PowersInForce.full(state.scenario.network.ues)
