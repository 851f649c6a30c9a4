"""A whole round as one phase: its traffic on the fronthaul alone, as if every AP held its part of the plan.

It needs no radio, and so a quantiser whose packets have fixed sizes.
"""

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.instruments.fronthaul import add_fronthaul, add_missing_reports
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.rounds.phases import power, report, schedule, signal, train
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    dry_run(state)
    testbed.fronthaul.layout = state.layout
    state.network = testbed.fronthaul.enter(state.index, state.drop, state.outages)
    state.pushed = testbed.fronthaul.push(state.decision.plan.links, state.power_plan).signalled
    await report.play(state, testbed)
    state.record = Record(state.index, {})
    up = down = left_out = None
    if data := state.data:
        up = Block(state.network, data.offered(data.packet_bits(state.uplink), state.report_bits), state.reported)
        if downlink := state.downlink:
            has_report = downlink.has_report(up)
            down = Block(state.network, downlink.offered(*downlink.fixed_sizes(has_report)), state.pushed)
            # APs that precode for themselves need no report.
            left_out = data.known.aps[~has_report & data.settings.is_central]
    add_fronthaul(state.record, state.network, state.pushed, state.reported, up, down, state.scenario)
    if left_out is not None:
        add_missing_reports(state.record, left_out)


def dry_run(state: RoundState) -> None:
    for phase in (schedule, power, signal, train):
        phase.dry_run(state)
