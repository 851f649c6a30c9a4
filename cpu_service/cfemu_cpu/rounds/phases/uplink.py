"""Phase 5, only with [data]: the UEs send, the APs' packets cross the fronthaul, and the CPU detects from them."""

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    if data := state.data:
        payloads = await testbed.hosts.carry(data.message(testbed.epoch), data.is_valid)
        packets = testbed.fronthaul.carry(state.index, data.offered, state.outages.fronthaul)
        state.carried = data.receive(payloads, packets, state.reported)


def dry_run(state: RoundState) -> None:
    """The limits of the data are checked with the training, whose message announces them."""
