"""Phase 6: each AP's report crosses the fronthaul. The CPU can use the estimates of those that arrive."""

import numpy as np

from cfemu_cpu.fronthaul.offer import Pieces
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared.arrays import Ints
from cfemu_shared.scenario.fronthaul import FLOAT_TAP_BITS


async def play(state: RoundState, testbed: Testbed) -> None:
    state.report_bits = bits = _payload_bits(state)
    ready_ns = _ready_ns(state, state.data.pieces(bits)) if state.data else np.zeros_like(bits)
    state.heard_from, state.reported = testbed.fronthaul.report(state.listening, bits, ready_ns)
    testbed.require_small_backlog(state.views.backlog, len(state.decision.plan.links), state.index)


def dry_run(state: RoundState) -> None:
    state.heard_from = np.arange(state.scenario.network.aps)


def _ready_ns(state: RoundState, pieces: Pieces) -> Ints:
    """The time from the deadline to the start of each AP's report. Shape (L,).

    It is one message that stands for its `pieces`, and starts so that it leaves the AP when the last of them would.
    """
    ap, network = pieces.ap, state.network
    ns_per_bit = network.links.ns_per_bit[network.tree.first_link[ap]]
    piece_ns = np.bincount(ap, pieces.bits)[ap] / np.bincount(ap)[ap] * ns_per_bit
    earlier_pieces = np.arange(len(ap)) - ap.searchsorted(ap)
    ready_ns = np.zeros(network.tree.aps, dtype=np.int64)
    np.maximum.at(ready_ns, ap, pieces.due_ns - (earlier_pieces * piece_ns).astype(np.int64))
    return ready_ns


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
