"""Phase 5: each AP's report crosses the fronthaul. The CPU can use the estimates of those that arrive."""

import numpy as np

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.messages import Attempts
from cfemu_shared.scenario.transport import FLOAT_TAP_BITS


async def play(state: RoundState, testbed: Testbed) -> None:
    bits, outages = _payload_bits(state), state.outages
    ready_ns = state.data.report_ready_ns(bits) if state.data else np.zeros_like(bits)
    state.heard_from, state.reported = testbed.fronthaul.report(
        state.index, state.listening, bits, ready_ns, outages.ap, outages.fronthaul
    )
    testbed.require_small_backlog(state.views.backlog, len(state.decision.plan.links), state.index)


def dry_run(state: RoundState) -> None:
    state.heard_from, state.reported = np.arange(state.scenario.network.aps), Attempts.empty()


def _payload_bits(state: RoundState) -> Ints:
    """The bits that each AP's report spends on taps or on received pilots. Shape (L,)."""
    scenario, links = state.scenario, state.listening
    bits_per_tap, antennas = scenario.fronthaul.report_bits_per_tap, scenario.radio.antennas
    if scenario.reports_taps:
        # A CPU that estimates needs the taps of all pilots at an AP, and not only those of the AP's own links.
        return state.expectation.tap_counts * antennas * (bits_per_tap or FLOAT_TAP_BITS)
    if state.data:
        return state.data.pilot_bits(state.uplink)
    return np.bincount(links.ap, links.taps, scenario.network.aps).astype(np.int64) * antennas * bits_per_tap
