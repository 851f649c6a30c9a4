"""Phase 5, only with [data]: the UEs send any data, and the APs quantise what their split asks for.

It comes before the reports, since a user's quantiser decides how many bits the pilots in these take.
"""

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    if data := state.data:
        state.uplink = await testbed.hosts.carry(data.message(testbed.epoch, iq=state.soundings), data.accepted)


def dry_run(state: RoundState) -> None:
    """The limits of the data are checked with the training, whose message announces them."""
