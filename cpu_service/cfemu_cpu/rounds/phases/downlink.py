"""Phase 8, only with [data] in the downlink: packets go down, the APs transmit them, and the UEs receive."""

from functools import partial

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.offer import played_symbols
from cfemu_cpu.instruments.downlink import Delivered
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared.arrays import distinct
from cfemu_shared.world.doppler import channels_change, doppler_hz


async def play(state: RoundState, testbed: Testbed) -> None:
    if not ((downlink := state.downlink) and state.way_up):
        return
    scenario, symbols = state.scenario, downlink.data.settings.symbols
    # 1. Precode at the CPU, or with the local split just pack the users' bits.
    precoded = downlink.precode(state.estimator, state.way_up)
    # 2. The fronthaul decides which packets are at their APs in time.
    block = Block(state.network, downlink.offered(precoded.payloads.aps, precoded.payloads.bits), state.pushed)
    message = partial(downlink.message, testbed.epoch, precoded, block.is_on_time[:, block.computed], state.soundings)
    # 3. The APs transmit, and the air adds up their signals at each UE.
    on_air = await testbed.hosts.transmit(message, symbols, scenario.radio)
    # 4. The UEs that are up receive.
    ues = np.setdiff1d(np.arange(scenario.network.ues), state.outages.ue)
    received = downlink.received(ues, on_air.sums)
    listeners, soft = await testbed.hosts.receive(testbed.epoch, state.index, ues, received, scenario.radio)
    is_changing = channels_change(doppler_hz(state.drop), scenario.radio)
    state.delivered = Delivered(precoded, block, on_air.powers, on_air.iq, listeners, soft, is_changing)


def dry_run(state: RoundState) -> None:
    """Checks the limits of the fronthaul. Those of the data are checked with the training, which announces them."""
    if downlink := state.downlink:
        aps = distinct(state.listening.ap)
        # Only the number of packets counts here, so each has one bit.
        played_symbols(state.network, downlink.offered(aps, np.ones((len(aps), 1), dtype=np.int64)))
