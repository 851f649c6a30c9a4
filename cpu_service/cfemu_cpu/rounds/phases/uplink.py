"""Phase 7, only with [data]: the APs' pilots and packets cross the fronthaul, and the CPU detects any data."""

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.offer import played_symbols
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared.arrays import distinct


async def play(state: RoundState, testbed: Testbed) -> None:
    if data := state.data:
        offer = data.offered(data.packet_bits(state.uplink), state.report_bits)
        state.way_up = Block(state.network, offer, state.reported)
        if data.settings.has_uplink:
            state.carried = data.receive(state.uplink, state.way_up, state.estimator)


def dry_run(state: RoundState) -> None:
    """Checks the limits of the fronthaul. Those of the data are checked with the training, which announces them."""
    if data := state.data:
        # Only the number of packets counts here, so each has one bit.
        bits = np.ones((len(distinct(state.listening.ap)) * data.settings.has_uplink, 1), dtype=np.int64)
        played_symbols(state.network, data.offered(bits, np.ones(state.scenario.network.aps, dtype=np.int64)))
