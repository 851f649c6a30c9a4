"""Phase 6, only with [data]: the APs' packets cross the fronthaul, and the CPU detects from them."""

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    if data := state.data:
        offer = data.offered(state.uplink)
        packets = testbed.fronthaul.carry(state.index, offer, state.outages.fronthaul)
        state.carried = data.receive(state.uplink, offer, packets, state.reported)


def dry_run(state: RoundState) -> None:
    """The limits of the data are checked with the training, whose message announces them."""
